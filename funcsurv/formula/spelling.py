"""A formula's text against the data's names: backticks, the dot, and names that Python would split."""

import builtins
import re
from collections.abc import Collection, Iterable

from funcsurv.exceptions import FormulaError
from funcsurv.formula.table import written

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)""")
_DOT = re.compile(r"(?<![\w)\]\0.])\.(?![\w.])")
_KEYWORDS_IN_CALLS = ("True", "False", "None", "if", "else", "in", "for", "not", "and", "or", "is")


def without_backticks(text: str) -> str:
    """The formula with each name in backticks written as patsy needs it."""

    def spelt(quoted: re.Match[str]) -> str:
        return written(quoted[0][1:-1]) if quoted[0].startswith("`") else quoted[0]

    text = _QUOTED.sub(spelt, text)
    if "`" in _unquoted(text):
        raise FormulaError(f"The formula {text!r} has a backtick without its partner. Write an odd name as `odd name`.")
    return text


def _unquoted(text: str) -> str:
    """With each string blanked out, in place."""
    return _QUOTED.sub(lambda quoted: "\0" * len(quoted[0]), text)


def _is_in_call(bare: str, position: int) -> bool:
    """Whether this place is inside a call or a subscript, and not only inside the formula's own brackets."""
    open_brackets: list[bool] = []  # for each, whether it follows a name
    for bracket in re.finditer(r"([\w)\]]\s*)?[(\[]|(?=[)\]])", bare[:position]):
        if bracket[0]:
            open_brackets.append(bool(bracket[1]))
        elif open_brackets:
            open_brackets.pop()
    return any(open_brackets)


def _is_ambiguous(name: str, in_call: bool) -> bool:
    """Whether a column's name, which is also valid code, may have been meant as the column."""
    if "(" in name or " - " in name:
        return False
    separators = ". " if in_call else "-. "  # inside a call, a minus is plain subtraction
    return any(separator in name for separator in separators)


def refuse_split_names(text: str, columns: Collection[object], known: Collection[str]) -> None:
    """A column such as ``age-group`` or ``log.bili``, written bare, would be read as something else."""

    def is_defined(word: str) -> bool:
        return written(word) == word and (word in columns or word in known or hasattr(builtins, word))

    bare = _unquoted(text)
    odd = [name for name in columns if isinstance(name, str) and name in bare and written(name) != name]
    for name in sorted(odd, key=len, reverse=True):
        words = re.findall(r"[^\W\d]\w*", name)
        if not words:
            continue
        is_code = all(map(is_defined, words))
        for found in re.finditer(rf"(?<![\w.]){re.escape(name)}(?![\w(]|\.\w)", bare):
            in_call = _is_in_call(bare, found.start())
            if in_call and name in _KEYWORDS_IN_CALLS:
                continue
            if not is_code or _is_ambiguous(name, in_call):
                advice = " To remove a term, put spaces round the minus." if "-" in name and is_code else ""
                raise FormulaError(
                    f"The column {name!r} is not a Python name. Write it as `{name}` or {written(name)}.{advice}"
                )


def has_dot(text: str) -> bool:
    return "~" in text and bool(_DOT.search(_unquoted(text)))


def with_dot(text: str, columns: Iterable[object]) -> str:
    """The dot replaced by these columns."""
    bare = _unquoted(text)
    names = list(columns)
    unnamed = [name for name in names if not isinstance(name, str)]
    if unnamed:
        raise FormulaError(f"The dot needs columns with names, but one is labelled {unnamed[0]!r}. Rename it.")
    if not names:
        raise FormulaError("The dot stands for the columns that the model does not otherwise use, and there are none.")
    terms = " + ".join(written(str(name)) for name in names)
    for found in reversed(list(_DOT.finditer(bare))):
        if found.start() < bare.find("~") or _is_in_call(bare, found.start()):
            raise FormulaError(
                "A dot stands for whole terms on the right of '~', as in y ~ . - id. Name the column instead."
            )
        text = f"{text[: found.start()]}({terms}){text[found.end() :]}"
    return text


def words_of(text: str) -> set[str]:
    """Every name that the text could be using."""
    bare_words = set(re.findall(r"\w+", _unquoted(text)))
    return bare_words | {quoted[1:-1] for quoted in _QUOTED.findall(text)}
