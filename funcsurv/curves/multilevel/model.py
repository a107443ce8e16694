"""Multilevel functional principal component analysis, as the user sees it."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import check_count, counted, is_count, is_share, warn
from funcsurv.curves.column.array import as_sample, bare_values, column_of, own_sample
from funcsurv.curves.fpca.decomposition import check_smooth
from funcsurv.curves.multilevel.display import Level, Scores, Text, plot_levels, summarise
from funcsurv.curves.multilevel.estimate import Spectrum, estimate, refuse_images
from funcsurv.curves.multilevel.subjects import Grouping, group_rows
from funcsurv.curves.parsing.grids import labelled_points
from funcsurv.curves.parsing.validation import on_known_points
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError, FuncsurvError, FuncsurvWarning
from funcsurv.plotting.styling import styled

_FEW_POINTS = 12  # below this, curvature between neighbours is apt to pass for noise


def _pair(r: Any) -> tuple[Any, Any]:
    pair = tuple(r) if isinstance(r, tuple | list) else (r, r)
    if len(pair) != 2 or not all(each is None or is_count(each) or is_share(each) for each in pair):
        raise FuncsurvError(
            f"r must be a count, a share of variance between 0 and 1, or a pair (between, within) of those; got {r!r}."
        )
    return pair[0], pair[1]


def _level(spectrum: Spectrum, scores: pd.DataFrame) -> Level:
    values, functions = spectrum.values[: spectrum.kept], spectrum.functions[:, : spectrum.kept]
    return Level(values, functions, values / spectrum.values.sum(), scores, spectrum.variance, len(spectrum.values))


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
    between, within : Level
        Each has `eigenvalues`, `eigenfunctions` and `variance_share` as `FPCA` has, its `rank`, its `variance`
        (the integral of its covariance's diagonal),
        and `scores`: a DataFrame with a row for each subject (sorted), or for each curve (as given).
    icc : float
        The share of variance, noise aside, that lies between subjects: the functional intraclass correlation.
    noise_variance : float
        The variance of the white noise, averaged over the domain.
    bandwidth : float or None
        None if nothing was smoothed, as when the bandwidth does not reach the next point.
    notes : list of str
        What to know in reading the results. The summary ends with them.
    """

    def __init__(self, curves: Any, subjects: Any, grid: Any = None, *, r: Any = 0.95, smooth: Any = "gcv") -> None:
        r, curves = _pair(r), as_pandas(curves)
        check_smooth(smooth)
        sample = as_sample(curves, grid, "curves")
        grouping = group_rows(curves, subjects, len(sample))
        self._found = found = estimate(sample, grouping, r, smooth)
        self.grid, self.mean = found.model.grid, found.model.mean
        self.noise_variance, self.bandwidth = found.noise_variance, found.bandwidth
        scores = self._scores(sample, grouping)
        self.between, self.within = _level(found.between, scores.between), _level(found.within, scores.within)
        self.icc = self.between.variance / (self.between.variance + self.within.variance)
        self._labels, self._sizes = sample.labels, grouping.sizes
        self._name = curves.name if isinstance(curves, pd.Series) else None
        # A plain array's columns need not be in increasing order.
        self._given_grid = copy.deepcopy(grid) if own_sample(curves) is None else None
        doubts = self._doubts(smooth)
        for doubt in doubts:
            warn(doubt, FuncsurvWarning)
        self.notes = doubts + self._remarks(sample, smooth)

    def _doubts(self, smooth: Any) -> list[str]:
        doubts = []
        if not self.between.rank:
            doubts.append("No variance was found between subjects, so every predicted curve is the mean.")
        if not self.within.rank:
            doubts.append("No variance but noise was found within subjects, so that level has no components.")
        if smooth is not False and len(self.grid) < _FEW_POINTS:
            doubts.append(
                f"With only {len(self.grid)} points, variance within subjects may be taken for noise, which raises "
                "the ICC. Compare smooth=False, which takes none for noise."
            )
        return doubts

    def _remarks(self, sample: CurveSample, smooth: Any) -> list[str]:
        remarks = ["With smooth=False, any noise counts as variance within subjects."] * (smooth is False)
        if single := int(np.sum(self._sizes == 1)):
            remarks.append(
                f"The covariance within subjects does not use the {counted(single, 'subject')} with one curve."
            )
        if gapped := int(np.sum(sample.counts[0] < len(self.grid))):
            remarks.append(f"The gaps in {counted(gapped, 'curve')} are assumed to be unrelated to the values.")
        return remarks

    def _scores(self, sample: CurveSample, grouping: Grouping) -> Scores:
        between, within = self._found.scores(sample, grouping)
        return Scores(
            pd.DataFrame(between, grouping.subjects, [f"between_{k + 1}" for k in range(between.shape[1])]),
            pd.DataFrame(within, grouping.rows, [f"within_{k + 1}" for k in range(within.shape[1])]),
        )

    def _new_sample(self, curves: Any, grid: Any) -> CurveSample:
        if grid is not None or own_sample(curves) is not None:
            sample = as_sample(curves, grid, "curves")
        else:
            grid = labelled_points(curves, self.grid)
            if self._given_grid is not None and grid is self.grid:
                grid = self._given_grid
            sample = on_known_points(bare_values(curves, "curves"), grid, None, "curves")
        refuse_images(sample)
        points = sample.grid[sample.counts[1] > 0] if sample.shares_grid else sample.grid[sample.observed]
        low, high, margin = self.grid[0], self.grid[-1], 1e-9 * np.ptp(self.grid)
        if ((points < low - margin) | (points > high + margin)).any():
            raise DataError(
                f"The new curves run from {points.min():g} to {points.max():g}, outside the fitted domain, "
                f"{low:g} to {high:g}. Check the grid's units, or cut the curves to it."
            )
        return sample

    def transform(self, curves: Any, subjects: Any, grid: Any = None) -> Scores:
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

    def predict(self, curves: Any = None, subjects: Any = None, grid: Any = None) -> pd.Series:
        """Predict each subject's own curve: the mean, plus the kept components between subjects.

        Parameters
        ----------
        curves, subjects, grid : optional
            New subjects, as for `transform`. By default the fitted ones.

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
        """The data, the share of variance between subjects and each level's components, as text."""
        sizes, axis, length = self._sizes, self._labels.axis.text("s"), np.ptp(self.grid)
        each = f"{sizes.min()}" + f" to {sizes.max()}" * bool(np.ptp(sizes))
        noise = self.noise_variance * length
        total = self.between.variance + self.within.variance + noise
        facts = [
            ("Subjects", f"{len(sizes):,}"),
            ("Curves", f"{sizes.sum():,} ({each} a subject)"),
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
    def plot(self, r: int = 4, ax: Any = None) -> Any:
        """Draw the mean and each level's first `r` eigenfunctions, on three axes, and return the figure."""
        check_count("r", r)
        return plot_levels(self.grid, self.mean, self.between, self.within, self._labels, r, ax)

    def __repr__(self) -> str:
        return (
            f"<MultilevelFPCA: {counted(len(self.between.eigenvalues), 'component')} between and "
            f"{len(self.within.eigenvalues)} within {len(self._sizes):,} subjects, from {self._sizes.sum():,} curves; "
            f"ICC {self.icc:.3f}>"
        )
