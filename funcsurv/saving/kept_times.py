"""A baseline that is saved at a few times only, so that its jumps no longer tell of single subjects."""

from dataclasses import dataclass

import numpy as np

from funcsurv._messages import listed, warn
from funcsurv._typing import Array, Record
from funcsurv.exceptions import ExactBaselineWarning, SavingWarning, UnkeptTimeError
from funcsurv.numerics.risksets import reach


@dataclass(frozen=True)
class KeptTimes:
    """The increasing `times` at which a baseline is known. It is also known to be zero up to the `origin`.

    `late` marks the strata that enter after others have had events, which the kept times no longer show.
    """

    times: Array
    origin: float
    late: Array

    @classmethod
    def of(cls, times: Array, entry: float, event_times: Array, late: Array) -> "KeptTimes":
        """`entry` is when follow-up begins."""
        has_event_at_entry = event_times.min(initial=np.inf) <= reach(np.array(entry))
        return cls(times, -np.inf if has_event_at_entry else float(entry), late)

    def check(self, times: Array) -> None:
        """Refuse any time at which the baseline is not known."""
        times = np.asarray(times, dtype=float)
        times = times[times > self.origin]
        nearest = self.times[np.maximum(np.searchsorted(self.times, reach(times), side="right") - 1, 0)]
        unknown = times[(nearest > reach(times)) | (times > reach(nearest))]
        if len(unknown):
            raise self.refusal(f"it is not known at {unknown[0]:g}", "Use those times")

    def refusal(self, consequence: str, remedy: str) -> UnkeptTimeError:
        kept = listed([f"{time:g}" for time in self.times], 12)
        error = UnkeptTimeError(
            f"This model was saved with its baseline at the times {kept} only, so {consequence}. "
            f"{remedy}, or use a copy that was saved without times=."
        )
        error.last_kept = float(self.times[-1])
        return error


def kept_record(kept: KeptTimes | None) -> Record:
    """What to add to a baseline's record."""
    return {} if kept is None else {"kept": {"times": kept.times, "origin": kept.origin, "late strata": kept.late}}


def read_kept(baseline: Record) -> KeptTimes | None:
    if "kept" not in baseline:
        return None
    record = baseline["kept"]
    return KeptTimes(record["times"], record["origin"], record["late strata"])


def _baselines(public: Record) -> list[Record]:
    """The records of the baselines of a fit, or of a composite's fits."""
    baselines = [public["baseline"]] if public.get("baseline") else []
    for fit in public.get("fits", []):
        baselines += _baselines(fit)
    return baselines


def has_coarse_baseline(public: Record) -> bool:
    return any("kept" in baseline for baseline in _baselines(public))


def warn_of_exact_baseline(public: Record) -> None:
    if any("kept" not in baseline for baseline in _baselines(public)):
        warn(
            "The file holds the exact baseline, whose jumps can reveal the covariates of most subjects who had an "
            "event. Before you share it, save it with a few times to predict at (times=, --save-times).",
            ExactBaselineWarning,
        )


def warn_if_too_fine(times: Array, event_times: Array, event_strata: Array) -> None:
    """Warn if two successive jumps are each of one event, since they give the risk of whoever left between them."""
    for stratum in np.unique(event_strata):
        events = np.sort(event_times[event_strata == stratum])
        counts = np.diff(np.searchsorted(events, reach(times), side="right"), prepend=0)
        is_single = counts[counts > 0] == 1
        pairs = np.flatnonzero(is_single[:-1] & is_single[1:])
        if len(pairs):
            first = times[counts > 0][pairs[0]]
            warn(
                f"Successive steps of the saved baseline hold one event each, first at {first:g}, "
                "so they can still reveal a subject's covariates. Keep fewer times, further apart.",
                SavingWarning,
            )
            return
