"""Columns of ASCII text as arrays, with no object for each cell and none of pandas' cost for each call."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.io.cells import MISSING

_QUOTE, _END = ord('"'), ord("\n")
_EXACT_DIGITS = 15  # a float holds any whole number of so many digits, so one division rounds it rightly
_POWERS = np.array([10**power for power in range(_EXACT_DIGITS + 1)], dtype=float)


@dataclass(frozen=True)
class ByteColumns:
    """`ends` has a row for each line and a column for each cell, and gives the byte that follows the cell."""

    text: bytes
    separator: str
    ends: Array

    @classmethod
    def of(cls, text: bytes, separator: str, width: int) -> "ByteColumns | None":
        """None unless every line has `width` cells. The text ends in a line feed. Quotes hide no separator."""
        codes = np.frombuffer(text, dtype=np.uint8)
        is_edge = codes == _END
        n_lines = np.count_nonzero(is_edge)
        is_edge |= codes == ord(separator)
        ends = np.flatnonzero(is_edge)
        if len(ends) != n_lines * width or (codes.take(ends[width - 1 :: width]) != _END).any():
            return None
        return cls(text, separator, ends.reshape(n_lines, width))

    def _spans(self, place: int) -> tuple[Array, Array]:
        """Where each of a column's cells starts, and its length."""
        before = self.ends[:, place - 1] if place else np.concatenate([[-1], self.ends[:-1, -1]])
        starts = before + 1
        return starts, self.ends[:, place] - starts

    def first_rows(self, count: int) -> list[str]:
        """The cells of the first rows, one row after another."""
        lines = self.text[: self.ends[:count][-1, -1]].decode()
        return lines.replace("\n", self.separator).split(self.separator)

    def words(self, place: int) -> Array | None:
        """A column as bytes, if its cells are all of one length. Quotes around them all are left off."""
        starts, lengths = self._spans(place)
        length = int(lengths[0])
        if not length or (lengths != length).any():
            return None
        codes = np.frombuffer(self.text, dtype=np.uint8)
        if length > 2 and codes[starts[0]] == _QUOTE:
            if (codes.take([starts, starts + length - 1]) != _QUOTE).any():
                return None
            starts, length = starts + 1, length - 2
        # Overlapping words, one from each byte.
        windows: Array = np.ndarray(len(self.text) - length + 1, f"S{length}", self.text, strides=(1,))
        return np.asarray(windows[starts])

    def _short_decimals(self, place: int) -> Array | None:
        """A column of cells such as -12.5, and gaps; None if it has anything else."""
        starts, lengths = self._spans(place)
        longest = int(lengths.max())
        if longest > _EXACT_DIGITS:
            return None
        lengths = lengths.astype(np.uint8)
        codes = np.frombuffer(self.text, dtype=np.uint8)
        whole = np.zeros(len(starts))
        n_digits, n_decimals, n_points = np.zeros((3, len(starts)), dtype=np.uint8)
        for offset in range(longest):
            byte = codes[offset:].take(starts, mode="clip") * (lengths > offset)
            digit = byte - np.uint8(ord("0"))
            is_digit = digit < 10
            whole *= np.uint8(9) * is_digit + np.uint8(1)
            whole += digit * is_digit
            n_digits += is_digit
            n_decimals += is_digit * n_points
            n_points += byte == ord(".")
        is_negative = codes.take(starts) == ord("-")
        is_other = (n_digits == 0) | (n_points > 1) | (n_digits + n_points + is_negative != lengths)
        worded = np.flatnonzero(is_other & (lengths > 0))
        for start, end in zip(starts[worded].tolist(), self.ends[worded, place].tolist(), strict=True):
            if self.text[start:end].decode() not in MISSING:
                return None
        values = whole / _POWERS.take(n_decimals, mode="clip")
        values[is_negative] *= -1
        values[is_other] = np.nan
        return values

    def numbers(self, places: list[int]) -> list[Array] | None:
        """These columns with the values that pandas gives them, or None if it finds more than numbers."""
        columns = {place: self._short_decimals(place) for place in places}
        others = [place for place, values in columns.items() if values is None]
        if others:
            frame = pd.read_csv(
                io.BytesIO(self.text),
                sep=self.separator,
                header=None,
                usecols=others,
                quoting=csv.QUOTE_NONE,
                keep_default_na=False,
                na_values=MISSING,
                skip_blank_lines=False,
                low_memory=False,
            )
            if any(dtype.kind not in "if" for dtype in frame.dtypes):
                return None
            columns |= {place: frame[place].to_numpy(dtype=float) for place in others}
        return [np.asarray(values) for values in columns.values()]
