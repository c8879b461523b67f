"""The combinations of phase and code from which integer ambiguities are found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Bools, Floats, Ints, Times
from tecproc.core.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S, SYSTEMS
from tecproc.core.geometry import Site
from tecproc.core.timescales import gps_seconds
from tecproc.orbits.orbits import Orbits, shared_positions_m
from tecproc.slant.flags import Flag
from tecproc.slant.samples import Samples
from tecproc.slant.segments import Segments, changes
from tecproc.slant.slips.arcs import Arcs

# GLONASS's channels differ in wavelength, and a station sees too few of QZSS's satellites.
FIXABLE_SYSTEMS = "GEC"
# A "tick" counts these from the start of GPS time. Multipath makes closer samples add little.
TICK_S = 600
# Satellite clocks cancel between stations whose epochs are this near a tick.
_SAME_EPOCH_S = 0.05
# A wide lane this far from its value at the tick lies beyond a jump of the receiver's clock.
_CLOCK_JUMP_CYCLES = 10.0
# Slower satellites are geostationary. Their orbits are poor, and receivers of different types
# disagree on their phase by half a cycle: Nadarajah et al. (2013), Sensors 13, 9435.
_LEAST_SPEED_M_S = 500.0

# A structured array: the overhead of a DataFrame would be a quarter of a baseline's cost.
Table = NDArray[np.void]


@dataclass(frozen=True)
class Carriers:
    """One station's phase at each tick, with its slips repaired as in its TEC.

    samples: `tick`, `sv`, `arc`, `elevation` and `azimuth`; `wide_lane_cycles`, the mean of the
        Melbourne-Wübbena combination around the tick; `phase_m` and `code_m`, the ionosphere-free
        phase and the narrow-lane code less the range at the time tag; and `range_rate_m_s`.
    arcs: sorted by `arc`, with `first_hz`, `second_hz`, `level_tecu` (levelled less phase TEC) and
        `group`, which arcs share if the receiver delays their phases alike.
    """

    samples: Table
    arcs: Table

    @classmethod
    def joined(cls, systems: Sequence["Carriers"]) -> "Carriers":
        samples = np.concatenate([own.samples for own in systems])
        return cls(samples, np.concatenate([own.arcs for own in systems]))

    def of_arcs(self, arc: Ints) -> Table:
        return self.arcs.take(self.arcs["arc"].searchsorted(arc))


def system_carriers(
    samples: Samples,
    arcs: Arcs,
    level_tecu: Floats,
    first_arc: int,
    sky: tuple[Site, Times, Orbits],
) -> Carriers:
    """One system's `Carriers`. Its arcs that have a level are numbered from `first_arc`.

        ionosphere-free phase = λw·(L1 − L2) − (λ1·L1 − λ2·L2)·f1·f2 / (f1² − f2²)

    Phase that the receiver marks as ambiguous by half a cycle is left out.
    """
    tracks, segments, has_level = (
        samples.tracks,
        Segments.from_starts(arcs.starts),
        np.isfinite(level_tecu),
    )
    seconds = gps_seconds(sky[1])
    tick = np.round(seconds / TICK_S).astype(np.int32)
    wide = tracks.wide_lane_cycles - arcs.wide_lane_slips
    usable = np.isfinite(wide + arcs.tec) & (arcs.flags & int(Flag.CODE_OUTLIER) == 0)
    usable &= segments.spread(has_level) & ~tracks.half_cycle
    at_tick = np.abs(seconds - tick.astype(float) * TICK_S) < _SAME_EPOCH_S
    rows = np.flatnonzero(usable & at_tick[tracks.epoch])
    sv, epoch = tracks.satellite[rows], tracks.epoch[rows]
    range_m, rate_m_s, speed_m_s = _ranges(sv, epoch, *sky)
    first_hz, second_hz = tracks.first_hz[rows], tracks.second_hz[rows]
    code_m = samples.narrow_lane_m[rows] - range_m
    phase_m = wide[rows] * SPEED_OF_LIGHT_M_S / (first_hz - second_hz) + code_m
    geometry_free_m = arcs.tec[rows] / samples.tecu_per_metre[rows]
    phase_m -= geometry_free_m * first_hz * second_hz / (first_hz**2 - second_hz**2)
    number = first_arc + np.cumsum(has_level, dtype=np.int32) - 1
    windows = Segments.from_starts(arcs.starts | changes(tick[tracks.epoch]))
    table: dict[str, Any] = {
        "tick": tick[epoch],
        "sv": sv.astype(np.int16),
        "arc": number[segments.label[rows]].astype(np.int32),
        "elevation": samples.elevation_deg[rows].astype(np.float32),
        "azimuth": samples.azimuth_deg[rows].astype(np.float32),
        "wide_lane_cycles": _window_means(wide, usable, windows, rows),
        "phase_m": phase_m,
        "code_m": code_m.astype(np.float32),
        "range_rate_m_s": rate_m_s.astype(np.float32),
    }
    by_arc = _arc_columns(samples, segments.edges[:-1][has_level], level_tecu[has_level])
    by_arc["arc"] = number[has_level]
    return Carriers(_table(table)[speed_m_s > _LEAST_SPEED_M_S], _table(by_arc))


def _table(columns: Mapping[str, NDArray[Any]]) -> Table:
    table = np.empty(len(columns["arc"]), [(name, own.dtype) for name, own in columns.items()])
    for name, own in columns.items():
        table[name] = own
    return table


def _arc_columns(samples: Samples, first_rows: Ints, level_tecu: Floats) -> dict[str, Any]:
    # Other signals may be a quarter of a cycle apart, and BeiDou's generations differ too.
    kind = 2 * samples.bias_group[first_rows] + samples.beidou_3[first_rows]
    return {
        "first_hz": samples.tracks.first_hz[first_rows],
        "second_hz": samples.tracks.second_hz[first_rows],
        "level_tecu": level_tecu,
        "group": kind * len(SYSTEMS) + SYSTEMS.index(samples.system),
    }


def _window_means(cycles: Floats, usable: Bools, windows: Segments, rows: Ints) -> Floats:
    """The mean of each of `rows`' windows, on that row's side of any clock jump."""
    centre = np.full(windows.sizes.size, np.nan)
    centre[windows.label[rows]] = cycles[rows]
    departure = cycles - windows.spread(centre)
    mean = windows.mean(departure, 1.0 * (usable & (np.abs(departure) < _CLOCK_JUMP_CYCLES)))
    return np.asarray((centre + mean)[windows.label[rows]])


def _ranges(
    sv: Ints, epoch: Ints, site: Site, time: Times, orbits: Orbits
) -> tuple[Floats, Floats, Floats]:
    """The range in metres, with light time and the Earth's rotation; its rate; and the speed."""
    position_m = shared_positions_m(orbits, sv, epoch, time)
    velocity_m_s = _velocities_m_s(sv, epoch, time, orbits)
    inertial_m_s = velocity_m_s + np.cross([0, 0, EARTH_ROTATION_RAD_S], position_m)
    line_m = position_m - site.ecef_m
    range_m = np.linalg.norm(line_m, axis=1)
    for _ in range(2):
        travel_s = range_m[:, None] / SPEED_OF_LIGHT_M_S
        range_m = np.linalg.norm(line_m - inertial_m_s * travel_s, axis=1)
    rate_m_s = np.einsum("ij,ij->i", line_m, velocity_m_s) / range_m
    return range_m, rate_m_s, np.linalg.norm(velocity_m_s, axis=1)


def _velocities_m_s(sv: Ints, epoch: Ints, time: Times, orbits: Orbits) -> Floats:
    """The slope of a parabola through three epochs' positions, which are cached already."""
    seconds, middle = (time - time[0]) / np.timedelta64(1, "s"), epoch.clip(1, time.size - 2)
    t0, t1, t2 = (seconds[middle + k, None] for k in (-1, 0, 1))
    p0, p1, p2 = (shared_positions_m(orbits, sv, middle + k, time) for k in (-1, 0, 1))
    early, late = (p1 - p0) / (t1 - t0), (p2 - p1) / (t2 - t1)
    return np.asarray(early + (late - early) * (2 * seconds[epoch, None] - t0 - t1) / (t2 - t0))
