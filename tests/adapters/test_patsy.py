"""What funcsurv assumes of patsy's internals. If one fails, patsy has changed: mend funcsurv/_adapters/patsy.py."""

import numpy as np
import patsy
import pytest
from scipy.interpolate import BSpline

from funcsurv._adapters import patsy as adapter

X = np.linspace(0, 1, 30)
BASES = [np.asarray(patsy.cr(X, df=3)), np.asarray(patsy.cr(X**2, df=3))]
CALLS = {
    "center": ([X], {}, {"_sum", "_count"}),
    "standardize": ([X], {}, {"current_n", "current_mean", "current_M2"}),
    "bs": ([X], {"df": 5}, {"_degree", "_all_knots"}),
    "cr": ([X], {"df": 4}, {"_name", "_cyclic", "_all_knots", "_constraints"}),
    "cc": ([X], {"df": 4}, {"_name", "_cyclic", "_all_knots", "_constraints"}),
    "te": (BASES, {}, {"_constraints"}),
}


def taught(name):
    args, options, _ = CALLS[name]
    transform_class = adapter.transform_class(getattr(patsy, name))
    assert transform_class is not None, f"patsy no longer marks {name} with {adapter.STATEFUL_MARK}"
    transform = transform_class()
    transform.memorize_chunk(*args, **options)
    transform.memorize_finish()
    return transform


@pytest.mark.parametrize("name", CALLS)
def test_a_transform_keeps_its_state_under_the_names_in_saved_files(name):
    args, options, attributes = CALLS[name]
    state = adapter.learnt_state(taught(name))
    assert set(state) == attributes, f"patsy renamed the state of {name}, so saved models would not replay it"
    assert {key for key in state if key.startswith("_")} <= set(adapter.SAVED_NAMES)
    fresh = adapter.transform_class(getattr(patsy, name))()
    adapter.restore_state(fresh, state)
    np.testing.assert_array_equal(fresh.transform(*args, **options), getattr(patsy, name)(*args, **options))


def test_splines_and_tensor_products_are_told_apart():
    assert [name for name in CALLS if adapter.is_b_spline(taught(name))] == ["bs"]
    assert [name for name in CALLS if adapter.is_tensor_product(taught(name))] == ["te"]


def test_the_knots_and_degree_rebuild_the_basis():
    knots, degree = adapter.knots_and_degree(taught("bs"))
    basis = BSpline(knots, np.eye(6), degree)(X)[:, 1:]
    np.testing.assert_allclose(basis, patsy.bs(X, df=5), atol=1e-12, err_msg="patsy keeps its knots differently")


def test_patsy_runs_a_marked_function_as_its_transform():
    def shifted(x):
        pytest.fail(f"patsy no longer reads {adapter.STATEFUL_MARK}")

    adapter.mark_stateful(shifted, adapter.transform_class(patsy.center))
    matrix = patsy.dmatrix("0 + shifted(x)", {"x": X, "shifted": shifted})
    np.testing.assert_allclose(np.ravel(matrix), X - 0.5, atol=1e-12)


def test_the_syntax_tree_shows_operators_factors_and_numbers():
    tree = adapter.SyntaxTree.parse("y ~ (a + log(b)) ** 2")
    response, power = tree.operands
    total, exponent = power.operands
    assert [tree.operator, power.operator, total.operator] == ["~", "**", "+"]
    assert [node.text for node in (response, *total.operands, exponent, total)] == ["y", "a", "log(b)", "2", ""]
    assert [node.is_factor for node in (response, exponent, total)] == [True, False, False]
    assert tree.multiplied_out().describe() == "y ~ a + log(b) + a:log(b)"


def test_a_call_in_a_factor_has_a_state_that_lasts_until_new_data():
    found = []

    def keep(factor):
        found.append(factor)
        return 1.0

    data = {"x": X, "keep": keep, "adapter": adapter}
    matrix = patsy.dmatrix("I(x * keep(adapter.calling_factor()) * keep(adapter.calling_factor()))", data)
    patsy.build_design_matrices([matrix.design_info], data)
    assert None not in found, "patsy.eval no longer evaluates factors"
    assert len({id(state) for state, _ in found}) == 1, "patsy no longer keeps memorize_state for new data"
    assert len({place for _, place in found}) == 2


def test_an_evaluation_is_seen_from_inside_a_users_function():
    seen = set()

    def wrapper(x):
        seen.add((adapter.is_evaluating(), adapter.calling_factor()))
        return x

    patsy.dmatrix("wrapper(x)", {"x": X, "wrapper": wrapper})
    assert seen == {(True, None)}, "patsy.eval no longer evaluates factors"
    assert not adapter.is_evaluating()
