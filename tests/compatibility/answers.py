"""What results answer through the public API, as JSON, and how two sets of answers are compared."""

import gzip
import json
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs

FORMAT_1 = Path(__file__).parent / "format-1"
RECORD = FORMAT_1 / "answers.json.gz"
MOST_ROWS = 5
NUMBER = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?)")

# A question is an expression, so that its name in a failure is the code that repeats it.
EVERY = """
    converged; notes; nobs; params; bse; tvalues; pvalues; llf; aic; edf; n_components; smoothing_params; fittedvalues
    summary().as_text(); summary_frame(0.1); cov_params(); conf_int(); wald_test(); wald_test_terms(); curve_tests()
    predict(); predict(new); residuals()
    model.formula; model.endog_names; model.exog_names; model.endog; model.exog
    model.loglike(*point); model.score(*point); model.hessian(*point)
"""
SURVIVAL = "cov_type; n_events; model.weights; model.offset; predict(new, kind='risk'); zph(); zph(terms=False)"
SURVIVAL_CURVES = """
    predict_survival(new); predict_survival(times=times); get_prediction(new, times)
    get_prediction(new, times).summary_frame(); get_prediction(times=times).summary_frame(0.1, 'log-log')
"""
PARTIAL_LIKELIHOOD = """
    model.ties; baseline_hazard(); zph('rank'); residuals('deviance'); residuals('score'); residuals('schoenfeld')
    residuals('scaled_schoenfeld'); residuals('dfbeta'); residuals('dfbetas')
"""
MIXED = """
    scale; rsquared; resid; cov_re; random_effects; random_effects_frame(); residuals('pearson'); residuals('deviance')
    predict(new, 'linear', random_effects=False); get_prediction(new).predicted_mean
    get_prediction(new).summary_frame(); get_prediction().summary_frame(0.1)
"""
RECURRENT = """
    estimator; n_subjects; coef_table; se_table; change_points(); constancy_test(); constancy_tests()
    predict(new, event=2); predict_cumulative_rate(new); predict_cumulative_rate(new, times)
    model.max_events; model.form; model.timescale; model.baseline
"""
COX = """
    bic; llnull; df_model; lr_test(); baseline_hazard(centered=True); concordance(); concordance_se()
    concordance(new); concordance_se(new)
"""
AALEN = """
    method; bandwidth; n_singular; cumulative(); cumulative(times, centered=True); cumulative_se(times); rates(times)
    cumulative_bands(times); cumulative_bands(simultaneous=True, n_sim=100); additive_tests(n_sim=100)
    goodness_of_fit(n_sim=100); goodness_of_fit('x', n_sim=100)
"""
BY_CLASS = {
    "CoxPHResults": [SURVIVAL, SURVIVAL_CURVES, PARTIAL_LIKELIHOOD, COX],
    "CoxAalenResults": [SURVIVAL, SURVIVAL_CURVES, AALEN],
    "PFRResults": [MIXED, "bic; reml"],
    "PFRBayesResults": [MIXED, "posterior(); diagnostics(); get_prediction(new).draws()"],
    "EventSpecificRateResults": [SURVIVAL, PARTIAL_LIKELIHOOD, RECURRENT],
    "RegularizedRateResults": [SURVIVAL, PARTIAL_LIKELIHOOD, RECURRENT, "alpha; alphas; path(); cross_validation()"],
}
CURVE = """
    coef_function({0!r}); coef_function({0!r}, simultaneous=True); coef_function({0!r}, method='frequentist')
    significant_regions({0!r}, 0.3); selection_path({0!r}); score_test({0!r}); score_test_table({0!r}, (0.7, 0.95))
    component_tests({0!r}, r=2); fpca({0!r}); fpca({0!r}).scores; fpca({0!r}).transform(curve(new, {0!r}))
    fpca({0!r}).inverse_transform(ones(res.fpca({0!r})))
"""
THOROUGH = "summary().as_html(); summary().as_latex(); summary().as_csv(); model.fit().params; model.fit().bse"
THOROUGH_CURVE = "coef_function({0!r}, method='bootstrap', n_boot=4); model.with_components({0}=1).fit().params"

