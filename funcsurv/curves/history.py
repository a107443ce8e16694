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


def first_values(sample: CurveSample) -> Array:
    """Each curve's earliest observation, or NaN for a missing curve."""
    values = np.empty(len(sample))
    for rows, block in sample.blocks():
        values[rows] = block.values[np.arange(len(block)), block.observed.argmax(axis=1)]
    return values


def slopes(sample: CurveSample, single: float) -> Array:
    """Each curve's least-squares slope: `single` if it has one observation, and NaN if it has none."""
    found = np.empty(len(sample))
    for rows, block in sample.blocks():
        owners, points, values = block.long()
        counts = np.bincount(owners, minlength=len(block))
        centred = points - np.bincount(owners, points)[owners] / counts[owners]
        products = np.bincount(owners, centred * values, len(block))
        squares = np.bincount(owners, centred**2, len(block))
        undefined = np.where(counts == 1, single, np.nan)
        found[rows] = np.divide(products, squares, out=undefined, where=counts > 1)
    return found
