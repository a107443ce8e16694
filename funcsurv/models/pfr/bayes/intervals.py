"""The bands and intervals of a posterior sample."""

from funcsurv._typing import Array
from funcsurv.design.design import Block
from funcsurv.exceptions import UndefinedError
from funcsurv.models.pfr.bayes.draws import BayesFit, not_bayesian
from funcsurv.results.bands import quantile_band
from funcsurv.results.effects import Combinations, posterior_effects
from funcsurv.results.functions import Band, BandOptions, Standing, chosen_r_caveat
from funcsurv.results.intervals import Intervals


class CredibleIntervals(Intervals):
    """Gives intervals from the quantiles of the draws."""

    fit: BayesFit

    def band(self, block: Block, options: BandOptions) -> Band:
        if options.method in ("frequentist", "bootstrap"):
            raise UndefinedError(not_bayesian(f"{options.method} band"))
        draws = self.fit.coef_draws[:, block.columns] @ block.functions.T
        return Band(quantile_band(draws.mean(axis=0), draws, options.alpha, options.simultaneous), self.standing(block))

    def standing(self, block: Block) -> Standing:
        return Standing(", credible", chosen_r_caveat(self.fit, block))

    def effects(self, rows: Combinations, alpha: float, simultaneous: bool, seed: int) -> Array:
        return posterior_effects(rows, self.fit.coef_draws, alpha, simultaneous)
