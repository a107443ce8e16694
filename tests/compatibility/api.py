"""The public names and the command line, described as JSON."""

import argparse
import inspect
import warnings
from functools import cache
from unittest import mock

import numpy as np
from compatibility.fits import FITS, plain

import funcsurv as fs
from funcsurv.cli import main


@cache
def instances():
    """An instance of each public class that has attributes of its own, by the class's name."""
    data, new = plain()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FuncsurvWarning)
        cox, pfr, bayes, aalen, rate, fused = (
            FITS[name].fit()
            for name in ("cox-aic", "pfr-gamma", "bayes-binomial", "aalen-ols", "recurrent-specific", "fused-fixed")
        )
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
