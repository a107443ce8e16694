"""Internal: the pandas column of curves, with its arithmetic, accessor and exchange formats."""

from funcsurv.curves.column import accessor
from funcsurv.curves.column.array import Curves

# Importing the accessor registers Series.curves. Pickled frames look for Curves here.
__all__ = ["Curves", "accessor"]
