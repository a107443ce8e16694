"""What a Methods paragraph says of a term's curves. The sentences have no full stops."""

from collections.abc import Iterator

from funcsurv._messages import counted
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.labels import span_text
from funcsurv.terms.curve import CurveTerm


def points_sentence(term: CurveTerm, count: int, preparation: Preparation, is_irregular: bool = False) -> str:
    if preparation.surface is not None:
        return f"The analysis used {counted(count, 'image')} of {term.name}, on {preparation.surface}"
    points = "irregular points" if is_irregular else counted(len(preparation.grid), "point")
    span = span_text(preparation.grid, term.source.labels.axis)
    return f"The analysis used {counted(count, 'curve')} of {term.name}, at {points} {span}"


def smoothing_sentences(
    term: CurveTerm, bandwidth: float | tuple[float | None, ...] | None, was_chosen: bool
) -> Iterator[str]:
    if bandwidth is None:
        return
    widths = bandwidth if isinstance(bandwidth, tuple | list) else [bandwidth]
    shown = " by ".join(f"{width:.3g}" if width else "none" for width in widths)
    text = f"For {term.label}, the values of {term.name} were first smoothed with a bandwidth of {shown}"
    yield f"{text}, chosen by generalised cross-validation" if was_chosen else text


def decomposition_sentences(term: CurveTerm, fpca: Decomposition, is_smoothed: bool = True) -> Iterator[str]:
    """The sentences for curves that passed through their principal components."""
    yield points_sentence(term, fpca.n_curves, fpca.preparation, fpca.route in ("sparse", "irregular"))
    if fpca.route == "sparse":
        yield (
            f"Since the curves of {term.name} had few points, they were estimated from a common smoothed mean and "
            f"covariance (bandwidth {fpca.bandwidth:.3g})"
        )
        return
    if fpca.n_gapped:
        noun = "curve" if fpca.preparation.surface is None else "image"
        yield f"Missing values were filled in for {counted(fpca.n_gapped, noun)} of {term.name}"
    if is_smoothed:
        yield from smoothing_sentences(term, fpca.bandwidth, fpca.chose_bandwidth)
