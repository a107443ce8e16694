"""The rule for the names of wide columns."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import funcsurv as fs
from funcsurv.curves.parsing.names import bare_names, is_point, stem_of, wide_names

DAY = [(hour, minute) for hour in range(24) for minute in (0, 15, 30, 45)]
HOURS = np.arange(96) / 4
STYLES = ["_{h:02}:{m:02}", " {h}:{m:02}:00", "_{h:02}_{m:02}", "_{h:02}{m:02}", "{h:02}{m:02}", ".{h:02}.{m:02}"]
STYLES += ["_{h}h{m:02}", "_{h:02}-{m:02}", "_{twelve}:{m:02} {half}M", "_{twelve}_{m:02}{half}m", "_{h:02}{m:02}00"]


def clock(style, times):
    return ["act" + style.format(h=h, m=m, twelve=h % 12 or 12, half="AP"[h >= 12]) for h, m in times]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("start", [0, 4, 18])
def test_a_day_is_read_in_hours_from_wherever_it_starts(style, start):
    names = clock(style, DAY[4 * start :] + DAY[: 4 * start])
    found = wide_names("act", ["id", *names, "active"])
    assert (found.columns, found.warnings) == (names, ())
    np.testing.assert_array_equal(found.points, start + HOURS)
    assert {stem_of(name) for name in names} == {"act"}


@pytest.mark.parametrize("style", STYLES)
def test_a_day_sorted_as_text_starts_at_midnight(style):
    assert wide_names("act", sorted(clock(style, DAY))).columns == clock(style, DAY)


@pytest.mark.parametrize(
    ("names", "points"),
    [
        ("W_1 W_0.25 W_-3", [1, 0.25, -3]),
        ("W.2 W.1 W_mean", [2, 1]),
        ("W1 W2 W10", [1, 2, 10]),
        ("W_1 W_2 W_1_sd W2_1 W2_2 W1 w_7 w_8", [1, 2]),
        ("W_0001 W_0002 W_0003", [1, 2, 3]),
        ("W_1000 W_1100 W_1200", [1000, 1100, 1200]),
        ("W_0900 W_0950 W_1000", [900, 950, 1000]),
        ("W_0.00 W_0.50 W_1.00 W_2.00", [0, 0.5, 1, 2]),
        ("W_2001 W_2005 W_2010", [2001, 2005, 2010]),
        ("W0 W30 W100", [0, 30, 100]),
        ("W0 W10 W20 W30 W40 W50 W100", [0, 10, 20, 30, 40, 50, 100]),
        ("W_0 W_30min W_2h", [0, 30, 120]),
        ("W_30m W_1.5h", [30, 90]),
        ("W_6m W_1y", [6, 12]),
        ("W_900nm W_1um", [900, 1000]),
        ("W-1 W-2 W-10", [1, 2, 10]),
        ("W-2 W-1 W-0", [2, 1, 0]),
        ("W-2 W-1 W0 W1", [-2, -1, 0, 1]),
        ("W-1 W0 W+1", [-1, 0, 1]),
        ("W--1 W-0 W-1", [-1, 0, 1]),
        ("W_10:00 W_11:00 W_8:00 W_9:00", [10, 11, 8, 9]),
        ("W_22:00 W_23:00 W_00:00 W_01:00", [22, 23, 24, 25]),
        ("W_2020-01-31 W_2020-02-02", [0, 2]),
        ("W_20200131 W_20200202", [0, 2]),
    ],
)
def test_clear_names_give_their_points_without_a_warning(names, points):
    found = wide_names("W", names.split())
    assert dict(zip(found.columns, found.points, strict=True)) == dict(zip(names.split(), points, strict=False))
    assert not found.warnings


@pytest.mark.parametrize("style", ["W_{}_{}", "W_{}_{:02}", "W_{:02}_{:02}"])
@pytest.mark.parametrize("shape", [(7, 24), (24, 7), (4, 5), (20, 50)])
def test_days_by_hours_are_an_image(style, shape):
    found = wide_names("W", [style.format(*each) for each in np.ndindex(shape)])
    assert (found.is_image, found.warnings) == (True, ())


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("W_08_00 W_08_30 W_09_00 W_09_30", "could be an image"),
        ("W_08_00 W_08_30 W_09_15 W_12_00", "could be an image"),
        ("W_0_0 W_0_30 W_1_0 W_1_30", "could be clock"),
        ("W_0800 W_0830 W_1200", "could be clock"),
        ("W_900 W_930 W_1000 W_1030", "could be plain"),
        ("W_08.00 W_08.30 W_12.00", "could be clock"),
        ("W-3 W-2 W-1", "minus"),
        ("W_22 W_23 W_0 W_1", "midnight"),
        ("W_0_5 W_1_0 W_1_5", "decimals"),
        ("W W.1 W.2", "first point"),
        ("W.1 W.2 W", "left out"),
        ("W_1 W_2 W_3 W_3.1 W_4", "repeated header"),
        ("W_00:00 W_01:00 W_02:00 W_22:00 W_23:00", "midnight"),
    ],
)
def test_a_doubt_is_stated_and_a_grid_settles_it(names, message):
    assert message in wide_names("W", names.split()).doubts[0]
    assert not wide_names("W", names.split(), range(len(names.split()))).warnings


@pytest.mark.parametrize("stray", ["W3", "w_3", "W_3a", "W_3h", "W_2_5", "W_2,5", " W_3", "W_baseline", "W_m1", "W_T3"])
def test_a_column_that_looks_like_a_point_is_not_left_out_silently(stray):
    assert wide_names("W", ["W_1", "W_2", stray]).left_out == (stray,)


@pytest.mark.parametrize(
    ("names", "points"),
    [
        (["00:00", "00:30"], [0, 0.5]),
        ([datetime.time(6), datetime.time(6, 30)], [6, 6.5]),
        (["11 AM", "12 PM", "1 p.m."], [11, 12, 13]),
        (["900 nm", "902\N{NO-BREAK SPACE}nm"], [900, 902]),
        (["t0", "t5"], [0, 5]),
        (["Day 1", "Day 14"], [1, 14]),
        (["Day -7", "Day 0"], [-7, 0]),
        (["CO2_1", "CO2_2"], [1, 2]),
        (["-2", "-1"], [-2, -1]),
        ([0, 1.5], [0, 1.5]),
    ],
)
def test_bare_names(names, points):
    found = bare_names(names)
    assert (found.columns, list(found.points)) == (names, points)
    assert bare_names(["id", *names]) is None


@pytest.mark.parametrize("names", ["W_1 W_1.0", "W_60min W_1h", "W_1nm W_1h", "W_1:00 W_1:75", "W_1 W_1e999"])
def test_names_that_cannot_be_points_are_refused(names):
    with pytest.raises(fs.DataError, match="W_1"):
        wide_names("W", names.split())


PIECES = st.sampled_from([*"_.-: +e0019hmW", "00", "15", "30", "24", "pm", "min", "2020", "999", "\u0663", "\u00b5m"])
TAILS = st.lists(PIECES, max_size=6).map("".join) | st.text(max_size=4)
NUMBERS = st.lists(st.tuples(st.integers(0, 30), st.sampled_from([0, 5, 15, 30, 61])), max_size=9)
FAMILIES = st.builds(clock, st.sampled_from([*STYLES, "_{h}_{m}", "-{h}", "_{h}_{m}_{m}", "_{h}{m}"]), NUMBERS)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(TAILS.map("act{}".format) | TAILS | st.floats() | st.none(), max_size=5), FAMILIES)
def test_any_names_give_distinct_points_or_our_own_error(odd, family):
    names = odd + family
    for name in names:
        assert stem_of(name) is None or (name.startswith(stem_of(name)) and not is_point(name))
    for read in (lambda: wide_names("act", names), lambda: bare_names(odd), lambda: bare_names(family)):
        try:
            found = read()
        except fs.DataError:
            continue
        if found is not None:
            assert len(np.unique(found.points, axis=0)) == len(set(found.columns)) > 1
            assert found.is_image or (found.points[1:] > found.points[:-1]).all()
