"""What goes into a Curves column, and its way through files and other libraries."""

import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import sparse_curves
from numpy.testing import assert_allclose, assert_array_equal

import funcsurv as fs
from funcsurv.curves.column.array import own_sample

pa = pytest.importorskip("pyarrow")

FULL = np.random.default_rng(0).normal(size=(6, 12))
VALUES = FULL.copy()
VALUES[0], VALUES[:, 3], VALUES[2, 5] = np.nan, np.nan, np.nan
MASK = np.arange(12) > 1
KINDS = {
    "shared": fs.Curves(VALUES, np.arange(12) / 3),
    "single": fs.Curves(VALUES.astype("float32")),
    "counts": fs.Curves(np.arange(72).reshape(6, 12) * 10),
    "ragged": fs.Curves.from_long(sparse_curves(6, 0)[0], "id", "s", "W").array.take([0, -1, 2, 3], allow_fill=True),
    "image": fs.Curves(VALUES.reshape(6, 3, 4), ([0, 1, 5], [1, 2, 3, 9]), mask=MASK.reshape(3, 4)),
    "volume": fs.Curves(VALUES.reshape(6, 2, 3, 2)),
    "mesh": fs.Curves(VALUES, weights=np.arange(12) / 7, mask=MASK),
    "missing": fs.Curves(np.full((2, 3), np.nan)),
    "empty": fs.Curves(FULL)[:0],
}


def through_feather(frame):
    frame.to_feather(file := io.BytesIO(), chunksize=2)
    return pd.read_feather(io.BytesIO(file.getvalue()))


def through_polars(frame):
    column = pytest.importorskip("polars").read_parquet(frame.to_parquet())["W"]
    return frame.assign(W=fs.Curves(column)) if frame["W"].notna().any() else frame


