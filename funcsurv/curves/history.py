"""A curve as it was known at a time."""

from dataclasses import replace

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.numerics.risksets import reach


def up_to(sample: CurveSample, time: float) -> CurveSample:
    """Rebuilt from the early observations alone, so that not even its form depends on the later ones."""
    rows, points, values = sample.long()
    kept = points <= reach(np.array(time))
    if not kept.any():
        return CurveSample.missing(len(sample))
    return replace(CurveSample.from_long(len(sample), rows[kept], points[kept], values[kept]), labels=sample.labels)


def last_values(sample: CurveSample) -> Array:
    """NaN for a missing curve."""
    values = np.empty(len(sample))
    for rows, block in sample.blocks():
        last = block.values.shape[1] - 1 - block.observed[:, ::-1].argmax(axis=1)
        values[rows] = block.values[np.arange(len(block)), last]
    return values
