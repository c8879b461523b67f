"""Statistics over rows that share a number, such as an epoch's, in any order."""

import numpy as np

from tecproc.arrays import Floats, Ints


def group_medians(values: Floats, group: Ints) -> tuple[Floats, Ints]:
    """By group number: the median of its values, NaN aside, and how many it has."""
    known = np.flatnonzero(~np.isnan(values))
    count = np.bincount(group[known], minlength=group.max(initial=-1) + 1)
    by_value = known[np.argsort(values[known])]
    # The group and the value's rank in one number, which sorts far faster than `np.lexsort`.
    rank = np.sort(group[by_value].astype(np.int64) << 32 | np.arange(known.size)) & 0xFFFFFFFF
    filled = np.flatnonzero(count)
    stop, size = np.cumsum(count)[filled], count[filled]
    lower, upper = (
        values[by_value[rank[at]]] for at in (stop - size // 2 - 1, stop - (size + 1) // 2)
    )
    median = np.full(count.size, np.nan)
    median[filled] = (lower + upper) / 2
    return median, count
