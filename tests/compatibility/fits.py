"""Small fits that between them leave every kind of state in a saved model.

Their answers are on record, so add fits but never change one, or its data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families

import funcsurv as fs

GRID = np.linspace(0, 2, 10)
AXES = (np.arange(4.0), np.linspace(0, 1, 5))
KNOTS = [-0.3, 0.4]
CODES = {"a": 0.0, "b": 1.0, "c": 3.0}
N_NEW = 4


def squash(x):
    """Saved models import this by its module and name."""
    return x / (1 + np.abs(x))


def _curves(rng, scores, points, noise=0.15):
    waves = np.cos(np.pi * np.arange(4)[:, None] * points / 2)
    return 1 + scores @ waves + noise * rng.normal(size=(len(scores), len(points)))


def _own_points(rng, scores, count):
    parts = []
    for row, each in enumerate(scores):
        points = np.linspace(0, 2, count + 1)[:-1] + rng.uniform(0, 2 / count, count)
        parts.append(pd.DataFrame({"id": row, "s": points, "v": _curves(rng, each[None], points)[0]}))
    return fs.Curves.from_long(pd.concat(parts), id="id", grid="s", value="v").array


def _images(rng, scores, shape):
    first, *_, last = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    patterns = np.array([np.ones(shape), first, last, first * last])
    return np.tensordot(scores, patterns, 1) + 0.15 * rng.normal(size=(len(scores), *shape))


@cache
def _table(n=48):
    """A row for each subject or visit, and `N_NEW` more at the end."""
    rng = np.random.RandomState(1)  # unlike Generator's, its stream is frozen across NumPy releases
    n += N_NEW
    row = np.arange(n)
    scores = rng.normal(size=(n, 4)) * [1, 0.7, 0.45, 0.3]
    x, z, u = rng.normal(size=(3, n))
    eta = 0.4 * x + scores @ [0.4, -0.5, 0.6, 0.5]
    mixed = eta + (0.8 * rng.normal(size=n))[row // 4] + (0.4 * rng.normal(size=n))[row // 4] * (row % 4)
    time = 0.05 + rng.exponential(np.exp(-eta))
    frame = pd.DataFrame({"x": x, "z": z, "u": u, "time": time, "event": (rng.uniform(size=n) < 0.8).astype(int)})
    frame = frame.assign(
        tied=np.ceil(time * 4) / 4,
        entry=time * rng.uniform(0, 0.5, n) * (row % 2),
        arm=np.array(["a", "b", "c"])[row % 3],
        sex=np.array(["f", "m"])[row // 2 % 2],
        site=row // 5 % 2,
        id=row // 4,
        label=[f"s{each // 4:02}" for each in row],
        person=row,
        visit=row % 4,
        count=rng.randint(1, 4, n),
        weight=rng.uniform(0.5, 2, n),
        shift=0.2 * rng.normal(size=n),
        holed=np.where(row % 17 == 15, np.nan, z),
        twice=2 * x,
        y=mixed + 0.4 * rng.normal(size=n),
        yes=(rng.uniform(size=n) < expit(eta)).astype(int),
        hits=rng.binomial(6, expit(mixed)),
        cases=rng.poisson(np.exp(0.7 + 0.5 * mixed)),
        cost=rng.gamma(8, np.exp(0.25 * mixed) / 8),
    )
    # Of the new rows, two are of known subjects.
    frame.loc[n - N_NEW : n - 3, ["id", "label", "person"]] = [[0, "s00", 0], [1, "s01", 1]]
    dense = _curves(rng, scores, GRID)
    image = _images(rng, scores, (4, 5))
    mask = np.ones((4, 5), dtype=bool)
    mask[0, 0] = mask[3, 4] = False
    columns = {
        "W": fs.Curves(dense, GRID),
        "V": fs.Curves(_curves(rng, rng.normal(size=(n, 4)) * [1, 0.7, 0.45, 0.3], GRID[:8]), np.arange(8)),
        "gappy": fs.Curves(np.where(rng.uniform(size=dense.shape) < 0.1, np.nan, dense), GRID),
        "irregular": _own_points(rng, scores, 21),
        "sparse": _own_points(rng, scores, 5),
        "image": fs.Curves(image, grid=AXES, mask=mask),
        "volume": fs.Curves(_images(rng, scores, (3, 3, 4)), grid=(np.arange(3), np.arange(3), np.arange(4))),
        "mesh": fs.Curves(dense, weights=rng.uniform(0.5, 1.5, len(GRID))),
        "arrays": list(dense),
    }
    columns |= {f"wide_{point + 1}": dense[:, point] for point in range(len(GRID))}
    columns |= {f"pixel_{i + 1}_{j + 1}": image[:, i, j] for i, j in np.ndindex(4, 5)}
    return pd.concat([frame, pd.DataFrame(columns)], axis=1)


def plain():
    return _table().iloc[:-N_NEW].copy(), _table().iloc[-N_NEW:].copy()


def text_labels():
    return tuple(each.set_axis(pd.Index([f"row {row}" for row in each.index], name="key")) for each in plain())


def two_level_labels():
    return tuple(each.set_index(["label", "visit"], drop=False).rename_axis(["who", "when"]) for each in plain())


def dictionary():
    return tuple(
        {"matrix": np.stack(each["arrays"]), **{name: each[name].to_numpy() for name in ("time", "event", "x")}}
        for each in plain()
    )


def matrices():
    data, new = plain()
    return data, new[["x", "z"]].to_numpy()


def with_constant():
    data, new = (each.assign(one=1.0) for each in plain())
    return data, new[["x", "z", "one"]]


def histories():
    """Start-stop rows of 22 subjects, with up to three events each."""
    rng = np.random.RandomState(2)
    subjects = _table().iloc[:22][["x", "z", "sex", "W", "gappy"]].assign(id=range(22), end=rng.uniform(2, 4, 22))
    events = {}
    for each in subjects.itertuples():
        times = np.cumsum(0.1 + rng.exponential(np.exp(-0.5 * each.x * np.array([1, 1, -1])))).round(1)
        events[each.id] = times[times < each.end].tolist()
    return fs.recurrent_rows(subjects, events), plain()[1][["x", "z", "sex", "W", "gappy"]]


def history_arrays():
    data, new = histories()
    return data, new[["x", "z"]]


@dataclass(frozen=True)
class Fit:
    """How to make a fit, and what to ask of it.

    `curves` names its curves, and `data` gives its rows and some new ones. `searched` is for estimates that an
    iterative search for smoothing or variance leaves less exact. `thorough` adds the slow questions, which refit.
    `extra` holds questions for this fit alone.
    """

    make: Callable
    curves: str = ""
    data: Callable = plain
    searched: bool = False
    thorough: bool = False
    extra: str = ""

    def fit(self):
        return self.make(self.data()[0])


def _cox(terms, data, outcome="Surv(time, event)", **options):
    return fs.coxph(f"{outcome} ~ {terms}", data, **options)


def _aalen(terms, data, outcome="Surv(time, event)", **options):
    return fs.cox_aalen(f"{outcome} ~ {terms}", data, **options)


def _recurrent(terms, data, **options):
    return fs.recurrent(f"Surv(start, stop, event) ~ {terms}", data, subject="id", max_events=3, **options)


def _bayes(formula, data, **options):
    return fs.pfr(formula, data, **options).fit_bayes(draws=12, burn=8, chains=2, priors=fs.Priors(coef_sd=5))


FITS = {
    "cox-aic": Fit(lambda d: _cox('x + fpc(W, r="aic", max_r=4)', d, "Surv(tied, event)").fit(), "W", thorough=True),
    "cox-bic-strata": Fit(
        lambda d: _cox(
            'center(x) + fpc(gappy, r="bic")', d, "Surv(tied, event)", ties="breslow", strata="sex", weights="count"
        ).fit(),
        "gappy",
        text_labels,
    ),
    "cox-reml-start-stop": Fit(
        lambda d: _cox(
            'x + fpc(wide, r="reml", max_r=4)', d, "Surv(entry, time, event)", cluster="label", offset="shift"
        ).fit(),
        "wide",
        two_level_labels,
        searched=True,
    ),
    "cox-sparse-robust": Fit(
        lambda d: _cox("standardize(x) + fpc(sparse, r=0.9)", d, weights="weight", strata=["sex", "site"]).fit(
            "robust"
        ),
        "sparse",
    ),
    "cox-irregular-dropped-aliased": Fit(
        lambda d: _cox("x + twice + holed + fpc(irregular, r=2, smooth=0.4)", d).fit(), "irregular"
    ),
    "cox-with-components": Fit(
        lambda d: _cox("fpc(W, smooth=False) * C(sex)", d).with_components(W=2).fit(), "W", text_labels
    ),
    "cox-lf-by-level": Fit(lambda d: _cox("sex + lf(W, k=5, order=1, sp=[2, None]):sex", d).fit(), "W", searched=True),
    "cox-poly-matrix": Fit(lambda d: _cox("x + lf(matrix, k=3, basis='poly')", d).fit(), "matrix", dictionary),
    "cox-image": Fit(lambda d: _cox("x + lf(image, k=4, sp=0.5)", d).fit(), "image"),
    "cox-volume-mesh": Fit(lambda d: _cox("fpc(volume, r=2) + fpc(mesh, r=1):x", d).fit(), "volume mesh"),
    "cox-scalar-terms": Fit(
        lambda d: _cox(
            "C(arm, Treatment('b')) + C(sex, levels=['m', 'f']) + bs(x, knots=KNOTS, degree=1, lower_bound=-4, "
            "upper_bound=4) + pd.cut(z, [-9, 0, 9]) + squash(u) + expit(shift) + np.log(weight)",
            d,
            "Surv(time, event == 1)",
        ).fit()
    ),
    "cox-null": Fit(lambda d: _cox("1", d, strata="site").fit()),
    "cox-arrays": Fit(
        lambda d: fs.CoxPH(fs.Surv(d["time"], d["event"]), d[["x", "z"]].to_numpy()).fit(), data=matrices, thorough=True
    ),
    "pfr-slopes": Fit(
        lambda d: fs.pfr("y ~ x + visit + lf(W, k=6)", d, groups="label", re_formula="visit").fit(),
        "W",
        two_level_labels,
        searched=True,
    ),
    "pfr-ml-aic": Fit(
        lambda d: fs.pfr(
            'y ~ holed + fpc(wide, r="aic", max_r=3, grid=GRID)', d, groups="id", weights="weight", offset="shift"
        ).fit(reml=False),
        "wide",
        searched=True,
    ),
    "pfr-scalar-terms": Fit(
        lambda d: fs.pfr(
            "y ~ cr(x, df=3, constraints='center') + cc(z, df=3, constraints='center') + C(visit, Poly) "
            "+ C(sex, Sum) * center(u) + arm.map(CODES) + I(site.isin([1]))",
            d,
            freq_weights="count",
        ).fit(),
        thorough=True,
    ),
    "pfr-one-visit": Fit(
        lambda d: fs.pfr("y ~ lf(W, k=5, basis='tp', npc=5) + lf(V, k=5, sp=3)", d, groups="person").fit(),
        "W V",
        searched=True,
        thorough=True,
    ),
    "pfr-images": Fit(
        lambda d: fs.pfr("y ~ x + fpc(pixel, r='reml', max_r=4) + fpc(image, r=1):z", d).fit(),
        "pixel image",
        searched=True,
    ),
    "pfr-binomial": Fit(
        lambda d: fs.pfr("yes ~ x + lf(gappy, k=5, basis='rkhs')", d, family="binomial").fit(), "gappy", searched=True
    ),
    "pfr-cbind": Fit(
        lambda d: fs.pfr("cbind(hits, 6 - hits) ~ x * fpc(arrays, r=2)", d, family="binomial", groups="id").fit(),
        "arrays",
        searched=True,
    ),
    "pfr-probit-cyclic": Fit(
        lambda d: fs.pfr(
            "I(hits / 6) ~ x + lf(W, k=5, cyclic=True, sp=1) + lf(V, k=4, cyclic=8, sp=3)",
            d,
            family=families.Binomial(families.links.Probit()),
            weights=np.full(len(d), 6),
        ).fit(),
        "W V",
    ),
    "pfr-poisson": Fit(
        lambda d: fs.pfr("cases ~ x + lf(sparse, k=5, sp=1)", d, family="poisson", groups="id", offset="shift").fit(),
        "sparse",
        searched=True,
    ),
    "pfr-gamma": Fit(
        lambda d: fs.pfr("cost ~ x + fpc(W, r=0.8)", d, family="gamma", groups="id").fit(), "W", searched=True
    ),
    "pfr-gamma-inverse-arrays": Fit(
        lambda d: fs.PFR(d["cost"], d[["x", "z", "one"]], family=families.Gamma()).fit(),
        data=with_constant,
        searched=True,
    ),
    "bayes-complete": Fit(
        lambda d: _bayes("y ~ x + lf(W, k=5, order=1, npc=5)", d, groups="label", re_formula="visit"),
        "W",
        searched=True,
    ),
    "bayes-sparse": Fit(lambda d: _bayes("y ~ x + lf(sparse, k=5)", d), "sparse", searched=True),
    "bayes-binomial": Fit(
        lambda d: _bayes("yes ~ x + fpc(W, r=2)", d, family="binomial", groups="id"), "W", searched=True
    ),
    "aalen-ols": Fit(lambda d: _aalen("x + fpc(W, max_r=3)", d, additive="sex").fit(), "W", thorough=True),
    "aalen-wls-entry": Fit(
        lambda d: _aalen("x", d, "Surv(entry, time, event)", additive="fpc(W, r=1)").fit("wls"), "W", text_labels
    ),
    "aalen-reml-robust": Fit(
        lambda d: _aalen(
            'fpc(W, r="reml", max_r=4)', d, "Surv(tied, event)", additive="z", cluster="id", weights="weight"
        ).fit(cov_type="robust"),
        "W",
        searched=True,
    ),
    "recurrent-specific": Fit(
        lambda d: _recurrent("x + fpc(W, r=1)", d, event_specific=["W"]).fit(), "W", histories, thorough=True
    ),
    "recurrent-additive-gap": Fit(
        lambda d: _recurrent("x + sex", d, form="additive", timescale="gap").fit(), data=histories
    ),
    "recurrent-constant-common-lf": Fit(
        lambda d: _recurrent("x + lf(W, k=5)", d, baseline="common", ties="breslow").fit(constant=True),
        "W",
        histories,
        searched=True,
    ),
    "fused-fixed": Fit(
        lambda d: _recurrent("x + fpc(W, r=1)", d).fit_regularized(alpha=1.0), "W", histories, thorough=True
    ),
    "fused-cv-two-step": Fit(lambda d: _recurrent("x + z", d).fit_regularized(two_step=True, folds=2), data=histories),
    "fused-additive-arrays": Fit(
        lambda d: fs.EventSpecificRate(
            fs.Surv(d["start"], d["stop"], d["event"]), d[["x", "z"]], d["id"], 3, form="additive"
        ).fit_regularized(alpha=1.0, standardize=False),
        data=history_arrays,
    ),
}
