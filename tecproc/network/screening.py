"""Finds stations whose TEC cannot be right, before the network solution and after it.

The solution's weights deal with noise and with single arcs. They cannot tell which side is wrong
when a station is smoothly wrong, as with a false position or time.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.geometry import Shell
from tecproc.core.satellites import SV_NAMES
from tecproc.network.solver.adjustment import Adjustment, Problem
from tecproc.network.thinning import DISTURBED_TECU, STEP_S, ThinnedObservations

# All limits here are empirical. Close stations see nearly the same TEC; distant ones a like course.
_CLOSE_KM, _DISTANT_KM = 500.0, 1600.0
NEIGHBOURS = 4
# In steps: half an hour.
_STRIDE = 6
_FEWEST_CHANGES = 30
# Even receivers side by side differ as if they were this far apart.
_NOISE_KM = 100.0
_WORST_RATIO = 6.0
# Among the real pairs within 1600 km, worldwide, the changes' rank correlation was at least 0.58,
# and the ratio of their sizes at most 1.44. A storm can set them apart for some hours.
_AGREEING_CORRELATION, _LEAST_CORRELATION, _WORST_GAIN = 0.7, 0.2, 4.0
_FEWEST_HALF_HOURS = 12
# After the solve: the share of a station's rays that may lie this far below zero; and the most
# that its typical arc's code may be from the solution.
_MOST_NEGATIVE_SHARE, _NEGATIVE_TECU = 0.02, -3.0
_WORST_LEVEL_SIGMAS, _WORST_LEVEL_TECU = 8.0, 8.0
# The highest ever measured is about 380 TECU, in a storm and for hours.
_HIGHEST_MEDIAN_VTEC_TECU = 400.0


class _Comparison(NamedTuple):
    """Of two stations' half-hourly changes ΔTEC of the same satellites; NaN if too few."""

    # median |ΔTEC₁ − ΔTEC₂| / (distance + 100 km)
    disagreement: float
    correlation: float
    # The larger median |ΔTEC| over the smaller.
    gain: float


def discordant_stations(
    thinned: Mapping[str, ThinnedObservations], judged: Collection[str] = ()
) -> dict[str, str]:
    """The stations whose neighbours agree on something else, each with its reason.

    If some are named as `judged`, the rest are only their neighbours.
    With three neighbours within 500 km, a station's disagreement with each may be 6 times theirs.
    With two within 1600 km, its TEC must follow that of one of them, unless its sky is disturbed.
    """
    if len(names := sorted(thinned)) < 3:
        return {}
    places_km = np.array([thinned[name].site.ecef_m for name in names]) / 1000
    changes = [_changes_tecu(thinned[name]) for name in names]
    distances_km, nearest = KDTree(places_km).query(places_km, NEIGHBOURS + 1)

    @cache
    def compare(one: int, other: int) -> _Comparison:
        apart_km = float(np.linalg.norm(places_km[one] - places_km[other]))
        return _compare(changes[one], changes[other], apart_km)

    reasons = {}
    for station, name in enumerate(names):
        if judged and name not in judged:
            continue
        close, distant = (
            [k for k in nearest[station, distances_km[station] < reach_km] if k != station]
            for reach_km in (_CLOSE_KM, _DISTANT_KM)
        )
        quiet = thinned[name].arcs["irregularity"].median() < DISTURBED_TECU
        for others, test in ((close, _differs), (distant * bool(quiet), _does_not_follow)):
            own = [compare(station, k) for k in others]
            if fault := test(own, [compare(*pair) for pair in combinations(others, 2)]):
                listed = ", ".join(names[k] for k in others)
                reasons[name] = f"{fault.format(listed)}; check its position, time and signals"
                break
    return reasons


def worst_misfit(problem: Problem, fit: Adjustment, shell: Shell) -> dict[str, str]:
    """The station whose solution is most plainly impossible, if any, with its reason.

    Only one is named, since it may have spoilt the others.
    """
    network = problem.network
    rays = network.with_offsets(fit.values[problem.unknowns.arc_column]).rays
    vtec = (rays["tec"] / shell.mapping(rays["elevation"])).groupby(rays["station"]).median()
    floor_tecu = _NEGATIVE_TECU - 4 * network.white_noise_tecu[rays["station"]]
    negative = (rays["tec"] < floor_tecu).groupby(rays["station"]).mean()
    arcs = network.arcs.assign(error=np.abs(fit.level_error_tecu)).groupby("station")
    level, stated = arcs["error"].median(), arcs["level_sigma"].median()
    faults = (
        (vtec, _HIGHEST_MEDIAN_VTEC_TECU, "its vertical TEC comes out at {:.0f} TECU"),
        (negative, _MOST_NEGATIVE_SHARE, "{:.0%} of its slant TEC comes out well below zero"),
        (
            level,
            np.maximum(_WORST_LEVEL_SIGMAS * stated, _WORST_LEVEL_TECU),
            "its codes are {:.0f} TECU from the network's solution, differently for each arc",
        ),
    )
    for figure, limit, text in faults:
        if (excess := figure / limit).max() > 1:
            station = excess.index[int(excess.argmax())]
            return {network.names[station]: f"{text.format(figure[station])}; check its signals"}
    return {}


def _differs(own: Sequence[_Comparison], theirs: Sequence[_Comparison]) -> str | None:
    ours, usual = (pd.Series([c.disagreement for c in some], dtype=float) for some in (own, theirs))
    if ours.count() < 3 or not ours.min() > _WORST_RATIO * usual.median() > 0:
        return None
    ratio = ours.min() / usual.median()
    return f"its TEC differs from that of {{}} {ratio:.0f} times as much as theirs do"


def _does_not_follow(own: Sequence[_Comparison], theirs: Sequence[_Comparison]) -> str | None:
    known = [c for c in own if np.isfinite(c.gain)]
    if len(known) < 2 or not any(c.correlation > _AGREEING_CORRELATION for c in theirs):
        return None
    if any(c.correlation > _LEAST_CORRELATION and c.gain < _WORST_GAIN for c in known):
        return None
    return "its TEC does not follow that of {}"


def _compare(one: Floats, other: Floats, apart_km: float) -> _Comparison:
    common = np.isfinite(one + other)
    if common.sum() < _FEWEST_CHANGES:
        return _Comparison(np.nan, np.nan, np.nan)
    both = np.array([one[common], other[common]])
    disagreement = float(np.median(np.abs(both[0] - both[1]))) / (apart_km + _NOISE_KM)
    if common.any(axis=0).sum() < _FEWEST_HALF_HOURS:
        return _Comparison(disagreement, np.nan, np.nan)
    sizes = np.median(np.abs(both), axis=1) + 1e-6
    ranks = both.argsort(axis=1).argsort(axis=1)
    return _Comparison(
        disagreement, np.asarray(np.corrcoef(ranks))[0, 1], sizes.max() / sizes.min()
    )


def _changes_tecu(thinned: ThinnedObservations) -> Floats:
    """The change of TEC (satellite, half hour) within an arc, which is free of all biases."""
    step, own_arc, own_tec = (thinned.rays[name].to_numpy() for name in ("step", "arc", "tec"))
    kept = step % _STRIDE == 0
    shape = SV_NAMES.size, SECONDS_PER_DAY // (STEP_S * _STRIDE) + 1
    tec, arc = np.full((2, *shape), np.nan, np.float32)
    cell = thinned.arcs["sv"].to_numpy()[own_arc[kept]], step[kept] // _STRIDE
    tec[cell], arc[cell] = own_tec[kept], own_arc[kept]
    return np.where(np.diff(arc) == 0, np.diff(tec), np.nan).astype(np.float32)