# The attributes by which an object that is not a table is known.
FIELDS = {
    "HypothesisTest": "statistic df pvalue method",
    "SurvivalPrediction": "survival cumhazard cumhazard_se",
    "FusionBootstrap": "lower upper se selection_frequency notes",
    "FPCA": "route grid bandwidth mean rank eigenfunctions eigenvalues variance_share",
    "Surv": "columns",
}


def kind_of(res):
    """The most specific of the released results classes that `res` is an instance of."""
    return [name for name in BY_CLASS if isinstance(res, getattr(fs, name))][-1]


def questions(kind, curves, thorough):
    groups = [EVERY, *BY_CLASS[kind], *(CURVE.format(name) for name in curves)]
    if kind == "CoxAalenResults":
        groups += [f"cumulative_function({name!r}, 1.0)" for name in curves]
    if thorough:
        groups += [THOROUGH, *(THOROUGH_CURVE.format(name) for name in curves[:1])]
        groups += ["bootstrap(n_boot=4)"] * (kind == "RegularizedRateResults")
    return [each.strip() for each in re.split(r"[;\n]", "\n".join(groups)) if each.strip()]


def _curve(new, name):
    if name in new:
        return new[name]
    wide = new.filter(regex=f"^{name}_").to_numpy()
    return wide.reshape(len(wide), 4, 5) if name == "pixel" else wide


def answers(res, new, curves=(), thorough=False):
    """Each question's answer, or ``{"refused": class name, "ours": whether it is a FuncsurvError}``."""
    point = [np.linspace(0.01, 0.05, len(res.params))]
    with suppress(AttributeError, fs.UndefinedError):  # only a model with random effects takes their covariance
        point.append(0.5 * np.eye(len(res.cov_re)))
    names = {
        "res": res,
        "new": new,
        "times": [0.5, 1.0],
        "point": point,
        "curve": _curve,
        "ones": lambda fpca: np.ones((1, len(fpca.eigenvalues))),
    }
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FuncsurvWarning)
        for question in questions(kind_of(res), curves, thorough):
            try:
                found[question] = plain(eval(f"res.{question}", names))
            except Exception as error:
                found[question] = {"refused": type(error).__name__, "ours": isinstance(error, fs.FuncsurvError)}
    return found


def answers_of(res, fit):
    return answers(res, fit.new, fit.curves.split(), fit.thorough)


def _spread(size):
    return np.unique(np.linspace(0, size - 1, min(size, MOST_ROWS)).round().astype(int))


