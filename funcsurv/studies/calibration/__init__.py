"""Whether tests and intervals hold their level."""

from funcsurv.studies.calibration.awkward import calibration
from funcsurv.studies.calibration.frailty import frailty
from funcsurv.studies.calibration.lf_size import lf_size
from funcsurv.studies.study import Study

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
    Study("lf-size", "type I error of the test of an lf term", lf_size, 2000, has_designs=False),
]
