"""Limits far above real use, so that a mistake is refused before it spends memory or time."""

from funcsurv._memory import can_hold
from funcsurv.exceptions import DataError, FormulaError

FORMULA_LENGTH = 20_000  # characters
NESTING = 30  # brackets within brackets
INTERACTION_ORDER = 10
DESIGN_WIDTH = 2_000  # columns
FACTOR_LEVELS = 1_000
RANDOM_LEVELS = 200_000  # groups of one re term
CROSSED_LEVELS = 5_000  # of the re terms that cross the largest, which are solved for as one dense matrix
ADDITIVE_WIDTH = 50  # the Cox-Aalen fit holds a square of these at each event time
TIED_EVENTS = 20_000_000  # Efron's rule takes a step for each
SPLIT_ROWS = 5_000_000  # pairs of a row and an event time, up to which terms that change with time are exact
FEWEST_PERIODS = 200  # that stand for the event times beyond that
PREDICTED_CELLS = 200_000_000
UNPACKED_BYTES = 4 * 2**30
# The numbers that a step holds at its peak, as measured, for each cell of its largest array. They are rounded down, so
# that no work which would fit in memory is refused.
DESIGN_COPIES = 3.2  # of rows by columns, in any fit
ROBUST_COPIES = 4  # more of them, once the model is built, in a Cox fit with robust errors
FINE_GRAY_COPIES = 7  # likewise, in a Fine-Gray fit
AALEN_COPIES = 6  # likewise, of the multiplicative columns of a Cox-Aalen fit
ADDITIVE_COPIES = 7.5  # of event times by the square of its additive columns
MULTILEVEL_COPIES = 8  # of points by points, in MultilevelFPCA
COX_INTERVAL_COPIES = 6  # of times by rows, in get_prediction of a Cox or recurrent-event model
INTERVAL_COPIES = 3  # at the least, in any other: the estimates, their errors and a transform
LONG_TABLE_COPIES = 9  # of times by rows, in a prediction's summary_frame
PLOT_COPIES = 12  # of times by rows, in a figure of predicted curves
_CELLS_PER_CURVE = 3_000  # the memory of Matplotlib's objects for a line and its band, counted in numbers
_SMALL_BYTES = 2**27  # of working memory, below which nothing is checked
# A file of data packs tenfold or so; one that packs far better and is also large is not data.
_SUSPECT_BYTES, _SUSPECT_RATIO = 2**28, 250


def check_width(width: int, what: str, limit: int = DESIGN_WIDTH) -> None:
    if width > limit:
        raise FormulaError(
            f"{what} would have {width:,} columns; the limit is {limit:,}. Use fewer terms, levels or basis functions."
        )


def check_memory(n_cells: float, what: str, remedy: str) -> None:
    """Refuse work that holds `n_cells` numbers at once, if this process could not have so much memory."""
    n_bytes = 8 * int(n_cells)
    if n_bytes >= _SMALL_BYTES and not can_hold(n_bytes):
        raise DataError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, which is more than is available. {remedy}"
        )


def check_design(n_rows: int, n_columns: int, copies: float) -> None:
    check_memory(
        copies * n_rows * n_columns,
        f"A design of {n_rows:,} rows by {n_columns:,} columns",
        "Use fewer terms. For a factor with many levels, merge levels, or use re() or strata=.",
    )


def check_plot(n_times: int, n_rows: int) -> None:
    what = f"A plot of {n_rows:,} rows at {n_times:,} times"
    remedy = "Plot a few rows of newdata, or predict all of them at a few times=."
    if n_times * n_rows > PREDICTED_CELLS:
        raise DataError(f"{what} is past the limit of {PREDICTED_CELLS:,} predictions. {remedy}")
    check_memory(n_rows * (PLOT_COPIES * n_times + _CELLS_PER_CURVE), what, remedy)


def check_prediction(n_times: int, n_rows: int, copies: int = 1) -> None:
    """Refuse a table of times by rows that is past the limit, or of which memory cannot hold so many copies."""
    what = f"{n_rows:,} rows at {n_times:,} times"
    remedy = "Give a few times=, or predict the rows in parts."
    if n_times * n_rows > PREDICTED_CELLS:
        raise DataError(f"{what} would be {n_times * n_rows:,} predictions; the limit is {PREDICTED_CELLS:,}. {remedy}")
    check_memory(copies * n_times * n_rows, f"Predicting {what}", remedy)


def check_unpacked(name: object, unpacked: int, packed: int) -> None:
    if unpacked > UNPACKED_BYTES or unpacked > max(_SUSPECT_BYTES, _SUSPECT_RATIO * packed):
        raise DataError(
            f"{name} unpacks to over {unpacked / 2**20:,.0f} MiB. The limit is {UNPACKED_BYTES // 2**30} GiB, or for a "
            f"packed file {_SUSPECT_RATIO} times its size. Keep large curves in a .npy file, and memory-map it."
        )
