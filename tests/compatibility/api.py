"""The public names and the command line, described as JSON."""

import argparse
import inspect
import warnings
from functools import cache
from operator import attrgetter
from unittest import mock

import numpy as np
import pandas as pd
from compatibility.fits import plain
from compatibility.releases import FITS

import funcsurv as fs
from funcsurv.cli import main

ACCESSOR = "series.curves"


def public(name):
    """The function or class with this name in the records."""
    return pd.Series.curves if name == ACCESSOR else attrgetter(name)(fs)


@cache
def instances():
    """An instance of each public class that has attributes of its own, by the class's name."""
    data, new = plain()
    outcome = np.rec.fromarrays([data["event"] == 1, data["time"]], names=["event", "time"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FuncsurvWarning)
        cox, pfr, bayes, aalen, rate, fused = (
            FITS[name].fit()
            for name in ("cox-aic", "pfr-gamma", "bayes-binomial", "aalen-ols", "recurrent-specific", "fused-fixed")
        )
        causes, fine_gray, landmark = (FITS[name].fit() for name in ("causes", "fine-gray", "landmark"))
        return {
            "CoxPH": cox.model,
            "CoxPHResults": cox,
            "PFR": pfr.model,
            "PFRResults": pfr,
            "PFRBayesResults": bayes,
            "CoxAalen": aalen.model,
            "CoxAalenResults": aalen,
            "EventSpecificRate": rate.model,
            "EventSpecificRateResults": rate,
            "RegularizedRateResults": fused,
            "FusionBootstrap": fused.bootstrap(n_boot=2),
            "HypothesisTest": cox.wald_test(),
            "SurvivalPrediction": cox.get_prediction(new),
            "MeanPrediction": pfr.get_prediction(new),
            "PosteriorPrediction": bayes.get_prediction(new),
            "ConcordanceComparison": fs.compare_concordance({"x": "Surv(time, event) ~ x"}, data, n_splits=2),
            "FPCA": fs.FPCA(data["W"]),
            "Curves": fs.Curves(np.ones((2, 3))),
            "Surv": fs.Surv(data["time"], data["event"]),
            "Priors": fs.Priors(),
            "CauseSpecific": causes.model,
            "CauseSpecificResults": causes,
            "FineGray": fine_gray.model,
            "FineGrayResults": fine_gray,
            "IncidencePrediction": fine_gray.get_prediction(new),
            "Landmark": landmark.model,
            "LandmarkResults": landmark,
            "KaplanMeierResults": FITS["kaplan-meier"].fit(),
            "CrossValidation": FITS["validation"].fit(),
            "MultilevelFPCA": fs.MultilevelFPCA(data["W"], data["id"]),
            "Survey": fs.Survey(psu="id"),
            ACCESSOR: data["W"].curves,
            "sklearn.FPCATransformer": fs.sklearn.FPCATransformer(r=1).fit(data[["W"]]),
            "sklearn.FormulaEstimator": fs.sklearn.FormulaEstimator("x").fit(data[["x"]], outcome),
        }


def parameters(function):
    """Each parameter's name, kind, and default as text or None."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def method_parameters(cls, name):
    """Without ``self``."""
    found = parameters(getattr(cls, name))
    is_bound = isinstance(inspect.getattr_static(cls, name), classmethod | staticmethod)
    return found if is_bound else found[1:]


def command_line():
    """By command and flag, what it takes. Positional arguments are numbered, as their names are never typed."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            main([])
        except SystemExit:
            top = parse.call_args.args[0]
    (commands,) = (each.choices for each in top._actions if each.nargs == argparse.PARSER)
    found = {}
    for name, parser in {"funcsurv": top, **commands}.items():
        flags = {flag: each for each in parser._actions for flag in each.option_strings}
        flags |= {f"argument {at}": each for at, each in enumerate(a for a in parser._actions if not a.option_strings)}
        found[name] = {
            flag: {"nargs": each.nargs, "choices": each.choices and list(each.choices), "required": each.required}
            for flag, each in flags.items()
        }
    return found
