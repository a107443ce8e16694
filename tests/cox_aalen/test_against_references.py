"""The Cox-Aalen fit against timereg, against its formulas written out, and against the thesis."""

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, cohort, reference
from scipy import stats

import funcsurv as fs

DATA = pd.read_csv(REFERENCE / "cox_aalen_data.csv")
TIMEREG = {name: {key: np.array(value) for key, value in case.items()} for name, case in reference("cox_aalen").items()}
FORMULA = "Surv(entry, exit, event) ~ z1 + z2"


@pytest.mark.parametrize(("name", "cluster"), [("rows", None), ("clusters", "id")])
def test_timereg(name, cluster):
    model, expected = fs.cox_aalen(FORMULA, DATA, additive="w1 + w2", cluster=cluster), TIMEREG[name]
    plain, robust, times = model.fit(cov_type="nonrobust"), model.fit(cov_type="robust"), expected["cum"][:, 0]
    close(plain.params, expected["gamma"].ravel(), 1e-8)
    close(plain.cumulative(times), expected["cum"][:, 1:], 1e-8)
    close(robust.cumulative_se(times) ** 2, expected["robvar.cum"][:, 1:], 1e-8)
    # timereg's sandwich lacks the transpose of its second slice of bread.
    information = -model.hessian(plain.params)
    untransposed = information.T @ np.linalg.inv(information)
    close(plain.cov_params() @ untransposed, expected["var.gamma"], 1e-8)
    close(robust.cov_params() @ untransposed, expected["robvar.gamma"], 1e-8)

    def cumulative(params):
        return model.fit(start_params=params, maxiter=0).cumulative(times).to_numpy()

    slopes = (
        np.stack([cumulative(plain.params + h) - cumulative(plain.params - h) for h in 1e-5 * np.eye(2)], axis=2) / 2e-5
    )
    slip = np.sum(slopes @ (expected["var.gamma"] - plain.cov_params().to_numpy()) * slopes, axis=2)
    close(plain.cumulative_se(times) ** 2 + slip, expected["var.cum"][:, 1:], 1e-8)


def test_aalens_model():
    model, expected = fs.cox_aalen("Surv(entry, exit, event) ~ 1", DATA, additive="w1 + w2"), TIMEREG["aalen"]
    times = expected["cum"][:, 0]
    close(model.fit().cumulative(times), expected["cum"][:, 1:], 1e-8)
    close(model.fit().cumulative_se(times) ** 2, expected["var.cum"][:, 1:], 1e-8)
    close(model.fit(cov_type="robust").cumulative_se(times) ** 2, expected["robvar.cum"][:, 1:], 1e-8)


@pytest.mark.parametrize("rhs", ["x + sex", "x + fpc(W, max_r=4)", "x + lf(W, k=6, order=1)"])
def test_an_intercept_alone_is_breslows_model(rhs):
    frame, formula = cohort(), f"Surv(time, event) ~ {rhs}"
    res, cox = (
        fs.cox_aalen(formula, frame, cluster="id").fit(),
        fs.coxph(formula, frame, ties="breslow", cluster="id").fit(),
    )
    tolerance = 1e-3 if "lf" in rhs else 1e-7  # the quadrature of the quasi-likelihood moves the smoothing a little
    close(res.params, cox.params, tolerance)
    close(res.bse, cox.bse, tolerance)
    close(res.predict_survival(frame[:3]), cox.predict_survival(frame[:3]), tolerance)
    close(res.residuals(), cox.residuals(), tolerance)


