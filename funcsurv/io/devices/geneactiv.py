"""GENEActiv's epochs, below a hundred lines of settings."""

import pandas as pd

from funcsurv.exceptions import DataError
from funcsurv.io.cells import is_number
from funcsurv.io.devices.epochs import CLOCK, DATE, raw_signal
from funcsurv.io.devices.export import Export, Layout
from funcsurv.io.packing import unpacked
from funcsurv.io.text import as_utf8, wide_encoding

_TITLE_LINES = 6
_RAW = ["timestamp", "x", "y", "z", "lux", "button", "temperature"]
_EPOCHS = [*_RAW, "svm", "x_sd", "y_sd", "z_sd", "peak_lux"]


def _matches(export: Export) -> bool:
    settings = [" ".join(cells).lower() for cells in export.head[:_TITLE_LINES] if len(cells) == 2]
    return any(setting.startswith("device type geneactiv") for setting in settings)


def _is_reading(cells: list[str]) -> bool:
    """By its stamp or by its numbers, so that a damaged first epoch is not taken for a setting."""
    has_stamp = bool(cells and DATE.match(cells[0]) and CLOCK.search(cells[0]))
    return has_stamp or sum(map(is_number, cells)) >= len(_RAW)


def _readings(export: Export) -> pd.DataFrame:
    # The software pads its settings with zero bytes.
    if export.opening.startswith(b"Device Type") and b"\0" in export.opening and not wide_encoding(export.opening):
        content = unpacked(export.path, export.options.table)
        export.data = as_utf8(content.replace(b"\0", b""), "latin1", export.name)
    starts = [position for position, cells in enumerate(export.head) if _is_reading(cells)]
    if not starts:
        raise DataError(f"{export.name} has no readings below its settings. Export it again.")
    start = starts[0]
    if len(export.head[start]) == len(_RAW):
        raise raw_signal(export, "GENEActiv")
    cells = export.cells(start, _EPOCHS)
    words = cells.pop("timestamp").str.strip().str.replace(r"(:\d\d:\d\d):(\d{3})$", r"\1.\2", regex=True)
    readings = cells.apply(export.numbers)
    readings.insert(0, "svm", readings.pop("svm"))
    readings.insert(0, "timestamp", export.stamps(words))
    return readings


GENEACTIV = Layout("GENEActiv", _matches, _readings)
