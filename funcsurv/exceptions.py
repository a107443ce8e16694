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


class UnkeptTimeError(UndefinedError):
    """Internal: a model was saved with its baseline at some times only, and `last_kept` is the last of them."""

    last_kept: float


class FuncsurvWarning(UserWarning):
    """Base class of funcsurv's warnings."""


class ConvergenceWarning(FuncsurvWarning):
    """The estimate is not a maximum: the iterations ran out, or a coefficient is infinite."""


class AliasedColumnWarning(FuncsurvWarning):
    """A column is constant or repeats other columns, and was left out."""


class DroppedRowsWarning(FuncsurvWarning):
    """Rows were left out for a reason other than an ordinary missing value."""


class DataWarning(FuncsurvWarning):
    """The data, or a file, were read in a way that may not be what was meant."""


class ExtrapolationWarning(FuncsurvWarning):
    """New values lie outside the range in which a term was fitted."""


class FollowUpWarning(FuncsurvWarning):
    """A time lies where the follow-up says little or nothing."""


class InferenceWarning(FuncsurvWarning):
    """An interval, a p-value or a score may not hold its stated level."""


class LookAheadWarning(FuncsurvWarning):
    """A predictor may hold information from after the time at which it is used."""


class SavingWarning(FuncsurvWarning):
    """A saved model lacks something that it needs, or holds something that may be private."""


class SpecificationWarning(FuncsurvWarning):
    """The formula or an option probably does not describe the model that was meant."""


class AdditiveEndWarning(InferenceWarning):
    """Internal: a time lies beyond the last at which a Cox-Aalen model's additive effects can be estimated."""


class ExactBaselineWarning(SavingWarning):
    """Internal: a model that was saved for sharing has a baseline that can reveal subjects' covariates."""


class LostEventsWarning(InferenceWarning):
    """Internal: a Cox-Aalen prediction leaves out events at which the additive effects cannot be estimated."""
