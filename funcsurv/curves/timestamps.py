"""From a device's timestamped readings to a curve for each person and day."""

from typing import Any

import pandas as pd

from funcsurv.curves.sample import CurveSample


def by_day(
    frame: Any,
    ids: list[Any],
    time: Any,
    values: list[Any],
    step: Any,
    day_start: Any,
    tz: Any,
    min_hours: Any,
    how: Any,
) -> tuple[pd.DataFrame, dict[Any, CurveSample]]:
    """The days, and their curves for each column of values."""
    raise NotImplementedError
