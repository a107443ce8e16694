"""Write the records of a release, which these tests compare with. Only that release's code may write them.

Enter the release in releases.py, copy this folder into a checkout of its commit, and run there
``PYTHONPATH=.:tests python -m compatibility.record COMMIT``. Then copy the new folder back.
"""

import gzip
import inspect
import json
import re
import sys
import warnings

from compatibility import api
from compatibility.answers import answers_of
from compatibility.questions import kind_of, questions_for
from compatibility.releases import HERE, RELEASES, file_stem

import funcsurv as fs

ROOT = HERE.parents[1]

# Only the library builds these, from internal objects, so their constructors are not public.
BUILT_INSIDE = re.compile(
    r".*Results|MeanPrediction|PosteriorPrediction|CrossValidation|CauseSpecific|FineGray|Landmark|series.curves"
)
# scikit-learn adds these to its subclasses.
METADATA_ROUTING = re.compile(r"set_\w+_request")
# Members that exist only to raise UndefinedError, so that their form is free to change.
ONLY_RAISED = {
    "CoxAalen": "loglike",
    "CoxAalenResults": "aic llf",
    "PFRBayesResults": "aic llf pvalues tvalues wald_test wald_test_terms",
    "RegularizedRateResults": "bse conf_int constancy_test constancy_tests cov_params pvalues se_table tvalues "
    "wald_test wald_test_terms",
}


def record_fits(release):
    release.saved.mkdir(parents=True)
    found = {}
    for name, fit in release.fits.items():
        res = fit.fit()
        for shared in (False, True):
            path = release.saved / f"{file_stem(name, shared)}.fsm"
            res.save(path, data=not shared)
            loaded = fs.load(path)
            kind = kind_of(loaded)
            found[path.stem] = {"class": kind, "answers": answers_of(loaded, fit, questions_for(kind, fit))}
    # Twelve digits are far beyond the tolerance, and compress better than seventeen.
    rounded = json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.12g}"))
    release.answers_file.write_bytes(gzip.compress(json.dumps(rounded, separators=(",", ":")).encode(), mtime=0))


def describe_class(name, cls):
    public = {getattr(fs, each): each for each in fs.__all__ if inspect.isclass(getattr(fs, each))}
    members = set(getattr(api.instances().get(name), "__dict__", ()))
    for base in cls.__mro__:
        if base.__module__.startswith("funcsurv"):
            members.update(vars(base))
    only_raised = ONLY_RAISED.get(name, "").split()
    members = sorted(
        member
        for member in members - set(only_raised)
        if not member.startswith("_") and not METADATA_ROUTING.fullmatch(member)
    )
    methods = [each for each in members if callable(getattr(cls, each, None))]
    return {
        "bases": [f"funcsurv.{public[each]}" for each in cls.__mro__[1:] if each in public]
        + [f"builtins.{each.__name__}" for each in cls.__mro__[:-1] if each.__module__ == "builtins"],
        "parameters": None if issubclass(cls, Exception) or BUILT_INSIDE.fullmatch(name) else api.parameters(cls),
        "methods": {each: api.method_parameters(cls, each) for each in methods},
        "attributes": [each for each in members if each not in methods],
        "only_raised": only_raised,
    }


def record_api(release):
    names = {name: getattr(fs, name) for name in fs.__all__}
    names |= {f"studies.{name}": getattr(fs.studies, name) for name in fs.studies.__all__}
    names |= {f"datasets.{name}": each for name, each in vars(fs.datasets).items() if name.startswith("load_")}
    names |= {f"sklearn.{name}": getattr(fs.sklearn, name) for name in fs.sklearn.__all__}
    names |= {name: api.public(name) for name in ("s", "af", "re", api.ACCESSOR)}
    found = {
        "all": fs.__all__,
        "functions": {name: api.parameters(each) for name, each in names.items() if inspect.isroutine(each)},
        "classes": {name: describe_class(name, each) for name, each in names.items() if inspect.isclass(each)},
        "commands": api.command_line(),
    }
    # The innermost lists go on one line each.
    text = re.sub(r"\[[^\[\]{}]*\]", lambda inner: re.sub(r"\n *", " ", inner[0]), json.dumps(found, indent=1))
    release.api_file.write_text(text + "\n", encoding="utf-8")


def record_manual(release):
    folder = release.manual
    folder.mkdir()
    commands = []
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
        if python := [code for language, code in blocks if language == "python"]:
            (folder / f"{page.stem}.txt").write_text("\n".join(python), encoding="utf-8")
        for language, code in blocks:
            commands += re.findall(r"(?:^|&& )(funcsurv .*)", code, re.MULTILINE) if language == "sh" else []
    (folder / "commands.sh").write_text("\n".join(commands) + "\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", fs.FuncsurvWarning)
    (chosen,) = (release for release in RELEASES if release.commit == sys.argv[1])
    record_fits(chosen)
    record_api(chosen)
    record_manual(chosen)
