"""A test that takes an effect as constant is refused where the model lets it change."""

import pytest

import funcsurv as fs


def test_tests_of_components_are_refused_for_a_changing_curve():
    res = fs.coxph("Surv(time, event) ~ tv(fpc(log_bili, r=1), cuts=[4])", fs.datasets.load_pbc()).fit()
    for test in (res.score_test, res.score_test_table, res.component_tests):
        with pytest.raises(fs.UndefinedError, match="Use curve_tests"):
            test()
    assert res.curve_tests()["pvalue"].item() < 0.001
