"""What funcsurv assumes of formulaic's internals. If one fails, mend funcsurv/_adapters/formulaic.py."""

import pandas as pd
import pytest

from funcsurv._adapters import formulaic as adapter

formulaic = pytest.importorskip("formulaic")
FRAME = pd.DataFrame({"x": [1.0, 2.0, 3.0]})


@pytest.fixture
def less_first():
    def less_first(x, **options):
        state = adapter.pop_state(options)
        assert state is not None, "formulaic no longer passes _state to a marked function"
        assert not options, f"formulaic passes new keywords: {list(options)}"
        return x - state.setdefault("first", x.iloc[0])

    adapter.mark_stateful(less_first)
    yield less_first
    formulaic.transforms.TRANSFORMS.pop("less_first", None)


def test_a_marked_function_keeps_its_state_for_new_data(less_first):
    context = {"less_first": less_first}
    matrix = formulaic.model_matrix("0 + less_first(x)", FRAME, context=context)
    again = matrix.model_spec.get_model_matrix(FRAME + 10, context=context)
    assert again.iloc[:, 0].tolist() == [10, 11, 12], "formulaic no longer keeps _state for new data"


def test_a_registered_function_is_found_without_a_context(less_first):
    adapter.register(less_first)
    matrix = formulaic.model_matrix("0 + less_first(x)", FRAME, context={})
    assert matrix.iloc[:, 0].tolist() == [0, 1, 2]


def test_a_call_from_elsewhere_keeps_its_options():
    options = {"k": 4}
    assert adapter.pop_state(options) is None
    assert options == {"k": 4}


def test_an_evaluation_is_seen_from_inside_a_users_function():
    seen = set()

    def wrapper(x):
        seen.add(adapter.is_evaluating())
        return x

    formulaic.model_matrix("wrapper(x)", FRAME, context={"wrapper": wrapper})
    assert seen == {True}, "formulaic evaluates factors in another module"
    assert not adapter.is_evaluating()