def _label(value):
    """As text, to be compared exactly. A computed time or grid point is first rid of its round-off."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_label, value))})"
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return repr(str(value)) if isinstance(value, str) else str(value)


def _labels(index, rows):
    return {"size": len(index), "names": list(index.names), "labels": [_label(each) for each in index[rows]]}


class Table(dict):
    """An encoded frame that keeps the frame, so that a recorded column can be looked up by its name."""

    def __init__(self, frame):
        self.frame, self.rows = frame, _spread(len(frame))
        names = list(frame.columns)
        if len(names) > 16:
            names = [names[each] for each in _spread(len(names))]
        self.update(index=_labels(frame.index, self.rows), table=[[plain(name), self.column(name)] for name in names])

    def column(self, name):
        if isinstance(name, list):
            name = tuple(name)
        if isinstance(name, float) and name not in self.frame:
            name = {_label(each): each for each in self.frame.columns}[_label(name)]
        return [plain(each) for each in self.frame[name].to_numpy()[self.rows]]


def plain(value):
    """JSON for a value, with a few evenly spread rows of a long one."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, pd.DataFrame):
        return Table(value)
    if isinstance(value, pd.Series):
        rows = np.arange(len(value)) if len(value) <= 20 else _spread(len(value))
        return {"index": _labels(value.index, rows), "series": [plain(each) for each in value.to_numpy()[rows]]}
    if isinstance(value, pd.Index):
        return _labels(value, _spread(len(value)))
    if isinstance(value, dict):
        return {_label(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    for name, fields in FIELDS.items():
        if isinstance(value, getattr(fs, name)):
            return {field: plain(getattr(value, field)) for field in fields.split()}
    array = np.asarray(value)  # data withheld from a shared file refuse here
    if not array.ndim:
        return str(value)
    return {"shape": list(array.shape), "array": array[np.ix_(*map(_spread, array.shape))].ravel().tolist()}


def recorded():
    """By file name without its suffix, the class and the answers."""
    return json.loads(gzip.decompress(RECORD.read_bytes()))


def is_refusal(answer):
    return isinstance(answer, dict) and "refused" in answer


def _largest(answer):
    if isinstance(answer, list):
        return max(map(_largest, answer), default=0.0)
    return abs(answer) if isinstance(answer, float) and np.isfinite(answer) else 0.0


def _same_text(old, now, rtol):
    """The same words, and decimals that differ by no more than their rounding can."""
    old, now = NUMBER.split(old), NUMBER.split(now)

    def is_close(was, found):
        digits, _, power = was.partition("e")
        unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        return abs(float(was) - float(found)) <= 1.01 * unit + rtol * float(was) and len(was) == len(found)

    return old[::2] == now[::2] and all(map(is_close, old[1::2], now[1::2]))


def _difference(old, now, rtol, scale=0.0):
    """Where `now` first departs from `old`, or None."""
    if isinstance(old, dict) and "table" in old and isinstance(now, Table):
        try:
            columns = {str(name): now.column(name) for name, _ in old["table"]}
        except KeyError as error:
            return f"no column {error}"
        was = {str(name): column for name, column in old["table"]}
        return _difference({"index": old["index"], **was}, {"index": now["index"], **columns}, rtol)
    if isinstance(old, dict) and isinstance(now, dict) and old.keys() == now.keys():
        for key in old:
            if key == "labels" and old[key] != now[key]:
                return f"labels were {old[key]}, now {now[key]}"
            if found := _difference(old[key], now[key], rtol):
                return f"{key}: {found}"
        return None
    if isinstance(old, list) and isinstance(now, list) and len(old) == len(now):
        scale = _largest(old)
        return next(filter(None, (_difference(*pair, rtol, scale) for pair in zip(old, now, strict=True))), None)
    if isinstance(old, str) and isinstance(now, str):
        if _same_text(old, now, rtol):
            return None
        lines = zip([*old.splitlines(), ""], [*now.splitlines(), ""], strict=False)
        old, now = next((pair for pair in lines if not _same_text(*pair, rtol)), (old, now))
    elif old == now:
        return None
    elif isinstance(old, float) and isinstance(now, int | float):
        # An entry near zero is as exact as its larger neighbours; the floor is for an answer that is all round-off.
        atol = rtol * scale + 1e-12
        if (np.isnan(old) and np.isnan(now)) or (np.isfinite(old) and abs(old - now) <= rtol * abs(old) + atol):
            return None
    return f"was {old!r:.200}, now {now!r:.200}"


def differences(old, now, rtol):
    """By question, how an answer departs from the record by over ``rtol(question)``. Refusals may be lifted."""
    found = {}
    for question, was in old.items():
        answer = now.get(question, {"refused": "not asked", "ours": False})
        if is_refusal(answer):
            if not (is_refusal(was) and (answer["ours"] or answer["refused"] == was["refused"])):
                found[question] = f"now refused: {answer['refused']}"
        elif not is_refusal(was) and (difference := _difference(was, answer, rtol(question))):
            found[question] = difference
    return found
