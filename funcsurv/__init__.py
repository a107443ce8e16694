"""Regression of survival, recurrent-event and repeated outcomes on curves.

The public API is the names in ``__all__``, the extra ``sklearn``, and the terms ``s``, ``af``, ``re``, ``tv``,
``current`` and ``lag``, which ``import *`` leaves out so as not to hide a program's own. The subpackages not named
there are internal.
"""

import importlib as _importlib
from typing import Any as _Any

from funcsurv import datasets
from funcsurv._loading import load
from funcsurv._notes import Note
from funcsurv._old_pickles import register_old_modules as _register_old_modules
from funcsurv._version import __version__
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.curves.column import Curves
from funcsurv.curves.fpca.model import FPCA
from funcsurv.curves.multilevel.model import MultilevelFPCA
from funcsurv.evaluation.concordance import concordance_index
from funcsurv.exceptions import (
    AliasedColumnWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DroppedRowsWarning,
    ExtrapolationWarning,
    FollowUpWarning,
    FormulaError,
    FuncsurvError,
    FuncsurvWarning,
    InferenceWarning,
    LookAheadWarning,
    SavingWarning,
    SpecificationWarning,
    UndefinedError,
)
from funcsurv.formula.response import Surv
from funcsurv.io.read import read_data
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.competing.cause_specific import CauseSpecific, cause_specific
from funcsurv.models.competing.fine_gray import FineGray, FineGrayResults, fine_gray
from funcsurv.models.cox.model import CoxPH, coxph
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.cox_aalen.model import CoxAalen, cox_aalen
from funcsurv.models.cox_aalen.results import CoxAalenResults
from funcsurv.models.landmark.model import Landmark, landmark
from funcsurv.models.landmark.results import LandmarkResults
from funcsurv.models.nonparametric.model import kaplan_meier
from funcsurv.models.nonparametric.results import KaplanMeierResults
from funcsurv.models.pfr.bayes.prediction import PosteriorPrediction
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pfr.model import PFR, pfr
from funcsurv.models.pfr.prediction import MeanPrediction
from funcsurv.models.pfr.results import PFRResults
from funcsurv.models.pooled.cause_results import PooledCauseResults
from funcsurv.models.pooled.model import pool
from funcsurv.models.pooled.results import PooledResults
from funcsurv.models.recurrent.history import recurrent_rows
from funcsurv.models.recurrent.model import EventSpecificRate, recurrent
from funcsurv.models.recurrent.regularized_results import FusionBootstrap, RegularizedRateResults
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.models.split_rows import split_rows
from funcsurv.results.inference import HypothesisTest
from funcsurv.results.model_table import table
from funcsurv.results.survival import IncidencePrediction, SurvivalPrediction
from funcsurv.sampling.survey import Survey
from funcsurv.tables.describe import describe
from funcsurv.tables.table import Table
from funcsurv.terms.af import af as af
from funcsurv.terms.current import current as current
from funcsurv.terms.fpc import fpc
from funcsurv.terms.lag import lag as lag
from funcsurv.terms.lf import lf
from funcsurv.terms.random import re as re
from funcsurv.terms.smooth import s as s
from funcsurv.terms.tv import tv as tv
from funcsurv.validation.folds import cross_validate
from funcsurv.validation.results import CrossValidation
from funcsurv.validation.splits import ConcordanceComparison, compare_concordance

_register_old_modules()

__all__ = [
    "FPCA",
    "PFR",
    "AdjustedRisks",
    "AliasedColumnWarning",
    "CauseSpecific",
    "CauseSpecificResults",
    "ConcordanceComparison",
    "ConvergenceWarning",
    "CoxAalen",
    "CoxAalenResults",
    "CoxPH",
    "CoxPHResults",
    "CrossValidation",
    "Curves",
    "DataError",
    "DataWarning",
    "DroppedRowsWarning",
    "EventSpecificRate",
    "EventSpecificRateResults",
    "ExtrapolationWarning",
    "FineGray",
    "FineGrayResults",
    "FollowUpWarning",
    "FormulaError",
    "FuncsurvError",
    "FuncsurvWarning",
    "FusionBootstrap",
    "HypothesisTest",
    "IncidencePrediction",
    "InferenceWarning",
    "KaplanMeierResults",
    "Landmark",
    "LandmarkResults",
    "LookAheadWarning",
    "MeanPrediction",
    "MultilevelFPCA",
    "Note",
    "PFRBayesResults",
    "PFRResults",
    "PooledCauseResults",
    "PooledResults",
    "PosteriorPrediction",
    "Priors",
    "RegularizedRateResults",
    "SavingWarning",
    "SpecificationWarning",
    "Surv",
    "Survey",
    "SurvivalPrediction",
    "Table",
    "UndefinedError",
    "__version__",
    "cause_specific",
    "compare_concordance",
    "concordance_index",
    "cox_aalen",
    "coxph",
    "cross_validate",
    "datasets",
    "describe",
    "fine_gray",
    "fpc",
    "kaplan_meier",
    "landmark",
    "lf",
    "load",
    "pfr",
    "pool",
    "read_data",
    "recurrent",
    "recurrent_rows",
    "split_rows",
    "studies",
    "table",
]


def __getattr__(name: str) -> _Any:
    # These are built on the names above, and most programs never need them.
    if name in ("studies", "sklearn"):
        return _importlib.import_module(f"funcsurv.{name}")
    raise AttributeError(f"module 'funcsurv' has no attribute {name!r}")
