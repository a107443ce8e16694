"""Words with values, key columns, spectra and dated visits."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.io.replacing import replacements_of_flags

pytestmark = pytest.mark.filterwarnings("ignore::funcsurv.exceptions.DataWarning")

REDCAP = """study_no,redcap_repeat_instrument,redcap_repeat_instance,enrolled,seen,died,drawn,alt,labs_complete
a,,,2021-02-01,2021-03-03,1,,,
a,labs,1,,,,2021-02-01,20,2
a,labs,2,,,,2021-02-11,<8,2
b,,,2021-05-01,2022-05-01,0,,,
b,labs,1,,,,2021-05-01,31,2
b,labs,2,,,,2021-05-11,44,2
"""
EVENTS = """study_no,redcap_event_name,enrolled,seen,died,drawn,alt
a,first,2021-02-01,,,2021-02-01,20
a,second,,2021-03-03,1,2021-02-11,<8
b,first,2021-05-01,,,2021-05-01,31
b,second,,2022-05-01,0,2021-05-11,44
"""


def test_words_get_values_with_a_count(read):
    with pytest.warns(fs.DataWarning, match="'<5' is read as 2.5 in 2 cells"):
        frame = read("crp;age\n<5;<5\n7,5;old\n<5;old\n", replace={"crp": {"<5": 2.5}})
    assert frame["crp"].tolist() == [2.5, 7.5, 2.5]
    assert frame["age"][0] == "<5"


@pytest.mark.parametrize("word", ["<5", ">= 90", "Low", "BLQ"])
def test_a_limit_is_not_advised_to_become_missing(read, word):
    with pytest.raises(fs.DataError, match="replace=") as caught:
        read(f"id,crp\n1,3\n2,4\n3,{word}\n4,9\n")
    assert "na_values" not in str(caught.value)


@pytest.mark.parametrize("replace", ["<5", {"<5": "low"}, {"<5": np.nan}, {5: 2}, {"cpr": {"<5": 1}}])
def test_unsound_replacements_are_refused(read, replace):
    with pytest.raises(fs.FuncsurvError, match="replace"):
        read("id,crp\n1,3\n", replace=replace)


def test_replacements_as_flags():
    assert replacements_of_flags(["<=5=2.5", "crp=>=9=10"]) == {None: {"<=5": 2.5}, "crp": {">=9": 10}}


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_profiles_give_a_curve_for_each_key_and_measure(read, write, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(3, 2, 5, 2)).round(3)
    index = pd.MultiIndex.from_product([[1, 2, 3], ["Left CST", "Fornix"], range(5)], names=["id", "path", "node"])
    long = pd.DataFrame(values.reshape(-1, 2), index, ["fa", "rd"]).sample(frac=1, random_state=seed)
    data = read("id,age\n1,5\n2,6\n3,7\n", curves=write(long.to_csv(), "nodes.csv"), grid="node")
    assert (data.dtypes == "curves").sum() == 4
    np.testing.assert_allclose(data["fa_Left_CST"].curves.to_numpy(), values[:, 0, :, 0])
    np.testing.assert_allclose(data["rd_Fornix"].curves.to_numpy(), values[:, 1, :, 1])


def test_tests_on_different_days_are_not_one_curve(read, write):
    labs = write("id,test,day,value\n1,crp,0,1\n1,alt,1,20\n1,crp,2,3\n1,alt,3,40\n", "labs.csv")
    np.testing.assert_allclose(read("id,age\n1,5\n", curves=labs)["alt"].curves.to_numpy(), [[20, 40]])


def test_bare_wavelengths_beside_the_outcome(read):
    data = read("fat,850,852,854\n1,4,5,6\n2,7,8,9\n", grid={"nir": "850:854:2"})
    assert list(data) == ["fat", "nir"]
    np.testing.assert_allclose(data["nir"].curves.to_numpy(), [[4, 5, 6], [7, 8, 9]])


@pytest.mark.parametrize("export", [REDCAP, EVENTS])
def test_redcap_gives_a_row_for_each_person(read, export):
    data = read(export, entry_date="enrolled", replace={"<8": 4})
    assert data["seen_days"].tolist() == [30, 365]
    assert data["died"].tolist() == [1, 0]
    assert data["alt"].curves.grid.tolist() == [0, 10]
    np.testing.assert_allclose(data["alt"].curves.to_numpy(), [[20, 4], [31, 44]])
    assert len(read(export, replace={"<8": 4})) == export.count("\n") - 1


@pytest.fixture
def cohort(write):
    rng = np.random.default_rng(0)
    entry = pd.Timestamp("2012-01-01") + pd.to_timedelta(rng.integers(0, 900, 30), unit="D")
    last = entry + pd.to_timedelta(rng.integers(800, 2000, 30), unit="D")
    people = pd.DataFrame({"id": range(30), "joined": entry, "last": last, "died": 1})
    minutes = 1440 * np.tile([0, 365, 730], 30) + rng.integers(400, 1000, 90)
    drawn = entry.repeat(3) + pd.to_timedelta(minutes, unit="min")
    labs = pd.DataFrame({"id": np.repeat(range(30), 3), "drawn": drawn, "crp": rng.normal(size=90).round(3)})
    shuffled = labs.sample(frac=1, random_state=0).to_csv(index=False)
    return write(people.to_csv(index=False)), write(shuffled, "labs.csv"), labs["crp"].to_numpy().reshape(30, 3)


def test_dated_labs_are_over_time_since_entry(cohort):
    people, labs, values = cohort
    data = fs.read_data(people, labs, entry_date="joined", visit_unit="years")
    np.testing.assert_allclose(data["crp"].curves.grid, np.array([0, 365, 730]) / 365.25)
    np.testing.assert_allclose(data["crp"].curves.to_numpy(), values)


@pytest.mark.parametrize("options", [{}, {"step": "1h"}, {"grid": "drawn"}])
def test_dated_labs_are_never_a_mean_day(cohort, options):
    with pytest.raises(fs.DataError, match="follow-up.*entry_date=.*grid="):
        fs.read_data(*cohort[:2], **options)


@pytest.mark.parametrize("options", [{"entry_date": "enrolled"}, {"visit_unit": "days"}, {"key": "id"}])
def test_options_that_do_not_apply_are_refused(read, options):
    with pytest.raises(fs.FuncsurvError, match=next(iter(options))):
        read("id,enrolled\n1,2020-01-01\n", **options)


def test_a_landmark_from_dated_labs_on_the_command_line(cohort, capsys):
    people, labs, _ = cohort
    flags = ["--curves", str(labs), "--entry-date", "joined", "--visit-unit", "days", "--landmark", "365"]
    assert not main(["fit", str(people), "Surv(last_days, died) ~ last(crp)", *flags])
    assert "last(crp)" in capsys.readouterr().out


def test_a_dated_row_for_each_day_is_still_a_mean_day(read, write):
    days = pd.DataFrame(np.ones((5, 24)), columns=[f"H{hour}" for hour in range(24)])
    days = days.assign(id=1, date=pd.date_range("2020-01-01", periods=5))
    data = read("id,enrolled\n1,2020-01-01\n", curves=write(days.to_csv(index=False), "days.csv"))
    np.testing.assert_allclose(data["H"].curves.grid, np.arange(24))


def test_dated_tests_have_a_curve_each(read, write):
    rows = "1,2020-01-01,crp,<5\n1,2020-01-01,alt,20\n1,2020-03-01,crp,7\n1,2020-03-01,alt,40\n2,2020-03-01,alt,9\n"
    labs = write(f"id,date,test,result\n{rows}", "labs.csv")
    with pytest.warns(fs.DataWarning, match="days since 'enrolled'"):
        data = read("id,enrolled\n1,2020-01-01\n", curves=labs, replace={"<5": 2.5})
    assert data["crp"].curves.grid.tolist() == [0, 60]
    np.testing.assert_allclose(data["crp"].curves.to_numpy(), [[2.5, 7]])
