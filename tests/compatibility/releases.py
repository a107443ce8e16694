"""The releases on record, and where their records are. A record never changes."""

import gzip
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from compatibility import fits, fits_8c6979e

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Release:
    """`saved` is the folder of its saved files and their answers, and `manual` that of its examples."""

    commit: str
    fits: dict
    saved: Path
    api_file: Path
    manual: Path

    def __str__(self):
        return self.commit

    @property
    def answers_file(self):
        return self.saved / "answers.json.gz"

    @cached_property
    def answers(self):
        """By file name without its suffix, the results' class and their answers."""
        return json.loads(gzip.decompress(self.answers_file.read_bytes()))

    @cached_property
    def api(self):
        return json.loads(self.api_file.read_text(encoding="utf-8"))


def _in_own_folder(commit, release_fits):
    return Release(commit, release_fits, HERE / commit / "saved", HERE / commit / "api.json", HERE / commit / "manual")


FIRST = Release("bc631ad", fits.FITS, HERE / "format-1", HERE / "released_api.json", HERE / "released_manual")

# Oldest first. A fit that two releases share has the same name in both.
RELEASES = [FIRST, _in_own_folder("8c6979e", fits_8c6979e.FITS)]
FITS = {name: fit for release in RELEASES for name, fit in release.fits.items()}


def file_stem(name, shared):
    return f"{name}-shared" if shared else name
