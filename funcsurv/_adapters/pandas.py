"""Every reliance on a name that pandas does not document. tests/adapters/test_pandas.py fails if one changes."""

import sys
from typing import Any

from pandas.api.extensions import ExtensionArray

from funcsurv._typing import Array


def is_read_only(array: ExtensionArray) -> bool:
    """Whether pandas has marked an array as a view that must not be written to. Before pandas 3 it never does."""
    return getattr(array, "_readonly", False)


class GroupReducingArray(ExtensionArray):
    """An extension array that reduces all the groups of a ``groupby`` at once, in `_reduce_groups`."""

    def _reduce_groups(self, how: str, ids: Array, n_groups: int, **options: Any) -> ExtensionArray | None:
        """A value for each group, or None to leave the operation `how` to pandas.

        `ids` has each row's group, or -1 for none. The options may be ``min_count``, ``skipna`` and ``ddof``.
        """
        raise NotImplementedError

    def _groupby_op(self, *, how: str, has_dropped_na: bool, ngroups: int, ids: Array, **options: Any) -> Any:
        reduced = self._reduce_groups(how, ids, ngroups, **options)
        if reduced is None:
            return super()._groupby_op(how=how, has_dropped_na=has_dropped_na, ngroups=ngroups, ids=ids, **options)
        return reduced


def is_gathering_row() -> bool:
    """Whether pandas called the caller to gather one row of a frame. It then accepts an array of objects too."""
    return sys._getframe(2).f_code.co_name == "fast_xs"  # noqa: SLF001
