"""Chooses a network's baselines, and turns their integers into equations on the arcs' offsets."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.network.ambiguities.baseline import End, Ties, fix_baseline
from tecproc.network.ambiguities.links import indicator

# Over this, broadcast orbits, solid Earth tides and phase wind-up no longer cancel well enough.
LONGEST_BASELINE_KM = 300.0
# A station is tried with this many of its nearest neighbours at most, and no further once it is
# joined to them and this share of its samples is fixed.
_NEIGHBOURS, _ENOUGH_SHARE = 3, 0.97
# The weight of an offset's own value beside that of a tie.
_SLACK = 1e-7
# Around a loop of baselines, a wrong integer leaves 0.5 TECU or more, shared among a few ties.
_WORST_CLOSURE_TECU = 0.002


def fix_network(stations: Mapping[int, End], first_arc: Ints) -> Ties | None:
    """The ties between neighbours, if any, with arcs counted from each station's `first_arc`.

    Baselines form a shortest spanning tree, with more where they leave a station's arcs float.
    Ties that contradict each other around a loop are dropped.
    """
    stations = {k: end for k, end in stations.items() if len(end.carriers.samples)}
    fixed = {k: np.zeros(end.offset_tecu.size, bool) for k, end in stations.items()}
    joined, found = DisjointSet(stations), list[Ties]()
    for pair in _baselines(stations):
        shares = (fixed[k][stations[k].carriers.samples["arc"]].mean() for k in pair)
        if joined.connected(*pair) and min(shares) >= _ENOUGH_SHARE:
            continue
        # A baseline that cannot be solved stays float, and does not fail the day.
        with suppress(np.linalg.LinAlgError):
            if ties := fix_baseline(*(stations[k] for k in pair)):
                joined.merge(*pair)
                for station, arcs in zip(pair, ties.arcs, strict=True):
                    fixed[station][arcs] = True
                found.append(_renumbered(ties, first_arc[list(pair)], found))
    return _closed(found) if found else None


def _baselines(stations: Mapping[int, End]) -> Iterator[tuple[int, int]]:
    """Each station with its nearest neighbours, shortest first."""
    numbers = list(stations)
    places_m = np.reshape([end.site.ecef_m for end in stations.values()], (-1, 3))
    apart_km = np.linalg.norm(places_m[:, None] - places_m, axis=2) / 1000
    np.fill_diagonal(apart_km, np.inf)
    near = np.zeros(apart_km.shape, bool)
    np.put_along_axis(near, np.argsort(apart_km, kind="stable")[:, :_NEIGHBOURS], True, 1)
    first, second = np.nonzero(np.triu(near | near.T) & (apart_km <= LONGEST_BASELINE_KM))
    for k in np.argsort(apart_km[first, second], kind="stable"):
        yield numbers[first[k]], numbers[second[k]]


def _renumbered(ties: Ties, first_arcs: Ints, earlier: Sequence[Ties]) -> Ties:
    first_family = earlier[-1].family.max() + 1 if earlier else 0
    arcs = ties.arcs + first_arcs[:, None]
    return Ties(arcs, ties.difference_tecu, ties.family + first_family)


def _closed(baselines: Sequence[Ties]) -> Ties | None:
    """All ties, less those of the loops that do not close, the worst first."""
    ties = Ties(
        np.hstack([own.arcs for own in baselines]),
        np.concatenate([own.difference_tecu for own in baselines]),
        np.concatenate([own.family for own in baselines]),
    )
    while ties.family.size:
        design = _design(ties, ties.arcs.max() + 1)
        misfit = np.abs(design @ _least_change(design, ties.difference_tecu) - ties.difference_tecu)
        if misfit.max() < _WORST_CLOSURE_TECU:
            return ties
        good = misfit < 0.5 * misfit.max()
        ties = ties.take(good & (np.bincount(ties.family, good)[ties.family] > 1))
    return None


def double_differences(ties: Ties, n_arcs: int) -> tuple[sparse.csr_array, Floats]:
    """Equations matrix × offsets = target, in TECU: each tie less its family's first."""
    first = np.unique(ties.family, return_index=True)[1][ties.family]
    rows, singles = np.flatnonzero(first != np.arange(first.size)), _singles(ties, n_arcs)
    target = ties.difference_tecu[rows] - ties.difference_tecu[first[rows]]
    return singles[rows] - singles[first[rows]], target


def held_to(ties: Ties, offset_tecu: Floats) -> Floats:
    """The nearest offsets, in TECU, that meet the ties exactly."""
    misfit = ties.difference_tecu - _singles(ties, offset_tecu.size) @ offset_tecu
    misfit -= (np.bincount(ties.family, misfit) / np.bincount(ties.family))[ties.family]
    return offset_tecu + _least_change(_design(ties, offset_tecu.size), misfit)[: offset_tecu.size]


def tied_arcs(ties: Ties | None, n_arcs: int) -> Bools:
    return np.isin(np.arange(n_arcs), ties.arcs if ties else [])


def _singles(ties: Ties, n_arcs: int) -> sparse.csr_array:
    return indicator(ties.arcs[1], n_arcs) - indicator(ties.arcs[0], n_arcs)


def _design(ties: Ties, n_arcs: int) -> sparse.csr_array:
    """The ties' equations in the arcs' offsets, and then the families' constants."""
    return sparse.hstack([_singles(ties, n_arcs), -indicator(ties.family)], "csr")


def _least_change(design: sparse.csr_array, target: Floats) -> Floats:
    normal = design.T @ design + _SLACK * sparse.eye_array(design.shape[1])
    factor = splu(sparse.csc_array(normal), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return np.asarray(factor.solve(design.T @ target))
