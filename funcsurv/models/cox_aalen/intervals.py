"""The widths of intervals and bands for A(t), where its error rests on few jumps."""

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox_aalen.equations import risk_set_grams
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.processes import from_zero
from funcsurv.results.inference import critical_value, two_sided_pvalue


def _jump_moments(fit: AalenFit, ends: Array, rows: Array) -> tuple[Array, Array, Array]:
    """Three moments of the jumps of ``rows @ A(t)``, each times by rows.

    They are the sum of their squares, its expectation, and the sum of their fourth powers. The expectation is over
    everyone at risk, at the smoothed hazards that the WLS weights invert.
    """
    state = fit.state
    process = fit.process
    equations = state.equations
    risk = equations.risk
    sizes = fit.influence.sizes
    grams = risk_set_grams(risk, equations.additive, state.mass * sizes * equations.pieces.precision, state.exact)
    grams *= (risk.event_sum(equations.event_weights) / state.totals)[:, None, None]
    expected_products = from_zero(process.projection @ grams @ process.projection.transpose(0, 2, 1))[ends]
    expected = np.sum(rows @ expected_products * rows, axis=2)

    event_sizes = sizes[risk.event_rows, None]
    observed = np.empty(expected.shape)
    fourth = np.empty(expected.shape)
    for block in progress(row_blocks(len(rows), len(event_sizes)), "Finding intervals"):
        squares = (event_sizes * process.event_jumps @ rows[block].T) ** 2
        weighted = squares * equations.event_weights[:, None] / event_sizes
        observed[:, block] = from_zero(risk.event_sum(weighted))[ends]
        fourth[:, block] = from_zero(risk.event_sum(weighted * squares))[ends]
    return observed, expected, fourth


def _unsampled(fit: AalenFit) -> float:
    """The share of the jumps' variance that a finite population leaves."""
    survey = fit.problem.sampling.survey
    return 1.0 if survey is None else float(1 - survey.fractions[survey.of_unit].mean())


def _satterthwaite(variance: Array, fourth: Array) -> Array:
    """The degrees of freedom of a variance that holds a sum of squared Poisson jumps. A single jump has 2."""
    squares = 2 * variance**2
    df = np.divide(squares, fourth, out=np.full(fourth.shape, np.inf), where=fourth > 1e-12 * squares)
    return np.maximum(df, 2)


def band_margins(fit: AalenFit, ends: Array, critical: Array, scales: Array) -> Array:
    """A band's `critical` values times its `scales`, each value moved to the t quantile that has its tail."""
    from scipy.special import stdtrit

    _, _, fourth = _jump_moments(fit, ends, np.eye(len(critical)))
    df = np.minimum(_satterthwaite(scales**2, _unsampled(fit) ** 2 * fourth), fit.df)
    # With few units the critical values are already those of t.
    return np.asarray(-stdtrit(df, two_sided_pvalue(critical, fit.df) / 2) * scales)


def pointwise_margins(fit: AalenFit, ends: Array, rows: Array, se: Array, alpha: float) -> Array:
    """The half-widths of intervals, times by rows, for ``rows @ A(t)`` on the state's scale, with errors `se`.

    WLS gives most weight to those who seldom have events. When they happen to have none, the estimate and its error
    are both too small. So the jumps' variance is raised to its expectation, and t has Satterthwaite's df.
    """
    if fit.bandwidth is None:
        return np.asarray(critical_value(alpha, fit.df) * se)
    observed, expected, fourth = _jump_moments(fit, ends, rows)
    variance = se**2 + _unsampled(fit) * np.maximum(expected - observed, 0)
    df = np.minimum(_satterthwaite(variance, _unsampled(fit) ** 2 * fourth), fit.df)
    return np.asarray(critical_value(alpha, df) * np.sqrt(variance))
