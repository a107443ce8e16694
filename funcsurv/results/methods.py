"""A report's Methods paragraph: sentences that say what was done, and the works that they cite."""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

from funcsurv._version import __version__


class Work(Enum):
    """A publication: its authors, its year, and its title with where it appeared."""

    AALEN_JOHANSEN = (
        "Aalen and Johansen",
        1978,
        "An empirical transition matrix for non-homogeneous Markov chains based on censored observations. "
        "Scandinavian Journal of Statistics 5, 141-150",
    )
    BINDER = (
        "Binder",
        1983,
        "On the variances of asymptotically normal estimators from complex surveys. "
        "International Statistical Review 51, 279-292",
    )
    BOUAZIZ = (
        "Bouaziz and Guilloux",
        2015,
        "A penalized algorithm for event-specific rate models for recurrent events. Biostatistics",
    )
    BRESLOW = ("Breslow", 1974, "Covariance analysis of censored survival data. Biometrics 30, 89-99")
    COX = ("Cox", 1972, "Regression models and life-tables. Journal of the Royal Statistical Society B 34, 187-220")
    EFRON = (
        "Efron",
        1977,
        "The efficiency of Cox's likelihood function for censored data. "
        "Journal of the American Statistical Association 72, 557-565",
    )
    FINE_GRAY = (
        "Fine and Gray",
        1999,
        "A proportional hazards model for the subdistribution of a competing risk. "
        "Journal of the American Statistical Association 94, 496-509",
    )
    GOLDSMITH = (
        "Goldsmith, Crainiceanu, Caffo and Reich",
        2012,
        "Longitudinal penalized functional regression for cognitive outcomes on neuronal tract measurements. "
        "Journal of the Royal Statistical Society C 61, 453-469",
    )
    GRAY = (
        "Gray",
        1988,
        "A class of K-sample tests for comparing the cumulative incidence of a competing risk. "
        "Annals of Statistics 16, 1141-1154",
    )
    KAPLAN_MEIER = (
        "Kaplan and Meier",
        1958,
        "Nonparametric estimation from incomplete observations. "
        "Journal of the American Statistical Association 53, 457-481",
    )
    KONG = ("Kong, Ibrahim, Lee and Zhu", 2018, "FLCRM: functional linear Cox regression model. Biometrics 74, 109-117")
    LI_MENG = (
        "Li, Meng, Raghunathan and Rubin",
        1991,
        "Significance levels from repeated p-values with multiply-imputed data. Statistica Sinica 1, 65-92",
    )
    NADEAU_BENGIO = ("Nadeau and Bengio", 2003, "Inference for the generalization error. Machine Learning 52, 239-281")
    RUBIN = ("Rubin", 1987, "Multiple Imputation for Nonresponse in Surveys. Wiley")
    BARNARD_RUBIN = (
        "Barnard and Rubin",
        1999,
        "Small-sample degrees of freedom with multiple imputation. Biometrika 86, 948-955",
    )
    SCHEIKE_ZHANG = (
        "Scheike and Zhang",
        2002,
        "An additive-multiplicative Cox-Aalen regression model. Scandinavian Journal of Statistics 29, 75-88",
    )
    VAN_HOUWELINGEN = (
        "van Houwelingen",
        2007,
        "Dynamic prediction by landmarking in event history analysis. Scandinavian Journal of Statistics 34, 70-85",
    )
    WENG = (
        "Weng",
        2017,
        "The Cox-Aalen Model for Left-truncated and Right-censored Data. Master's thesis, Tunghai University",
    )

    def __init__(self, authors: str, year: int, source: str) -> None:
        self.citation = f"{authors} {year}"
        self.reference = f"{authors} ({year}). {source}."


class Sentence(NamedTuple):
    """A sentence without its full stop, and the works to cite at its end."""

    text: str
    works: Sequence[Work] = ()

    def written(self) -> str:
        if not self.works:
            return f"{self.text}."
        return f"{self.text} ({'; '.join(work.citation for work in self.works)})."


def joined(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def merged_sentences(by_heading: Mapping[str, Sequence[Sentence]]) -> list[Sentence]:
    """What holds for every fit is said once, and comes first. The rest is said of its own fit."""
    first, *others = by_heading.values()
    shared = [sentence for sentence in first if all(sentence in sentences for sentences in others)]
    merged = list(shared)
    for heading, sentences in by_heading.items():
        for sentence in sentences:
            if sentence not in shared:
                merged.append(sentence._replace(text=f"[{heading}] {sentence.text}"))
    return merged


def paragraph(sentences: Sequence[Sentence]) -> list[str]:
    """The paragraph, and then a line for each work that it cites."""
    text = " ".join(sentence.written() for sentence in sentences)
    references: set[str] = set()
    for sentence in sentences:
        references.update(work.reference for work in sentence.works)
    return [f"{text} This report was made with funcsurv {__version__}.", *sorted(references, key=str.lower)]