WAYS = {
    "parquet": lambda d: pd.read_parquet(io.BytesIO(d.to_parquet())),
    "feather": through_feather,
    "polars": through_polars,
    "csv": lambda d: pd.read_csv(io.StringIO(d.to_csv(index=False)), dtype={"id": int, "W": "curves"}),
    "pickle": lambda d: pickle.loads(pickle.dumps(d)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_column_comes_back_whole(kind, way):
    frame = pd.DataFrame({"id": np.arange(len(KINDS[kind])), "W": KINDS[kind]})
    back = WAYS[way](frame)
    assert back.equals(frame)
    assert "values" not in repr(back) + back.to_html()
    if kind not in ("missing", "empty", "ragged"):  # these have only padding to differ in
        assert_array_equal(back["W"].array.values, KINDS[kind].values)


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.4.0", reason="It needs NumPy's __numpy_dtype__.")
def test_convert_dtypes_leaves_curves_alone():
    frame = pd.DataFrame({"id": range(6), "W": KINDS["shared"]})
    assert frame.convert_dtypes(dtype_backend="pyarrow")["W"].equals(frame["W"])
    assert frame[:1].convert_dtypes(dtype_backend="pyarrow")["W"].isna().all()


@pytest.mark.parametrize("text", ["curve(grid=0 1; values=1", "curve(grid=0 1; values=1)", "image(shape=2)", "3"])
def test_damaged_text_is_refused(text):
    with pytest.raises(fs.DataError, match="'W'"):
        fs.Curves.from_text(pd.Series(["curve(grid=0 1; values=1 2)", text], name="W"))


@pytest.mark.parametrize("labels", [[0, 1, 12], ["t0", "t1", "t12"], ["00:00", "01:00", "12:00"], ["0h", "1h", "12h"]])
def test_labels_are_not_silently_ignored(labels):
    frame = pd.DataFrame(FULL[:, :3], columns=labels)
    for make in (fs.Curves, fs.FPCA):
        with pytest.warns(fs.FuncsurvWarning, match="grid=frame.columns"):
            make(frame)
        assert list(make(frame, grid=frame.columns).grid) == [0, 1, 12]


@pytest.mark.parametrize("labels", [None, ["V1", "V2", "V3"], list("abc")])
def test_labels_that_only_count_give_no_warning(labels):
    assert list(fs.Curves(pd.DataFrame(FULL[:, :3], columns=labels)).grid) == [0, 0.5, 1]


SPANS, DATES = pd.to_timedelta([0, 1, 3], unit="h"), pd.date_range("2020", periods=3)


@pytest.mark.parametrize(
    "times", [SPANS, list(SPANS), list(SPANS.to_numpy()), pa.array(SPANS), DATES, DATES.tz_localize("UTC"), DATES.date]
)
def test_times_never_become_ticks(times):
    with pytest.raises(fs.DataError, match="dates or durations"):
        fs.Curves(FULL[:, :3], times)
    with pytest.raises(fs.DataError, match="dates or durations"):
        fs.Curves(pd.DataFrame({"a": 1.0, "b": np.asarray(times)}))
    with pytest.raises(fs.DataError, match="dates or durations"):
        fs.Curves.from_long(pd.DataFrame({"id": 1, "s": np.asarray(times), "v": 1.0}), "id", "s", "v")


def test_decimals_are_numbers():
    curves = fs.Curves([[Decimal("1.5"), None, Decimal(2)]], [Decimal("0.5"), Decimal(1), Decimal(2)])
    assert (list(curves[0].grid), list(curves[0].values)) == ([0.5, 2], [1.5, 2])


def test_different_masks_or_areas_cannot_share_a_column():
    image, mesh = pd.Series(KINDS["image"]), pd.Series(KINDS["mesh"])
    plain = pd.Series(fs.Curves(image, mask=np.ones((3, 4))))
    for parts in ([image, plain], [mesh, pd.Series(fs.Curves(mesh, weights=np.ones(12)))]):
        with pytest.raises(fs.DataError, match="mask"):
            pd.concat(parts)
    assert pd.concat([image, pd.Series(fs.Curves(plain, mask=MASK.reshape(3, 4)))]).equals(pd.concat([image, image]))


def test_points_cannot_be_indexed():
    with pytest.raises(IndexError, match="row alone"):
        KINDS["shared"][:, :7]


@pytest.mark.parametrize("form", ["list", "fixed", "polars list", "polars array", "polars frame", "arrow frame"])
def test_other_libraries_columns_are_curves(form):
    pl = pytest.importorskip("polars") if "polars" in form else None
    values = np.random.default_rng(0).normal(size=(40, 5))
    values[1], values[2, 2] = np.nan, np.nan
    rows = [None if i == 1 else [None if np.isnan(each) else each for each in row] for i, row in enumerate(values)]
    given = {
        "list": lambda: pa.chunked_array([rows[:9], rows[9:]]),
        "fixed": lambda: pa.array(rows, pa.list_(pa.float64(), 5)),
        "polars list": lambda: pl.Series(rows),
        "polars array": lambda: pl.Series(rows, dtype=pl.Array(pl.Float64, 5)),
        "polars frame": lambda: pl.DataFrame(values),
        "arrow frame": lambda: pa.table(list(values.T), list("abcde")),
    }[form]()
    assert_array_equal(fs.Curves(given).values, values)
    assert_allclose(fs.FPCA(given[3:]).transform(given), fs.FPCA(values[3:]).transform(values))
    if "frame" not in form:
        outcome = {"t": np.arange(1.0, 41), "e": np.ones(40)}
        frames = (pl.DataFrame if pl else pa.table)({**outcome, "W": given})[3:], pd.DataFrame(outcome)[3:]
        one, other = frames[0], frames[1].assign(W=fs.Curves(values[3:]))
        assert_allclose(*(fs.coxph("Surv(t, e) ~ fpc(W, r=2)", each).fit().params for each in (one, other)))


def test_nested_lists_are_images():
    assert_array_equal(fs.Curves(pa.array(FULL.reshape(6, 3, 4).tolist())).values, FULL.reshape(6, 3, 4))


@pytest.mark.parametrize("library", [pd.DataFrame, pa.table])
def test_from_long_takes_several_ids_and_values(library):
    long = {"id": list("bbaaa"), "day": [1, 1, 2, 1, 1], "s": [1, 0, 0, 0, 1], "x": [1, 2, 3, 4, 5]}
    curves = fs.Curves.from_long(library(long | {"y": [6, 7, None, 8, 9]}), ["id", "day"], "s", ["x", "y"])
    assert (list(curves.index), curves.index.names) == ([("a", 1), ("a", 2), ("b", 1)], ["id", "day"])
    assert_array_equal(curves["x"].array.values, [[4, 5], [3, np.nan], [2, 1]])
    assert list(curves["y"].isna()) == [False, True, False]
    with pytest.raises(fs.DataError, match="'day' or 's' is missing in row 4"):
        fs.Curves.from_long(library(long | {"day": [1, 1, 2, 1, None]}), ["id", "day"], "s", "x")


@pytest.mark.parametrize("kind", ["parquet", "feather", "pickle"])
def test_labels_survive_a_file(kind, tmp_path):
    pytest.importorskip("pyarrow")
    day = fs.Curves([[1.0, 2.0], [np.nan, np.nan]], [0, 12], axis_label="time of day", value_label="glucose (mg/dL)")
    frame = pd.DataFrame({"W": day, "image": fs.Curves(np.ones((2, 2, 2)), axis_label=("x (mm)", "y (mm)"))})
    getattr(frame, f"to_{kind}")(tmp_path / "file")
    back = getattr(pd, f"read_{kind}")(tmp_path / "file")
    assert own_sample(back["W"]).labels == own_sample(day).labels
    assert back["image"].array.axis_label == ("x (mm)", "y (mm)")


def test_a_pickle_from_before_labels():
    curves = fs.Curves([[1.0, 2.0]])
    cell = curves[0]
    del vars(own_sample(curves))["labels"], vars(vars(cell)["_row"])["labels"]
    old = pickle.dumps((curves, cell), protocol=0).replace(b"funcsurv.curves.column.cell", b"funcsurv.curves.column")
    curves, cell = pickle.loads(old)
    assert (curves + cell * 2).axis_label == "s"
