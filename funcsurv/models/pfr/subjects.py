"""What a fit knows of each subject's random effects, and predictions that use it."""

from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.models.pfr.crossed import CrossedState
from funcsurv.models.pfr.state import MixedState
from funcsurv.numerics.linalg import times


@dataclass(frozen=True)
class SubjectEffects:
    """Effects in the user's units. The last entry of each array is a new subject's, and the index -1 finds it.

    ``roots @ roots.T`` is a subject's covariance given the coefficients, and ``-roots @ absorbed`` the
    derivative of its `modes` in them.
    """

    modes: Array
    roots: Array
    absorbed: Array

    @property
    def covariance(self) -> Array:
        return self.roots[-1] @ self.roots[-1].T

    @classmethod
    def of(cls, state: MixedState, n_groups: int, size: int) -> "SubjectEffects":
        modes = np.zeros((n_groups + 1, size))
        roots = np.zeros((n_groups + 1, size, size))
        absorbed = np.zeros((n_groups + 1, size, len(state.coef)))
        if state.likelihood.random is None or state.root is None:
            return cls(modes, roots, absorbed)
        root = state.likelihood.random.to_original @ state.root
        roots[-1] = root
        if isinstance(state, CrossedState):
            # The subjects' uncertainty is joint with the groups', and is kept with theirs.
            modes[:-1] = state.joint[-n_groups * size :].reshape(-1, size) @ root.T
        else:
            modes[:-1] = state.modes @ root.T
            roots[:-1] = root @ state.inverse_roots.transpose(0, 2, 1)
            absorbed[:-1] = state.absorbed @ np.linalg.inv(state.likelihood.uncentre)
        return cls(modes, roots, absorbed)

    @classmethod
    def of_strangers(cls, root: Array, width: int) -> "SubjectEffects":
        """The effects of a model that knows no subject, such as one saved without its data."""
        return cls(np.zeros((1, len(root))), root[None], np.zeros((1, len(root), width)))

    def contribution(self, columns: Array, subjects: Array) -> Array:
        return np.einsum("ij,ij->i", columns, self.modes[subjects])

    def uncertainty(self, columns: Array, subjects: Array) -> tuple[Array, Array]:
        """The variance of `contribution` given the coefficients, and minus its derivative in them."""
        whitened = times(self.roots[subjects].transpose(0, 2, 1), columns)
        return np.sum(whitened**2, axis=1), np.einsum("ik,ikj->ij", whitened, self.absorbed[subjects])
