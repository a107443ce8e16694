"""Table 2 and Figure 1: the size and the power of the score test."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv.plotting.axes import colour, panels
from funcsurv.plotting.legends import shared_legend
from funcsurv.studies.flcrm.design import SCALARS, simulate_flcrm
from funcsurv.studies.study import Run, mean_of

_SHARES = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)


def _settings(run: Run) -> list[tuple[int, float]]:
    n, censoring = run.options["n"], run.options["censoring"]
    return list(
        itertools.product((200, 500, 1000) if n is None else [n], (0.1, 0.3, 0.5) if censoring is None else [censoring])
    )


def _size_replicate(n: int, censoring: float, design: str, rng: np.random.Generator) -> dict[str, Any]:
    data = simulate_flcrm(n, censoring, rng, design=design, c1=0, c2=0)
    res = fs.coxph(f'{SCALARS} + fpc(W, r="aic", max_r=10)', data).fit()
    pvalues = res.score_test_table("W", [*_SHARES, res.n_components["W"]])["pvalue"]
    return dict(zip([*(f"{share:.0%}" for share in _SHARES), "AIC"], pvalues < 0.05, strict=True))


def size(run: Run) -> list[dict[str, Any]]:
    rows = []
    for n, censoring in _settings(run):
        results = run.replicates(f"n={n}, censoring={censoring}", partial(_size_replicate, n, censoring, run.design))
        rows += [{"n": n, "censoring": censoring, "rule": rule, **mean_of(values)} for rule, values in results.items()]
    return rows


def _power_replicate(
    n: int, censoring: float, design: str, sizes: dict[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    data = simulate_flcrm(n, censoring, rng, design=design, **sizes)
    return {"rejected": fs.coxph(f"{SCALARS} + fpc(W, r=1)", data).fit().score_test("W", r=0.85).pvalue < 0.05}


def power(run: Run) -> list[dict[str, Any]]:
    rows = []
    for varied, (n, censoring), step in itertools.product(("c1", "c2"), _settings(run), range(1, 11)):
        task = partial(_power_replicate, n, censoring, run.design, {"c1": 0, "c2": 0, varied: step / 10})
        results = run.replicates(f"n={n}, censoring={censoring}, {varied}={step / 10}", task)
        rows.append(
            {"varied": varied, "n": n, "censoring": censoring, "size": step / 10, **mean_of(results["rejected"])}
        )
    run.add_note("no-published-figures", "The paper shows power only as a plot, so there are no figures to compare.")
    run.figures["figure1"] = partial(_plot_power, pd.DataFrame(rows))
    return rows


def _plot_power(table: pd.DataFrame) -> Any:
    groups = table.groupby(["varied", "n"])
    for ((varied, n), rows), ax in zip(groups, panels(None, len(groups)), strict=True):
        for (censoring, line), style in zip(rows.groupby("censoring"), ("-", "--", ":"), strict=False):
            ax.plot(line["size"], line["ours"], style, color=colour(0), label=f"{censoring:.0%} censored")
        ax.set(title=f"n = {n}", xlabel=f"effect size, {varied.upper()}", ylabel="rejection rate", ylim=(0, 1.02))
    return shared_legend(ax, None)
