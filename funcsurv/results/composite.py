"""Several fits of one model, such as one for each cause, whose members are those of a single fit stacked by key."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial, wraps
from operator import attrgetter
from typing import Any, Concatenate, Generic, ParamSpec, TypeAlias, TypeVar

import pandas as pd

from funcsurv._messages import collected_warnings, warn
from funcsurv._notes import Note, about_fit
from funcsurv._progress import progress
from funcsurv.exceptions import FuncsurvError
from funcsurv.results.base import (
    estimates_of,
    methods_of,
    readable_names_of,
    sections_of,
    variables_of,
    warn_of_withheld_in,
)
from funcsurv.results.estimates import Estimates
from funcsurv.results.forest import RegressionResults
from funcsurv.results.inference import HypothesisTest, tests_frame
from funcsurv.results.methods import Sentence, merged_sentences
from funcsurv.results.report import Section
from funcsurv.results.single import FitResults
from funcsurv.tables.labels import Labeller

Key: TypeAlias = Hashable  # a label, or a tuple of them if the key has several levels

R = TypeVar("R", bound="FitResults[Any] | CompositeResults[Any]")
T = TypeVar("T")
Arguments = ParamSpec("Arguments")


def merged_notes(notes_by_heading: Mapping[str, Sequence[Note]]) -> list[Note]:
    """What holds for every fit is said once, and comes first. The rest is said of its own fit."""
    first, *others = notes_by_heading.values()
    shared = [note for note in first if all(note in notes for notes in others)]
    merged = list(shared)
    for heading, notes in notes_by_heading.items():
        merged += [about_fit(note, heading) for note in notes if note not in shared]
    return merged


class CompositeResults(RegressionResults, Generic[R]):
    """Fits by key. A table of a single fit gains the key as its first levels, and a vector becomes a column."""

    def __init__(self, fits: Mapping[Key, R], key_names: Sequence[str]) -> None:
        self._fits = dict(fits)
        self._key_names = list(key_names)
        self.converged: bool = all(res.converged for res in fits.values())
        self.notes = merged_notes(self._by_heading({key: res.notes for key, res in fits.items()}))

    @abstractmethod
    def _heading(self, key: Key) -> str:
        """What one fit is called in summaries, figures and messages."""

    def _by_heading(self, values: Mapping[Key, T]) -> dict[str, T]:
        return {self._heading(key): value for key, value in values.items()}

    @property
    def _first(self) -> R:
        return next(iter(self._fits.values()))

    def _ask(self, questions: Mapping[Key, Callable[[], T]]) -> dict[Key, T]:
        """Each key's answer. An error names its fit, as does a warning that not every fit gave."""
        answers = {}
        warnings = {}
        for key, question in progress(questions.items(), "Going through the fits"):
            with collected_warnings() as caught:
                try:
                    answers[key] = question()
                except FuncsurvError as error:
                    raise type(error)(f"[{self._heading(key)}] {error}") from None
            warnings[key] = {str(warning): type(warning) for warning in caught}
        to_give = {}
        for key, categories in warnings.items():
            for message, category in categories.items():
                is_shared = all(message in others for others in warnings.values())
                to_give[message if is_shared else f"[{self._heading(key)}] {message}"] = category
        for message, category in to_give.items():
            warn(message, category)
        return answers

    def _ask_each(self, question: Callable[[R], T]) -> dict[Key, T]:
        return self._ask({key: partial(question, res) for key, res in self._fits.items()})

    def _index(self, keys: Sequence[Key]) -> pd.Index:
        if len(self._key_names) > 1:
            return pd.MultiIndex.from_tuples(keys, names=self._key_names)
        return pd.Index(keys, name=self._key_names[0])

    def _as_rows(self, tables: Mapping[Key, pd.DataFrame]) -> pd.DataFrame:
        """One table under another, with the notes and caveats of all."""
        table = pd.concat(tables, names=self._key_names)
        attrs = [part.attrs for part in tables.values()]
        for name in attrs[0]:
            if name == "notes":
                table.attrs[name] = merged_notes(self._by_heading({key: tables[key].attrs[name] for key in tables}))
            elif name in ("band", "caveat", "per"):
                distinct = dict.fromkeys(part[name] for part in attrs if part[name])
                table.attrs[name] = (" " if name == "caveat" else "; ").join(distinct) or None
        return table

    def _as_columns(self, vectors: Mapping[Key, pd.Series]) -> pd.DataFrame:
        first, *others = (vector.index for vector in vectors.values())
        if any(index.has_duplicates for index in [first, *others]) and not all(map(first.equals, others)):
            raise FuncsurvError("The fits have different rows, whose labels repeat. Give the data a unique index.")
        return pd.concat(vectors, axis=1, names=self._key_names)

    def _as_tests(self, tests: Mapping[Key, HypothesisTest]) -> pd.DataFrame:
        table = tests_frame(dict(enumerate(tests.values())), "fit")
        return table.set_axis(self._index(list(tests)))

    def _as_series(self, values: Mapping[Key, object]) -> pd.Series:
        return pd.Series(list(values.values()), self._index(list(values)))

    def _sections_of_fits(self, omitted_code: str | None = None) -> Iterator[Section]:
        for key, res in self._fits.items():
            for section in sections_of(res):
                if section.code != omitted_code:
                    yield section._replace(heading=f"{section.heading}: {self._heading(key)}")

    def _readable_names(self, labeller: Labeller) -> dict[str, str]:
        names = {}
        for res in self._fits.values():
            names.update(readable_names_of(res, labeller))
        return names

    def _methods(self) -> Iterator[Sentence]:
        yield from merged_sentences(self._by_heading({key: methods_of(res) for key, res in self._fits.items()}))

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        return self._by_heading(self._ask_each(lambda res: estimates_of(res, alpha)[""]))

    def _variables(self) -> list[str]:
        return variables_of(self._first)

    def _warn_of_withheld(self) -> None:
        warn_of_withheld_in(self._first)


