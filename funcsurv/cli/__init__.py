"""The ``funcsurv`` command."""

import argparse
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

import funcsurv as fs
from funcsurv._guard import lack_of_memory
from funcsurv.cli import fit, predict, reproduce, validate

__all__ = ["main"]

_COMMANDS: dict[str, ModuleType] = {"fit": fit, "predict": predict, "validate": validate, "reproduce": reproduce}


class _Once(argparse.Action):
    """Refuses a repeated option. argparse would keep the last, and so fit another model than the one meant."""

    is_given = False

    def _advice(self, namespace: argparse.Namespace, values: Any) -> str:
        flag = self.option_strings[0]
        earlier = getattr(namespace, self.dest)
        if self.metavar == "TERMS":
            return f"write {flag} {shlex.quote(f'{earlier} + {values}')}"
        if self.nargs == "+":
            return f"write {flag} {' '.join(map(str, [*earlier, *values]))}"
        if self.metavar == "COLUMN":
            return "it takes one column, so keep one, or name a column that combines them"
        return "it takes one value, so keep one"

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, _: str | None = None
    ) -> None:
        if self.is_given:
            parser.error(f"{self.option_strings[0]} is given twice; {self._advice(namespace, values)}")
        self.is_given = True
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    """A parser that takes each option once, and gives its errors in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    first_examples = "\n".join(module.EXAMPLES.splitlines()[0] for module in _COMMANDS.values())
    description = str(fs.__doc__).splitlines()[0]
    parser = _Parser(
        prog="funcsurv", description=description, epilog=f"examples:\n{first_examples}", formatter_class=raw
    )
    parser.add_argument("--version", action="version", version=f"funcsurv {fs.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"examples:\n{module.EXAMPLES}",
            formatter_class=raw,
        )
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser


def _say(kind: str, message: object) -> None:
    """Print a warning or an error on one line."""
    print(f"{kind}:", *str(message).split(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a level's name may not fit the terminal's code page
    with warnings.catch_warnings():
        warnings.simplefilter("always", fs.FuncsurvWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            args.run(args)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush would fail too
        except (fs.FuncsurvError, OSError) as error:
            _say("error", error)
            return 1
        except MemoryError as error:  # outside the library's own calls, as when the output is laid out
            _say("error", lack_of_memory("The command", str(error), "Use fewer rows, or fewer --times"))
            return 1
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
    return 0
