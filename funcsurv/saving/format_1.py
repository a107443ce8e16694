"""Translate format 1 into the records of format 2. Nothing else knows of format 1.

It was a dump of one release's objects. Here each is a dict of its attributes, with its class's name under "class".
The names below are that release's, and must never follow a renaming in the code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.saving.values import BUILDERS

_Dump = dict[str, Any]
_Records = tuple[dict[str, Any], dict[str, Any]]  # public, and the subjects'
_RENAMED = {"frozenset": "set", "Timestamp": "timestamp", "Timedelta": "duration"}
_FAMILIES = {
    "Gaussian": ("gaussian", "identity"),
    "Binomial": ("binomial", "logit"),
    "Probit": ("binomial", "probit"),
    "Poisson": ("poisson", "log"),
    "Gamma": ("gamma", "log"),
    "InverseGamma": ("gamma", "inverse"),
}


def _decoded(node: Any, array: Callable[[str], Array], seen: dict[int, Any]) -> Any:
    """What was withheld, and any bound method, becomes None."""
    if not isinstance(node, list):
        return node
    kind, *parts = node

    def every(nodes: list[Any]) -> list[Any]:
        return [_decoded(each, array, seen) for each in nodes]

    if kind == "same":
        return seen[parts[0]]
    if kind == "array":
        return seen.setdefault(parts[0], array(f"{parts[1]}.npy"))
    if kind == "object":
        own = seen[parts[0]] = {"class": parts[1]}
        own.update(zip(parts[2], every(list(parts[2].values())), strict=True))
        return own
    if kind == "dict":
        return dict(map(every, parts[0]))
    if kind == "list":
        return every(parts[0])
    values = every(parts[0] if kind in ("tuple", "set", "frozenset", "objects", "multiindex") else parts)
    if kind in ("withheld", "method") or (kind == "partial" and values[0] is None):
        return None
    return BUILDERS[_RENAMED.get(kind) or kind](*values)


def _picked(dump: _Dump | None, names: str) -> dict[str, Any] | None:
    """From ``"new name=old_name, same"``. An attribute that was left at its class's default of None is absent."""
    pairs = [each.strip().split("=") for each in names.split(",")]
    return None if dump is None else {pair[0]: dump.get(pair[-1]) for pair in pairs}


def _record(dump: _Dump, names: str) -> dict[str, Any]:
    return _picked(dump, names) or {}


def _image(owner: _Dump) -> dict[str, Any]:
    return {"image": _picked(owner.get("surface"), "axes, mask, areas")}


def _domain(dump: _Dump) -> dict[str, Any]:
    return _record(dump, "grid, bandwidth, irregular") | _image(dump)


def _components(dump: _Dump | None) -> dict[str, Any] | None:
    if dump is None:
        return None
    return (
        _record(dump, "route, eigenvalues=_spectrum, eigenfunctions, bandwidth, bandwidth was chosen=_chose_bandwidth")
        | _record(dump, "curves=_n_curves, curves with gaps=_n_gapped")
        | _record(dump["_model"], "mean, gap loadings=loadings, noise=noise_variance")
        | {"domain": _domain(dump["_preparation"])}
    )


def _basis(dump: _Dump, source: _Dump) -> dict[str, Any]:
    names = "grid, column numbers=column_numbers, grid is default=has_default_grid, grid replaces numbers=is_regridded"
    record = _record(dump, "name, size") | {"source": _record(source, names) | _image(source)}
    if dump["class"] == "FpcTerm":
        return record | {
            "kind": "fpc",
            "options": _record(dump, "r, max_r, smooth"),
            "components": _components(dump["fpca"]),
        }
    return (
        record
        | _record(dump, "curves=_n_curves, functions by axis=_sizes, functions=_functions, integrals=_integrators")
        | _record(dump, "penalty=_weights, constant columns=_void, column means=_levels")
        | {
            "kind": "lf",
            "options": _record(dump, "k, basis, order, npc, cyclic, sp"),
            "domain": _domain(dump["_preparation"]),
        }
        | {"projection": _components(dump.get("fpca")), "components": _components(dump["_spare_fpca"])}
    )


def _expression(dump: _Dump) -> dict[str, Any]:
    return _record(dump, "code, variables, constants, modules, learnt") | {"withheld": []}


def _design(dump: _Dump) -> dict[str, Any]:
    layout = dump["layout"]
    return (
        _record(layout["formula"], "response, terms, intercept")
        | _record(dump, "sizes in use=sizes, sizes settled=settled, sizes imposed=imposed")
        | {
            "scalars": {
                code: _record(each, "name, levels, width, replays=is_rowwise")
                | {"expression": _expression(each["expression"])}
                for code, each in layout["scalars"].items()
            },
            "bases": {code: _basis(each, layout["sources"][code]) for code, each in layout["curves"].items()},
            "columns": [_record(each, "term, parts, basis=curve") for each in layout["columns"]],
            "matrix names": layout["array_names"],
        }
    )


