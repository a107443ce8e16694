"""What results answer through the public API, as JSON, and how two sets of answers are compared."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs

FORMAT_1 = Path(__file__).parent / "format-1"
MOST_ROWS = 5
NUMBER = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?)")

# What closes a summary's tables in each form. The sentences after it may be reworded and reordered.
END_OF_TABLES = {"as_text": "====", "as_html": "</table>", "as_latex": "\\end{tabular}", "as_csv": "\n\n"}

# The attributes by which an object that is not a table is known.
FIELDS = {
    "HypothesisTest": "statistic df pvalue method",
    "SurvivalPrediction": "survival cumhazard cumhazard_se",
    "IncidencePrediction": "incidence se",
    "FusionBootstrap": "lower upper se selection_frequency notes",
    "FPCA": "route grid bandwidth mean rank eigenfunctions eigenvalues variance_share",
    "Surv": "columns",
}


def _curve(new, name):
    if name in new:
        return new[name]
    wide = new.filter(regex=f"^{name}_").to_numpy()
    return wide.reshape(len(wide), 4, 5) if name == "pixel" else wide


def _point(res):
    """Arguments at which to evaluate the model's likelihood."""
    point = [np.linspace(0.01, 0.05, len(getattr(res, "params", ())))]
    with suppress(AttributeError, fs.UndefinedError):  # only a model with random effects takes their covariance
        point.append(0.5 * np.eye(len(res.cov_re)))
    return point


def answers_of(res, fit, questions):
    """Each question's answer, or ``{"refused": class name, "ours": whether it is a FuncsurvError}``."""
    rows, new = fit.data()
    names = {
        "res": res,
        "rows": rows,
        "new": new,
        "times": [0.5, 1.0],
        "later": [1.0, 1.2],
        "point": _point(res),
        "curve": _curve,
        "ones": lambda fpca: np.ones((1, len(fpca.eigenvalues))),
    }
    if isinstance(new, pd.DataFrame):
        names |= {"first": new.iloc[[0]], "second": new.iloc[[1]]}
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FuncsurvWarning)
        for question in questions:
            code = f"res{question}" if question.startswith("[") else f"res.{question}"
            try:
                found[question] = plain(eval(code, names))
            except Exception as error:
                found[question] = {"refused": type(error).__name__, "ours": isinstance(error, fs.FuncsurvError)}
    return found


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


def without_wording(question, answer):
    """A summary up to the end of its last table, and of notes the numbers that each one states."""
    if question == "notes" and isinstance(answer, list):
        return [" ".join(re.findall(r"\d+(?:\.\d+)?(?:e[-+]\d+)?", note)) for note in answer]
    for form, end in END_OF_TABLES.items():
        if question.endswith(f"summary().{form}()") and isinstance(answer, str):
            return answer[: answer.rindex(end)]
    return answer


def differences(old, now, rtol):
    """By question, how an answer departs from the record by over ``rtol(question)``. Refusals may be lifted."""
    found = {}
    for question, was in old.items():
        answer = now.get(question, {"refused": "not asked", "ours": False})
        if is_refusal(answer):
            if not (is_refusal(was) and (answer["ours"] or answer["refused"] == was["refused"])):
                found[question] = f"now refused: {answer['refused']}"
        elif not is_refusal(was):
            difference = _difference(without_wording(question, was), without_wording(question, answer), rtol(question))
            if difference:
                found[question] = difference
    return found
