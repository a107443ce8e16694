"""The marginal map: each point's association with the outcome, not adjusted for the rest of the curve."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from funcsurv._messages import check_alpha, check_count, counted, listed, warn
from funcsurv._notes import Note, Severity
from funcsurv._tuning import MAP_DIRECTIONS, MAP_DRAWS, MAP_TAIL_DRAWS
from funcsurv._typing import Array
from funcsurv.curves.display.functions import plot_image
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import InferenceWarning
from funcsurv.fitting.problem import Fit
from funcsurv.numerics.linalg import group_sums
from funcsurv.plotting.axes import as_ratios, figure_of, label_axis, panels, ratio_axis
from funcsurv.plotting.legends import legend_clear
from funcsurv.results import bands
from funcsurv.results.point_models import PointModels
from funcsurv.sampling.rows import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.plotting.axes import Panels


class _Multipliers:
    """Draws of the largest standardised error over the points, which multiply each unit's influence by a normal.

    Many units are first summed, with random signs, into fewer. That keeps the points' correlations, on average.
    """

    def __init__(self, sampling: Sampling, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.mass = sampling.mass
        self.units, self.counts = sampling.units, sampling.unit_counts
        self.has_few_units = sampling.df_errors is not None
        if self.has_few_units:  # they would understate how many separate chances the points have
            self.units = np.arange(sampling.n_rows) if sampling.subjects is None else sampling.subjects
            self.counts = np.ones(self.units.max() + 1)
            self.counts[self.units] = sampling.row_counts
        n_units = len(self.counts)
        size = min(n_units, MAP_DIRECTIONS)
        places = rng.permutation(n_units) % size
        signs = rng.choice([-1.0, 1.0], n_units) / np.sqrt(self.counts)
        entries = self.mass * signs[self.units], (places[self.units], np.arange(sampling.n_rows))
        self.folding = sparse.csr_array(entries, shape=(size, sampling.n_rows))
        self.normals = rng.standard_normal((MAP_DRAWS, size), dtype=np.float32)

    def largest(self, influences: Array) -> Array:
        folded = self.folding @ influences
        lengths = np.linalg.norm(folded, axis=0)
        directions = (folded[:, lengths > 0] / lengths[lengths > 0]).astype(np.float32)
        errors = directions.T @ self.normals.T
        return np.abs(errors, out=errors).max(axis=0, initial=0)

    def independent_variances(self, influences: Array) -> Array:
        return (1 / self.counts) @ group_sums(influences, self.units, len(self.counts), self.mass) ** 2


def _pointwise_tail(largest: Array | None, n_points: int, alpha: float) -> float:
    """The chance beyond each limit at one point. It lies between Sidak's bound and that of a pointwise interval."""
    sidak = -np.expm1(np.log1p(-alpha) / max(n_points, 1)) / 2
    if largest is None or alpha * MAP_DRAWS < MAP_TAIL_DRAWS:
        return float(sidak)
    return float(np.clip(special.ndtr(-float(np.quantile(largest, 1 - alpha))), sidak, alpha / 2))


def _notes(models: PointModels, label: str, estimates: Array, n_missing: Array) -> list[Note]:
    name = models.term.name
    others = [term for term in models.other_terms if term != "Intercept"]
    adjusted = f"adjusted for {listed(others)}, but " if others else ""
    text = (
        f"This is a marginal map, not the coefficient function. Each point of {name} has its own model, {adjusted}"
        "not adjusted for the rest of the curve. A point can show an association only because it is correlated "
        "with others; locate says where the curve matters given the rest."
    )
    notes = [Note("marginal-map", text)]
    n_gapped = int(np.count_nonzero(n_missing))
    if n_gapped:
        text = (
            f"Values of {name} are missing at {counted(n_gapped, 'point')}. A point's model leaves "
            f"out the rows that lack it: at most {int(n_missing.max()):,} of {len(models.others):,}."
        )
        notes.append(Note("marginal-map-missing", text, Severity.CAUTION))
    n_undefined = np.count_nonzero(np.isnan(estimates))
    if n_undefined:
        text = (
            f"The map of {label} is NaN at {n_undefined:,} of {counted(len(estimates), 'point')}, where the values do "
            "not vary beyond the other terms, or the model has no finite estimate."
        )
        notes.append(Note("marginal-map-undefined", text, Severity.CAUTION))
        if n_undefined == len(estimates):
            warn(text, InferenceWarning)
    return notes


def _frame(models: PointModels, values: Array) -> pd.DataFrame:
    term = models.term
    if values.shape[1] == len(term.grid) and (term.surface is not None or np.allclose(term.grid, models.sample.grid)):
        return term.frame(values)
    # Sparse curves are mapped where they were observed, and not on the grid of their components.
    index = pd.Index(models.sample.grid, name=term.index.name)
    return pd.DataFrame(values.T, index, ["estimate", "se", "lower", "upper"])


