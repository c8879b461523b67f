"""From one receiver's observations to levelled slant TEC.

For each satellite: choose two signals, form TEC from code and from phase, repair cycle slips or
split arcs at them, and level each arc to the code. A ray is one satellite at one epoch.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tecproc.core.arrays import Bools, Ints, Times
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, SYSTEMS
from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import Site
from tecproc.formats.observations import Observations
from tecproc.orbits.orbits import Orbits
from tecproc.slant.biases.intra_frequency import intra_frequency_biases
from tecproc.slant.biases.pairs import pair_notes
from tecproc.slant.biases.receiver_periods import receiver_periods
from tecproc.slant.carriers import FIXABLE_SYSTEMS, Carriers, system_carriers
from tecproc.slant.checks.code_offsets import drop_code_offsets
from tecproc.slant.checks.code_steps import drop_code_steps
from tecproc.slant.checks.runaways import drop_runaways
from tecproc.slant.checks.station import check_observations
from tecproc.slant.flags import Flag
from tecproc.slant.levelling import SHORTEST_ARC_S, Levels, level_arcs
from tecproc.slant.line_of_sight import Sessions, find_sessions
from tecproc.slant.samples import Samples, usable_samples
from tecproc.slant.segments import Segments, changes
from tecproc.slant.signals import choose_signals
from tecproc.slant.slips.arcs import Arcs, find_arcs

# Splits one system's samples into arcs and levels them, given the sampling interval in seconds.
Leveller = Callable[[Samples, float], tuple[Arcs, Levels]]
_Columns = dict[str, NDArray[Any]]

# Chosen: a system is badly tracked if its arcs break this often, and this many times as often as
# the best system's. A rough ionosphere breaks the arcs of all systems alike.
_MOST_BREAKS_PER_HOUR, _WORST_RATIO = 6.0, 10.0
_FEWEST_SATELLITES = 4


@dataclass(frozen=True)
class StationRays:
    """One station's slant TEC, biases not yet removed.

    rays: a row per sample, by satellite and time: `sv` (slot), `epoch` (index into `time`),
        `elevation`, `azimuth`, `tec_code`, `tec_phase` (as measured), `tec_levelled`,
        `arc` (row of `arcs`, or -1), `flags` and `bias_group` (see `Samples`).
    arcs: `sv`, `pair`, `period` (see `receiver_periods`), `beidou_3`, `start`, `end` (just after
        its last epoch), `tecu_per_ns` and `level_sigma` (TECU).
    intra_frequency: the table of `intra_frequency_biases`.
    carriers: for fixing ambiguities, if they were asked for and a system has them.
    """

    site: Site
    time: Times
    interval_s: float
    rays: pd.DataFrame
    arcs: pd.DataFrame
    intra_frequency: pd.DataFrame
    notes: tuple[str, ...]
    simulated: bool = False
    carriers: Carriers | None = None


class _Levelled(NamedTuple):
    """One system's samples, and what a `Leveller` made of them."""

    samples: Samples
    arcs: Arcs
    levels: Levels

    @property
    def has_level(self) -> Bools:
        return np.isfinite(self.levels.offset_tecu)


def repair_and_level(samples: Samples, interval_s: float) -> tuple[Arcs, Levels]:
    """The default `Leveller`: arcs with their cycle slips repaired, and their offsets to code."""
    arcs = find_arcs(samples.tracks, interval_s)
    spikes = arcs.flags & int(Flag.CODE_OUTLIER) > 0
    difference = np.where(spikes, np.nan, samples.tec_code - arcs.tec)
    segments = Segments.from_starts(arcs.starts)
    return arcs, level_arcs(difference, samples.elevation_deg, segments, interval_s)


