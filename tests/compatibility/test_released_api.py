"""Programs and commands that were written for a release still run."""

import inspect
import pkgutil
import shlex

import pytest
from compatibility import api
from compatibility.releases import RELEASES
from manual import COMMANDS_PAGE, PAGES, blocks

import funcsurv as fs
from funcsurv.cli import main


def released(section):
    """Each release, with each name in that section of its record."""
    return [(release, name) for release in RELEASES for name in release.api[section]]


def broken_calls(old, now):
    """How a call that the parameters `old` accepted could fail, or mean something else, with those of `now`."""
    problems = []
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [each[1] for each in now]:
                problems.append(f"*{name} is gone")
        elif name not in by_name:
            problems.append(f"{name} is gone")
        else:
            new_place, new_kind, new_default = by_name[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind != "KEYWORD_ONLY" and new_place != place):
                problems.append(f"{name} has moved")
            if default is not None and new_default != default:
                problems.append(f"{name} defaults to {new_default}, not {default}")
    known = {name for name, _, _ in old}
    required = [name for name, kind, default in now if default is None and not kind.startswith("VAR_")]
    return problems + [f"{name} is new and required" for name in required if name not in known]


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_names_are_still_exported(release):
    assert set(release.api["all"]) <= {name for name in fs.__all__ if hasattr(fs, name)}


@pytest.mark.parametrize(("release", "name"), released("functions"), ids=str)
def test_a_function_accepts_the_same_calls(release, name):
    assert not broken_calls(release.api["functions"][name], api.parameters(api.public(name)))


@pytest.mark.parametrize(("release", "name"), released("classes"), ids=str)
def test_a_class_keeps_its_bases_and_members(release, name):
    old = release.api["classes"][name]
    cls = api.public(name)
    instance = api.instances().get(name)
    absent = object()
    problems = [f"not a {base}" for base in old["bases"] if not issubclass(cls, pkgutil.resolve_name(base))]
    if instance is not None and not isinstance(instance, cls):
        problems.append(f"the library returns a {type(instance).__name__} in its place")
    if old["parameters"] is not None:
        problems += broken_calls(old["parameters"], api.parameters(cls))
    for method, parameters in old["methods"].items():
        if callable(getattr(cls, method, None)):
            problems += [f"{method}: {each}" for each in broken_calls(parameters, api.method_parameters(cls, method))]
        else:
            problems.append(f"{method} is gone")
    # Looked up on an instance, so that a property may become an attribute, and an attribute a property.
    problems += [
        f"{each} is gone" for each in old["attributes"] if inspect.getattr_static(instance, each, absent) is absent
    ]
    assert not problems, "\n".join(problems)


ONLY_RAISED = {
    (name, member) for release, name in released("classes") for member in release.api["classes"][name]["only_raised"]
}


@pytest.mark.parametrize(("name", "member"), sorted(ONLY_RAISED))
def test_an_undefined_member_still_says_so(name, member):
    arguments = [[0.0]] if member == "loglike" else []
    with pytest.raises(fs.UndefinedError):
        getattr(api.instances()[name], member)(*arguments)


@pytest.mark.parametrize(("release", "command"), released("commands"), ids=str)
def test_a_command_keeps_its_flags(release, command):
    old = release.api["commands"][command]
    now = api.command_line()[command]
    problems = [f"{flag} is gone" for flag in old if flag not in now]
    for flag, found in now.items():
        was = old.get(flag, {**found, "required": False})
        if found["required"] and not was["required"]:
            problems.append(f"{flag} is now required")
        if was["nargs"] != found["nargs"] and not (was["nargs"] is None and found["nargs"] in ("?", "+", "*")):
            problems.append(f"{flag} takes another number of values")
        if found["choices"] and not (was["choices"] and set(was["choices"]) <= set(found["choices"])):
            problems.append(f"{flag} takes only {found['choices']}")
    assert not problems, "\n".join(problems)


def pages_to_run():
    """The released pages, but for those whose code begins a later page. test_manual.py runs today's."""
    covered = ["\n".join(blocks(page, "python")) for page in PAGES]
    pages = []
    for release in reversed(RELEASES):
        for page in sorted(release.manual.glob("*.txt")):
            code = page.read_text(encoding="utf-8")
            if not any(later.startswith(code) for later in covered):
                covered.append(code)
                pages.append(pytest.param(page, id=f"{release}-{page.stem}"))
    return pages


@pytest.mark.filterwarnings("ignore::funcsurv.DroppedRowsWarning", "ignore:These regions may be false")
@pytest.mark.parametrize("page", pages_to_run())
def test_the_released_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(page.read_text(encoding="utf-8"), page, "exec"), {})


def test_the_released_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (todays,) = blocks(COMMANDS_PAGE, "sh")
    covered = {tuple(shlex.split(line)) for line in todays.splitlines()}
    for release in reversed(RELEASES):
        for line in (release.manual / "commands.sh").read_text(encoding="utf-8").splitlines():
            # The simulation study would take minutes, and a second process.
            brief = line.replace("flcrm-size --jobs 2", "flcrm-size --jobs 1 --reps 2 --n 200 --censoring 0.1")
            words = tuple(shlex.split(brief, comments=True))
            # A later command may read what this one saves.
            if words not in covered or "--save" in words:
                assert main(list(words[1:])) == 0, line
                covered.add(words)
