"""The papers' simulation designs and tables."""

from funcsurv.studies.catalogue import available, reproduce
from funcsurv.studies.cox_aalen.design import simulate_cox_aalen
from funcsurv.studies.flcrm.design import simulate_flcrm
from funcsurv.studies.flcrm.people import simulate_surfaces
from funcsurv.studies.lpfr.design import simulate_lpfr
from funcsurv.studies.recurrent.design import simulate_recurrent

__all__ = [
    "available",
    "reproduce",
    "simulate_cox_aalen",
    "simulate_flcrm",
    "simulate_lpfr",
    "simulate_recurrent",
    "simulate_surfaces",
]
