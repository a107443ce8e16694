"""Running studies: workers, failures, resuming, output and the command line."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.studies import catalogue
from funcsurv.studies.agreement import beside_published
from funcsurv.studies.calibration import marginal
from funcsurv.studies.study import Study, mean_of

SMALL = {
    "flcrm-size": {"n": 200},
    "flcrm-power": {"n": 60, "censoring": 0.3},
    "lpfr-univariate": {"visits": 3, "method": "likelihood"},
    "lpfr-multivariate": {"visits": 3, "method": "likelihood"},
    "lpfr-coverage": {"method": "likelihood"},
    "cox-aalen-simulation": {"n": 200, "censoring": 0.4},
    "recurrent-simulation": {"n": 150},
    "bands": {"n": 200, "n_boot": 4},
    "calibration": {"cell": "cox, skewed, 60 events, "},
    "where": {"cell": "60 events, skewed", "reps": 5},
}
# The replicates of recurrent-designs are those of recurrent-simulation, on other baselines.
COMPARED = [name for name, study in catalogue.STUDIES.items() if not study.needs_data and name != "recurrent-designs"]


@pytest.mark.parametrize("name", COMPARED)
def test_one_and_two_workers_give_the_same_table(name, tmp_path, monkeypatch):
    monkeypatch.setattr(marginal, "_POPULATION", 2000)  # whose map is the truth; it is fitted before any worker starts
    options = ({"reps": 2} if catalogue.STUDIES[name].reps else {}) | SMALL.get(name, {})
    one = fs.studies.reproduce(name, seed=3, n_jobs=1, **options)
    two = fs.studies.reproduce(name, seed=3, n_jobs=2, out=tmp_path, **options)
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one["ours"].notna().all()
    assert not one["failed"].any()
    np.testing.assert_allclose(pd.read_csv(tmp_path / f"{name}.csv")["ours"], one["ours"])
    assert r"\begin{tabular}" in (tmp_path / f"{name}.tex").read_text()
    assert "| :-- |" in (tmp_path / f"{name}.md").read_text()


@pytest.mark.parametrize(("name", "options"), [("calibration", {}), ("recurrent-designs", {"n": 150}), ("where", {})])
def test_every_cell_of_the_long_studies_runs(name, options):
    """Workers are compared on a few of these cells only."""
    table = fs.studies.reproduce(name, reps=1, seed=3, **options)
    assert table["ours"].notna().all()
    assert not table["failed"].any()


# Dask leaves sockets for the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"reps": 4, "n": 200, "censoring": 0.1}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        table = fs.studies.reproduce("flcrm-size", scheduler=cluster.scheduler_address, **options)
        assert cluster.scheduler.n_tasks >= 4
    pd.testing.assert_frame_equal(table, fs.studies.reproduce("flcrm-size", **options), check_exact=True)


def toy(monkeypatch, task):
    study = Study("toy", "a toy", lambda run: [{"what": "x", **mean_of(run.replicates("only", task)["x"])}], 20)
    monkeypatch.setitem(catalogue.STUDIES, "toy", study)


def test_failures_are_counted_and_shown(monkeypatch, capsys):
    toy(monkeypatch, lambda rng: {"x": 1 / int(rng.random() < 0.5)})
    table = fs.studies.reproduce("toy")
    assert 0 < table["failed"].item() < 20
    main(["reproduce", "toy"])
    assert f"{table['failed'].item()} of 20 replicates failed" in capsys.readouterr().out


def test_an_interrupted_run_resumes(monkeypatch, tmp_path):
    calls = []

    def task(rng):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return {"x": rng.random()}

    toy(monkeypatch, task)
    with pytest.raises(KeyboardInterrupt):
        fs.studies.reproduce("toy", out=tmp_path)
    with next((tmp_path / "checkpoints").iterdir()).open("a") as file:
        file.write('\n[7, {"x": 0.1')
    resumed = fs.studies.reproduce("toy", out=tmp_path)
    assert len(calls) == 21
    pd.testing.assert_frame_equal(resumed, fs.studies.reproduce("toy"), check_exact=True)
    assert fs.studies.reproduce("toy", seed=1, out=tmp_path)["ours"].item() != resumed["ours"].item()


@pytest.mark.parametrize(("ours", "differs"), [(0.242, False), (0.243, True)])
def test_mark_allows_for_both_errors_and_rounding(ours, differs):
    # Published 0.22 (0.007): 2 * hypot(0.007, 0.005) + 0.005 = 0.0222.
    row = {
        "n": 200,
        "censoring": 0.1,
        "estimator": "r=1",
        "quantity": "rmse_beta",
        "ours": ours,
        "mc_se": 0.005,
        "failed": 0,
    }
    assert beside_published("flcrm-estimation", [row], 1000)["differs"].item() == differs


def test_listing_and_mistakes(capsys):
    assert main(["reproduce"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(fs.studies.available().index)
    with pytest.raises(fs.FuncsurvError, match="Did you mean 'flcrm-size'"):
        fs.studies.reproduce("flcrm-sise")
    with pytest.raises(fs.FuncsurvError, match="takes no design"):
        fs.studies.reproduce("flcrm-application", design="printed")
