"""Write the records that these tests compare with. They are of commit bc631ad, and only it may write them.

With this folder copied into a checkout of that commit: ``PYTHONPATH=.:tests python -m compatibility.record``.
"""

import gzip
import inspect
import json
import re
import warnings
from pathlib import Path

from compatibility import api
from compatibility.answers import FORMAT_1, RECORD, answers_of, kind_of
from compatibility.fits import FITS

import funcsurv as fs

HERE = Path(__file__).parent
ROOT = HERE.parents[1]

# Only the library builds these, from internal objects, so their constructors are not public.
BUILT_INSIDE = re.compile(r".*Results|MeanPrediction|PosteriorPrediction")
# Members that exist only to raise UndefinedError, so that their form is free to change.
ONLY_RAISED = {
    "CoxAalen": "loglike",
    "CoxAalenResults": "aic llf",
    "PFRBayesResults": "aic llf pvalues tvalues wald_test wald_test_terms",
    "RegularizedRateResults": "bse conf_int constancy_test constancy_tests cov_params pvalues se_table tvalues "
    "wald_test wald_test_terms",
}


def record_fits():
    FORMAT_1.mkdir(exist_ok=True)
    found = {}
    for name, fit in FITS.items():
        res = fit.fit()
        for stem, data in ((name, True), (f"{name}-shared", False)):
            res.save(FORMAT_1 / f"{stem}.fsm", data=data)
            loaded = fs.load(FORMAT_1 / f"{stem}.fsm")
            found[stem] = {"class": kind_of(loaded), "answers": answers_of(loaded, fit)}
    # Twelve digits are far beyond the tolerance, and compress better than seventeen.
    rounded = json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.12g}"))
    RECORD.write_bytes(gzip.compress(json.dumps(rounded, separators=(",", ":")).encode(), mtime=0))


def describe_class(name, cls):
    public = {getattr(fs, each): each for each in fs.__all__ if inspect.isclass(getattr(fs, each))}
    own = [each for each in cls.__mro__ if each.__module__.startswith("funcsurv")]
    members = {member for each in own for member in vars(each)} | set(
        getattr(api.instances().get(name), "__dict__", ())
    )
    only_raised = ONLY_RAISED.get(name, "").split()
    members = sorted(each for each in members if not each.startswith("_") and each not in only_raised)
    methods = [each for each in members if callable(getattr(cls, each, None))]
    return {
        "bases": [f"funcsurv.{public[each]}" for each in cls.__mro__[1:] if each in public]
        + [f"builtins.{each.__name__}" for each in cls.__mro__[:-1] if each.__module__ == "builtins"],
        "parameters": None if issubclass(cls, Exception) or BUILT_INSIDE.fullmatch(name) else api.parameters(cls),
        "methods": {each: api.method_parameters(cls, each) for each in methods},
        "attributes": [each for each in members if each not in methods],
        "only_raised": only_raised,
    }


def record_api():
    names = {name: getattr(fs, name) for name in fs.__all__}
    names |= {f"studies.{name}": getattr(fs.studies, name) for name in fs.studies.__all__}
    names |= {f"datasets.{name}": each for name, each in vars(fs.datasets).items() if name.startswith("load_")}
    found = {
        "all": fs.__all__,
        "functions": {name: api.parameters(each) for name, each in names.items() if inspect.isfunction(each)},
        "classes": {name: describe_class(name, each) for name, each in names.items() if inspect.isclass(each)},
        "commands": api.command_line(),
    }
    # The innermost lists go on one line each.
    text = re.sub(r"\[[^\[\]{}]*\]", lambda inner: re.sub(r"\n *", " ", inner[0]), json.dumps(found, indent=1))
    (HERE / "released_api.json").write_text(text + "\n", encoding="utf-8")


def record_manual():
    folder = HERE / "released_manual"
    folder.mkdir(exist_ok=True)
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
    record_fits()
    record_api()
    record_manual()
