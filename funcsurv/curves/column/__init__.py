"""Internal: the pandas column of curves, with its arithmetic, accessor and exchange formats."""

from funcsurv.curves.column.accessor import CurvesAccessor
from funcsurv.curves.column.array import Curves, CurvesDtype
from funcsurv.curves.column.cell import Curve

# Importing the accessor registers Series.curves. Old pickles look for the other three here.
__all__ = ["Curve", "Curves", "CurvesAccessor", "CurvesDtype"]