def _curve_maps(fit: Fit[Any], blocks: list[Block], alpha: float, seed: int) -> dict[str, pd.DataFrame]:
    """The maps of blocks of one curve, whose points' models they share."""
    models = PointModels(fit, blocks[0])
    multipliers = _Multipliers(fit.problem.sampling, seed)
    n_functions, n_points = len(models.multipliers), len(models.inside)
    estimates, variances, band_variances = np.zeros((3, n_functions, n_points))
    df, n_missing = np.zeros((2, n_points))
    largest = np.zeros((n_functions, MAP_DRAWS))
    for batch in models.batches():
        points, fits = batch.points, batch.fits
        estimates[:, points] = fits.estimates
        variances[:, points] = band_variances[:, points] = fits.variances
        df[points] = np.clip(fits.df, 1, fit.df)
        n_missing[points] = batch.n_missing
        for function, influences in enumerate(fits.influences):
            influences[:, np.isnan(fits.estimates[function])] = 0
            largest[function] = np.maximum(largest[function], multipliers.largest(influences))
            if multipliers.has_few_units:  # among many points, some variances from few units are far too small
                independent = multipliers.independent_variances(influences)
                band_variances[function, points] = np.maximum(fits.variances[function], independent)

    frames = {}
    for block in blocks:
        function = models.function_of[block.label]
        estimate = estimates[function]
        exists = ~np.isnan(estimate)
        # Random effects tie the rows' influences together, so their correlations are not known.
        draws = None if fit.design.random_blocks else largest[function]
        tail = _pointwise_tail(draws, int(exists.sum()), alpha)
        critical = -np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(np.minimum(df, 1e9), tail))
        se = np.sqrt(np.where(exists, variances[function], np.nan))
        reach = critical * np.sqrt(np.where(exists, band_variances[function], np.nan))
        frame = _frame(models, np.array([estimate, se, estimate - reach, estimate + reach]))
        frame.attrs = {
            "band": f"{100 * (1 - alpha):g}% simultaneous band of the marginal map",
            "notes": _notes(models, block.label, estimate, n_missing),
            "caveat": None,
        }
        frames[block.label] = frame.rename_axis(columns="marginal map")
    return frames


def marginal_maps(fit: Fit[Any], name: str | None, alpha: float, seed: int) -> dict[str, pd.DataFrame]:
    """The map of each function that `name` stands for, by its label."""
    check_alpha(alpha)
    check_count("seed", seed, 0)
    by_curve: dict[str, list[Block]] = {}
    for block in fit.design.find(name):
        by_curve.setdefault(block.curve.name, []).append(block)
    frames = {}
    for blocks in by_curve.values():
        frames.update(_curve_maps(fit, blocks, alpha, seed))
    return frames


def _plot_map(block: Block, frame: pd.DataFrame, scale: str, is_ratio: bool, ax: "Axes") -> None:
    term = block.curve
    name = block.label.replace(term.label, term.name)
    whole = "curve" if block.basis.surface is None else "image"
    title = f"Marginal map of {name}:\nnot adjusted for the rest of the {whole}"
    band = frame.attrs["band"].removesuffix(" of the marginal map")
    effect = f"{scale}\nper {term.source.labels.value.one_unit(term.name)}\nat that point alone"
    if term.surface is not None:
        title += f"\nmarked: the {band} excludes {'one' if is_ratio else 'zero'}"
        estimate = frame["estimate"].to_numpy()
        signs = bands.signs(frame)
        plot_image(term.surface, estimate, title, effect, ax, signs=signs, is_ratio=is_ratio, mean=term.mean_image)
        return
    points = frame.index.to_numpy()
    estimate, lower, upper = as_ratios(frame[["estimate", "lower", "upper"]].to_numpy().T, is_ratio)
    ax.axhline(float(is_ratio), color="0.5", linewidth=0.8)
    (line,) = ax.plot(
        points, estimate, marker="." if len(points) <= 100 else "", label="a separate model at each point"
    )
    ax.fill_between(points, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0, label=band)
    ax.set(ylabel=effect, title=title)
    axis = term.source.labels.axis
    label_axis(ax, axis.text("s"), axis.is_clock)
    ax.margins(x=0)
    if is_ratio:
        ratio_axis(ax.yaxis)
    legend_clear(ax)


def plot_maps(
    design: Design, frames: dict[str, pd.DataFrame], scale: str, is_ratio: bool, ax: "Panels | None"
) -> "Figure":
    """Draw each map in a panel. `scale` names the effects, such as "log hazard ratio"."""
    blocks = {block.label: block for block in design.blocks}
    made = panels(ax, len(frames))
    for (label, frame), panel in zip(frames.items(), made, strict=True):
        _plot_map(blocks[label], frame, scale, is_ratio, panel)
    return figure_of(made[0])
