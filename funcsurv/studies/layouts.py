"""The rows and columns of each paper's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Layout:
    """Where the figures of a study go in one table.

    Attributes
    ----------
    title : str
        The paper's name for the table.
    rows, columns : tuple of str
        The study's keys that run down and across. Any other key makes a table for each of its values.
    only : dict
        The values of each key that belong in this table.
    decimals : int
        Of our figures. The published ones keep their own.
    gaps_by : str, optional
        In a table with no Monte Carlo error, the key for whose values the largest gaps are given.
    noted : str, optional
        A key that is given under the table, for each value of `gaps_by`.
    notes : tuple of str
        Further lines under the table.
    """

    title: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    only: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    decimals: int = 3
    gaps_by: str | None = None
    noted: str | None = None
    notes: tuple[str, ...] = ()


_LPFR = Layout("", ("visits", "var_y", "var_b"), ("method", "truth", "var_w"), decimals=4)
_RATES = Layout("", ("n",), ("estimator", "quantity"))
_RATE_MEASURES = ("MSE", "specificity", "sensitivity")
_BLADDER = Layout("", ("event",), ("estimator", "covariate"), gaps_by="estimator", noted="lambda")
_TYPO = "Total variation at event 3 is printed with size 0.023 and number 0.133, and is corrected here."

# A parameter such as "A1(0.3)" has the keys parameter and t here. Figures that no layout takes are listed last.
LAYOUTS: dict[str, list[Layout]] = {
    "flcrm-estimation": [Layout("Table 1", ("estimator",), ("quantity",))],
    "flcrm-size": [Layout("Table 2", ("n", "censoring"), ("rule",), decimals=4)],
    "flcrm-power": [Layout("Figure 1, rejection rates", ("n", "size"), ("varied", "censoring"))],
    "lpfr-univariate": [replace(_LPFR, title="Table 1, mean MSE")],
    "lpfr-multivariate": [replace(_LPFR, title="Table 2, mean MSE")],
    "lpfr-coverage": [
        Layout("Figure 2", (*_LPFR.rows, "var_w"), ("method", "truth"), {"quantity": ("median MSE",)}, decimals=4),
        Layout("Figure 3", (*_LPFR.rows, "var_w", "method", "quantity"), ("truth",)),
    ],
    "lpfr-dti": [Layout("Table 3", ("model",), ("quantity",), {"quantity": ("percent of variance explained",)}, 2)],
    "cox-aalen-simulation": [
        Layout("Table 1", ("censoring", "truncation", "n"), ("method", "quantity"), {"parameter": ("b1", "b2")}),
        Layout("Table 2", ("censoring", "truncation", "t", "n"), ("method", "quantity"), {"parameter": ("A1", "A2")}),
    ],
    "cox-aalen-heart": [
        Layout(
            "Table 3, coefficients",
            ("parameter",),
            ("quantity",),
            {"parameter": ("mismatch", "hla_a2", "mscore")},
            gaps_by="quantity",
        ),
        Layout("Table 3, cumulative coefficients", ("t",), ("parameter", "quantity"), gaps_by="quantity"),
    ],
    "recurrent-simulation": [
        replace(_RATES, title="Table 1", only={"form": ("multiplicative",), "quantity": _RATE_MEASURES}),
        replace(_RATES, title="Table 2", only={"form": ("additive",), "quantity": _RATE_MEASURES}),
        Layout("Further figures", ("form", "n"), ("estimator",)),
    ],
    "recurrent-designs": [Layout("Other designs", ("baseline", "form", "n"), ("estimator",))],
    "recurrent-bladder": [
        replace(_BLADDER, title="Table 3", only={"estimator": ("unconstrained", "constant")}),
        replace(_BLADDER, title="Table 4", notes=(_TYPO,)),
    ],
}

# The papers' short headings, which keep the wide tables narrow.
HEADINGS = {
    "sd": "std",
    "estimated sd": "estd",
    "coverage": "cov",
    "rmse ratio": "ratio",
    "specificity": "SPEC",
    "sensitivity": "SENS",
    "rmse_beta": "RMSE beta",
    "rmse_gamma": "RMSE gamma",
    "mean_r": "mean r",
}

# The readings that come closest to print, whose tables are shown first.
CLOSEST = ("reconciled", "artefact")
