"""Search over the numbers of components of several terms at once."""

import itertools
import math
from collections.abc import Callable, Sequence

_MOST_EXHAUSTIVE = 400  # combinations


def search_sizes(criterion: Callable[[tuple[int, ...]], float], limits: Sequence[int]) -> dict[tuple[int, ...], float]:
    """The criterion at each combination tried, each size running from 1 to its limit.

    Few combinations are all tried. Otherwise each term is scanned in turn until none moves. Either way
    the result holds every size of each term, with the others at the minimum.
    """
    ranges = [range(1, limit + 1) for limit in limits]
    if math.prod(limits) <= _MOST_EXHAUSTIVE:
        return {sizes: criterion(sizes) for sizes in itertools.product(*ranges)}
    tried: dict[tuple[int, ...], float] = {}
    best, previous = (1,) * len(limits), None
    while best != previous:
        previous = best
        for term, candidates in enumerate(ranges):
            for size in candidates:
                sizes = (*best[:term], size, *best[term + 1 :])
                if sizes not in tried:
                    tried[sizes] = criterion(sizes)
            best = min(tried, key=tried.__getitem__)
    return tried
