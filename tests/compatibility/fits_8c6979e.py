"""Small fits of the kinds, terms and row arguments that came after format 1.

Their answers are on record, so add fits but never change one, or its data.
"""

from functools import cache

import numpy as np
import pandas as pd
from compatibility import fits
from compatibility.fits import GRID, N_NEW, Fit, histories

import funcsurv as fs

SURVEY = fs.Survey(psu="id", strata="stratum", weights="weight")


@cache
def _table():
    frame = pd.concat(fits.plain())
    rng = np.random.RandomState(3)
    row = np.arange(len(frame))
    dense = np.stack(frame["arrays"])
    lengths = rng.randint(4, len(GRID) + 1, len(frame))
    kind = np.where(rng.uniform(size=len(frame)) < 0.55, "death", "relapse")
    return frame.assign(
        cause=np.where(frame["event"] == 1, kind, "censored"),
        stratum=row // 16 % 3,
        late=frame["time"] + 0.45,
        uneven=fs.Curves(np.where(np.arange(len(GRID)) < lengths[:, None], dense, np.nan), GRID),
    )


def cohort():
    """The rows of `fits.plain`, with causes, a survey's strata and curves of unequal length."""
    return _table().iloc[:-N_NEW].copy(), _table().iloc[-N_NEW:].copy()


def _visits(data):
    return data.set_index("person")["W"].curves.to_long().set_axis(["person", "year", "marker"], axis=1)


def _with_imported_names(data):
    """A saved file names a function by its module, and the library's modules move."""
    from funcsurv import Surv, fpc, lf, s  # noqa: F401

    formula = "Surv(time, event) ~ s(x, k=4, sp=1) + fpc(V, r=1) + lf(W, k=4, sp=1)"
    return fs.coxph(formula, data).fit()


def _fit(make, curves="", **options):
    return Fit(make, curves, cohort, **options)


EARLIER = (
    *("cox-bic-strata", "cox-reml-start-stop", "cox-sparse-robust", "cox-image", "pfr-poisson", "bayes-sparse"),
    *("aalen-reml-robust", "recurrent-specific", "fused-fixed"),
)

