"""Saved models: the lasting files, sharing without subjects, and damage."""

import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import close, cohort
from saved.make import fits

import funcsurv as fs

FOLDER = Path(__file__).parents[1] / "saved" / "format-1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture(scope="module")
def fresh():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not mixed")
        return fits()


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_format_1_still_open(name, fresh):
    res, (again, data) = fs.load(FOLDER / f"{name}.fsm"), fresh[name]
    assert type(res) is type(again)
    assert res.params.to_dict() == EXPECTED[name]["params"]
    close(res.predict(data).dropna(), EXPECTED[name]["predicted"], 1e-9)
    assert len(res.residuals()) == res.nobs
    assert res._title in str(res.summary())


@pytest.mark.parametrize("name", EXPECTED)
def test_without_data_nothing_has_a_row_for_each_subject(name, fresh, tmp_path):
    res, data = fresh[name]
    res.save(tmp_path / "model", data=False)
    sizes = {res.nobs, len(data), data["id"].nunique(), data["id"].nunique() + 1}
    with np.load(tmp_path / "model") as members:
        assert not any(sizes & set(members[key].shape) for key in members if key != "model.json")
    shared = fs.load(tmp_path / "model")
    assert str(shared.summary()) == str(res.summary())
    strangers = data.assign(id=-1 - data["id"])
    close(shared.predict(strangers).dropna(), res.predict(strangers).dropna(), 1e-9)
    if hasattr(res, "predict_survival"):
        close(shared.predict_survival(data[:3]), res.predict_survival(data[:3]))
    if res._design.blocks:
        close(shared.coef_function(), res.coef_function())
    with pytest.raises(fs.UndefinedError, match="saved without"):
        shared.residuals()
    shared.save(tmp_path / "again")
    assert str(fs.load(tmp_path / "again").summary()) == str(res.summary())


def test_damaged_and_newer_files(tmp_path):
    whole = (FOLDER / "cox.fsm").read_bytes()
    for content in (whole[: len(whole) // 2], b"", whole[:20_000] + bytes(500) + whole[20_500:]):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(fs.DataError, match="truncated or damaged"):
            fs.load(tmp_path / "bad")
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "funcsurv", "version": 99, "written_by": "9.0"}))
    with pytest.raises(fs.DataError, match="newer funcsurv"):
        fs.load(tmp_path / "new")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model"
    path.write_text("old")
    local = fs.coxph("Surv(time, event) ~ f(x)", cohort(), eval_env={"f": lambda x: x}).fit()
    with pytest.raises(fs.FuncsurvError, match="cannot be saved"):
        local.save(path)
    monkeypatch.setattr(np.lib.format, "write_array", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fs.load(FOLDER / "cox.fsm").save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_imported_functions_and_odd_labels(tmp_path):
    frame = (
        cohort()
        .set_index(["sex", "id"], drop=False)
        .assign(day=lambda rows: np.datetime64("2020-01-01") + rows["site"].to_numpy())
    )
    res = fs.coxph(
        "Surv(time, event) ~ tanh(x) + pd.cut(id, [-1, 50, 200])",
        frame,
        strata=["sex", "day"],
        eval_env={"tanh": np.tanh},
    ).fit()
    res.save(tmp_path / "model")
    loaded = fs.load(tmp_path / "model")
    close(loaded.predict_survival(frame[:5]), res.predict_survival(frame[:5]))
    assert loaded.residuals().index.equals(frame.index)


def test_zph_of_a_shared_weighted_fit_is_refused(tmp_path):
    fs.coxph("Surv(time, event) ~ x", cohort().assign(w=2), weights="w").fit().save(tmp_path / "model", data=False)
    with pytest.raises(fs.UndefinedError, match="saved without"):
        fs.load(tmp_path / "model").zph()
