"""The record of an expression: its code, and what it learnt."""

from collections.abc import Mapping

from funcsurv._adapters.patsy import SAVED_NAMES
from funcsurv._typing import Record
from funcsurv.formula.expressions import Expression
from funcsurv.saving.constants import public_constants
from funcsurv.saving.moved import current_module

_ATTRIBUTE_NAMES = {saved_name: attribute for attribute, saved_name in SAVED_NAMES.items()}


def _renamed(state: Record, new_names: Mapping[str, str]) -> Record:
    return {new_names.get(name, name): value for name, value in state.items()}


def expression_record(expression: Expression) -> Record:
    constants, withheld = public_constants(expression)
    return {
        "code": expression.code,
        "variables": expression.variables,
        "constants": constants,
        "withheld": withheld,
        "modules": expression.modules,
        "learnt": {str(call): _renamed(state, SAVED_NAMES) for call, state in expression.learnt.items()},
    }


def read_expression(record: Record, subjects: Record | None) -> Expression:
    """`subjects` is the file's record of single subjects, if it has one. That holds the withheld constants."""
    constants = dict(record["constants"])
    if subjects is not None:
        constants.update(subjects["constants"].get(record["code"], {}))
    return Expression(
        code=record["code"],
        variables=record["variables"],
        constants=constants,
        modules={key: current_module(module) for key, module in record["modules"].items()},
        learnt={int(call): _renamed(state, _ATTRIBUTE_NAMES) for call, state in record["learnt"].items()},
        withheld=tuple(key for key in record["withheld"] if key not in constants),
    )
