"""Keeps users' pickles of curves and their components opening, although the modules that they name have moved.

A pickle names the module, the class and the attributes of each object in it. So `Curves`, `Curve`, `FPCA`,
`MultilevelFPCA` and the records that they hold must keep their names and attributes, or translate them in
``__setstate__``. So must the functions behind a large column that is computed when read, which are in
curves/column/elementwise.py and curves/column/domain.py. tests/curves/test_old_files.py opens such pickles.
"""

import sys

from funcsurv.curves.column import cell, domain, elementwise, extension
from funcsurv.curves.fpca import decomposition, dense

_OLD_NAMES = {
    "funcsurv.curves.cell": cell,
    "funcsurv.curves.decomposition": decomposition,
    "funcsurv.curves.dense": dense,
    "funcsurv.curves.domain": domain,
    "funcsurv.curves.elementwise": elementwise,
    "funcsurv.curves.extension": extension,
}


def register_old_modules() -> None:
    """Let each moved module be found under its old name. Unpickling imports funcsurv first, which calls this."""
    sys.modules.update(_OLD_NAMES)
