"""The sustained effect of a history: the sum of its effects over all the lags."""

import pandas as pd

from funcsurv._notes import Note
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import UndefinedError
from funcsurv.results.effects import add_interval_columns


def lag_blocks(design: Design, name: str | None) -> list[Block]:
    """The blocks of lags that a name stands for; all of them if it is None."""
    blocks = design.blocks if name is None else design.find(name)
    found = [block for block in blocks if block.basis.sums_lags]
    if not found:
        raise UndefinedError(
            "A sustained effect is that of a lag term, such as lag(W, lags=range(1, 8)). For a curve's other terms, "
            "use window_effects."
        )
    return found


def summary_table(effects: pd.DataFrame, ratio_name: str | None, alpha: float) -> pd.DataFrame:
    """The table of `sustained_effect`, as a summary shows it."""
    table = effects[["estimate", "se", "pvalue"]].set_axis(["sustained", "std err", "p"], axis=1)
    add_interval_columns(table, effects, ratio_name, alpha)
    text = "A sustained effect is that of one unit more at every lag: the sum of the lags' coefficients."
    table.attrs = {"note": Note("sustained-effect", text)}
    return table
