"""Which code pair a station's satellites used, from the `arcs` table of `StationRays`."""

from collections import Counter
from itertools import groupby

import numpy as np
import pandas as pd

from tecproc.core.arrays import Strings
from tecproc.core.satellites import SV_NAMES


def main_pairs(arcs: pd.DataFrame, owner: Strings | None = None) -> dict[str, str]:
    """The pair that was used longest, for each system or for each arc's `owner`."""
    pairs = arcs["pair"].tolist()
    owners = [pair[0] for pair in pairs] if owner is None else owner.tolist()
    lengths = (arcs["end"].to_numpy() - arcs["start"].to_numpy()).astype(np.int64).tolist()
    total: Counter[tuple[str, str]] = Counter()
    for name, pair, length in zip(owners, pairs, lengths, strict=True):
        total[name, pair] += length
    return dict(sorted(total, key=lambda used: (total[used], used)))


def other_pairs(arcs: pd.DataFrame) -> list[dict[str, str]]:
    """`sv`, `pair`, `start` and `end` of each run of arcs that is not on its system's main pair."""
    main, used, runs = main_pairs(arcs).values(), _satellites_and_pairs(arcs), []
    starts, ends = (arcs[name].to_numpy().astype("datetime64[s]") for name in ("start", "end"))
    for (sv, pair), run in groupby(range(len(used)), used.__getitem__):
        if pair not in main:
            rows = list(run)
            start, end = str(starts[rows].min()), str(ends[rows].max())
            runs.append({"sv": sv, "pair": pair, "start": start, "end": end})
    return runs


def _satellites_and_pairs(arcs: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(SV_NAMES[arcs["sv"].to_numpy()].tolist(), arcs["pair"].tolist(), strict=True))


def pair_notes(arcs: pd.DataFrame) -> list[str]:
    """A note for each pair besides the main ones: its satellites, with times if they changed."""
    if not (runs := other_pairs(arcs)):
        return []
    main, n_pairs = main_pairs(arcs), Counter(sv for sv, _ in set(_satellites_and_pairs(arcs)))
    users: dict[str, list[str]] = {}
    for run in runs:
        when = f" ({run['start'][11:]} to {run['end'][11:]})" * (n_pairs[run["sv"]] > 1)
        users.setdefault(run["pair"], []).append(run["sv"] + when)
    return [
        f"{pair} is used where {main[pair[0]]} is not tracked: {' '.join(own)}"
        for pair, own in users.items()
    ]
