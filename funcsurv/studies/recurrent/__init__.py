"""Bouaziz and Guilloux: a penalised algorithm for event-specific rate models for recurrent events."""

from funcsurv.studies.recurrent.bladder import bladder
from funcsurv.studies.recurrent.simulation import other_designs, simulation
from funcsurv.studies.study import Study

STUDIES = [
    Study("recurrent-simulation", "Recurrent events, Tables 1 and 2", simulation, 500, {"n": None}),
    Study(
        "recurrent-designs", "Recurrent events, the other designs that the text names", other_designs, 500, {"n": None}
    ),
    Study(
        "recurrent-bladder",
        "Recurrent events, Tables 3 and 4 and Figure 1",
        bladder,
        None,
        design="printed and reconciled",
    ),
]
