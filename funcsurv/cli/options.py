"""The options that describe a model, and the models that take each."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_PARTIAL = "cox fine-gray cause-specific"  # the models with a partial likelihood
_SURVEYED = f"{_PARTIAL} kaplan-meier landmark pfr cox-aalen"
_ALL = f"{_SURVEYED} recurrent"

_FLAG = {"action": "store_const", "const": True}  # None unless it is given, like every other option
_COLUMN = {"metavar": "COLUMN"}
_COUNT = {"type": int, "metavar": "N"}


def flag_of(option: str) -> str:
    """The option as it is typed, such as ``--max-events`` for ``max_events``."""
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Option:
    """An option: the `models` that take it, between spaces; its help; and its other `keywords` for argparse."""

    models: str
    help: str
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def names_columns(self) -> bool:
        return self.keywords.get("metavar") == "COLUMN"

    @property
    def listed_models(self) -> str:
        return ", ".join(self.models.split())

    def is_for(self, model: str) -> bool:
        return model in self.models.split()

    def add_to(self, group: "argparse._ArgumentGroup", name: str) -> None:
        models = "all" if self.models == _ALL else self.listed_models
        group.add_argument(flag_of(name), **self.keywords, help=f"{self.help} ({models})")


def _alpha(given: str) -> str | float:
    return given if given == "cv" else float(given)


OPTIONS = {
    "ties": Option(
        f"{_PARTIAL} landmark recurrent", "the rule for tied event times", {"choices": ["efron", "breslow"]}
    ),
    "strata": Option(
        f"{_PARTIAL} kaplan-meier landmark",
        "a baseline for each level; repeat it to cross columns",
        _COLUMN | {"action": "append"},
    ),
    "cluster": Option(f"{_PARTIAL} kaplan-meier landmark cox-aalen", "rows that may be correlated", _COLUMN),
    "weights": Option(_ALL, "case weights; in pfr, precisions", _COLUMN),
    "offset": Option(f"{_PARTIAL} landmark pfr", "added to the linear predictor", _COLUMN),
    "freq_weights": Option(_ALL, "counts of identical rows", _COLUMN),
    "subject": Option(_ALL, "rows of one person", _COLUMN),
    "subset": Option(_ALL, "true in the rows to fit; or a condition, such as 'age >= 65'", _COLUMN),
    "survey_psu": Option(_SURVEYED, "a survey's sampling units", _COLUMN),
    "survey_strata": Option(_SURVEYED, "its strata", _COLUMN),
    "survey_weights": Option(_SURVEYED, "its weights", _COLUMN),
    "survey_fpc": Option(_SURVEYED, "its strata's population sizes", _COLUMN),
    "survey_lonely": Option(
        _SURVEYED, "for a stratum of one unit", {"choices": ["error", "adjust", "average", "certainty", "remove"]}
    ),
    "robust": Option("cox cause-specific kaplan-meier cox-aalen", "sandwich errors; the default with --cluster", _FLAG),
    "cause": Option(
        "fine-gray cause-specific landmark",
        "the cause to model; alone it gives a Fine-Gray model, and all a cause-specific one for each",
    ),
    "censored": Option(
        "fine-gray cause-specific kaplan-meier landmark",
        "the cause that means censored; by default 0",
        {"metavar": "VALUE"},
    ),
    "censoring": Option("fine-gray", "groups in which censoring is estimated", _COLUMN),
    "given": Option("kaplan-meier", "start from those still event-free then", {"type": float, "metavar": "TIME"}),
    "landmark": Option(
        "landmark",
        "cut the curves at these times, and keep those at risk",
        {"type": float, "nargs": "+", "metavar": "T"},
    ),
    "horizon": Option("landmark", "how long to follow after each landmark", {"type": float, "metavar": "TIME"}),
    "stacked": Option("landmark", "one model, with effects that vary with the landmark", _FLAG),
    "uncut": Option(
        "landmark", "a curve from before follow-up, which is not cut", {"action": "append", "metavar": "CURVE"}
    ),
    "groups": Option("pfr", "the subjects", _COLUMN),
    "re_formula": Option("pfr", "the random effects", {"metavar": "TERMS"}),
    "family": Option("pfr", "the outcome's distribution", {"choices": ["gaussian", "binomial", "poisson", "gamma"]}),
    "ml": Option("pfr", "maximum likelihood, not REML", _FLAG),
    "bayes": Option("pfr", "sample the posterior", _FLAG),
    "draws": Option("pfr", "posterior draws kept from each chain", _COUNT),
    "burn": Option("pfr", "draws discarded first", _COUNT),
    "chains": Option("pfr", "independent chains", _COUNT),
    "additive": Option("cox-aalen", "the terms whose effects vary with time", {"metavar": "TERMS"}),
    "method": Option("cox-aalen", "ordinary or weighted estimating equations", {"choices": ["ols", "wls"]}),
    "bandwidth": Option("cox-aalen", "the half-width of the smoother behind the weights of wls", {"type": float}),
    "max_events": Option("recurrent", "how many of each subject's events to model", _COUNT),
    "form": Option(
        "recurrent", "whether effects multiply the rate or add to it", {"choices": ["multiplicative", "additive"]}
    ),
    "timescale": Option("recurrent", "time since entry, or since the last event", {"choices": ["calendar", "gap"]}),
    "baseline": Option("recurrent", "a baseline rate for each event, or one for all", {"choices": ["event", "common"]}),
    "event_specific": Option(
        "recurrent", "a curve whose effect differs by event", {"action": "append", "metavar": "CURVE"}
    ),
    "constant": Option("recurrent", "one coefficient for all events", _FLAG),
    "alpha": Option("recurrent", "the total-variation penalty: a number, or cv", {"type": _alpha}),
    "two_step": Option("recurrent", "refit, penalising the first fit's large changes less", _FLAG),
    "no_standardize": Option("recurrent", "penalise changes in the covariates' own units", _FLAG),
    "folds": Option("recurrent", "folds for --alpha cv", _COUNT),
    "rule": Option(
        "recurrent", "take the best alpha, or the largest within a standard error of it", {"choices": ["min", "1se"]}
    ),
    "seed": Option("pfr recurrent", "for the sampler or the folds", {"type": int, "metavar": "S"}),
    "jobs": Option("pfr recurrent", "workers; -1 for every core", {"type": int, "metavar": "J"}),
}
