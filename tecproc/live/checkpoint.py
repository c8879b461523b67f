"""What a run needs to resume its arcs after any kind of end, in one file of plain arrays."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from tecproc.core.atomic_write import atomic_write
from tecproc.core.errors import FormatError
from tecproc.core.geometry import Site
from tecproc.live.arcs import ARC
from tecproc.live.estimator.rays import RAY
from tecproc.live.estimator.state import State
from tecproc.live.network import LiveNetwork
from tecproc.live.station import Station

# More arcs than a station can start between two checkpoints, whose numbers may have been published.
_UNSAVED_ARCS = 10_000
_FILTER = "mean", "covariance", "rays", "variances"


def save(network: LiveNetwork, folder: Path) -> None:
    """The stations' arcs and the streams' ephemerides, which are small."""
    stations = network.stations.values()
    facts = {
        "gps_s": network.gps_s,
        "stations": {s.name: (astuple(s.site), s.gps_s, s.arcs.next_number) for s in stations},
        "ephemerides": {frame.hex(): gps_s for frame, gps_s in network.orbits.frames.items()},
    }
    tables = {s.name: s.arcs.table[np.isfinite(s.arcs.table["gps_s"])] for s in stations}
    _write(folder / "arcs.npz", facts, tables)


def save_filters(network: LiveNetwork, folder: Path) -> None:
    """Always after `save`, so that no arc in a filter is unknown to its station."""
    facts, arrays = [], {}
    for number, part in enumerate(network.parts):
        own, state = part.filter, part.filter.state
        facts.append(
            (
                part.stations,
                (part.hours, part.peak_tecu),
                own.gps_s,
                own.last_seen_s,
                list(state.index),
            ),
        )
        triangle = state.covariance[np.triu_indices(state.mean.size)]
        for name, array in zip(
            _FILTER, (state.mean, triangle, own.rays, own.variances), strict=True
        ):
            arrays[f"{name} {number}"] = array
    _write(folder / "filters.npz", facts, arrays)


def restore(network: LiveNetwork, folder: Path) -> bool:
    """Puts a new network in the saved state. False if there is none; FormatError if unusable."""
    if not (folder / "filters.npz").exists():
        return False
    try:
        _restore_stations(network, *_read(folder / "arcs.npz"))
        _restore_parts(network, *_read(folder / "filters.npz"))
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise FormatError(str(folder), "is damaged, or of another release") from error
    return True


def _restore_stations(network: LiveNetwork, facts: Any, tables: Mapping[str, Any]) -> None:
    network.gps_s = facts["gps_s"]
    network.orbits.add(map(bytes.fromhex, facts["ephemerides"]))
    for name, (place, gps_s, next_number) in facts["stations"].items():
        station = network.stations[name] = Station(name, Site(*place), network.processing)
        station.gps_s, station.arcs.next_number = gps_s, next_number + _UNSAVED_ARCS
        station.arcs.table[tables[name]["sv"]] = _of_type(tables[name], ARC)
        # The filter may have had these codes already.
        station.arcs.table["new_total"] = station.arcs.table["new_weight"] = 0


def _restore_parts(network: LiveNetwork, facts: Any, arrays: Mapping[str, Any]) -> None:
    for number, (stations, level, gps_s, last_seen_s, names) in enumerate(facts):
        mean, triangle, rays, variances = (arrays[f"{name} {number}"] for name in _FILTER)
        part, covariance = network.new_part(network.gps_s), np.zeros((mean.size, mean.size))
        upper = np.triu_indices(mean.size)
        covariance[upper] = covariance.T[upper] = triangle
        part.stations, (part.hours, part.peak_tecu), own = stations, level, part.filter
        own.state, own.rays = State(names, mean, covariance), _of_type(rays, RAY)
        own.gps_s, own.last_seen_s = gps_s, last_seen_s
        own.variances = variances.reshape(own.variances.shape)


def _of_type(table: Any, dtype: np.dtype[np.void]) -> Any:
    if table.dtype != dtype:
        raise TypeError(table.dtype)
    return table


def _write(path: Path, facts: Any, arrays: Mapping[str, Any]) -> None:
    text = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    with atomic_write(path) as temporary:
        np.savez(temporary, facts=text, **arrays)


def _read(path: Path) -> tuple[Any, dict[str, Any]]:
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("facts").tobytes()), arrays