# The earlier fits are those of the kinds not made below, and those whose answers had changed most since format 1.
FITS = {name: fits.FITS[name] for name in EARLIER} | {
    "cox-s-af": _fit(
        lambda d: fs.coxph("Surv(time, event) ~ s(x, k=5) + af(W, k=(4, 4), sp=[1, 2])", d).fit(),
        searched=True,
        extra="partial_effect('x'); linearity_test('x'); partial_effect('W'); linearity_test('W')",
    ),
    "cox-frailty": _fit(
        lambda d: fs.coxph("Surv(time, event) ~ x + re(label)", d).fit(),
        searched=True,
        extra="variance_components(); group_effects()",
    ),
    "cox-computed": _fit(
        lambda d: fs.coxph(
            "Surv(time, event) ~ x + fpc(np.exp(W / 4), r=2) + lf(V.curves.window(1, 6) * weight, k=4, sp=1)", d
        ).fit(),
        extra="coef_function('np.exp(W / 4)'); window_effects('np.exp(W / 4)', [(0, 1)])",
    ),
    "cox-survey": _fit(
        lambda d: fs.coxph("Surv(time, event) ~ x + lf(W, k=4, sp=1)", d, survey=SURVEY, subset="z > -1.5").fit(), "W"
    ),
    "cox-imported-names": _fit(_with_imported_names, "V"),
    "cox-qualified-names": _fit(
        lambda d: fs.coxph("fs.Surv(time, event) ~ fs.s(x, k=4, sp=1) + fs.fpc(W, r=1)", d).fit(), "W"
    ),
    "pfr-variable-domain": _fit(
        lambda d: fs.pfr("y ~ x + lf(uneven, k=4, domain='variable')", d).fit(),
        searched=True,
        extra="coef_function('uneven'); partial_effect('uneven')",
    ),
    "pfr-crossed-by-level": _fit(
        lambda d: fs.pfr("y ~ s(x, k=4, by=C(sex), sp=1) + re(label) + re(visit, variance=0.3)", d).fit(),
        searched=True,
        extra="variance_components(); group_effects('label'); partial_effect('x')",
    ),
    "pfr-survey-quantile-af": _fit(
        lambda d: fs.pfr(
            "yes ~ x + af(W, k=(4, 4), transform='quantile', sp=[1, 1])", d, family="binomial", survey=SURVEY
        ).fit(),
        extra="partial_effect('W')",
    ),
    "bayes-s": _fit(
        lambda d: fs.pfr("y ~ s(x, k=4) + fpc(W, r=1)", d).fit_bayes(draws=12, burn=8, chains=2),
        searched=True,
        extra="partial_effect('x')",
    ),
    "aalen-s-counts": _fit(
        lambda d: fs.cox_aalen("Surv(time, event) ~ s(x, k=4, sp=1)", d, additive="z", freq_weights="count").fit(),
        extra="partial_effect('x')",
    ),
    "recurrent-s": Fit(
        lambda d: fs.recurrent("Surv(start, stop, event) ~ z + s(x, k=4, sp=1)", d, subject="id", max_events=2).fit(),
        data=histories,
        extra="partial_effect('x')",
    ),
    "causes": _fit(lambda d: fs.cause_specific("Surv(time, cause) ~ x + fpc(W, r='aic', max_r=2)", d).fit()),
    "causes-survey": _fit(lambda d: fs.cause_specific("Surv(time, cause) ~ x + z", d, survey=SURVEY).fit()),
    "fine-gray": _fit(
        lambda d: fs.fine_gray("Surv(time, cause) ~ x + lf(W, k=4, sp=1)", d, cause="death", censoring="sex").fit(), "W"
    ),
    "landmark": _fit(
        lambda d: fs.landmark("Surv(late, event) ~ x + fpc(W, r=1)", d, at=[0.5, 0.7]).fit(),
        extra="[0.5].params; [0.7].coef_function('W')",
    ),
    "landmark-stacked": _fit(
        lambda d: fs.landmark("Surv(late, event) ~ x + last(W)", d, at=[0.5, 0.7, 0.9], horizon=1, stacked=True).fit(),
        extra="[0.5].params; predict_survival(new, later, at=0.6)",
    ),
    "landmark-causes": _fit(
        lambda d: fs.landmark("Surv(late, cause) ~ x + last(W)", d, at=0.5).fit(),
        extra="""
            [0.5].params; predict_incidence(new, later, at=0.5, cause='death'); evaluate(rows, later, cause='death')
            get_prediction(new, later, at=0.5, cause='death').summary_frame()
        """,
    ),
    "landmark-visits": _fit(
        lambda d: fs.landmark(
            "Surv(late, event) ~ x + last(marker)", d, at=0.5, visits=_visits(d), id="person", grid="year"
        ).fit(),
        extra="[0.5].params; predict_survival(new.assign(marker=new['W']), later, at=0.5)",
    ),
    "kaplan-meier": _fit(lambda d: fs.kaplan_meier("Surv(entry, time, event) ~ arm", d, strata="sex")),
    "kaplan-meier-causes-survey": _fit(
        lambda d: fs.kaplan_meier("Surv(time, cause) ~ sex", d, survey=SURVEY),
        extra="""
            summary_frame(times, cause='death'); predict_incidence(new, times, 'death'); gray_test('death')
            restricted_mean(1.0, cause='death'); logrank_test(cause='death')
        """,
    ),
    "validation": _fit(
        lambda d: fs.cross_validate(
            {"x": "Surv(time, event) ~ x", "curve": "Surv(time, event) ~ x + fpc(W, r=1)"}, d, times=[0.5, 1], folds=2
        )
    ),
    "validation-pfr": _fit(lambda d: fs.cross_validate({"x": fs.pfr("yes ~ x", d, family="binomial")}, d, folds=2)),
}
