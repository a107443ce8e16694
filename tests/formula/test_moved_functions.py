"""A saved formula names its functions by module, and must find them after they move."""

from pathlib import Path

from helpers import close

import funcsurv as fs


def test_a_function_of_release_0_1_is_found_where_it_now_is():
    # Its formula calls concordance_index, which that release kept in funcsurv.models.concordance.
    res = fs.load(Path(__file__).parent / "old_files" / "moved_function.fsm")
    risks = res.predict(fs.datasets.load_pbc().head(3))
    close(risks, [2.160867864076504, 2.0955712312337207, 1.4587456435086004])
