"""The papers' simulation designs and tables."""

from funcsurv.studies.catalogue import available, reproduce
from funcsurv.studies.flcrm.design import simulate_flcrm

__all__ = ["available", "reproduce", "simulate_flcrm"]
