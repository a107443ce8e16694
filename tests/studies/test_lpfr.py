"""The LPFR design against its formulas, and the study of the DTI data."""

import numpy as np
import pytest
from helpers import close

import funcsurv as fs


@pytest.mark.parametrize(("design", "power"), [("printed", 2), ("reconciled", 4)])
def test_design(design, power):
    data = fs.studies.simulate_lpfr(8000, truth=["gamma1", "gamma2"], var_b=50, var_w=0.5, design=design)
    expected = 25 + 0.04 * np.linspace(0, 10, 101) ** 2 + np.sum(1 / np.arange(1, 11) ** power) + 0.5
    close(data["W2"].array.values.var(axis=0), expected, 0.03)
    close((data["y"] - data["linear_predictor"]).var(), 5, 0.03)
    close(fs.pfr("y ~ lf(W1) + lf(W2)", data, groups="id").fit().cov_re, [[50]], 0.05)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_dti(external, tmp_path):
    table = fs.studies.reproduce("lpfr-dti", reps=20, data=external / "dti2.csv", out=tmp_path)
    assert round(table["ours"][0], 2) == 86.25
    assert "Kennedy-Krieger" in (tmp_path / "lpfr-dti.md").read_text()
    assert (tmp_path / "lpfr-dti-figure4.png").exists()


def test_bayesian_rows(tmp_path):
    table = fs.studies.reproduce("lpfr-coverage", reps=1, method="bayes", out=tmp_path)
    assert table.query("quantity == 'median MSE'")["published"].tolist() == [0.012, 0.009]
    assert table.query("quantity != 'median MSE'")["ours"].min() > 0.7


def test_an_anchored_walk_is_a_ridge_on_steps_from_zero(tmp_path):
    from scipy.interpolate import BSpline

    data = fs.studies.simulate_lpfr(60, 1)
    res, grid = fs.pfr("y ~ lf(W, k=8, order=1, anchored=True, sp=0.5)", data).fit(), data["W"].curves.grid
    splines = BSpline.design_matrix(grid / 10, np.arange(-3, 9) / 5, 3).toarray()
    columns = (data["W"].curves.to_numpy() * np.r_[0.05, np.full(99, 0.1), 0.05]) @ splines
    columns, steps = columns - columns.mean(axis=0), np.eye(8) - np.eye(8, k=-1)
    expected = splines @ np.linalg.solve(columns.T @ columns + 0.5 * steps.T @ steps, columns.T @ data["y"])
    res.save(tmp_path / "fit")
    np.testing.assert_allclose(fs.load(tmp_path / "fit").coef_function()["estimate"], expected, atol=1e-8)
    with pytest.raises(fs.FormulaError, match="Give order=1"):
        fs.pfr("y ~ lf(W, anchored=True)", data)
