"""The scalars on which the sampler regresses sparse curves' scores."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.design.design import Design


def _varying(design: Design, code: str) -> tuple[Array, Array]:
    """Which of the layout's columns are scalars that vary at all, and which vary among the rows of one curve."""
    products = design.products
    copies = design.term_data[code].copies
    spans = np.ptp(products, axis=0) * [column.basis is None for column in design.layout.columns]
    first = np.unique(copies, return_index=True)[1]
    within = np.abs(products - products[first[copies]]).max(axis=0) > 1e-9 * spans
    return spans > 0, within & (spans > 0)


def subject_scalars(design: Design, code: str) -> Array:
    """The scalar columns with one value for each curve. Others could not be known from a single new row."""
    varies, within = _varying(design, code)
    return np.flatnonzero(varies & ~within)


def visit_scalars(design: Design, code: str) -> list[str]:
    """The names of the scalar columns that `subject_scalars` leaves out."""
    return [design.layout.columns[column].name() for column in np.flatnonzero(_varying(design, code)[1])]