Composite: TypeAlias = CompositeResults[Any]
Stack: TypeAlias = Callable[[Composite, Mapping[Key, Any]], T]


def _as_dict(_: Composite, values: Mapping[Key, T]) -> dict[Key, T]:
    return dict(values)


# How the fits' answers are put together, and how a docstring says so.
ROWS = CompositeResults._as_rows, "one under another, with the key first in the index"  # noqa: SLF001
COLUMNS = CompositeResults._as_columns, "with a column for each key"  # noqa: SLF001
TESTS = CompositeResults._as_tests, "as a table with a row for each key"  # noqa: SLF001
SERIES = CompositeResults._as_series, "as a Series by key"  # noqa: SLF001
DICT = _as_dict, "in a dict by key"


def stacked(
    method: Callable[Concatenate[R, Arguments], object], form: tuple[Stack[T], str]
) -> Callable[Concatenate[Composite, Arguments], T]:
    """The method of a composite that calls a single fit's `method` on every fit, with the same arguments."""
    stack, described = form
    signature = inspect.signature(method)

    @wraps(method)
    def on_every_fit(self: Composite, /, *args: Arguments.args, **options: Arguments.kwargs) -> T:
        if signature.bind(self, *args, **options).arguments.get("ax") is not None:
            raise FuncsurvError(f"Each fit gets a figure of its own. To pass ax=, call {method.__name__} on one fit.")
        return stack(self, self._ask_each(lambda res: method(res, *args, **options)))

    single_doc = (inspect.getdoc(method) or "").partition("\nExamples\n")[0]
    on_every_fit.__doc__ = f"Every fit's answer, {described}. A single fit's is as follows.\n\n{single_doc}"
    return on_every_fit


def stacked_attribute(name: str, form: tuple[Stack[object], str]) -> property:
    """The attribute of a composite that holds every fit's attribute of that name."""
    stack, described = form

    def of_every_fit(self: Composite) -> object:
        return stack(self, self._ask_each(attrgetter(name)))

    return property(of_every_fit, doc=f"Every fit's ``{name}``, {described}.")
