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
    if terms:
        groups: list[tuple[str, Array | slice]] = list(design.terms.items())
    else:
        penalised = design.penalties().penalised
        groups = [(block.label, block.columns) for block in design.blocks if penalised[block.columns].any()]
    labels = np.array(design.names, dtype=object)
    for label, columns in groups:
        labels[columns] = label
    # An effect that is free to change with time assumes no proportionality.
    is_tested = active.copy()
    for block in design.blocks:
        if block.basis.varies_in_time and not block.basis.reads_history:
            is_tested[block.columns] = False
    if not is_tested.any():
        raise UndefinedError("Every effect may change with time, so none is proportional. Use constancy_test.")
    return {label: np.flatnonzero(labels[active] == label) for label in labels[is_tested]}


def term_directions(estimate: Estimate, information: Array, groups: dict[str, Array]) -> dict[str, Array]:
    """A penalised term is tested along the directions that its penalty leaves most free, one for each edf."""
    precision = estimate.smoothing.precision
    directions = {}
    for label, columns in groups.items():
        directions[label] = np.eye(len(precision))[:, columns]
        if precision[columns].any():
            freest_first, _ = smooth_directions(information[np.ix_(columns, columns)], precision[columns])
            count = max(round(estimate.edf[columns].sum()), 1)
            directions[label] = directions[label] @ freest_first[:, :count]
    return directions
