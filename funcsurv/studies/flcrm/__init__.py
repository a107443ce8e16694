"""Kong, Ibrahim, Lee and Zhu: FLCRM, the functional linear Cox regression model."""

from funcsurv.studies.flcrm.application import application
from funcsurv.studies.flcrm.estimation import estimation
from funcsurv.studies.flcrm.rejection import power, size
from funcsurv.studies.study import Study

STUDIES = [
    Study(
        "flcrm-estimation",
        "FLCRM Table 1, accuracy by number of components",
        estimation,
        1000,
        {"n": 200, "censoring": 0.1},
    ),
    Study("flcrm-size", "FLCRM Table 2, type I error of the score test", size, 5000, {"n": None, "censoring": None}),
    Study("flcrm-power", "FLCRM Figure 1, power of the score test", power, 500, {"n": None, "censoring": None}),
    Study(
        "flcrm-application",
        "FLCRM Section 4, on PBC or your data",
        application,
        100,
        dict.fromkeys(["data", "formula", "mesh", "mask", "regions", "size"]),
        False,
    ),
]
