"""The ``fpc`` term: principal component scores."""

from typing import Any

from funcsurv._messages import check_count, is_count, is_share
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition, check_smooth, decompose
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError
from funcsurv.terms.curve import TEST_SHARE, CurveTerm

_RULES = ("aic", "bic", "reml")
_MOST_SHRUNK = 20
_MOST_BY_DEFAULT = 30
_EVENTS_PER_COMPONENT = 5
_SPARSE_SHARE = 0.99  # beyond it, a few points a curve say nothing of a score


def _usable(fpca: Decomposition) -> int:
    return fpca.count(_SPARSE_SHARE) if fpca.route == "sparse" else fpca.rank


def default_max_r(fpca: Decomposition, budget: int) -> int:
    return min(_usable(fpca), _MOST_BY_DEFAULT, max(budget // _EVENTS_PER_COMPONENT, 1))


class FpcTerm(CurveTerm):
    kind = "fpc"
    is_capped = True
    fpca: Decomposition

    def __init__(
        self, name: str, r: Any = "aic", max_r: int | None = None, smooth: Any = "gcv", grid: Any = None
    ) -> None:
        super().__init__(name, grid)
        if not (is_count(r) or is_share(r) or (isinstance(r, str) and r in _RULES)):
            rules = ", ".join(map(repr, _RULES))
            raise FormulaError(f"r must be a count, a share of variance between 0 and 1, or one of {rules}; got {r!r}.")
        if max_r is not None:
            check_count("max_r", max_r)
            if is_count(r) and r > max_r:
                raise FormulaError(f"r={r} exceeds max_r={max_r}. Raise max_r or leave it out.")
        check_smooth(smooth)
        self.r, self.max_r, self.smooth = r, max_r, smooth
        self.criterion = r if r in ("aic", "bic") else None
        if r == "reml":
            self.decays = (0, 1, 2)

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self.counts = counts
        spare = max(self.r if is_count(self.r) else 0, self.max_r or _MOST_BY_DEFAULT)
        self.fpca = fpca = decompose(sample, self.smooth, self.r if is_share(self.r) else 1, spare, counts, TEST_SHARE)
        self.grid, self.surface = fpca.preparation.grid, fpca.preparation.surface
        default = min(_usable(fpca), _MOST_SHRUNK) if self.r == "reml" else default_max_r(fpca, budget)
        limit = min(self.max_r or default, fpca.rank)
        if self.max_r is not None and self.max_r > fpca.rank:
            self.notes.append(f"{self.label}: max_r={self.max_r} is above the rank of the curves, {fpca.rank}.")
        self.size = limit if isinstance(self.r, str) else fpca.count(self.r)
        if self.max_r is not None and self.size > self.max_r:
            self.notes.append(f"{self.label}: {self.r:.0%} of variance needs {self.size} components; max_r stops that.")
            self.size = self.max_r
        self._note_sparse_scores()
        return fpca.scores

    def size_for(self, budget: int) -> int:
        return min(self.size, default_max_r(self.fpca, budget)) if self.criterion and not self.max_r else self.size

    def _columns(self, sample: CurveSample) -> Array:
        return self.fpca.transform(sample)

    def functions(self, size: int) -> Array:
        return self.fpca.eigenfunctions[:, :size]

    def penalty(self, size: int, decay: int = 1) -> Array:
        """A coefficient's prior variance is proportional to its eigenvalue to the power `decay`."""
        eigenvalues = self.fpca.eigenvalues[:size]
        return (eigenvalues[0] / eigenvalues[None]) ** decay if self.r == "reml" else super().penalty(size)

    def describe(self, size: int) -> str:
        if self.r == "reml":
            return f"{size} shrunken components"
        return f"r = {size}, {self.fpca.variance_share[:size].sum():.1%} of variance"

    def provenance(self) -> str:
        return self.fpca.describe()

    def components(self) -> Decomposition:
        return self.fpca
