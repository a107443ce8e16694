"""Whether tests and intervals hold their level."""

from functools import partial
from typing import Any

from funcsurv.exceptions import FuncsurvError
from funcsurv.studies.calibration import (
    adjusted,
    awkward,
    causes,
    changing,
    many_curves,
    pooled,
    scores,
    shape,
    sparse,
    terms,
)
from funcsurv.studies.calibration.frailty import frailty
from funcsurv.studies.calibration.lf_size import lf_size
from funcsurv.studies.calibration.marginal import marginal_coverage
from funcsurv.studies.study import Run, Study, mean_of

_PARTS = {
    "": awkward,
    "terms: ": terms,
    "causes: ": causes,
    "scores: ": scores,
    "sparse: ": sparse,
    "shape: ": shape,
    "ten curves: ": many_curves,
    "tv: ": changing,
    "pooled: ": pooled,
    "adjusted: ": adjusted,
}


def calibration(run: Run) -> list[dict[str, Any]]:
    rows, wanted = [], run.options["cell"] or ""
    known = {prefix + cell.name: (cell, part.arms(cell)) for prefix, part in _PARTS.items() for cell in part.CELLS}
    # A cell's full name stands for it alone.
    names = [wanted] if wanted in known else [name for name in known if wanted in name]
    if not names:
        raise FuncsurvError(f"No cell's name holds {wanted!r}. They are: {'; '.join(known)}.")
    for name in names:
        cell, arms = known[name]
        for arm, (task, fewer) in arms.items():
            results = run.replicates(f"{name}; {arm}", partial(task, cell), -(-run.reps // fewer))
            rows += [{"cell": name, "quantity": key, **mean_of(values)} for key, values in results.items()]
    run.add_note(
        "study-method",
        "Tests give the share of true nulls rejected at the 5% level, and the others the coverage of 95% intervals. "
        "The tests of lf, of re and of cross-validated differences have half the replicates, and intervals for a "
        "penalised term or a variance have a quarter. "
        "Beside sparse curves, a real scalar and the curve's test have half. "
        "The power of shape_test has a quarter, as have those of constancy_test and of a pooled test. "
        "Bands of tv have a quarter for a number's fading effect, and an eighth for a curve.",
    )
    return rows


STUDIES = [
    Study(
        "calibration",
        "size of tests and coverage of intervals on awkward designs",
        calibration,
        1000,
        {"cell": None},
        False,
    ),
    Study("frailty", "error of the function when AIC or REML choose under a frailty", frailty, 100, has_designs=False),
    Study("marginal-map", "coverage of the marginal map's band", marginal_coverage, 1000, has_designs=False),
    Study("lf-size", "type I error of the test of an lf term", lf_size, 2000, has_designs=False),
]
