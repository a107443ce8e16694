"""The record of an expression: its code, and what it learnt."""

from funcsurv._typing import Record
from funcsurv.formula.expressions import Expression
from funcsurv.saving.constants import public_constants

# What patsy's transforms learn, under names of the format's own.
_LEARNT = {
    "_sum": "sum",
    "_count": "count",
    "_degree": "spline degree",
    "_all_knots": "all knots",
    "_constraints": "spline constraints",
    "_name": "spline name",
    "_cyclic": "spline is cyclic",
    "_tmp": "working values",
}
_LEARNT_BY_NAME = {name: attribute for attribute, name in _LEARNT.items()}


def expression_record(expression: Expression) -> Record:
    constants, withheld = public_constants(expression)
    return {
        "code": expression.code,
        "variables": expression.variables,
        "constants": constants,
        "withheld": withheld,
        "modules": expression.modules,
        "learnt": {
            str(call): {_LEARNT.get(name, name): value for name, value in state.items()}
            for call, state in expression.learnt.items()
        },
    }


def read_expression(record: Record, subjects: Record | None) -> Expression:
    learnt = {
        int(call): {_LEARNT_BY_NAME.get(name, name): value for name, value in state.items()}
        for call, state in record["learnt"].items()
    }
    constants = record["constants"] | ({} if subjects is None else subjects["constants"].get(record["code"], {}))
    withheld = tuple(key for key in record["withheld"] if key not in constants)
    return Expression(record["code"], record["variables"], constants, record["modules"], learnt, withheld)
