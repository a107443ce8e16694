"""A posterior sample, and the quantities that are read from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.models.pfr.bayes.exposure import Exposure
from funcsurv.models.pfr.fit import MixedFit
from funcsurv.numerics.mcmc import chain_diagnostics

_POINTS_WATCHED = 7  # along each coefficient function


def not_bayesian(name: str) -> str:
    return f"A posterior has no {name}. Use conf_int() or coef_function(), or fit() for a REML fit."


@dataclass(frozen=True, kw_only=True)
class BayesFit(MixedFit):
    """Each of `draws` is chains by draws by its own shape. The subjects' "effects" are kept at every `thin`-th."""

    draws: Mapping[str, Array]
    thin: int
    exposures: Mapping[str, Exposure]

    def point_likelihood(self, others: Array) -> NoReturn:
        raise UndefinedError("A marginal map would need a posterior for each point. Use fit().marginal_map().")

    def refitter(self) -> NoReturn:
        raise UndefinedError(not_bayesian("bootstrap band"))

    @property
    def coef_draws(self) -> Array:
        return self.draws["coef"].reshape(-1, len(self.coef))

    @cached_property
    def variances(self) -> dict[str, Array]:
        """Chains by draws, of each standard deviation and correlation."""
        found = {}
        if self.problem.family.has_scale:
            found["sd(residual)"] = np.sqrt(self.draws["scale"])
        cov_re = self.draws["cov_re"]
        sd = np.sqrt(np.einsum("...ii->...i", cov_re))
        names = self.problem.re_names if sd.size else []
        for row, name in enumerate(names):
            found[f"sd(subject: {name})"] = sd[..., row]
            for column, other in enumerate(names[:row]):
                found[f"corr({other}, {name})"] = cov_re[..., row, column] / sd[..., row] / sd[..., column]
        for position, label in enumerate(self.estimate.smoothing.penalties.labels):
            found[f"sd(smooth: {label})"] = self.draws["smooth_sd"][..., position]
        noisy = [exposure.name for exposure in self.exposures.values() if exposure.projected]
        for position, name in enumerate(noisy):
            found[f"sd(noise: {name})"] = self.draws["noise_sd"][..., position]
        return found

    @cached_property
    def watched(self) -> dict[str, Array]:
        """Chains by draws, of what the diagnostics cover: scalars, variances and some points on each function."""
        coef = self.draws["coef"]
        design = self.design
        watched = {design.names[j]: coef[..., j] for j in np.flatnonzero(design.is_scalar)} | self.variances
        for block in design.blocks:
            for point in np.unique(np.linspace(0, len(block.functions) - 1, _POINTS_WATCHED).astype(int)):
                place = ", ".join(f"{value:g}" for value in np.atleast_1d(block.basis.index[point]))
                watched[f"{block.label} at {place}"] = coef[..., block.columns] @ block.functions[point]
        return watched

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        rows = list(map(chain_diagnostics, self.watched.values()))
        return pd.DataFrame(rows, list(self.watched), ["r_hat", "ess_bulk", "ess_tail"])
