"""A saved formula names its functions by module. These modules have moved since a release wrote their names."""

# All that these held for users is in the package itself, which is the address that will not change again.
_MOVED_MODULES = {
    "funcsurv.curves.fpca": "funcsurv",
    "funcsurv.formula.transforms": "funcsurv",
    "funcsurv.models.concordance": "funcsurv",
    "funcsurv.models.loading": "funcsurv",
    "funcsurv.models.validation.folds": "funcsurv",
    "funcsurv.models.validation.results": "funcsurv",
    "funcsurv.models.validation.splits": "funcsurv",
}


def current_module(saved_name: str) -> str:
    """The module to import for one that a saved file names."""
    return _MOVED_MODULES.get(saved_name, saved_name)