def _design_rows(dump: _Dump) -> dict[str, Any]:
    bases = {
        code: _record(each, "columns, row's values=copies, budget")
        | {"values": _record(each["sample"], "values, grid") | _image(each["sample"])}
        for code, each in (dump["curve_data"] or {}).items()
    }
    return {"scalar columns": dump["products"], "bases": bases}


def _summary(res: _Dump) -> dict[str, Any] | None:
    """With its data, a model makes its summary again."""
    if res["model"]["_index"] is not None:
        return None
    tests = {
        term: [each[name] for name in ("statistic", "df", "pvalue", "method")]
        for term, each in res["_curve_tests"].items()
    }
    return {"facts": res["_header"], "notes": res["_footnotes"], "tests": tests}


def _common(res: _Dump, kind: str, designs: dict[str, _Dump]) -> _Records:
    model, smoothing = res["model"], res["_estimate"]["smoothing"]
    public = {
        "kind": kind,
        "call": _record(
            model, "formula, response name=endog_names, arguments=_argument_columns, variables=_variables, notes=_notes"
        )
        | {"response": [_expression(each) for each in model["_response"]], "rows": res["nobs"]},
        "designs": {role: _design(each) for role, each in designs.items()},
        "selection": model["_selection"],
        "estimate": _record(res["_estimate"], "active, coef, covariance, frequentist covariance=frequentist, edf")
        | {
            "converged": res["converged"],
            "smoothing": _record(smoothing["penalties"], "labels, penalties=weights, fixed, capped")
            | _record(
                smoothing,
                "parameters=lambdas, infinite=is_infinite, variance parameters=extras, criterion=value, converged",
            ),
        },
        "notes": res["notes"],
        "summary": _summary(res),
    }
    rows = _record(model, "labels=_index, positions=_rows, given=_n_given, offset")
    return public, {
        "rows": rows,
        "designs": {role: _design_rows(each) for role, each in designs.items()},
        "constants": {},
    }


def _survival(res: _Dump, kind: str, designs: dict[str, _Dump]) -> _Records:
    (public, subjects), model = _common(res, kind, designs), res["model"]
    strata, outcome = model["_strata"] or {}, model["_outcome"] or {}
    end = model.get("_last_time", outcome["stop"].max() if outcome else np.inf)
    public["follow-up"] = {
        "strata": strata.get("levels"),
        "event code": model["_event_code"],
        "end": end,
        "events": res["n_events"],
    }
    subjects["outcome"] = _record(outcome, "start, stop, event") | {"strata": strata.get("codes")}
    subjects["sampling"] = {
        "clusters": _picked(model["_clusters"], "codes, levels"),
        "weights": model["weights"],
        "start and stop": None if outcome.get("start") is None else (outcome["start"], outcome["stop"]),
        "robust": res.get("cov_type", "robust") == "robust",
    }
    return public, subjects


def _baseline(res: _Dump) -> dict[str, Any] | None:
    """With its data, a model finds its baseline again."""
    if res["model"]["_index"] is not None:
        return None
    state, like = res["_state"], res["_state"]["likelihood"]
    record, levels = _record(like["risk"], "times, strata=slot_strata"), like["centres"] @ state["coef"]
    if state["class"] == "AdditiveState":
        drifts = state["drifts"] + like["widths"] * levels[record["strata"]]
        return record | {"jumps": state["jumps"], "drifts": drifts, "widths": like["widths"]}
    totals = np.bincount(record["strata"], state["hazard"], len(levels))
    log_totals = np.where(totals > 0, np.log(np.where(totals > 0, totals, 1)) - levels - state["shifts"], 0)
    return record | {"shares": state["hazard"] / totals[record["strata"]], "log totals": log_totals}


def _cox(res: _Dump) -> _Records:
    public, subjects = _survival(res, "cox", {"main": res["_design"]})
    public["options"] = {"ties": res["model"]["ties"], "robust": res["cov_type"] == "robust"}
    public["fit"] = _record(res, "inverse information=_bread, log likelihood=llf, null log likelihood=llnull")
    return public | {"baseline": _baseline(res)}, subjects


def _recurrent(res: _Dump, kind: str = "recurrent") -> _Records:
    model = res["model"]
    public, subjects = _survival(res, kind, {"main": model["_base"]})
    public["options"] = _record(model, "max_events, form, timescale, baseline, ties, event_specific=_specific")
    public["options"]["constant"] = res["estimator"] == "constant"
    public["fit"] = _record(res, "inverse information=_bread, subjects=n_subjects") | {
        "criterion": res["_state"]["value"]
    }
    subjects |= {
        "event numbers": model["_numbers"],
        "history": _picked(model["_history"], "numbers, origins, keys, events"),
    }
    return public | {"baseline": _baseline(res)}, subjects


