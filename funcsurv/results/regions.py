"""The regions of an image or a mesh, in the forms that a user gives them: masks, or an atlas's labels."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from funcsurv._messages import listed
from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import FuncsurvError


def _point_values(regions: object, surface: Surface) -> Array | None:
    """`regions` as an array, if it has one value for each point, and is not a collection of masks."""
    if isinstance(regions, Mapping | pd.DataFrame):
        return None
    try:
        values = np.asarray(regions)
    except ValueError:  # masks of unequal shapes
        return None
    if values.shape != surface.shape or np.ndim(values.flat[0]) > 0:
        return None
    return values


def _atlas_masks(atlas: Array) -> dict[Hashable, Array]:
    """A mask for each label, in the labels' order. A point whose label is missing is in none."""
    codes, labels = pd.factorize(atlas.ravel(), sort=True)
    if labels.dtype.kind == "f":  # as nibabel's get_fdata gives them
        if not (np.isfinite(labels).all() and np.array_equal(labels, np.round(labels))):
            raise FuncsurvError(
                "An atlas's labels must be whole numbers or names, and these have fractions. Resample the atlas to "
                "the nearest neighbour, or turn a map of probabilities into a mask, as in atlas > 0.5."
            )
        labels = labels.astype(int)
    codes = codes.reshape(atlas.shape)
    return {label: codes == code for code, label in enumerate(labels.tolist())}


def as_masks(regions: object, surface: Surface) -> tuple[object, list[Note]]:
    """One mask as a list, and an atlas as a dict of masks, with a note of any label left out. Other forms pass."""
    values = _point_values(regions, surface)
    if values is None:
        return regions, []
    if values.dtype == bool:
        return [values], []
    # NIfTI and FreeSurfer files may be big-endian, which pandas does not take.
    masks = _atlas_masks(values.astype(values.dtype.newbyteorder("=")))
    fitted = {label: mask for label, mask in masks.items() if mask.ravel()[surface.mask].any()}
    if not fitted:
        raise FuncsurvError("The atlas labels none of the fitted points. Give one that covers the mask.")
    outside = [str(label) for label in masks if label not in fitted]
    if not outside:
        return fitted, []
    return fitted, [
        Note("labels-outside-mask", f"These labels mark no fitted point, so have no row: {listed(outside)}.")
    ]