def literal(frame, b, hazards=None):
    """One term for each event, as the formulas stand. `hazards` is h, event times by rows."""
    z, w, c = (
        frame[["z1", "z2"]].to_numpy(),
        np.column_stack([np.ones(len(frame)), frame[["w1", "w2"]]]),
        frame["c"].to_numpy(),
    )
    times, r = np.unique(frame["exit"][frame["event"] == 1]), np.exp(z @ b)
    centre = np.average(z, axis=0, weights=c * frame["event"])
    out = {key: [] for key in ("dA", "H", "AA", "C", "a", "expected", "fourth")}
    score, information, variation, e = np.zeros(2), np.zeros((2, 2)), np.zeros((2, 2)), np.zeros((len(frame), 2))
    for k, time in enumerate(times):
        at_risk, h = (
            ((frame["entry"] < time) & (time <= frame["exit"])).to_numpy(),
            np.ones(len(frame)) if hazards is None else hazards[k],
        )
        full = np.linalg.matrix_rank(w[at_risk]) == 3
        events = full * ((frame["exit"] == time) & (frame["event"] == 1)).to_numpy()
        inverse = np.linalg.inv((w.T * c * at_risk * r / h) @ w) if full else np.zeros((3, 3))
        jumps = w / h[:, None] @ inverse
        u = z - centre - jumps @ (((z - centre).T * c * at_risk * r) @ w).T
        step = (c * events) @ jumps
        expected = at_risk * r * (w @ step)
        score, variation = score + (c * events) @ u, variation + (u.T * c * events) @ u
        information, e = information + (u.T * c * expected) @ z, e + u * (c * (events - expected))[:, None]
        terms = (
            step,
            -(jumps.T * c * expected) @ z,
            (jumps.T * c * events) @ jumps,
            (u.T * c * events) @ jumps,
            jumps * (c * (events - expected))[:, None],
            (c * at_risk * r * h) @ jumps**2 * (c @ events) / (c @ (at_risk * r)),
            (c * events) @ jumps**4,
        )
        for key, term in zip(out, terms, strict=True):
            out[key].append(term)
    A, H, AA, C, a, predictable, fourth = (np.cumsum(each, axis=0) for each in out.values())
    bread = np.linalg.inv(information)
    V = bread @ variation @ bread.T
    influence = a + e @ (H @ bread).transpose(0, 2, 1)
    members = pd.get_dummies(frame["id"]).to_numpy(dtype=float).T
    return {
        "score": score,
        "times": times,
        "A": A,
        "V": V,
        "shortfall": np.maximum(predictable - np.einsum("kii->ki", AA), 0),
        "fourth": fourth,
        "var A": np.einsum("kii->ki", AA + H @ V @ H.transpose(0, 2, 1) + 2 * H @ bread @ C),
        "robust V": bread @ (members @ e).T @ (members @ e) @ bread.T,
        "robust var A": np.sum((members @ influence) ** 2, axis=1),
    }


def literal_hazards(frame, b, times, jumps, bandwidth):
    """The documented weights: 24 blocks of equally many events, each with the smoothed rate at its middle."""
    w, c = np.column_stack([np.ones(len(frame)), frame[["w1", "w2"]]]), frame["c"].to_numpy()
    mass = frame[frame["event"] == 1].groupby("exit")["c"].sum().to_numpy()
    blocks, hazards = np.floor(24 * (np.cumsum(mass) - mass) / mass.sum() + 1e-9), []
    risk = c * np.exp(frame[["z1", "z2"]] @ b)
    breslow = mass / [risk[(frame["entry"] < time) & (time <= frame["exit"])].sum() for time in times]
    for block in blocks:
        own = np.flatnonzero(blocks == block)
        middle = times[(own[0] + own[-1]) // 2]
        kernel = np.maximum(1 - ((times - middle) / bandwidth) ** 2, 0)
        hazards.append(np.maximum(w @ (kernel @ jumps) / (kernel @ breslow), 0.25))
    return hazards


@pytest.mark.parametrize("method", ["ols", "wls"])
def test_literal_formulas_with_ties_weights_and_singular_risk_sets(method):
    frame = DATA.assign(exit=np.ceil(DATA["exit"] * 40) / 40, c=1 + DATA["id"] % 3 / 2)
    frame.loc[(frame["w2"] == 1) & (frame["exit"] > 0.9), ["exit", "event"]] = 0.9, 0
    model = fs.cox_aalen(FORMULA, frame, additive="w1 + w2", weights="c", cluster="id")
    plain, robust = (model.fit(method, 0.5 if method == "wls" else None, each) for each in ("nonrobust", "robust"))
    hazards = None
    if method == "wls":
        hazards = literal_hazards(
            frame,
            plain.params,
            plain.cumulative().index.to_numpy(),
            np.diff(plain.cumulative(), axis=0, prepend=0),
            0.5,
        )
    expected = literal(frame, plain.params.to_numpy(), hazards)
    assert np.abs(expected["score"]).max() < 1e-6
    close(plain.cumulative(), expected["A"], 1e-5)
    close(plain.cov_params(), expected["V"])
    close(plain.cumulative_se() ** 2, expected["var A"], 1e-5)
    close(robust.cov_params(), expected["robust V"])
    close(robust.cumulative_se() ** 2, expected["robust var A"], 1e-5)
    margin = stats.norm.ppf(0.975) * np.sqrt(expected["var A"])
    if method == "wls":
        variance = expected["var A"] + expected["shortfall"]
        df = np.maximum(2 * variance**2 / expected["fourth"], 2)
        margin = stats.t.ppf(0.975, df) * np.sqrt(variance)
    bands = plain.cumulative_bands()
    close(bands["upper"] - bands["estimate"], margin.T.ravel(), 1e-5)
    assert plain.n_singular == ((frame["exit"] > 0.9) & (frame["event"] == 1)).sum() > 0
    assert f"{plain.n_singular} events left out" in str(plain.summary())


def test_heart_data():
    table = fs.studies.reproduce("cox-aalen-heart").query("quantity == 'estimate'").set_index("analysis")
    assert list(table.loc["correct", "ours"][:3].round(4)) == [-0.2247, 0.1136, 0.6431]
    assert list(table.loc["artefact", "ours"].round(3)) == list(table.loc["artefact", "published"])
    assert len(table.loc["artefact"]) == 23
