"""Steadies a day's DCBs with those of the days before and after it, as they are read."""

from functools import lru_cache

import numpy as np
import pandas as pd

from tecproc.archive.read.midnight.days import joined_ends
from tecproc.archive.records import Table
from tecproc.archive.snapshot import Snapshot, cached_record
from tecproc.core.arrays import Bools, Floats
from tecproc.network.biases.fixed import FIXED_SIGMA_NS

_SATELLITES = "satellite_dcb"
# Chosen: how much a true bias changes from day to day. A receiver's follows its temperature.
DAILY_CHANGE_NS = {_SATELLITES: 0.03, "receiver_dcb": 0.15, "link_dcb": 0.15}
# Chosen: for weights and jumps, the days have this part of their least variance in common.
_SHARED_VARIANCE = 0.7
# Tracks and the ionosphere's shape repeat, so errors do: measured as 0.84 and 0.90 against CODE.
_CORRELATION = 0.9
_JUMP_SIGMAS = 3
_FEWEST_COMMON_SATELLITES = 3


@lru_cache(maxsize=16)
def steadied(snapshot: Snapshot, day: int, kind: str) -> Table:
    """The day's record of a kind of DCB, with each the `weighted_mean` of up to three days."""
    record: Table = cached_record(snapshot, day, kind)
    neighbours = [end.neighbour for end in joined_ends(snapshot, day)]
    if not neighbours or not record["pair"]:
        return record
    own = _table(snapshot, day, kind)
    others = [_in_datum_of(snapshot, day, n, kind).reindex(own.index) for n in neighbours]
    dcb, sigma = (np.array([t[name] for t in (own, *others)]) for name in ("dcb_ns", "sigma_ns"))
    dcb[1:, _stands_alone(snapshot, day, kind, own)] = np.nan
    mean_ns, sigma_ns = weighted_mean(dcb, sigma, DAILY_CHANGE_NS[kind])
    if kind == _SATELLITES:  # The day keeps its datum.
        change = pd.Series(mean_ns - dcb[0], own.index).where(mean_ns != dcb[0])
        mean_ns -= change.groupby("pair").transform("mean").fillna(0).to_numpy()
    return record | {"dcb_ns": mean_ns.tolist(), "sigma_ns": sigma_ns.tolist()}


def weighted_mean(
    dcb_ns: Floats, sigma_ns: Floats, daily_change_ns: float
) -> tuple[Floats, Floats]:
    """The first day's DCBs and sigmas, from those of it and its neighbours (day, bias), in ns.

        DCB = Σ w·dcb,   w ∝ 1/v,   v = σ² − 0.7·min σ² + change²
        sigma² = ρ·(Σ w·σ)² + Σ w²·((1 − ρ)·σ² + change²),   ρ = 0.9

    Only a neighbour has the change. One that differs from the first day by over three times
    √(v + v_first) is left out. The sigma is at most the first day's own.
    """
    sigma_ns = np.where(np.isnan(dcb_ns), np.nan, sigma_ns)
    change_ns = np.sign(np.arange(len(dcb_ns)))[:, None] * daily_change_ns
    variance = sigma_ns**2 - _SHARED_VARIANCE * np.fmin.reduce(sigma_ns) ** 2 + change_ns**2
    difference = dcb_ns - dcb_ns[0]
    used = (difference**2 <= _JUMP_SIGMAS**2 * (variance + variance[0])) & (variance[0] > 0)
    weight = 1 / np.where(used, variance, np.inf)
    weight[0, ~used[0]] = 1
    weight /= weight.sum(axis=0)
    apart = np.nansum(weight**2 * ((1 - _CORRELATION) * sigma_ns**2 + change_ns**2), axis=0)
    sigma = np.sqrt(_CORRELATION * np.nansum(weight * sigma_ns, axis=0) ** 2 + apart)
    sigma = np.where(weight[0] < 1, np.minimum(sigma, sigma_ns[0]), sigma_ns[0])
    return dcb_ns[0] + np.nansum(weight * difference, axis=0), sigma


@lru_cache(maxsize=16)
def _table(snapshot: Snapshot, day: int, kind: str) -> pd.DataFrame:
    table = pd.DataFrame(cached_record(snapshot, day, kind), dtype=object)
    owners = [name for name in ("station", "sv", "pair") if name in table]
    return table.set_index(owners).astype(float)


def _in_datum_of(snapshot: Snapshot, day: int, neighbour: int, kind: str) -> pd.DataFrame:
    """The neighbour's usable DCBs. A datum moves satellites one way, and receivers the other."""
    table = _table(snapshot, neighbour, kind)
    table = table[~_stands_alone(snapshot, neighbour, kind, table)]
    if kind == "link_dcb":
        return table
    offset_ns = _datum_offsets(snapshot, day, neighbour).reindex(
        table.index.get_level_values("pair")
    )
    sign = -1 if kind == _SATELLITES else 1
    return table.assign(dcb_ns=table["dcb_ns"] + sign * offset_ns.to_numpy(float))


@lru_cache(maxsize=4)
def _datum_offsets(snapshot: Snapshot, day: int, neighbour: int) -> "pd.Series[float]":
    """By pair, the neighbour's satellite DCBs less the day's: a median, which ignores a jump."""
    ours, theirs = (_table(snapshot, n, _SATELLITES)["dcb_ns"] for n in (day, neighbour))
    by_pair = (theirs.reindex(ours.index) - ours).groupby("pair")
    return by_pair.median().where(by_pair.count() >= _FEWEST_COMMON_SATELLITES)


def _stands_alone(snapshot: Snapshot, day: int, kind: str, table: pd.DataFrame) -> Bools:
    """The DCBs that were given, or that hold for only a part of the day."""
    if kind == _SATELLITES:
        given = table["sigma_ns"].to_numpy() == FIXED_SIGMA_NS
        return np.asarray(given & snapshot.processing.uses_published_biases)
    stations = table.index.get_level_values("station")
    svs = table.index.get_level_values("sv") if kind == "link_dcb" else [""] * len(table)
    split = _with_periods(snapshot, day)
    return np.array([owner in split for owner in zip(stations, svs, strict=True)], bool)


@lru_cache(maxsize=4)
def _with_periods(snapshot: Snapshot, day: int) -> set[tuple[str, str]]:
    """Station and satellite of each link that has periods; a receiver's has no satellite."""
    periods = snapshot.record(day, "provenance")["details"].get("dcb_periods", ())
    return {(row["station"], row["sv"]) for row in periods}
