"""What to simulate, and its random streams."""

import math
import zlib
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

import numpy as np

from tecproc.core.constants import SYSTEMS
from tecproc.core.errors import UsageError

BELARUS = (23.2, 51.3, 32.8, 56.2)
MAX_STATIONS = 25_999
# BeiDou time, which navigation files need, starts a day earlier.
_FIRST_DAY = date(2006, 1, 2)
_LAST_DAY = date(2099, 12, 31)

_LIMITS = {
    "stations": (1, MAX_STATIONS),
    "interval_s": (1, 3600),
    "hours": (0, 24),
    "seed": (0, math.inf),
    "activity": (0, 5),
    "weather": (0, 5),
    "plasmasphere": (0, 5),
    "lift_km": (-100, 200),
    "thickness": (0.5, 2),
    "waves": (0, 20),
    "wave_amplitude": (0, 0.2),
    "noise": (0, 20),
    "slips_per_hour": (0, 20),
    "gaps_per_hour": (0, 5),
    "cutoff_deg": (0, 60),
}


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """The generator that belongs to a seed and a purpose, such as ("slips", station, day)."""
    return np.random.default_rng([seed, *(zlib.crc32(str(part).encode()) for part in purpose)])


@dataclass(frozen=True)
class Scenario:
    """A synthetic network and the sky above it, from 00:00 GPS time of one day."""

    day: date = date(2024, 3, 20)
    stations: int = 8
    # West, south, east, north in degrees. West beyond east crosses the date line.
    region: tuple[float, float, float, float] = BELARUS
    systems: str = "G"
    interval_s: int = 30
    hours: float = 24
    seed: int = 0
    # Factors on the F layer's density, its random variation and the plasmasphere's density.
    activity: float = 1.0
    weather: float = 1.0
    plasmasphere: float = 1.0
    # Travelling disturbances: how many, and each one's share of the local density.
    waves: int = 3
    wave_amplitude: float = 0.01
    # Factor on receiver noise and multipath.
    noise: float = 1.0
    # Per hour that one satellite is tracked. Whole receivers drop out at the rate of gaps too.
    slips_per_hour: float = 0.1
    gaps_per_hour: float = 0.03
    cutoff_deg: float = 5.0
    # False writes RINEX with gzip alone.
    hatanaka: bool = True
    # Stations are even over the `region`, or crowd on the continents as real ones do.
    layout: Literal["region", "continents"] = "region"
    # The F layer is raised by this much, and its scale height multiplied.
    lift_km: float = 0.0
    thickness: float = 1.0

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise UsageError(f"{name} must be between {low} and {high}, not {value}")
        for name in ("stations", "interval_s", "seed", "waves"):
            if not hasattr(value := getattr(self, name), "__index__"):
                raise UsageError(f"{name} must be a whole number, not {value}")
        if self.hours * 3600 < self.interval_s:
            raise UsageError(f"hours must span at least one interval of {self.interval_s} s")
        day, systems = self.day, self.systems
        if isinstance(day, datetime) or not _FIRST_DAY <= day <= _LAST_DAY:
            raise UsageError(f"day must be a date from {_FIRST_DAY} to {_LAST_DAY}, not {day}")
        if not systems or len(set(systems) & set(SYSTEMS)) != len(systems):
            raise UsageError(f"systems must be distinct letters out of {SYSTEMS}, not {systems!r}")
        _check_region(self.region)

    @property
    def duration_s(self) -> int:
        return round(self.hours * 3600)

    @property
    def width_deg(self) -> float:
        return width_deg(self.region)


def width_deg(region: tuple[float, float, float, float]) -> float:
    """A region's extent eastward from its western edge."""
    west, _, east, _ = region
    return east - west if east >= west else east - west + 360


def _check_region(region: tuple[float, ...]) -> None:
    if len(region) == 4:
        west, south, east, north = region
        if abs(west) <= 180 and abs(east) <= 180 and -90 <= south <= north <= 90:
            return
    raise UsageError(
        "region must be W,S,E,N with longitudes within ±180 and latitudes rising within ±90, "
        f"not {region}"
    )
