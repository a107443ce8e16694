"""Files of R and Stata that do not say all that is needed to read them."""

import gzip
import struct

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def r_string(text):
    return integers(9, -1) if text is None else integers(0x8009, len(text.encode())) + text.encode()


def r_vector(kind, length, content, attributes):
    """A vector as R serialises it. `attributes` are serialised already."""
    if not attributes:
        return integers(kind, length) + content
    pairs = [integers(0x402, 1) + r_string(name) + value for name, value in attributes.items()]
    return integers(kind | 0x300, length) + content + b"".join(pairs) + integers(254)


def r_text(*cells):
    return r_vector(16, len(cells), b"".join(map(r_string, cells)), {})


def write_rds(path, name, column):
    frame = r_vector(19, 1, column, {"names": r_text(name), "class": r_text("data.frame")})
    path.write_bytes(gzip.compress(b"X\n" + integers(2, 0x40000, 0x20300) + frame))
    return path


def r_stamp(zone):
    seconds = struct.pack(">d", pd.Timestamp("2024-06-01 13:00").timestamp())
    return r_vector(14, 1, seconds, {"class": r_text("POSIXct", "POSIXt"), "tzone": r_text(zone)})


def test_rs_stamps_without_a_zone_are_warned_of_and_both_remedies_work(tmp_path):
    pytest.importorskip("rdata")
    with pytest.warns(fs.FuncsurvWarning, match="no time zone for at"):
        frame = fs.read_data(write_rds(tmp_path / "a.rds", "at", r_stamp("")))
    assert frame["at"].dt.tz_localize("UTC").dt.tz_convert("America/New_York").dt.hour.item() == 9
    assert fs.read_data(tmp_path / "a.rds", tz="America/New_York")["at"].dt.hour.item() == 9
    assert fs.read_data(write_rds(tmp_path / "a.rds", "at", r_stamp("America/New_York")))["at"].dt.hour.item() == 9
    assert fs.read_data(write_rds(tmp_path / "a.rds", "at", r_stamp("UTC")))["at"].dt.hour.item() == 13


def test_rs_repeated_text_is_parsed_once(tmp_path, monkeypatch):
    rdata = pytest.importorskip("rdata")
    from funcsurv._adapters.rdata import _Parser

    if not hasattr(rdata.parser._parser.Parser, "_parse_vector_value"):
        pytest.skip("This release of rdata reads at its own pace.")
    parsed = []
    parse = _Parser.parse_R_object
    monkeypatch.setattr(_Parser, "parse_R_object", lambda *args, **kw: parsed.append(1) or parse(*args, **kw))
    cells = ["oui", None, "été", "ou"] * 500
    words = fs.read_data(write_rds(tmp_path / "a.rds", "word", r_text(*cells)))["word"]
    assert [None if pd.isna(word) else word for word in words] == cells
    assert len(parsed) < 50


def test_an_old_stata_file_takes_an_encoding(tmp_path):
    pytest.importorskip("pyreadstat")
    words = ["Москва", "Тверь"]
    stored = [word.encode("cp1251").decode("latin1") for word in words]
    dates = pd.to_datetime(["2020-01-01", "2021-02-03"])
    frame = pd.DataFrame({"city": stored, "region": pd.Categorical(stored), "seen": dates})
    frame.to_stata(tmp_path / "a.dta", version=114, write_index=False, convert_dates={"seen": "td"})
    back = fs.read_data(tmp_path / "a.dta", encoding="cp1251")
    assert list(back["city"]) == list(back["region"]) == words
    assert np.array_equal(back["seen"], dates)
