"""Weng: the Cox-Aalen model for left-truncated and right-censored data."""

from funcsurv.studies.cox_aalen.checks import checks
from funcsurv.studies.cox_aalen.heart import heart
from funcsurv.studies.cox_aalen.simulation import simulation
from funcsurv.studies.study import Study

STUDIES = [
    Study(
        "cox-aalen-simulation",
        "Cox-Aalen Tables 1 and 2, OLS and WLS",
        simulation,
        1000,
        {"n": None, "censoring": None},
    ),
    Study("cox-aalen-heart", "Cox-Aalen Table 3 and Figure 2, heart transplants", heart, None, has_designs=False),
    Study(
        "cox-aalen-checks", "size of the Cox-Aalen tests, and coverage of its bands", checks, 1000, has_designs=False
    ),
]
