"""The phase measurements that slips are looked for in."""

from dataclasses import dataclass, fields

from tecproc.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PhaseTracks:
    """Dual-frequency phase, a row per sample, sorted by satellite and time."""

    satellite: Ints
    epoch: Ints
    seconds: Floats
    tec: Floats
    wide_lane_cycles: Floats  # NaN where a code is missing
    first_hz: Floats
    second_hz: Floats
    tecu_per_first_cycle: Floats
    lost_lock: Bools
    one_kept_lock: Bools  # lock was lost on one carrier only
    half_cycle: Bools
    restarted: Bools
    session: Ints  # changes wherever the header does

    def take(self, rows: Bools | Ints) -> "PhaseTracks":
        return PhaseTracks(*(getattr(self, field.name)[rows] for field in fields(self)))
