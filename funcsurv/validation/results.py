"""The results of a cross-validation."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_choice, listed, suggestion
from funcsurv._notes import Note
from funcsurv._typing import Record
from funcsurv.evaluation.calibration import draw_calibration
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.plotting.axes import Panels, figure_of, marker, panels
from funcsurv.plotting.legends import legend_clear
from funcsurv.plotting.styling import styled
from funcsurv.results.base import Results
from funcsurv.results.inference import critical_value, two_sided_pvalue
from funcsurv.results.methods import Sentence, Work, joined
from funcsurv.results.report import Section
from funcsurv.validation.tables import Tables, records

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Grid, Summary

_NAMES = {
    "auc": "AUC",
    "brier": "Brier score",
    "integrated_brier": "integrated Brier score",
    "rmse": "RMSE",
    "mae": "MAE",
}
_IN_SUMMARY = ("auc", "brier", "concordance", "log_loss", "rmse", "mae", "deviance")
_METHOD = Note(
    "validation-method",
    "Standard errors are in brackets. Each row is predicted by a fit without its fold. The errors are those of a test "
    "set of this size, widened by Nadeau and Bengio's factor for the training data that the folds share. That is "
    "cautious: between equally good models, about 1% of p-values are below 0.05.",
)


def _key_cells(key: Hashable) -> list[str]:
    parts = key if isinstance(key, tuple) else [key]
    return [f"{part:g}" if isinstance(part, float) else str(part) for part in parts]


class CrossValidation(Results):
    """The result of `cross_validate`.

    Attributes
    ----------
    models : list of str
    nobs : int
        The rows that were dealt into folds.
    notes : list of Note
    """

    _title = "Cross-validation"

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.models = tables.models
        self.nobs = tables.nobs
        self.notes = tables.notes
        self._score_names = [name for name in tables.scores if f"{name}_se" in tables.scores]

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def predictions(self) -> pd.DataFrame:
        """Each row's out-of-fold risk or mean, by model, landmark and time; with repeats, a row for each."""
        return required(self._tables.known_predictions).copy()

    @property
    def folds(self) -> pd.DataFrame:
        """Each row's fold, from 1, by repeat."""
        return required(self._tables.known_folds).copy()

    def summary_frame(self) -> pd.DataFrame:
        """The out-of-fold scores.

        Returns
        -------
        DataFrame
            The columns of the models' `evaluate`, with a row for each model, landmark and time.
        """
        return self._tables.scores.copy()

    def differences(self, reference: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each model's scores minus those of a reference, on the same rows.

        Parameters
        ----------
        reference : str, optional
            The name of a model; by default the first.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``difference``, ``se``, ``lower``, ``upper`` and ``pvalue``, by model, landmark, time and score.
        """
        if len(self.models) < 2:
            raise UndefinedError("There is one model, so nothing to compare it with.")
        if reference is None:
            reference = self.models[0]
        if reference not in self.models:
            raise FuncsurvError(f"There is no model {reference!r}. {suggestion(str(reference), self.models)}")
        names = self._score_names
        others = [name for name in self.models if name != reference]
        wide = self._tables.differences.xs(reference, level="reference").loc[others]
        gaps = wide[names].to_numpy().ravel()
        errors = wide[[f"{name}_se" for name in names]].to_numpy().ravel()
        margin = critical_value(alpha, self._tables.df) * errors
        pvalues = two_sided_pvalue(gaps / np.where(errors > 0, errors, np.nan), self._tables.df)
        levels = wide.index.repeat(len(names)).to_frame(index=False).assign(score=names * len(wide))
        columns = {"difference": gaps, "se": errors, "lower": gaps - margin, "upper": gaps + margin, "pvalue": pvalues}
        return pd.DataFrame(columns, pd.MultiIndex.from_frame(levels))

    def _difference_rows(self, names: list[str], alpha: float) -> Grid:
        from funcsurv.results.summary import pvalue

        rows: dict[Hashable, list[str]] = {}
        for (*key, score), row in self.differences(None, alpha).iterrows():
            if score in names:
                cells = rows.setdefault(tuple(key), _key_cells(tuple(key)))
                cells.append(f"{row['difference']:+.4f}, p {pvalue(row['pvalue'])}")
        return list(rows.values())

    def summary(self, alpha: float = 0.05) -> Summary:
        """The main scores with their errors, and their differences from the first model's.

        Parameters
        ----------
        alpha : float
            As for `differences`.

        Returns
        -------
        Summary
        """
        from funcsurv.results.summary import Summary

        scores = self._tables.scores
        names = [name for name in self._score_names if name in _IN_SUMMARY]
        header = [*map(str, scores.index.names), *(_NAMES.get(name, name) for name in names)]
        grid = [header]
        for key, row in scores.iterrows():
            cells = [f"{row[name]:.4f} ({row[f'{name}_se']:.4f})" for name in names]
            grid.append([*_key_cells(key), *cells])
        grids = [grid]
        if len(self.models) > 1:
            grids.append([[f"minus {self.models[0]}", *header[1:]], *self._difference_rows(names, alpha)])
        return Summary(self._title, self._tables.facts, grids, [_METHOD, *self.notes])

    def _draw_score(self, name: str, alpha: float, panel: Axes) -> None:
        table = self._tables.scores.reset_index()
        along = "time"
        line_keys = ["model"]
        if "landmark" in table:
            if not table.duplicated(["model", "landmark"]).any():
                along = "landmark"
            elif table["landmark"].nunique() > 1:
                line_keys.append("landmark")
        lines = table.groupby(line_keys, sort=False)
        for place, ((model, *landmarks), rows) in enumerate(lines):
            x = np.full(1, place)
            if along in table:
                shift = 0.015 * np.ptp(table[along]) * (place - (len(lines) - 1) / 2)  # keeps the intervals apart
                x = rows[along] + shift
            label = f"{model}, at {landmarks[0]:g}" if landmarks else str(model)
            margin = critical_value(alpha, self._tables.df) * rows[f"{name}_se"]
            (points,) = panel.plot(x, rows[name], marker=marker(place), label=label)
            panel.vlines(x, rows[name] - margin, rows[name] + margin, color=points.get_color(), alpha=0.6)
        panel.set_ylabel(f"{_NAMES.get(name, name.replace('_', ' '))}, with {100 * (1 - alpha):g}% interval")
        if along in table:
            panel.set_xlabel(self._tables.time_name if along == "time" else along)
            legend_clear(panel)
        else:
            panel.set_xticks(range(len(self.models)), list(map(str, self.models)))
            panel.set_xlim(-0.5, len(self.models) - 0.5)

    @styled
    def plot(self, score: str | None = None, alpha: float = 0.05, ax: Panels | None = None) -> Figure:
        """Draw a score of each model over time, with intervals.

        Parameters
        ----------
        score : str, optional
            A column of `summary_frame`. By default there is a panel for each of the first two, such as the AUC and
            the Brier score.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        check_choice("score", score, (None, *self._score_names))
        names = self._score_names[:2] if score is None else [score]
        made = panels(ax, len(names))
        for name, panel in zip(names, made, strict=True):
            self._draw_score(name, alpha, panel)
        return figure_of(made[0])

    def calibration(self, time: float | None = None, at: float | None = None) -> pd.DataFrame:
        """Each model's calibration of its out-of-fold predictions.

        Parameters
        ----------
        time : float, optional
            One of the times that were scored; by default the last.
        at : float, optional
            One of the landmarks; by default the last.

        Returns
        -------
        DataFrame
            The columns of the models' `calibration`, by model and bin.
        """
        table = self._tables.calibration
        where = ""
        for level, given, words in (
            ("landmark", at, "from landmark"),
            ("time", time, f"by {self._tables.time_name} ="),
        ):
            if level not in table.index.names:
                if given is not None:
                    raise FuncsurvError(f"These models have no {level}. Leave it out.")
                continue
            scored = table.index.unique(level)
            value = scored[-1] if given is None else given
            if value not in scored:
                raise FuncsurvError(f"The {level} must be one of those scored: {listed(scored, 10)}.")
            table = table.xs(value, level=level)
            where = f" {words} {value:g}{where}"
        table.attrs = {"what": self._tables.what + where, "alpha": 0.05}
        return table

    @styled
    def plot_calibration(self, time: float | None = None, at: float | None = None, ax: Axes | None = None) -> Figure:
        """Draw `calibration` for all the models.

        Parameters
        ----------
        time, at
            As for `calibration`.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        table = self.calibration(time, at)
        return draw_calibration({name: table.loc[name] for name in self.models}, ax)

    def _methods(self) -> Iterator[Sentence]:
        folds, _, repeats = dict(self._tables.facts)["Folds"].partition(", ")
        text = f"The predictions of {joined(self.models)} were assessed by {folds}-fold cross-validation"
        yield Sentence(f"{text}, repeated {repeats}" if repeats else text)
        yield Sentence(f"Each of {self.nobs:,} rows was predicted by a fit without its fold")
        text = "Standard errors are those of a test set, widened for the training data that the folds share"
        yield Sentence(text, [Work.NADEAU_BENGIO])

    def _sections(self) -> Iterator[Section]:
        yield Section("Scores", [self.plot])
        yield Section(f"Differences from {self.models[0]}", [self.differences])
        yield Section("Calibration", [self.plot_calibration])

    def _variables(self) -> list[str]:
        raise UndefinedError("A cross-validation holds no model to predict from. Save the fit that you chose.")

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        return records(self._tables, data)
