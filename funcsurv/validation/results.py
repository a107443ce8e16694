"""The results of a cross-validation."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import check_choice, collected_warnings, listed, suggestion, warn
from funcsurv._typing import Array, Record
from funcsurv.evaluation.calibration import draw_calibration
from funcsurv.evaluation.scores import Target, score_row
from funcsurv.exceptions import FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.plotting.axes import panels
from funcsurv.plotting.legends import legend_clear
from funcsurv.plotting.styling import styled
from funcsurv.results.inference import critical_value, two_sided_pvalue
from funcsurv.results.report import Reported, Section
from funcsurv.saving.archive import save
from funcsurv.validation.trials import Trial

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary

_NAMES = {
    "auc": "AUC",
    "brier": "Brier score",
    "integrated_brier": "integrated Brier score",
    "rmse": "RMSE",
    "mae": "MAE",
}
_SHOWN = ("auc", "brier", "concordance", "log_loss", "rmse", "mae", "deviance")
_METHOD = (
    "Each row is predicted by a fit without its fold. The errors are those of a test set of this size, widened by "
    "Nadeau and Bengio's factor for the training data that the folds share. That is cautious: between equally "
    "good models, about 1% of p-values are below 0.05."
)


def _indexed(rows: list[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows).set_index(keys)


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Reported):
    """The result of `cross_validate`.

    Attributes
    ----------
    models : list of str
    notes : list of str
    """

    models: list[str]
    notes: list[str]
    _scores: pd.DataFrame
    _differences: pd.DataFrame
    _calibration: pd.DataFrame
    _predictions: pd.DataFrame | None
    _folds: pd.DataFrame | None
    _facts: list[tuple[str, str]]
    _what: str
    _df: float
    _time_name: str
    _title = "Cross-validation"

    @classmethod
    def _of(
        cls, models: list[str], trials: list[Trial], labels: pd.Index, dealt: Array, notes: list[str], time_name: str
    ) -> "CrossValidation":
        count, keys = dealt.max() + 1, list(trials[0].keys[0])
        inflation, scores, differences, bins, predictions = 1 + count / (count - 1), [], [], {}, {}
        with collected_warnings() as caught:
            for trial in trials:
                target, found, shown = (
                    trial.target,
                    [list(trial.scores(model)) for model in range(len(models))],
                    trial.shown(),
                )
                for (model, name), (place, key) in itertools.product(enumerate(models), enumerate(trial.keys)):
                    own, label = found[model][place], (name, *key.values())
                    counts = target.counts(key["time"]) if isinstance(target, Target) else {}
                    scores.append({"model": name, **key, **score_row(own, target.sampling, inflation), **counts})
                    for other, reference in enumerate(models):
                        gaps = {score: own[score] - found[other][place][score] for score in own}
                        differences.append(
                            {
                                "reference": reference,
                                "model": name,
                                **key,
                                **score_row(gaps, target.sampling, inflation),
                            }
                        )
                    bins[label], predictions[label] = trial.calibration(model, place), np.full(dealt.shape, np.nan)
                    predictions[label][:, trial.rows] = shown[:, model, place]
        for message in dict.fromkeys(map(str, caught)):
            notes.append(message)
            warn(message, FuncsurvWarning)
        sampling, repeats = trials[0].target.sampling, pd.RangeIndex(1, len(dealt) + 1, name="repeat")
        index = labels if len(dealt) == 1 else pd.MultiIndex.from_product([repeats, labels.to_flat_index()])
        table = pd.DataFrame({label: each.ravel() for label, each in predictions.items()}, index).rename_axis(
            columns=["model", *keys]
        )
        facts = [
            ("Observations", f"{len(labels):,}"),
            ("Folds", f"{count}" + f", {len(dealt)} times" * (len(dealt) > 1)),
        ]
        facts += [(f"Scored at {each.at:g}", f"{len(each.rows):,}") for each in trials if each.at is not None]
        facts += [("Units", sampling.describe_errors().removeprefix("robust, "))] * sampling.is_grouped
        facts += [("Cause", str(trials[0].cause))] * (trials[0].cause is not None)
        return cls(
            models,
            notes,
            _indexed(scores, ["model", *keys]).loc[models],
            _indexed(differences, ["reference", "model", *keys]),
            pd.concat(bins, names=["model", *keys]),
            table if keys else table.set_axis(pd.Index(models, name="model"), axis=1),
            pd.DataFrame(dealt.T + 1, labels, repeats),
            facts,
            "risk" if keys else next(iter(bins.values())).attrs["what"],
            float(sampling.df_errors or np.inf),
            time_name,
        )

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def predictions(self) -> pd.DataFrame:
        """Each row's out-of-fold risk or mean, by model, landmark and time; with repeats, a row for each."""
        return required(self._predictions).copy()

    @property
    def folds(self) -> pd.DataFrame:
        """Each row's fold, from 1, by repeat."""
        return required(self._folds).copy()

    @property
    def _names(self) -> list[str]:
        return [name for name in self._scores if f"{name}_se" in self._scores]

    def summary_frame(self) -> pd.DataFrame:
        """The columns of the models' `evaluate`, with a row for each model, landmark and time."""
        return self._scores.copy()

    def differences(self, reference: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each model's scores minus those of a `reference`, by default the first model, on the same rows.

        Returns
        -------
        DataFrame
            ``difference``, ``se``, ``lower``, ``upper`` and ``pvalue``, by model, landmark, time and score.
        """
        if len(self.models) < 2:
            raise UndefinedError("There is one model, so nothing to compare it with.")
        if (reference := self.models[0] if reference is None else reference) not in self.models:
            raise FuncsurvError(f"There is no model {reference!r}. {suggestion(str(reference), self.models)}")
        own = self._differences.xs(reference, level="reference")
        own = own.loc[[name for name in self.models if name != reference]]
        gaps, errors = (
            own[self._names].to_numpy().ravel(),
            own[[f"{name}_se" for name in self._names]].to_numpy().ravel(),
        )
        levels = own.index.repeat(len(self._names)).to_frame(index=False).assign(score=self._names * len(own))
        margin, pvalues = (
            critical_value(alpha, self._df) * errors,
            two_sided_pvalue(gaps / np.where(errors > 0, errors, np.nan), self._df),
        )
        columns = {"difference": gaps, "se": errors, "lower": gaps - margin, "upper": gaps + margin, "pvalue": pvalues}
        return pd.DataFrame(columns, pd.MultiIndex.from_frame(levels))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The main scores with their errors, and their differences from the first model's."""
        from funcsurv.results.summary import Summary, pvalue

        names = [name for name in self._names if name in _SHOWN]
        header = [*map(str, self._scores.index.names), *(_NAMES.get(name, name) for name in names)]

        def keys(key: Any) -> list[str]:
            return [
                f"{each:g}" if isinstance(each, float) else str(each)
                for each in (key if isinstance(key, tuple) else [key])
            ]

        rows = [
            [*keys(key), *(f"{row[name]:.4f} ({row[f'{name}_se']:.4f})" for name in names)]
            for key, row in self._scores.iterrows()
        ]
        grids, notes = [[header, *rows]], ["Standard errors are in brackets. " + _METHOD, *self.notes]
        if len(self.models) > 1:
            table = self.differences(None, alpha)
            texts = pd.Series(
                [f"{gap:+.4f}, p {pvalue(p)}" for gap, p in zip(table["difference"], table["pvalue"], strict=True)]
            )
            cells = texts.to_numpy().reshape(-1, len(self._names))[:, [self._names.index(name) for name in names]]
            labels = table.index[:: len(self._names)]
            grids.append(
                [
                    [f"minus {self.models[0]}", *header[1:]],
                    *([*keys(key[:-1]), *own] for key, own in zip(labels, cells, strict=True)),
                ]
            )
        return Summary(self._title, self._facts, grids, notes)

    @styled
    def plot(self, score: str | None = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw a score of each model over time, with intervals, and return the figure.

        By default there is a panel for each of the first two scores, such as the AUC and the Brier score.
        """
        check_choice("score", score, (None, *self._names))
        names, quantile = self._names[:2] if score is None else [score], critical_value(alpha, self._df)
        table = self._scores.reset_index()
        along = "landmark" if "landmark" in table and not table.duplicated(["model", "landmark"]).any() else "time"
        lines = (
            ["model", "landmark"]
            if along == "time" and table.get("landmark", table["model"][:1]).nunique() > 1
            else ["model"]
        )
        for name, panel in zip(names, panels(ax, len(names)), strict=True):
            for place, (key, own) in enumerate(groups := table.groupby(lines, sort=False)):
                x = (
                    np.full(1, place)
                    if along not in own
                    else own[along] + 0.015 * np.ptp(table[along]) * (place - (len(groups) - 1) / 2)
                )
                label = str(key[0]) + "".join(f", at {each:g}" for each in key[1:])
                (points,) = panel.plot(x, own[name], marker="os^Dv"[place % 5], label=label)
                panel.vlines(
                    x,
                    own[name] - quantile * own[f"{name}_se"],
                    own[name] + quantile * own[f"{name}_se"],
                    color=points.get_color(),
                    alpha=0.6,
                )
            panel.set_ylabel(f"{_NAMES.get(name, name.replace('_', ' '))}, with {100 * (1 - alpha):g}% interval")
            if along in table:
                panel.set_xlabel(self._time_name if along == "time" else along)
                legend_clear(panel)
            else:
                panel.set_xticks(range(len(self.models)), list(map(str, self.models)))
                panel.set_xlim(-0.5, len(self.models) - 0.5)
        return panel.figure

    def calibration(self, time: float | None = None, at: float | None = None) -> pd.DataFrame:
        """Each model's `calibration` of its out-of-fold predictions, by default at the last time and landmark."""
        table, place = self._calibration, ""
        for level, given in (("landmark", at), ("time", time)):
            if level not in table.index.names and given is not None:
                raise FuncsurvError(f"These models have no {level}. Leave it out.")
            if level in table.index.names:
                known = table.index.unique(level)
                if (value := known[-1] if given is None else given) not in known:
                    raise FuncsurvError(f"The {level} must be one of those scored: {listed(known, 10)}.")
                table, place = (
                    table.xs(value, level=level),
                    f" {f'by {self._time_name} =' if level == 'time' else 'from landmark'} {value:g}{place}",
                )
        table.attrs = {"what": self._what + place, "alpha": 0.05}
        return table

    @styled
    def plot_calibration(self, time: float | None = None, at: float | None = None, ax: Any = None) -> Any:
        """Draw `calibration` for all the models, and return the figure."""
        table = self.calibration(time, at)
        return draw_calibration({name: table.loc[name] for name in self.models}, ax)

    def _sections(self) -> Iterator[Section]:
        yield Section("Scores", [self.plot])
        yield Section(f"Differences from {self.models[0]}", [self.differences])
        yield Section("Calibration", [self.plot_calibration])

    def _variables(self) -> list[str]:
        raise UndefinedError("A cross-validation holds no model to predict from. Save the fit that you chose.")

    def save(self, path: str | Path, data: bool = True) -> None:
        """Write it to one file, which `funcsurv.load` opens. ``data=False`` leaves out folds and predictions."""
        tables = {name: getattr(self, f"_{name}") for name in ("scores", "differences", "calibration")}
        public = {
            "kind": "cross-validation",
            "models": self.models,
            "notes": self.notes,
            "facts": self._facts,
            "what": self._what,
            "error df": self._df,
            "time name": self._time_name,
        }
        rows = {"predictions": self._predictions, "folds": self._folds} if data and self._folds is not None else None
        save(
            path,
            public | {name: _record(each) for name, each in tables.items()},
            rows and {name: _record(each) for name, each in rows.items()},
        )


def _record(table: Any) -> Record:
    return {
        "index": table.index,
        "columns": table.columns,
        "values": [column.to_numpy() for _, column in table.items()],
    }


def _table(record: Record) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(record["values"])), record["index"]).set_axis(record["columns"], axis=1)


def read_validation(public: Record, subjects: Record | None) -> CrossValidation:
    scores, differences, calibration = (_table(public[name]) for name in ("scores", "differences", "calibration"))
    predictions, folds = (subjects and _table(subjects[name]) for name in ("predictions", "folds"))
    facts = [(name, value) for name, value in public["facts"]]
    return CrossValidation(
        public["models"],
        public["notes"],
        scores,
        differences,
        calibration,
        predictions,
        folds,
        facts,
        public["what"],
        public["error df"],
        public["time name"],
    )


validation_of = CrossValidation._of  # noqa: SLF001
