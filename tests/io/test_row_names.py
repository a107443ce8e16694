"""Row names that are not sound must not become a curve."""

import pytest

import funcsurv as fs

PEOPLE = "id,age\n1,50\n2,60\n"


def long_file(header, names):
    rows = [f"{name},{row // 3 + 1},{row % 3},{10 * row}\n" for row, name in enumerate(names)]
    return f"{header},id,minute,act\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ('""', [1, 2, "", 4, 5, 6]),
        ('""', [1, 2, "NA", 4, 5, 6]),
        ("", [0, 1, 2, 0, 1, 2]),
        ("Unnamed: 0", [0, 1, 2, 0, 1, 2]),
        ("...1", [1, 2, 3, 4, 5, 6]),
        ("X", [1, 2, 3, 7, 8, 9]),
    ],
)
def test_row_names_are_left_out_of_a_long_file(header, names, write):
    people, path = write(PEOPLE, "people.csv"), write(long_file(header, names))
    for curves in (path, {"act": [path]}):
        with pytest.warns(fs.DataWarning, match="left out as row names"):
            data = fs.read_data(people, curves)
        assert list(data) == ["id", "age", "act"]
        assert data["act"].curves.to_numpy().tolist() == [[0, 10, 20], [30, 40, 50]]
    assert fs.read_data(path).shape == (6, 4)


def test_an_axis_called_x_and_an_unnamed_grid_are_kept(write):
    people = write(PEOPLE, "people.csv")
    assert list(fs.read_data(people, write(long_file("X", [4, 2, 3, 9, 1, 5])))) == ["id", "age", "X", "act"]
    data = fs.read_data(people, write(long_file("", [5, 6, 7, 5, 6, 7])), grid="column1")
    assert data["act"].array.grid.tolist() == [5, 6, 7]
