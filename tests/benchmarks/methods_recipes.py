"""The data, the fits and the calls that methods.py times."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import funcsurv as fs

TIMES = [1.0, 2.0, 3.0]
TERMS = 'x + s(age) + fpc(W, r="aic", max_r=6)'
LAGGED = "x + lag(H, lags=[0.5, 1, 1.5]) + fpc(W, r=3)"
BY_PERIODS = "tv(x, cuts=[1, 2]) + fpc(W, r=3)"
SCENARIOS = {"as observed": {}, "higher": lambda data: data.assign(x=data["x"] + 1)}
SURVEY = fs.Survey(psu="psu", strata="region", weights="weight")


def people(n, seed=0):
    """No times are tied. W is a baseline curve, and H a history on the follow-up clock. A ward holds 20 people."""
    rng = np.random.default_rng(seed)
    orders = np.arange(1, 21)[:, None]
    scores = rng.normal(size=(n, 20))
    values = scores @ (np.cos(orders * np.pi * np.linspace(0, 1, 48)) / orders**0.8) + rng.normal(0, 0.5, (n, 48))
    data = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "age": rng.uniform(-1, 1, n)})
    data["W"] = fs.Curves(values, np.linspace(0, 1, 48))
    data["H"] = fs.Curves(rng.normal(size=(n, 15)).cumsum(axis=1) / 3, np.arange(-2, 5.5, 0.5))
    data["ward"] = data["id"] // 20
    data["psu"] = data["id"] % 60
    data["region"] = data["psu"] // 2
    data["arm"] = data["id"] % 3
    data["weight"] = rng.uniform(1, 3, n)

    predictor = 0.4 * data["x"] + 0.5 * data["age"] ** 2 + scores[:, :3] @ [0.3, -0.2, 0.1]
    predictor += rng.normal(0, 0.4, n)[data["ward"]]
    lifetime = 5 * rng.exponential(np.exp(-predictor))
    censoring = rng.uniform(0, 5, n)
    data["time"] = np.minimum(lifetime, censoring)
    data["event"] = (lifetime < censoring).astype(int)
    data["cause"] = data["event"] * rng.integers(1, 3, n)
    data["one_of_four"] = data["event"] * rng.integers(1, 5, n)
    data["survived"] = np.minimum(data["time"], 1) * rng.uniform(size=n)
    data["y"] = predictor + rng.normal(size=n)
    return data


def surfaces(n):
    """W lies on a strip of triangles."""
    data = people(n)
    places = np.arange(48)
    vertices = np.column_stack([places // 2, places % 2, 0 * places])
    data["W"] = fs.Curves(data["W"].curves.to_numpy(), mesh=(vertices, places[:-2, None] + np.arange(3)))
    return data


def start_stop(n):
    """Two rows for each person, between which x changes."""
    data = people(n)
    first = data.assign(start=0.0, stop=data["survived"], event=0, cause=0, x=data["x"] - 0.5)
    second = data.assign(start=data["survived"], stop=data["time"])
    return pd.concat([first, second]).sort_values(["id", "start"], ignore_index=True)


def recurrences(n):
    """Each person is followed through up to three events."""
    data = people(n)
    rng = np.random.default_rng(1)
    rows = data.loc[data.index.repeat(3)].reset_index(drop=True)
    gaps = pd.Series(2 * rng.exponential(np.exp(-0.3 * rows["y"])))
    ends = rng.uniform(1, 5, n)[rows["id"]]
    stops = gaps.groupby(rows["id"]).cumsum()
    starts = stops.groupby(rows["id"]).shift(fill_value=0.0)
    rows = rows.assign(start=starts, stop=np.minimum(stops, ends), event=(stops < ends).astype(int))
    return rows[starts < ends]


def cox(data, terms=TERMS, **options):
    return fs.coxph(f"Surv(time, event) ~ {terms}", data, **options).fit()


def cox_on_rows(data, **options):
    return fs.coxph("Surv(start, stop, event) ~ x + lf(W)", data, subject="id", **options).fit()


def causes(data, terms=TERMS, status="cause", **options):
    return fs.cause_specific(f"Surv(time, {status}) ~ {terms}", data, **options).fit()


def fine_gray(data, terms=TERMS):
    return fs.fine_gray(f"Surv(time, cause) ~ {terms}", data).fit()


def cox_aalen(data, terms, **options):
    return fs.cox_aalen(f"Surv(time, event) ~ {terms}", data, additive="fpc(H, r=1)", **options).fit()


def landmarks(data, status="event", terms=TERMS, **options):
    return fs.landmark(f"Surv(time, {status}) ~ {terms}", data, at=[0.6, 0.9], **options).fit()


def rates(data, terms=TERMS, **options):
    return fs.recurrent(f"Surv(start, stop, event) ~ {terms}", data, subject="id", max_events=3, **options)


def imputations(fit, data, **options):
    rng = np.random.default_rng(2)
    return fs.pool([fit(data.assign(x=data["x"] + rng.normal(0, 0.1, len(data))), **options) for _ in range(2)])


def validated(data):
    models = {"scalar": "Surv(time, event) ~ x", "curve": "Surv(time, event) ~ x + fpc(W, r=3)"}
    return fs.cross_validate(models, data, times=TIMES)


def compared(data):
    return fs.compare_concordance(["Surv(time, event) ~ x"], data, n_splits=3)


def posterior(data):
    return fs.pfr("y ~ x + s(age) + fpc(W, r=3)", data, groups="ward").fit_bayes(draws=100, burn=20, chains=2)


@dataclass(frozen=True)
class Recipe:
    """How to get results of the class `kind` from the table that `data` makes.

    The first recipe of a class, and any that is `whole`, has all its members timed. The others have their
    predictions timed, and whatever the earlier ones refused.
    """

    kind: type
    variant: str
    fit: Callable
    data: Callable = people
    whole: bool = False

    @property
    def title(self):
        return f"{self.kind.__name__} ({self.variant})" if self.variant else self.kind.__name__


FRAILTY = "x + lf(W) + re(ward)"

RECIPES = [
    Recipe(fs.CoxPHResults, "", cox),
    Recipe(fs.CoxPHResults, "robust", lambda data: cox(data, "x + lf(W)", cluster="id"), whole=True),
    Recipe(fs.CoxPHResults, "survey", lambda data: cox(data, "x + lf(W)", survey=SURVEY), whole=True),
    Recipe(fs.CoxPHResults, "frailty", lambda data: cox(data, FRAILTY)),
    Recipe(fs.CoxPHResults, "tv by periods", lambda data: cox(data, BY_PERIODS), whole=True),
    Recipe(fs.CoxPHResults, "tv by periods, robust", lambda data: cox(data, BY_PERIODS, cluster="id")),
    Recipe(fs.CoxPHResults, "tv", lambda data: cox(data, "tv(x, k=4) + age")),
    Recipe(fs.CoxPHResults, "lag", lambda data: cox(data, LAGGED)),
    Recipe(fs.CoxPHResults, "surfaces", lambda data: cox(data, "x + fpc(W, r=3)"), surfaces),
    Recipe(fs.CoxPHResults, "start-stop", cox_on_rows, start_stop, whole=True),
    Recipe(fs.CoxPHResults, "start-stop, robust", lambda data: cox_on_rows(data, cluster="id"), start_stop),
    Recipe(fs.CauseSpecificResults, "", causes),
    Recipe(fs.CauseSpecificResults, "robust", lambda data: causes(data, "x + fpc(W, r=3)", cluster="id")),
    Recipe(fs.CauseSpecificResults, "four causes", lambda data: causes(data, "x + fpc(W, r=3)", "one_of_four")),
    Recipe(fs.CauseSpecificResults, "frailty", lambda data: causes(data, FRAILTY)),
    Recipe(fs.CauseSpecificResults, "tv by periods", lambda data: causes(data, BY_PERIODS)),
    Recipe(fs.CauseSpecificResults, "lag", lambda data: causes(data, LAGGED)),
    Recipe(fs.FineGrayResults, "", fine_gray),
    Recipe(fs.FineGrayResults, "tv by periods", lambda data: fine_gray(data, BY_PERIODS)),
    Recipe(fs.CoxAalenResults, "", lambda data: cox_aalen(data, 'x + s(age, k=4, sp=1) + fpc(W, r="aic", max_r=3)')),
    Recipe(fs.CoxAalenResults, "robust", lambda data: cox_aalen(data, "x + fpc(W, r=3)", cluster="id")),
    Recipe(fs.LandmarkResults, "", landmarks),
    Recipe(fs.LandmarkResults, "stacked", lambda data: landmarks(data, terms="x + last(H)", stacked=True)),
    Recipe(fs.LandmarkResults, "causes", lambda data: landmarks(data, "cause", "x + last(H)")),
    Recipe(fs.EventSpecificRateResults, "", lambda data: rates(data).fit(), recurrences),
    Recipe(fs.EventSpecificRateResults, "additive", lambda data: rates(data, form="additive").fit(), recurrences),
    Recipe(fs.RegularizedRateResults, "", lambda data: rates(data, "x + fpc(W, r=2)").fit_regularized(), recurrences),
    Recipe(fs.PFRResults, "", lambda data: fs.pfr(f"y ~ {TERMS}", data, groups="ward").fit()),
    Recipe(fs.PFRResults, "binomial", lambda data: fs.pfr(f"event ~ {FRAILTY}", data, family="binomial").fit()),
    Recipe(fs.PFRBayesResults, "", posterior),
    Recipe(fs.PooledResults, "", lambda data: imputations(cox, data)),
    Recipe(fs.PooledResults, "tv", lambda data: imputations(cox, data, terms=BY_PERIODS)),
    Recipe(fs.PooledCauseResults, "", lambda data: imputations(causes, data)),
    Recipe(fs.PooledCauseResults, "tv", lambda data: imputations(causes, data, terms=BY_PERIODS)),
    Recipe(fs.KaplanMeierResults, "", lambda data: fs.kaplan_meier("Surv(time, event) ~ arm", data)),
    Recipe(fs.KaplanMeierResults, "causes", lambda data: fs.kaplan_meier("Surv(time, cause) ~ arm", data), whole=True),
    Recipe(
        fs.KaplanMeierResults,
        "survey",
        lambda data: fs.kaplan_meier("Surv(time, event) ~ arm", data, survey=SURVEY),
        whole=True,
    ),
    Recipe(fs.CrossValidation, "", validated),
    Recipe(fs.ConcordanceComparison, "", compared),
    Recipe(fs.AdjustedRisks, "", lambda data: cox(data).adjusted(SCENARIOS, TIMES)),
    Recipe(fs.SurvivalPrediction, "three rows", lambda data: cox(data).get_prediction(data.head(3))),
    Recipe(fs.SurvivalPrediction, "every row", lambda data: cox(data).get_prediction(data, TIMES), whole=True),
    Recipe(fs.IncidencePrediction, "three rows", lambda data: fine_gray(data).get_prediction(data.head(3))),
    Recipe(fs.IncidencePrediction, "every row", lambda data: fine_gray(data).get_prediction(data, TIMES), whole=True),
    Recipe(fs.MeanPrediction, "", lambda data: fs.pfr(f"y ~ {TERMS}", data).fit().get_prediction(data)),
    Recipe(fs.PosteriorPrediction, "", lambda data: posterior(data).get_prediction(data)),
]

# What every recipe of a class has timed, since its cost depends most on the kind of fit.
PREDICTIONS = {
    "adjusted",
    "cumulative_bands",
    "evaluate",
    "expected_events",
    "get_prediction",
    "predict_cumulative_rate",
    "predict_incidence",
    "predict_quantile",
    "predict_survival",
}


def results_classes():
    """The public classes that summarise a fit or a prediction."""
    public = [getattr(fs, name) for name in fs.__all__]
    return [kind for kind in public if inspect.isclass(kind) and hasattr(kind, "summary_frame")]


def members_of(kind):
    """The public methods and computed properties."""
    return [name for name in dir(kind) if name[0] != "_" and hasattr(inspect.getattr_static(kind, name), "__get__")]


def parameters_of(kind, member):
    """The arguments of a method; none for a property."""
    method = inspect.getattr_static(kind, member)
    return dict(list(inspect.signature(method).parameters.items())[1:]) if inspect.isfunction(method) else {}


def usual_arguments(recipe, member, data, folder):
    """The values that arguments get by their names. Predictions are for every row, but a plot draws three."""
    values = {
        "newdata": data.head(3) if member in ("plot_survival", "plot_incidence") else data,
        "times": TIMES,
        "time": TIMES[1],
        "name": "W",
        "windows": [(0, 0.25), (0.25, 0.5)],
        "a": data,
        "b": data.assign(x=0.0),
        "scenarios": SCENARIOS,
        "path": folder / {"report": "report.html", "save_map": "map.func.gii"}.get(member, "results.fsm"),
    }
    if member in ("partial_effect", "plot_partial_effect", "linearity_test"):
        return {"name": "age"}
    if member in ("effect_over_time", "plot_effect_over_time", "constancy_test", "equality_test"):
        return {"name": "x"}
    if member in ("group_effects", "plot_group_effects", "sustained_effect"):
        return {}
    if member == "cumulative_function":
        return values | {"name": "H"}
    if member == "wald_test":
        return {"r_matrix": "x"}
    if member == "bootstrap":
        return {"n_boot": 2}
    if member == "save":
        del values["times"]
    if recipe.variant.startswith(("tv", "lag")) and member in ("predict", "contrast"):
        values["at"] = TIMES[0]
    if recipe.kind is fs.LandmarkResults:
        values["subject"] = data[data["time"] > 1].head(1)
        values["curve"] = "W"
        if member in PREDICTIONS or member in ("calibration", "plot_calibration"):
            values["at"] = 0.9
        if member in ("concordance", "concordance_se", "expected_events"):
            return {}
    if issubclass(recipe.kind, fs.PFRResults) and member == "adjusted":
        del values["times"]
    return values


def other_ways(recipe, member, parameters):
    """The further calls of a member that take another path through the code, as arguments by their labels."""
    ways = {}
    if "given" in parameters and member != "predict_quantile":
        ways["given=0.5"] = {"given": 0.5}
        ways["given=a column"] = {"given": "survived"}
    if "subject" in parameters and recipe.data is start_stop:
        ways = {"subject=": {"subject": "id"}}
    if member == "residuals" and issubclass(recipe.kind, fs.CoxPHResults | fs.FineGrayResults):
        ways = {kind: {"kind": kind} for kind in ("schoenfeld", "dfbeta")}
    if member in ("coef_function", "cumulative_bands"):
        ways["simultaneous"] = {"simultaneous": True}
    return ways


def calls_of(recipe, member, data, folder):
    """The arguments of each call of a member, by the call's label."""
    parameters = parameters_of(recipe.kind, member)
    values = usual_arguments(recipe, member, data, folder)
    arguments = {name: value for name, value in values.items() if name in parameters}
    calls = {member: arguments}
    for label, changes in other_ways(recipe, member, parameters).items():
        calls[f"{member}, {label}"] = arguments | changes
    return calls
