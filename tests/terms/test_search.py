"""The derivatives behind the search for smoothing parameters, against differences of the criterion."""

import numpy as np
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.models.cox import estimator as cox
from funcsurv.models.cox_aalen import estimator as aalen
from funcsurv.models.pfr import estimator as mixed
from funcsurv.numerics.penalties import choose_smoothing

RHS = "z + s(x, k=6) + af(W, k=4)"
MODELS = {
    "efron": lambda frame: fs.coxph(f"Surv(entry, month, event) ~ {RHS}", frame, strata="sex", weights="w"),
    "frailty": lambda frame: fs.coxph(f"Surv(month, event) ~ {RHS} + re(site, variance=0.3)", frame),
    "aalen": lambda frame: fs.cox_aalen(f"Surv(time, event) ~ {RHS}", frame, additive="sex"),
    "gaussian": lambda frame: fs.pfr(f"y ~ {RHS}", frame, groups="site"),
    "binomial": lambda frame: fs.pfr(f"binary ~ {RHS}", frame, family="binomial"),
    "gamma": lambda frame: fs.pfr(f"time ~ {RHS}", frame, family="gamma"),
    "mixed": lambda frame: fs.pfr(f"count ~ {RHS}", frame, family="poisson", groups="site"),
}


@pytest.mark.parametrize("model", MODELS)
def test_gradient_and_hessian(model, study, monkeypatch):
    checked = []

    def spy(criterion, penalties, curvature, extras=None, start=None):
        lambdas, extras = penalties.scales(curvature) / 20, np.zeros(0) if extras is None else extras

        def at(logs):
            parts = (lambdas * np.exp(logs))[:, None] * penalties.weights
            own = criterion(parts.sum(axis=0), extras, False)
            return own.value, *own.derivatives(parts / np.maximum(parts.sum(axis=0), 1e-300))

        _, gradient, hessian = at(np.zeros(3))
        up, down = ([at(sign * step) for step in 1e-3 * np.eye(3)] for sign in (1, -1))
        close(gradient, [(a[0] - b[0]) / 2e-3 for a, b in zip(up, down, strict=True)], 2e-5)
        exact = np.array([(a[1] - b[1]) / 2e-3 for a, b in zip(up, down, strict=True)])
        assert np.abs(hessian - exact).max() < (1e-5 if model == "gaussian" else 0.1) * np.abs(exact).max()
        checked.append(True)
        return choose_smoothing(criterion, penalties, curvature, extras, start)

    for module in (cox, aalen, mixed):
        monkeypatch.setattr(module, "choose_smoothing", spy)
    assert MODELS[model](study).fit().converged
    assert checked
