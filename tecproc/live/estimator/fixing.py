"""Fixes double-difference ambiguities between neighbouring stations, and tells the filter."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from tecproc.core.constants import SPEED_OF_LIGHT_M_S, tecu_per_metre
from tecproc.live.arcs import has_steady_wide_lane
from tecproc.live.combinations import Table
from tecproc.live.estimator.filter import StationArcs, offset_name, phase_error_name
from tecproc.live.estimator.state import State
from tecproc.network.ambiguities.integers import fix_integers
from tecproc.slant.carriers import FIXABLE_SYSTEMS
from tecproc.slant.flags import Flag

_LONGEST_BASELINE_M = 300e3
# Empirical: the part of an arc's wide lane that no averaging removes; and that of its phase TEC,
# from the antenna and multipath. Without the latter, fixed baselines would pull on the level.
_WIDE_LANE_FLOOR_CYCLES, _PHASE_ERROR_TECU = 0.04, 0.02
# Empirical: the formal sigmas of the offsets and of the wide lanes are taken this much wider.
_CAUTION, _WIDE_LANE_CAUTION = 1.2, 1.4
# A double difference is held with this sigma.
_HELD_TECU = 0.003


def fix_ambiguities(
    state: State, stations: Mapping[str, StationArcs], doubted: set[str]
) -> set[str]:
    """Constrains the offsets whose ambiguities can be fixed, but not the `doubted`.

    Returns the names of all that are fixed. Each step tests all of them anew, and one that was
    fixed before passes while its wide lane agrees.
    """
    fixed: set[str] = set()
    for system in FIXABLE_SYSTEMS:
        usable = {
            name: _fixable(name, seen.arcs, system, doubted) for name, seen in stations.items()
        }
        having = {name: stations[name] for name, arcs in usable.items() if arcs.size > 1}
        for here, there in _baselines(having):
            for first, second in _common_arcs(usable[here], usable[there]):
                names = [
                    [offset_name(station, number) for number in arcs["number"].tolist()]
                    for station, arcs in ((here, first), (there, second))
                ]
                fixed.update(*fix_baseline(state, first, second, list(zip(*names, strict=True))))
    return fixed


def _fixable(station: str, arcs: Table, system: str, doubted: set[str]) -> Table:
    whole = (arcs["flags"] & int(Flag.HALF_CYCLE) == 0) & has_steady_wide_lane(arcs)
    whole &= [offset_name(station, number) not in doubted for number in arcs["number"].tolist()]
    return arcs.compress(whole & np.char.startswith(arcs["tracked"]["pair"], system))


def _baselines(stations: Mapping[str, StationArcs]) -> Iterator[tuple[str, str]]:
    """The edges of the stations' minimum spanning tree, shortest first."""
    names = list(stations)
    places = np.array([seen.site.ecef_m for seen in stations.values()]).reshape(-1, 3)
    # A length of 0 would mean no edge.
    tree = minimum_spanning_tree(np.triu(cdist(places, places) + 1, 1)).tocoo()
    for length_m, here, there in sorted(zip(tree.data, tree.row, tree.col, strict=True)):
        if length_m <= _LONGEST_BASELINE_M:
            yield names[here], names[there]


def _common_arcs(first: Table, second: Table) -> Iterator[tuple[Table, Table]]:
    """Two stations' arcs of the same satellites, in sets whose receiver biases cancel."""
    _, here, there = np.intersect1d(first["sv"], second["sv"], return_indices=True)
    first, second = first[here], second[there]
    groups = defaultdict(list)
    for row, (one, other) in enumerate(zip(first["tracked"], second["tracked"], strict=True)):
        if (one["first_hz"], one["second_hz"]) == (other["first_hz"], other["second_hz"]):
            groups[*one["signals"], *other["signals"], one["beidou_3"]].append(row)
    return ((first[rows], second[rows]) for rows in groups.values() if len(rows) > 1)


def fix_baseline(
    state: State, first: Table, second: Table, offsets: list[tuple[str, str]]
) -> list[dict[str, float]]:
    """Fixes the wide lanes Nw, then N1 from the double differences of the offsets.

        offset + phase error = −K·((λ1 − λ2)·N1 + λ2·Nw)

    Returns the fixed double differences, each as its four offsets' signs.
    """
    lanes = first["wide_lane"], second["wide_lane"]
    single = lanes[0]["mean"] - lanes[1]["mean"]
    variance = lanes[0]["noise"] / lanes[0]["weight"] + lanes[1]["noise"] / lanes[1]["weight"]
    variance = _WIDE_LANE_CAUTION**2 * variance + 2 * _WIDE_LANE_FLOOR_CYCLES**2
    pivot = int(np.argmin(variance))
    others = np.delete(np.arange(single.size), pivot)
    wide = fix_integers(single[others] - single[pivot], np.diag(variance[others]) + variance[pivot])
    others, wide = others[np.isfinite(wide)], wide[np.isfinite(wide)]
    signs = 1.0, -1.0, -1.0, 1.0
    rows = [dict(zip((*offsets[row], *offsets[pivot]), signs, strict=True)) for row in others]
    errors = [{phase_error_name(name): sign for name, sign in row.items()} for row in rows]
    state.add({name: (0, _PHASE_ERROR_TECU) for row in errors for name in row})
    matrix, signals = state.matrix(rows) + state.matrix(errors), first["tracked"][0]
    hz = np.array([signals["first_hz"], signals["second_hz"]])
    per_first, per_second = tecu_per_metre(hz[0], hz[1]) * SPEED_OF_LIGHT_M_S / hz
    cross, spacing = matrix @ state.covariance, per_second - per_first
    cycles, covariance = (matrix @ state.mean + per_second * wide) / spacing, matrix @ cross.T
    integers = fix_integers(cycles, _CAUTION**2 * covariance / spacing**2)
    new = np.isfinite(integers) & (np.diagonal(covariance) > 2 * _HELD_TECU**2)
    if new.any():
        held = covariance[np.ix_(new, new)] + _HELD_TECU**2 * np.eye(new.sum())
        state.update(cross[new], (integers - cycles)[new] * spacing, held)
    return list(compress(rows, np.isfinite(integers)))
