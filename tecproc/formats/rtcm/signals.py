"""The signals of the observation messages: their RINEX 3 names and their wavelengths."""

from collections.abc import Mapping

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, SYSTEMS, carrier_hz
from tecproc.core.satellites import SV_NAMES, sv_slot

# By place in an MSM's signal mask. 33 is ours, for a tracking mode that only message 1004 has.
_NAMES = {
    "G": {
        2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", 15: "2S", 16: "2L", 17: "2X",
        22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X", 33: "2D",
    },
    "R": {2: "1C", 3: "1P", 8: "2C", 9: "2P"},
    "E": {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X",
        12: "6Z", 14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q",
        24: "5X",
    },
    "C": {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
        22: "5D", 23: "5P", 24: "5X", 25: "7D", 30: "1D", 31: "1P", 32: "1X",
    },
    "J": {
        2: "1C", 9: "6S", 10: "6L", 11: "6X", 15: "2S", 16: "2L", 17: "2X", 22: "5I", 23: "5Q",
        24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
}  # fmt: skip
SIGNAL_IDS = 34
SLOTS_PER_SYSTEM = SV_NAMES.size // len(SYSTEMS)

# By system and signal id; empty for an id that is not assigned.
SIGNAL_NAMES = np.array([[_NAMES[s].get(i, "") for i in range(SIGNAL_IDS)] for s in SYSTEMS])


def _carriers_hz(channel: int) -> Floats:
    rows = zip(SYSTEMS, SIGNAL_NAMES.tolist(), strict=True)
    return np.array([[carrier_hz(s, n[0], channel) if n else 0 for n in row] for s, row in rows])


CARRIER_HZ = _carriers_hz(0)
CHANNEL_STEP_HZ = _carriers_hz(1) - CARRIER_HZ


def unknown_channels() -> Floats:
    """A frequency channel for each satellite's slot: NaN for GLONASS, and 0 for the others."""
    return np.where(np.char.startswith(SV_NAMES, "R"), np.nan, 0.0)


def assume_channels(channels: Floats, others: Mapping[str, float]) -> None:
    """Fills in the channels that are not known."""
    for sv, channel in others.items():
        if np.isnan(channels[sv_slot(sv)]):
            channels[sv_slot(sv)] = channel


def named_channels(channels: Floats) -> dict[str, int]:
    """The known GLONASS channels, by satellite."""
    first = SYSTEMS.index("R") * SLOTS_PER_SYSTEM
    known = first + np.flatnonzero(np.isfinite(channels[first : first + SLOTS_PER_SYSTEM]))
    return dict(zip(SV_NAMES[known].tolist(), channels[known].astype(int).tolist(), strict=True))


def cycles_per_metre(sv: Ints, signal: Ints | int, channels: Floats) -> Floats:
    """The inverse wavelength of each satellite's signal; NaN without a GLONASS channel."""
    system = sv // SLOTS_PER_SYSTEM
    hz = CARRIER_HZ[system, signal] + CHANNEL_STEP_HZ[system, signal] * channels[sv]
    return np.asarray(hz / SPEED_OF_LIGHT_M_S)
