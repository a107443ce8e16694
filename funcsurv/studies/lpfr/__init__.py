"""Goldsmith, Crainiceanu, Caffo and Reich: longitudinal penalised functional regression."""

from funcsurv.studies.lpfr.dti import dti
from funcsurv.studies.lpfr.simulations import coverage, multivariate, univariate
from funcsurv.studies.study import Study

STUDIES = [
    Study("lpfr-univariate", "LPFR Table 1, error with one curve", univariate, 100, {"visits": None, "method": None}),
    Study(
        "lpfr-multivariate", "LPFR Table 2, error with two curves", multivariate, 100, {"visits": None, "method": None}
    ),
    Study("lpfr-coverage", "LPFR Figures 2 and 3, estimates and coverage", coverage, 100, {"method": None}),
    Study(
        "lpfr-dti", "LPFR Table 3 and Figure 4, on your copy of the DTI data", dti, 1000, {"data": None}, False, True
    ),
]