def _fused(res: _Dump) -> _Records:
    (public, subjects), fit = _recurrent(res, "recurrent-fused"), res["_fit"]
    public["fusion"] = _record(fit["tuning"], "alphas, standardize, folds, seed, rule") | {
        "cross-validation": fit["cross_validation"]
    }
    if fit["fusion"] is not None:
        runs = np.unique(res["_levels"], axis=0, return_inverse=True)[1].ravel()
        subjects["fusion"] = _record(fit["fusion"], "weights, ridge=precision, start=fused") | {"runs": runs}
    return public, subjects


def _cox_aalen(res: _Dump) -> _Records:
    model, state = res["model"], res["_state"]
    public, subjects = _survival(res, "cox-aalen", {"main": res["_design"], "additive": model["_additive_design"]})
    public["options"] = {"bandwidth": res["bandwidth"], "robust": res["cov_type"] == "robust"}
    if model["_index"] is not None:
        pieces = state["equations"]["pieces"]
        subjects["pieces"] = _record(pieces, "rows, weights=precision") | _record(
            pieces["risk"], "enter, leave, events=event_rows"
        )
        subjects["inverse information"] = res["_influence"]["bread"]
        return public | {"fit": {"quartile table": None}, "baseline": None}, subjects
    size = np.abs(res["_additive"]["path"]).max() or 1.0
    baseline = _record(model["_risk"], "times, events=event_counts") | _record(model, "usable=_usable, span=_span")
    baseline |= {"path": res["_additive"]["path"] / size, "log scale": np.log(size) - state["shift"]}
    baseline["centres"] = model["_centres"][res["_active"]]
    return public | {"fit": {"quartile table": res["_additive_table"]}, "baseline": baseline}, subjects


def _mixed(res: _Dump, kind: str, has_random: bool) -> _Records:
    model, (cov_re, effects) = res["model"], res.get("_random") or (np.zeros((0, 0)), None)
    random = {} if model["_re_design"] is None else {"random": model["_re_design"]}
    (public, subjects), data = _common(res, kind, {"main": res["_design"], **random}), model["_data"]
    family, link = _FAMILIES[data["family"]["class"]]
    public["options"] = {"family": family, "link": link, "random effects": has_random}
    public["variances"] = {"scale": res["scale"], "random effects": cov_re, "explained": res["rsquared"]}
    subjects["rows"]["offset"], subjects["outcome"] = data["offset"], _record(data, "values=y, precisions=weights")
    subjects["fitted"] = {"effects": effects, "predictor": res["_predictor"], "mean": np.asarray(res["fittedvalues"])}
    clusters = _picked(model["_groups"], "codes, levels")
    subjects["sampling"] = {"clusters": clusters, "weights": None, "counts": data["counts"], "robust": False}
    return public, subjects


def _pfr(res: _Dump) -> _Records:
    effects, model = res["_subjects"], res["model"]
    has_random = model["_random"] is not None or bool(effects and effects["roots"].any())
    public, subjects = _mixed(res, "pfr", has_random)
    public["fit"] = _record(res, "reml, log likelihood=llf, marginal=_maximum_likelihood")
    public["fit"]["covariance root"] = effects and effects["roots"][-1]
    return public, subjects | {"effects": _picked(effects, "modes, roots, slopes=absorbed")}


def _bayes(res: _Dump) -> _Records:
    draws = res["_record"]
    public, subjects = _mixed(res, "pfr-bayes", bool(draws["cov_re"].size))
    curves = {
        code: _record(each, "name, count, column means=levels, loadings")
        | {
            "components": _components(each["fpca"]),
            "noise": _picked(each["projected"], "totals, variance=noise, scales=score_scales, median=noise_median"),
        }
        for code, each in res["_exposures"].items()
    }
    public["draws"] = _record(draws, "coef, scale, random effects=cov_re, smoothing=smooth_sd, noise=noise_sd")
    return public | {"fit": {"thin": res["_thin"], "curves": curves}}, subjects | {"effect draws": draws["effects"]}


_TRANSLATORS: dict[str, Callable[[_Dump], _Records]] = {
    "CoxPHResults": _cox,
    "CoxAalenResults": _cox_aalen,
    "PFRResults": _pfr,
    "PFRBayesResults": _bayes,
    "EventSpecificRateResults": _recurrent,
    "RegularizedRateResults": _fused,
}


def translated(document: dict[str, Any], array: Callable[[str], Array]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The public records, and the subjects' if the file has them."""
    res = _decoded(document["model"], array, {})
    public, subjects = _TRANSLATORS[res["class"]](res)
    return public, None if res["model"]["_index"] is None else subjects
