"""From one receiver's observations to levelled slant TEC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tecproc.arrays import Times
from tecproc.constants import SPEED_OF_LIGHT_M_S, SYSTEMS
from tecproc.errors import UnusableDataError
from tecproc.formats.observations import Observations
from tecproc.geometry import Site
from tecproc.orbits.orbits import Orbits
from tecproc.slant.broken_systems import breaks_per_hour, broken_systems
from tecproc.slant.flags import Flag
from tecproc.slant.levelling import SHORTEST_ARC_S, Levels, level_arcs
from tecproc.slant.runs import Runs
from tecproc.slant.samples import Samples, usable_samples
from tecproc.slant.sessions import find_sessions
from tecproc.slant.signals import choose_signals, with_modern_names
from tecproc.slant.slips import Arcs, find_arcs
from tecproc.slant.ties import code_ties, tie_table

# Splits one system's samples into arcs and levels them, given the sampling interval in seconds.
Leveller = Callable[[Samples, float], tuple[Arcs, Levels]]


@dataclass(frozen=True)
class StationRays:
    """One station's slant TEC, biases not yet removed.

    rays: a row per sample, by satellite and time: `sv` (slot), `epoch` (index into `time`),
        `elevation`, `azimuth`, `tec_code`, `tec_phase` (as measured), `tec_levelled`,
        `arc` (row of `arcs`, or -1) and `flags`.
    arcs: `sv`, `pair`, `tecu_per_ns` and `level_sigma` (TECU).
    ties: see `code_ties`.
    """

    site: Site
    time: Times
    interval_s: float
    rays: pd.DataFrame
    arcs: pd.DataFrame
    ties: pd.DataFrame
    notes: tuple[str, ...]


def mend_and_level(samples: Samples, interval_s: float) -> tuple[Arcs, Levels]:
    """The default `Leveller`."""
    arcs = find_arcs(samples.tracks, interval_s)
    spikes = arcs.flags & int(Flag.CODE_OUTLIER) > 0
    difference = np.where(spikes, np.nan, samples.tec_code - arcs.tec)
    runs = Runs.from_starts(arcs.starts)
    return arcs, level_arcs(difference, samples.elevation_deg, runs, interval_s)


def station_rays(
    obs: Observations,
    orbits: Orbits,
    *,
    site: Site | None = None,
    systems: str = SYSTEMS,
    elevation_mask_deg: float = 10.0,
    leveller: Leveller = mend_and_level,
) -> StationRays:
    """Levelled slant TEC at the data's own rate. Raises, with the cause, if there is none."""
    if obs.time.size < 2:
        raise UnusableDataError("fewer than two epochs")
    interval_s = sampling_interval_s(obs.time)
    sessions = find_sessions(obs, site, orbits.glonass_channels(obs.time[obs.time.size // 2]))
    found, notes = {}, []
    for system in (s for s in SYSTEMS if s in systems and s in obs.systems):
        records = with_modern_names(system, obs.systems[system])
        if (signals := choose_signals(system, records.values)) is None:
            notes.append(f"system {system} lacks code and phase on two frequencies")
            continue
        samples, lost = usable_samples(
            signals, records, obs.time, orbits, sessions, elevation_mask_deg
        )
        notes += lost
        if samples.rows.size:
            found[system] = (samples, *leveller(samples, interval_s))
    broken = broken_systems(
        {s: breaks_per_hour(own[0], own[1].starts, interval_s) for s, own in found.items()}
    )
    notes += broken.values()
    rays, arcs, ties = [], [pd.DataFrame()], []
    for system, parts in found.items():
        if system not in broken:
            ray_table, arc_table = _tables(*parts, first_arc=sum(map(len, arcs)))
            rays.append(ray_table)
            arcs.append(arc_table)
            ties += code_ties(parts[0], interval_s) if system != "R" else []
    if not any(map(len, arcs)):
        raise UnusableDataError(_why_nothing(bool(rays), notes, systems, elevation_mask_deg))
    ray_table, arc_table = (pd.concat(parts, ignore_index=True) for parts in (rays, arcs[1:]))
    return StationRays(
        sessions.sites[0], obs.time, interval_s, ray_table, arc_table, tie_table(ties), tuple(notes)
    )


def sampling_interval_s(time: Times) -> float:
    """The usual step between epochs, to the millisecond."""
    return max(round(float(np.median(np.diff(time) / np.timedelta64(1, "s"))), 3), 0.001)


def _tables(
    samples: Samples, arcs: Arcs, levels: Levels, first_arc: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    run = np.cumsum(arcs.starts) - 1
    levelled = np.isfinite(levels.offset_tecu)
    tec = arcs.tec + levels.offset_tecu[run]
    flags = arcs.flags | levels.outliers * int(Flag.CODE_OUTLIER)
    number = first_arc + np.cumsum(levelled) - 1
    ray_columns = {
        "sv": samples.tracks.satellite,
        "epoch": samples.epoch.astype(np.int32),
        "elevation": samples.elevation_deg.astype(np.float32),
        "azimuth": samples.azimuth_deg.astype(np.float32),
        "tec_code": samples.tec_code,
        "tec_phase": samples.tracks.tec,
        "tec_levelled": tec,
        "arc": np.where(np.isfinite(tec), number[run], -1).astype(np.int32),
        "flags": (flags | ~levelled[run] * int(Flag.SHORT_ARC)).astype(np.uint8),
    }
    first_rows = np.flatnonzero(arcs.starts)[levelled]
    arc_columns = {
        "sv": samples.tracks.satellite[first_rows],
        "pair": samples.signals.pair,
        "tecu_per_ns": samples.tecu_per_metre[first_rows] * SPEED_OF_LIGHT_M_S * 1e-9,
        "level_sigma": levels.sigma_tecu[levelled],
    }
    return pd.DataFrame(ray_columns, copy=False), pd.DataFrame(arc_columns)


def _why_nothing(had_rays: bool, notes: list[str], systems: str, mask_deg: float) -> str:
    if had_rays:
        return f"no arc lasts {SHORTEST_ARC_S / 60:.0f} minutes above {mask_deg:g}°"
    return "; ".join(notes) or f"no satellite of systems {systems} above {mask_deg:g}°"
