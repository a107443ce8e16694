"""Judge statements of the form "the function has this sign somewhere in here"."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.results.bands import signs
from funcsurv.studies.where.designs import Design, Sample


@dataclass(frozen=True)
class Statement:
    """`inside` marks the window's points, in the shape of the truth."""

    inside: Array
    sign: int


def located(findings: pd.DataFrame, sample: Sample) -> list[Statement]:
    """The findings of `locate`, as statements."""
    statements = []
    for _, finding in findings.iterrows():
        if "mask" in finding:
            inside = np.reshape(np.asarray(finding["mask"]), sample.truth.shape)
        elif finding["start"] <= finding["end"]:
            inside = (sample.grid >= finding["start"]) & (sample.grid <= finding["end"])
        else:
            inside = (sample.grid >= finding["start"]) | (sample.grid <= finding["end"])
        statements.append(Statement(inside, int(finding["sign"])))
    return statements


def shaded(sign_at_points: Array, is_cyclic: bool) -> list[Statement]:
    """A statement for each connected region in which a band lies on one side of zero."""
    from scipy import ndimage

    statements = []
    for sign in (1, -1):
        labels, _ = ndimage.label(sign_at_points == sign)
        if is_cyclic and labels[0] and labels[-1]:
            labels[labels == labels[-1]] = labels[0]
        statements += [Statement(labels == label, sign) for label in np.unique(labels[labels > 0])]
    return statements


def judge(statements: list[Statement], truth: Array) -> dict[str, float]:
    """Whether any statement is false or true, and the true ones' lengths as shares of the domain."""
    true_lengths = [
        statement.inside.mean() for statement in statements if np.any(statement.sign * truth[statement.inside] > 0)
    ]
    scores: dict[str, float] = {"false statement": len(true_lengths) < len(statements)}
    if truth.any():
        scores["true window"] = bool(true_lengths)
    if true_lengths:
        scores["shortest length"] = min(true_lengths)
        scores["mean length"] = float(np.mean(true_lengths))
    return scores


def score_locate(design: Design, rng: np.random.Generator) -> dict[str, float]:
    sample = design(rng)
    # Neither the scan nor the summary's test depends on the fit's smoothing, so none is searched for.
    findings = sample.fit(", sp=1e6").locate()
    scores = judge(located(findings, sample), sample.truth)
    return {f"locate: {quantity}": value for quantity, value in scores.items()}


def score_bands(design: Design, rng: np.random.Generator) -> dict[str, float]:
    sample = design(rng)
    res = sample.fit("")
    bands = {
        "conditional band": res.coef_function(method="bayesian"),
        "default band": res.coef_function(simultaneous=True),
    }
    values: dict[str, float] = {}
    for method, band in bands.items():
        sign_at_points = signs(band).reshape(sample.truth.shape)
        scores = judge(shaded(sign_at_points, sample.is_cyclic), sample.truth)
        scores["false point"] = bool(np.any((sign_at_points != 0) & (sign_at_points != np.sign(sample.truth))))
        values |= {f"{method}: {quantity}": value for quantity, value in scores.items()}
    return values
