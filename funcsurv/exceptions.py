"""The errors and warnings that funcsurv raises."""


class FuncsurvError(ValueError):
    """Base class of the errors that a change to the call or to the data can mend."""


class FormulaError(FuncsurvError):
    """The formula cannot be read or evaluated."""


class DataError(FuncsurvError):
    """The data hold values that the model cannot use."""


class UndefinedError(FuncsurvError, AttributeError):
    """The quantity asked for is not defined for this fit.

    It is an AttributeError too, so that ``hasattr(res, "aic")`` answers False where there is no AIC.
    """


class FuncsurvWarning(UserWarning):
    """Base class of funcsurv's warnings."""


class ConvergenceWarning(FuncsurvWarning):
    """The estimate is not a maximum: the iterations ran out, or a coefficient is infinite."""


class AliasedColumnWarning(FuncsurvWarning):
    """A column is constant or repeats other columns, and was left out."""


class DroppedRowsWarning(FuncsurvWarning):
    """Rows were left out for a reason other than an ordinary missing value."""
