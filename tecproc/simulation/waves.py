"""Moving patterns in the electron density: slow weather and travelling disturbances."""

from dataclasses import dataclass

import numpy as np

from tecproc.arrays import Floats
from tecproc.constants import EARTH_RADIUS_KM

_PATTERN_RADIUS_KM = EARTH_RADIUS_KM + 350


@dataclass(frozen=True)
class Waves:
    """Plane waves through the globe, so that their sum has no seam and no pole."""

    amplitude: Floats
    wavelength_km: Floats
    period_s: Floats
    # Unit vectors (wave, 3) in Earth-fixed axes.
    direction: Floats
    phase_rad: Floats

    def at(self, up: Floats, time_s: Floats) -> Floats:
        """The sum at unit vectors (3, node, ray), with one time per ray."""
        wave_vector = (
            self.direction * (2 * np.pi * _PATTERN_RADIUS_KM / self.wavelength_km)[:, None]
        )
        turns = time_s / self.period_s[:, None] % 1
        phase = (self.phase_rad[:, None] - 2 * np.pi * turns).astype(up.dtype)
        total: Floats = np.zeros_like(up[0])
        for amplitude, (x, y, z), offset in zip(
            self.amplitude.tolist(), wave_vector.tolist(), phase, strict=True
        ):
            total += amplitude * np.cos(x * up[0] + y * up[1] + z * up[2] + offset)
        return total


def weather(random: np.random.Generator, rms: float, count: int) -> Waves:
    """Patterns from 20,000 km down to 1,200 km; the smaller are weaker and faster."""
    wavelength_km = np.geomspace(20_000, 1_200, count)
    strength = wavelength_km**0.8
    direction = random.normal(size=(count, 3))
    return Waves(
        amplitude=rms * strength / np.sqrt((strength**2).sum() / 2),
        wavelength_km=wavelength_km,
        period_s=wavelength_km / random.uniform(0.08, 0.2, count),
        direction=direction / np.linalg.norm(direction, axis=1, keepdims=True),
        phase_rad=random.uniform(0, 2 * np.pi, count),
    )


def disturbances(random: np.random.Generator, amplitude: float, count: int, up: Floats) -> Waves:
    """Medium-scale waves whose stated wavelengths hold around the unit vector `up`."""
    direction = np.cross(up, random.normal(size=(count, 3)))
    return Waves(
        amplitude=np.full(count, amplitude),
        wavelength_km=random.uniform(250, 600, count),
        period_s=random.uniform(20, 55, count) * 60,
        direction=direction / np.linalg.norm(direction, axis=1, keepdims=True),
        phase_rad=random.uniform(0, 2 * np.pi, count),
    )
