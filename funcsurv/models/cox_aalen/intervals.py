"""The half-widths of pointwise intervals for A(t)."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox_aalen.equations import risk_set_grams
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.processes import from_zero
from funcsurv.results.inference import critical_value


def _jump_moments(fit: AalenFit, ends: Array, rows: Array) -> Array:
    """Of the jumps of ``rows @ A(t)``: the sum of their squares, its expectation, and the sum of their fourth powers.

    The expectation is over everyone at risk, at the smoothed hazards that the WLS weights invert.
    """
    state, process, sizes = fit.state, fit.process, fit.influence.sizes
    equations, risk = state.equations, state.equations.risk
    grams = risk_set_grams(risk, equations.additive, state.mass * sizes * equations.pieces.precision, state.exact)
    grams *= (risk.event_sum(equations.event_weights) / state.totals)[:, None, None]
    expected = from_zero(process.projection @ grams @ process.projection.transpose(0, 2, 1))[ends]
    moments, event_sizes = np.empty((3, len(ends), len(rows))), sizes[risk.event_rows, None]
    moments[1] = np.sum(rows @ expected * rows, axis=2)
    for some in row_blocks(len(rows), len(event_sizes)):
        squares = (event_sizes * process.event_jumps @ rows[some].T) ** 2
        weighted = squares * equations.event_weights[:, None] / event_sizes
        moments[0][:, some] = from_zero(risk.event_sum(weighted))[ends]
        moments[2][:, some] = from_zero(risk.event_sum(weighted * squares))[ends]
    return moments


def pointwise_margins(fit: AalenFit, ends: Array, rows: Array, se: Array, alpha: float) -> Array:
    """For ``rows @ A(t)`` on the state's scale, whose errors are `se`: times by rows.

    WLS gives most weight to those who seldom have events. When they happen to have none, the estimate and its error
    are both too small. So the jumps' variance is raised to its expectation, and t has Satterthwaite's df.
    """
    if fit.bandwidth is None:
        return np.asarray(critical_value(alpha, fit.df) * se)
    observed, expected, fourth = _jump_moments(fit, ends, rows)
    survey = fit.problem.sampling.survey
    unsampled = 1.0 if survey is None else 1 - survey.fractions[survey.of_unit].mean()
    variance = se**2 + unsampled * np.maximum(expected - observed, 0)
    squares, fourth = 2 * variance**2, unsampled**2 * fourth
    df = np.divide(squares, fourth, out=np.full(se.shape, np.inf), where=fourth > 1e-12 * squares)
    # A single jump has 2.
    return np.asarray(critical_value(alpha, np.minimum(np.maximum(df, 2), fit.df)) * np.sqrt(variance))