def station_rays(
    obs: Observations,
    orbits: Orbits,
    *,
    site: Site | None = None,
    systems: str = SYSTEMS,
    elevation_mask_deg: float = 10.0,
    leveller: Leveller = repair_and_level,
    with_carriers: bool = False,
) -> StationRays:
    """Levelled slant TEC in TECU, at the data's own rate; it still holds the code biases.

        STEC = levelled TEC + K·c·(satellite DCB + receiver DCB),   K as in `tecu_per_metre`

    Raises `UnusableDataError`, with the cause, if no arc can be levelled.
    """
    if obs.time.size < 2:
        raise UnusableDataError("fewer than two epochs")
    interval_s = sampling_interval_s(obs.time)
    sessions = find_sessions(obs, site, orbits.glonass_channels(obs.time[obs.time.size // 2]))
    obs, sessions, notes = check_observations(obs, orbits, sessions, systems, interval_s)
    found, lost = _samples_by_system(obs, orbits, sessions, systems, elevation_mask_deg)
    found, ran_away = drop_runaways(found, interval_s)
    period, changed = receiver_periods(obs, list(found.values()), interval_s)
    found = {system: samples.in_periods(period) for system, samples in found.items()}
    found, stepped = drop_code_steps(found, interval_s)
    found, offset = drop_code_offsets(found, interval_s)
    notes += lost + ran_away + stepped + offset
    levelled = {
        system: _Levelled(samples, *leveller(samples, interval_s))
        for system, samples in found.items()
    }
    broken = _badly_tracked({s: _breaks_per_hour(own, interval_s) for s, own in levelled.items()})
    notes += broken.values()
    kept = [own for system, own in levelled.items() if system not in broken]
    if not any(own.has_level.any() for own in kept):
        raise UnusableDataError(_why_nothing(bool(kept), notes, systems, elevation_mask_deg))
    first_arcs = np.cumsum([0, *(own.has_level.sum() for own in kept[:-1])])
    rays = _joined([_ray_columns(own, first) for own, first in zip(kept, first_arcs, strict=True)])
    arcs = _joined([_arc_columns(own, obs.time, interval_s) for own in kept])
    notes += [*changed, *pair_notes(arcs)]
    biases = intra_frequency_biases([own.samples for own in kept], interval_s)
    site = sessions.sites[0]
    carriers = _carriers(kept, first_arcs, (site, obs.time, orbits)) if with_carriers else None
    return StationRays(
        site, obs.time, interval_s, rays, arcs, biases, tuple(notes), carriers=carriers
    )


def sampling_interval_s(time: Times) -> float:
    """The median step between epochs in seconds, to the millisecond."""
    return max(round(float(np.median(np.diff(time) / np.timedelta64(1, "s"))), 3), 0.001)


def _samples_by_system(
    obs: Observations, orbits: Orbits, sessions: Sessions, systems: str, mask_deg: float
) -> tuple[dict[str, Samples], list[str]]:
    """The systems that have samples, and notes on what was left out."""
    found, notes = {}, []
    for system in (s for s in SYSTEMS if s in systems and s in obs.systems):
        records = obs.systems[system]
        if (signals := choose_signals(system, records.values)) is None:
            notes.append(f"system {system} lacks code and phase on two frequencies")
            continue
        samples, lost = usable_samples(signals, records, obs.time, orbits, sessions, mask_deg)
        notes += lost
        if samples.rows.size:
            found[system] = samples
    return found, notes


def _breaks_per_hour(own: _Levelled, interval_s: float) -> float:
    """Median over the satellites of arc ends per hour tracked; NaN with too few satellites."""
    satellites = Segments.from_starts(changes(own.samples.tracks.satellite))
    if satellites.sizes.size < _FEWEST_SATELLITES:
        return np.nan
    hours = satellites.sizes * interval_s / 3600
    return float(np.median((satellites.sum(own.arcs.starts) - 1) / hours))


def _badly_tracked(rates: Mapping[str, float]) -> dict[str, str]:
    """The systems to leave out, each with a note, given their `_breaks_per_hour`."""
    best = min((rate for rate in rates.values() if np.isfinite(rate)), default=np.inf)
    return {
        system: f"system {system} left out: its arcs break {rate:.0f} times an hour, "
        "and other systems' do not"
        for system, rate in rates.items()
        if rate > max(_MOST_BREAKS_PER_HOUR, _WORST_RATIO * best)
    }


def _ray_columns(own: _Levelled, first_arc: int) -> _Columns:
    samples, arcs, levels = own
    segments = Segments.from_starts(arcs.starts)
    tec = arcs.tec + segments.spread(levels.offset_tecu)
    flags = arcs.flags | levels.outliers * np.uint8(Flag.CODE_OUTLIER)
    flags |= segments.spread(~own.has_level) * np.uint8(Flag.SHORT_ARC)
    number = first_arc + np.cumsum(own.has_level) - 1
    return {
        "sv": samples.tracks.satellite,
        "epoch": samples.tracks.epoch.astype(np.int32),
        "elevation": samples.elevation_deg.astype(np.float32),
        "azimuth": samples.azimuth_deg.astype(np.float32),
        "tec_code": samples.tec_code,
        "tec_phase": samples.tracks.tec,
        "tec_levelled": tec,
        "arc": np.where(np.isfinite(tec), segments.spread(number), -1).astype(np.int32),
        "flags": flags.astype(np.uint8),
        "bias_group": samples.bias_group.astype(np.int16),
    }


def _arc_columns(own: _Levelled, time: Times, interval_s: float) -> _Columns:
    samples, first_rows = own.samples, np.flatnonzero(own.arcs.starts)[own.has_level]
    last_rows = Segments.from_starts(own.arcs.starts).edges[1:][own.has_level] - 1
    interval = np.timedelta64(round(interval_s * 1000), "ms")
    return {
        "sv": samples.tracks.satellite[first_rows],
        "pair": np.array([signals.pair for signals in samples.signals])[samples.choice[first_rows]],
        "period": samples.period[first_rows],
        "beidou_3": samples.beidou_3[first_rows],
        "start": time[samples.tracks.epoch[first_rows]],
        "end": time[samples.tracks.epoch[last_rows]] + interval,
        "tecu_per_ns": samples.tecu_per_metre[first_rows] * SPEED_OF_LIGHT_M_S * 1e-9,
        "level_sigma": own.levels.sigma_tecu[own.has_level],
    }


def _carriers(
    systems: Sequence[_Levelled], first_arcs: Ints, sky: tuple[Site, Times, Orbits]
) -> Carriers | None:
    found = [
        system_carriers(own.samples, own.arcs, own.levels.offset_tecu, first, sky)
        for own, first in zip(systems, first_arcs.tolist(), strict=True)
        if own.samples.system in FIXABLE_SYSTEMS and own.has_level.any()
    ]
    return Carriers.joined(found) if found else None


def _joined(parts: Sequence[_Columns]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame(columns, copy=False)


def _why_nothing(had_rays: bool, notes: list[str], systems: str, mask_deg: float) -> str:
    if had_rays:
        notes = [f"no arc lasts {SHORTEST_ARC_S / 60:.0f} minutes above {mask_deg:g}°", *notes]
    return "; ".join(notes) or f"no satellite of systems {systems} above {mask_deg:g}°"
