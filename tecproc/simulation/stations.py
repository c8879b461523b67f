"""Where the simulated receivers stand and what they track."""

from dataclasses import dataclass

import numpy as np
import pymap3d

from tecproc.core.arrays import Floats
from tecproc.simulation.scenario import Scenario, stream, width_deg

# RINEX band and attribute. Phase and strength are observed on the first and last of each.
SIGNALS = {
    "G": ("1C", "1W", "2W"),
    "R": ("1C", "1P", "2P"),
    "E": ("1C", "5Q"),
    "C": ("2I", "6I"),
    "J": ("1C", "2L"),
}

_ID_LETTERS = "STUVWXYZABCDEFGHIJKLMNOPQR"
# Steps by powers of the plastic number cover a rectangle evenly, however many are taken.
_STEPS = 1.324717957244746 ** np.array([-1.0, -2.0])
# West, south, east and north in degrees, with a percentage of the stations. It is a rough likeness
# of the world's open networks: dense in a few countries, and thin over Africa and the oceans.
_CONTINENTS = {
    (-124, 32, -105, 49): 17,  # The western United States
    (-105, 27, -70, 47): 17,  # The rest of them
    (-160, 50, -60, 70): 4,  # Canada and Alaska
    (-105, 10, -60, 25): 3,  # Central America and the Caribbean
    (-76, -45, -40, 3): 8,  # South America
    (-9, 37, 28, 58): 19,  # Europe
    (5, 58, 32, 71): 3,  # Scandinavia
    (130, 31, 143, 43): 9,  # Japan
    (35, 8, 125, 58): 5,  # The rest of Asia
    (-10, -33, 42, 32): 3,  # Africa
    (115, -38, 153, -14): 6,  # Australia
    (168, -46, 178, -36): 2,  # New Zealand
    (-180, -78, 180, 80): 4,  # Islands and polar bases
}


@dataclass(frozen=True)
class Station:
    """A receiver at geodetic coordinates."""

    name: str
    lat_deg: float
    lon_deg: float
    height_m: float
    # Whether it tracks the precise code on the first band: C1W and C1P.
    tracks_p1: bool

    @property
    def ecef_m(self) -> Floats:
        return np.array(pymap3d.geodetic2ecef(self.lat_deg, self.lon_deg, self.height_m))

    @property
    def up(self) -> Floats:
        return np.array(pymap3d.enu2uvw(0, 0, 1, self.lat_deg, self.lon_deg))

    def signals(self, system: str) -> tuple[str, ...]:
        signals = SIGNALS[system]
        return signals if self.tracks_p1 else (signals[0], signals[-1])


def place_stations(scenario: Scenario) -> list[Station]:
    """Stations S001, S002, ..., even by area in each region. None depends on how many follow."""
    start = stream(scenario.seed, "places").random(2)
    stations = []
    for number in range(1, scenario.stations + 1):
        west, south, _, north = region = _region(scenario, number)
        sin_south, sin_north = np.sin(np.radians([south, north]))
        across, upward = (start + number * _STEPS) % 1
        name = f"{_ID_LETTERS[number // 1000]}{number % 1000:03d}"
        lat_deg = np.degrees(np.arcsin(sin_south + upward * (sin_north - sin_south)))
        lon_deg = (west + across * width_deg(region) + 180) % 360 - 180
        height_m = stream(scenario.seed, "height", number).uniform(100, 350)
        stations.append(Station(name, lat_deg, lon_deg, height_m, number % 5 not in (2, 4)))
    return stations


def _region(scenario: Scenario, number: int) -> tuple[float, float, float, float]:
    if scenario.layout == "region":
        return scenario.region
    percent = 100 * (number * np.sqrt(2) % 1)
    return list(_CONTINENTS)[int(np.searchsorted(np.cumsum([*_CONTINENTS.values()]), percent))]
