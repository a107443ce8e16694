"""What a test of proportional hazards tests, term by term."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.estimate import Estimate
from funcsurv.numerics.quadratic_tests import smooth_directions


def term_columns(design: Design, active: Array, terms: bool) -> dict[str, Array]:
    """Positions among the active columns, by term or by column. A penalised function stays whole."""
    if not active.any():
        raise UndefinedError("A model without coefficients has no proportionality to test.")
    labels, penalised = np.array(design.names, dtype=object), design.penalties().penalised
    whole = [(block.label, block.columns) for block in design.blocks if penalised[block.columns].any()]
    for label, columns in design.terms.items() if terms else whole:
        labels[columns] = label
    return {label: np.flatnonzero(labels[active] == label) for label in labels[active]}


def term_directions(estimate: Estimate, information: Array, groups: dict[str, Array]) -> dict[str, Array]:
    """A penalised term is tested along the directions that its penalty leaves most free, one for each edf."""
    precision, directions = estimate.smoothing.precision, {}
    for label, columns in groups.items():
        directions[label] = np.eye(len(precision))[:, columns]
        if precision[columns].any():
            own, _ = smooth_directions(information[np.ix_(columns, columns)], precision[columns])
            directions[label] = directions[label] @ own[:, : max(round(estimate.edf[columns].sum()), 1)]
    return directions
