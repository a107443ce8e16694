"""Multilevel functional principal component analysis, as the user sees it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._guard import with_guards
from funcsurv._messages import check_count, counted, is_count, is_share
from funcsurv._notes import Note, Severity, warned
from funcsurv.curves._typing import CurvesLike, GridLike, Groups
from funcsurv.curves.column.array import as_sample, bare_values, column_of, own_sample
from funcsurv.curves.fpca.decomposition import check_smooth
from funcsurv.curves.multilevel.display import Level, Scores, Text, plot_levels, summarise
from funcsurv.curves.multilevel.estimate import Spectrum, estimate, refuse_images
from funcsurv.curves.multilevel.subjects import Grouping, group_rows
from funcsurv.curves.parsing.grids import labelled_points
from funcsurv.curves.parsing.validation import on_known_points
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError, SpecificationWarning
from funcsurv.plotting.axes import Panels
from funcsurv.plotting.styling import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_POINTS = 12  # below this, curvature between neighbours is apt to pass for noise


def _pair(r: float | Sequence[float | None] | None) -> tuple[float | None, float | None]:
    """How many components to keep between subjects, and within them."""
    pair: tuple[Any, ...] = tuple(r) if isinstance(r, tuple | list) else (r, r)
    if len(pair) != 2 or not all(size is None or is_count(size) or is_share(size) for size in pair):
        raise FuncsurvError(
            f"r must be a count, a share of variance between 0 and 1, or a pair (between, within) of those; got {r!r}."
        )
    return pair[0], pair[1]


def _level(spectrum: Spectrum, scores: pd.DataFrame) -> Level:
    eigenvalues = spectrum.values[: spectrum.kept]
    return Level(
        eigenvalues=eigenvalues,
        eigenfunctions=spectrum.functions[:, : spectrum.kept],
        variance_share=eigenvalues / spectrum.values.sum(),
        scores=scores,
        variance=spectrum.variance,
        rank=len(spectrum.values),
    )


@with_guards
class MultilevelFPCA:
    """Functional principal components between and within subjects, as for days within people.

    Each curve is the mean, plus its subject's deviation, plus its own deviation, plus white noise. Both
    covariances are estimated by moments and smoothed, and the scores are best linear predictions.

    Parameters
    ----------
    curves : Curves, Series or array_like
        One curve a row, on a shared grid, with NaN for gaps.
    subjects : Series or array_like
        Whose each curve is. A Series is matched to a Series or frame of curves by its index. Subjects may
        have any number of curves, including one.
    grid : array_like, optional
        The points of a plain array, by default evenly spaced on [0, 1]; or points in place of a column's own.
    r : int, float, None or a pair of those
        How many components of each level to keep: a count, a share of that level's variance in (0, 1), or None
        for all. A pair is (between, within).
    smooth : "gcv", float or False
        The bandwidth of the local linear smoother of the mean and covariances, in the grid's units. By default
        it is the curves' GCV bandwidth over the fifth root of the number of subjects. False takes the curves
        as they are, so that any noise counts as variance within subjects.

    Attributes
    ----------
    grid, mean : ndarray, shape (n_points,)
        The points, and the mean of all curves there.
    between, within : Level
        Each level's components, with the `scores` of each subject (sorted) or of each curve (as given).
    icc : float
        The share of variance, noise aside, that lies between subjects: the functional intraclass correlation.
    noise_variance : float
        The variance of the white noise, averaged over the domain.
    bandwidth : float or None
        None if nothing was smoothed, as when the bandwidth does not reach the next point.
    notes : list of Note
        What to know in reading the results. The summary ends with them.

    See Also
    --------
    FPCA : For one curve of each subject.

    Examples
    --------
    Four days for each of 50 people. People differ by a sine, and a person's days by a cosine of half its size.

    >>> import numpy as np
    >>> import funcsurv as fs
    >>> rng = np.random.default_rng(0)
    >>> hours = np.arange(24)
    >>> ids = np.repeat(np.arange(50), 4)
    >>> habits = np.outer(rng.normal(size=50)[ids], np.sin(np.pi * hours / 12))
    >>> days = habits + np.outer(rng.normal(0, 0.5, size=200), np.cos(np.pi * hours / 12))
    >>> fit = fs.MultilevelFPCA(days, ids, grid=hours, r=1)
    >>> print(f"{fit.icc:.1f}")
    0.8
    >>> fit.between.scores.shape, fit.within.scores.shape
    ((50, 1), (200, 1))
    """

    def __init__(
        self,
        curves: CurvesLike,
        subjects: Groups,
        grid: GridLike | None = None,
        *,
        r: float | Sequence[float | None] | None = 0.95,
        smooth: str | float = "gcv",
    ) -> None:
        r = _pair(r)
        curves = as_pandas(curves)
        check_smooth(smooth)
        sample = as_sample(curves, grid, "curves")
        grouping = group_rows(curves, subjects, len(sample))
        self._found = estimate(sample, grouping, r, smooth)
        self.grid = self._found.model.grid
        self.mean = self._found.model.mean
        self.noise_variance = self._found.noise_variance
        self.bandwidth = self._found.bandwidth
        scores = self._scores(sample, grouping)
        self.between = _level(self._found.between, scores.between)
        self.within = _level(self._found.within, scores.within)
        self.icc = self.between.variance / (self.between.variance + self.within.variance)
        self._labels = sample.labels
        self._sizes = grouping.sizes
        self._name = curves.name if isinstance(curves, pd.Series) else None
        # A plain array's columns need not be in increasing order.
        self._given_grid = copy.deepcopy(grid) if own_sample(curves) is None else None
        is_smoothed = smooth is not False
        self.notes = self._warnings(is_smoothed) + self._remarks(sample, is_smoothed)

    def _warnings(self, is_smoothed: bool) -> list[Note]:
        """Give the warnings of a new fit, and return them as notes."""
        notes = []
        if not self.between.rank:
            text = "No variance was found between subjects, so every predicted curve is the mean."
            notes.append(warned("no-variance-between", text, DataWarning))
        if not self.within.rank:
            text = "No variance but noise was found within subjects, so that level has no components."
            notes.append(warned("no-variance-within", text, DataWarning))
        if is_smoothed and len(self.grid) < _FEW_POINTS:
            text = (
                f"With only {len(self.grid)} points, variance within subjects may be taken for noise, which raises "
                "the ICC. Compare smooth=False, which takes none for noise."
            )
            notes.append(warned("few-points", text, SpecificationWarning))
        return notes

    def _remarks(self, sample: CurveSample, is_smoothed: bool) -> list[Note]:
        notes = []
        if not is_smoothed:
            text = "With smooth=False, any noise counts as variance within subjects."
            notes.append(Note("noise-counted-within", text, Severity.CAUTION))
        n_single = int(np.sum(self._sizes == 1))
        if n_single:
            text = f"The covariance within subjects does not use the {counted(n_single, 'subject')} with one curve."
            notes.append(Note("subjects-with-one-curve", text))
        n_gapped = int(np.sum(sample.counts[0] < len(self.grid)))
        if n_gapped:
            text = f"The gaps in {counted(n_gapped, 'curve')} are assumed to be unrelated to the values."
            notes.append(Note("gaps-assumed-random", text, Severity.CAUTION))
        return notes

    def _scores(self, sample: CurveSample, grouping: Grouping) -> Scores:
        between, within = self._found.scores(sample, grouping)
        return Scores(
            pd.DataFrame(between, grouping.subjects, [f"between_{k + 1}" for k in range(between.shape[1])]),
            pd.DataFrame(within, grouping.rows, [f"within_{k + 1}" for k in range(within.shape[1])]),
        )

    def _new_sample(self, curves: CurvesLike, grid: GridLike | None) -> CurveSample:
        if grid is not None or own_sample(curves) is not None:
            sample = as_sample(curves, grid, "curves")
        else:
            grid = labelled_points(curves, self.grid)
            if self._given_grid is not None and grid is self.grid:
                grid = self._given_grid
            sample = on_known_points(bare_values(curves, "curves"), grid, None, "curves")
        refuse_images(sample)
        points = sample.grid[sample.counts[1] > 0] if sample.shares_grid else sample.grid[sample.observed]
        low, high = self.grid[0], self.grid[-1]
        margin = 1e-9 * np.ptp(self.grid)
        if ((points < low - margin) | (points > high + margin)).any():
            raise DataError(
                f"The new curves run from {points.min():g} to {points.max():g}, outside the fitted domain, "
                f"{low:g} to {high:g}. Check the grid's units, or cut the curves to it."
            )
        return sample

    def transform(self, curves: CurvesLike, subjects: Groups, grid: GridLike | None = None) -> Scores:
        """Score new subjects and their curves with the fitted mean, components and noise.

        Parameters
        ----------
        curves : Curves, Series or array_like
            They may have gaps, and any points inside the fitted domain.
        subjects : Series or array_like
            Whose each curve is. Only the curves given here count, even for a subject who was in the fit.
        grid : array_like, optional
            The points of a plain array; by default the fitted grid.

        Returns
        -------
        between, within : DataFrame
            A named pair, with a row for each subject and for each curve. A wholly missing curve has NaN, as
            has a subject with no other.
        """
        curves = as_pandas(curves)
        sample = self._new_sample(curves, grid)
        return self._scores(sample, group_rows(curves, subjects, len(sample)))

    def predict(
        self, curves: CurvesLike | None = None, subjects: Groups | None = None, grid: GridLike | None = None
    ) -> pd.Series:
        """Predict each subject's own curve: the mean, plus the kept components between subjects.

        Parameters
        ----------
        curves : Curves, Series or array_like, optional
            The curves of new subjects. By default the fitted subjects are predicted.
        subjects : Series or array_like, optional
            Whose each new curve is.
        grid : array_like, optional
            The points of a plain array; by default the fitted grid.

        Returns
        -------
        Series of Curves
            Indexed by subject and named as the Series of curves, for ``people.join(m.predict(), on="id")``.
        """
        if curves is None and subjects is None and grid is None:
            scores = self.between.scores
        elif curves is None or subjects is None:
            raise FuncsurvError("Give both curves and subjects for new subjects, or nothing for the fitted ones.")
        else:
            scores = self.transform(curves, subjects, grid).between
        values = scores.to_numpy(dtype=float) @ self.between.eigenfunctions.T
        values += self.mean
        name = curves.name if isinstance(curves, pd.Series) and curves.name is not None else self._name
        return pd.Series(column_of(CurveSample(values, self.grid, labels=self._labels)), scores.index, name=name)

    def summary(self) -> Text:
        """Describe the data, the share of variance between subjects and each level's components.

        Returns
        -------
        str
            A table, which a console or a notebook shows as it prints.
        """
        sizes = self._sizes
        size_range = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else f"{sizes.min()}"
        axis = self._labels.axis.text("s")
        noise = self.noise_variance * np.ptp(self.grid)
        total = self.between.variance + self.within.variance + noise
        facts = [
            ("Subjects", f"{len(sizes):,}"),
            ("Curves", f"{sizes.sum():,} ({size_range} a subject)"),
            ("Grid", f"{len(self.grid):,} points of {axis}, from {self.grid[0]:g} to {self.grid[-1]:g}"),
            ("Bandwidth", "none" if self.bandwidth is None else f"{self.bandwidth:.3g}"),
            (
                "Share between subjects (ICC)",
                f"{self.icc:.3f}, or {self.between.variance / total:.3f} counting the noise",
            ),
            ("Noise variance", f"{self.noise_variance:.4g} ({noise / total:.1%} of all variance)"),
        ]
        return summarise(facts, self.between, self.within, self.notes)

    @styled
    def plot(self, r: int = 4, ax: Panels | None = None) -> Figure:
        """Draw the mean, and the leading eigenfunctions between subjects and within them.

        Parameters
        ----------
        r : int
            The most eigenfunctions of each level to draw.
        ax : three Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        check_count("r", r)
        return plot_levels(self.grid, self.mean, self.between, self.within, self._labels, r, ax)

    def __repr__(self) -> str:
        return (
            f"<MultilevelFPCA: {counted(len(self.between.eigenvalues), 'component')} between and "
            f"{len(self.within.eigenvalues)} within {len(self._sizes):,} subjects, from {self._sizes.sum():,} curves; "
            f"ICC {self.icc:.3f}>"
        )
