"""A thick ionosphere and plasmasphere: plausible in shape and size, but no forecast.

It is continuous in time, so scenarios that differ only in their day share one ionosphere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM, SECONDS_PER_DAY
from tecproc.simulation.scenario import Scenario, stream

_PATTERN_RADIUS_KM = EARTH_RADIUS_KM + 350

# Given unit vectors (3, node, ray), heights in km (node, ray) and each ray's time in seconds.
Density = Callable[[Floats, Floats, Floats], Floats]

# Thin around the F layer's peak, thick in the plasmasphere.
_LAYER_EDGES_KM = np.array(
    [90, 180, 250, 320, 400, 510, 680, 1000, 1600, 2800, 5000, 8500, 13500, 20200, 40000]
)
_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# Small enough for the work arrays to stay in the processor's cache.
_RAYS_PER_BLOCK = 512

GNSS_HEIGHT_KM = 20_200.0

_EQUINOX = np.datetime64("2020-03-20")
_YEAR_S = 365.2422 * SECONDS_PER_DAY
# The geomagnetic north pole, in about 2020.
_DIPOLE_POLE_DEG = (80.7, -72.7)
# The integral of a Chapman layer is its peak density times this many scale heights.
_CHAPMAN_WIDTH = 4.133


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
        wave_number = 2 * np.pi * _PATTERN_RADIUS_KM / self.wavelength_km
        wave_vector = self.direction * wave_number[:, None]
        turns = time_s / self.period_s[:, None] % 1
        phase = (self.phase_rad[:, None] - 2 * np.pi * turns).astype(up.dtype)
        total: Floats = np.zeros_like(up[0])
        waves = zip(self.amplitude.tolist(), wave_vector.tolist(), phase, strict=True)
        for amplitude, (x, y, z), offset in waves:
            total += amplitude * np.cos(x * up[0] + y * up[1] + z * up[2] + offset)
        return total


def weather(random: np.random.Generator, rms: float, count: int) -> Waves:
    """Random large-scale variability, from 20,000 km down to 1,200 km; the smaller, the weaker."""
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
    """Medium-scale travelling disturbances, whose wavelengths hold around the unit vector `up`."""
    direction = np.cross(up, random.normal(size=(count, 3)))
    return Waves(
        amplitude=np.full(count, amplitude),
        wavelength_km=random.uniform(250, 600, count),
        period_s=random.uniform(20, 55, count) * 60,
        direction=direction / np.linalg.norm(direction, axis=1, keepdims=True),
        phase_rad=random.uniform(0, 2 * np.pi, count),
    )


def integrate_km(density: Density, start_km: Floats, end_km: Floats, time_s: Floats) -> Floats:
    """∫ density ds, with s in km, from each start (ray, 3) to its end in Earth-centred axes."""
    length = np.linalg.norm(end_km - start_km, axis=1)
    direction = (end_km - start_km) / np.maximum(length, 1e-12)[:, None]
    near = np.einsum("ij,ij->i", start_km, direction)
    perigee = start_km - near[:, None] * direction
    total = np.zeros(len(length))
    # Height only rises away from the line's perigee, so each side of it is a leg of its own.
    for sign, low, high in ((1, near, near + length), (-1, -near - length, -near)):
        low = np.maximum(low, 0)
        rays = np.flatnonzero(high > low)
        for first in range(0, len(rays), _RAYS_PER_BLOCK):
            i = rays[first : first + _RAYS_PER_BLOCK]
            span = (low[i], high[i])
            total[i] += _rising_leg(density, perigee[i].T, sign * direction[i].T, span, time_s[i])
    return total


def _rising_leg(
    density: Density,
    perigee_km: Floats,
    direction: Floats,
    span_km: tuple[Floats, Floats],
    time_s: Floats,
) -> Floats:
    """Gauss-Legendre sums between the places where the leg crosses the layers' edges."""
    perigee_km2 = (perigee_km**2).sum(axis=0)
    edges_km2 = (EARTH_RADIUS_KM + _LAYER_EDGES_KM[:, None]) ** 2
    crossings = np.clip(np.sqrt(np.maximum(edges_km2 - perigee_km2, 0)), *span_km)
    half = np.diff(crossings, axis=0)[:, None] / 2
    nodes = crossings[:-1, None] + half * (1 + _ABSCISSAE[:, None])
    # Single precision is good to a metre here, and makes the density several times faster.
    along = nodes.reshape(-1, len(time_s)).astype(np.float32)
    radius = np.sqrt(perigee_km2.astype(np.float32) + along**2)
    origin, step = (v.astype(np.float32, order="C")[:, None] for v in (perigee_km, direction))
    values = density((origin + step * along) / radius, radius - EARTH_RADIUS_KM, time_s)
    return np.asarray((values * (half * _WEIGHTS[:, None]).reshape(along.shape)).sum(axis=0))


class Ionosphere:
    """The electron content of a scenario. Arguments broadcast; times are GPS `datetime64`."""

    def __init__(self, scenario: Scenario) -> None:
        west, south, _, north = scenario.region
        centre = _unit_vector((south + north) / 2, west + scenario.width_deg / 2)
        self._scenario = scenario
        self._weather = weather(stream(scenario.seed, "weather"), 0.1 * scenario.weather, 10)
        self._uplift_km = weather(stream(scenario.seed, "uplift"), 15 * scenario.weather, 3)
        random = stream(scenario.seed, "waves")
        self.waves = disturbances(random, scenario.wave_amplitude, scenario.waves, centre)

    def vtec_tecu(self, lat_deg: ArrayLike, lon_deg: ArrayLike, time: ArrayLike) -> Floats:
        """Vertical TEC in TECU from the ground to GNSS height, at geocentric latitudes."""
        up_m = _unit_vector(lat_deg, lon_deg) * 1e3
        top_m = up_m * (EARTH_RADIUS_KM + GNSS_HEIGHT_KM)
        return self.stec_tecu(up_m * EARTH_RADIUS_KM, top_m, time)

    def stec_tecu(self, from_ecef_m: ArrayLike, to_ecef_m: ArrayLike, time: ArrayLike) -> Floats:
        """Slant TEC in TECU, ∫ Ne ds, between Earth-fixed points with x, y, z on the last axis."""
        time_s = _since_equinox_s(time)
        start, end, times = np.broadcast_arrays(
            np.asarray(from_ecef_m) / 1e3, np.asarray(to_ecef_m) / 1e3, time_s[..., None]
        )
        content = integrate_km(
            self._tecu_per_km, start.reshape(-1, 3), end.reshape(-1, 3), times[..., 0].ravel()
        )
        known = np.isfinite(start + end + times).all(axis=-1)
        return np.where(known, content.reshape(known.shape), np.nan)

    def density_m3(self, ecef_m: ArrayLike, time: ArrayLike) -> Floats:
        """Electron density Ne in m⁻³ at Earth-fixed points."""
        time_s = _since_equinox_s(time)
        place, times = np.broadcast_arrays(np.asarray(ecef_m) / 1e3, time_s[..., None])
        place_km = place.reshape(-1, 3).T[:, None]
        radius_km = np.linalg.norm(place_km, axis=0)
        up, height_km = place_km / radius_km, radius_km - EARTH_RADIUS_KM
        density = self._tecu_per_km(up, height_km, times[..., 0].ravel())
        return density.reshape(place.shape[:-1]) * 1e13

    def _tecu_per_km(self, up: Floats, height_km: Floats, time_s: Floats) -> Floats:
        sin_magnetic = _dot(up, _unit_vector(*_DIPOLE_POLE_DEG))
        # Ionisation peaks about two hours after noon.
        cos_sun = _dot(up, _sun(time_s, lag_h=2))
        f_layer = self._f_layer(up, height_km, time_s, sin_magnetic, cos_sun)
        plasmasphere = _plasmasphere(height_km, sin_magnetic) * (1 + 0.1 * cos_sun)
        return self._scenario.activity * f_layer + self._scenario.plasmasphere * plasmasphere

    def _f_layer(
        self, up: Floats, height_km: Floats, time_s: Floats, sin_magnetic: Floats, cos_sun: Floats
    ) -> Floats:
        """Density in TECU/km of a Chapman layer with a daily cycle and the equatorial anomaly."""
        daylight = _soft_ramp(cos_sun)
        # The equatorial fountain lifts plasma and drops it 15° to either side, into the evening.
        fountain = _soft_ramp(_dot(up, _sun(time_s, lag_h=4)) + 0.3)
        crests = _bell(sin_magnetic - 0.26, 0.13) + _bell(sin_magnetic + 0.26, 0.13)
        tropics = _bell(sin_magnetic, 0.5)
        content_tecu = (2.4 + 3 * tropics + 25 * daylight) * (1 + 0.6 * fountain * crests)
        content_tecu *= np.exp(self._weather.at(up, time_s) + self.waves.at(up, time_s))
        peak_km = 320 - 45 * cos_sun + 110 * fountain * _bell(sin_magnetic, 0.3)
        peak_km += self._uplift_km.at(up, time_s) + self._scenario.lift_km
        scale_km = (46 + 8 * daylight + 12 * tropics) * self._scenario.thickness
        profile = _chapman(height_km - peak_km, scale_km, 0.09 - 0.02 * cos_sun)
        return np.asarray(content_tecu * profile)


def _since_equinox_s(time: ArrayLike) -> Floats:
    return np.asarray((np.asarray(time, "datetime64[ns]") - _EQUINOX) / np.timedelta64(1, "s"))


def _chapman(above_peak_km: Floats, scale_km: Floats, growth: Floats) -> Floats:
    """A Chapman profile in 1/km, whose integral is a little over 1.

        exp((1 − z − exp(−z)) / 2) / (4.133·H),   z = height above the peak / H

    Above the peak the scale height H grows by `growth` km per km.
    """
    plain = above_peak_km / scale_km
    reduced = np.clip(plain, -4, 0) + np.log(1 + growth * np.maximum(plain, 0)) / growth
    return np.asarray(np.exp(0.5 * (1 - reduced - np.exp(-reduced))) / (_CHAPMAN_WIDTH * scale_km))


def _plasmasphere(height_km: Floats, sin_magnetic: Floats) -> Floats:
    """Density in TECU/km, falling with the dipole L shell up to a plasmapause at L = 5."""
    cos2 = np.maximum(1 - sin_magnetic**2, 0.05)
    shell = np.minimum((1 + height_km / EARTH_RADIUS_KM) / cos2, 12)
    inside = 1 / (1 + np.exp((shell - 5) / 0.4))
    onset = 0.5 + 0.5 * np.tanh((height_km - 900) / 350)
    return np.asarray(1.5e-3 * np.exp(-0.7 * shell) * inside * onset / (cos2 * np.sqrt(cos2)))


def _sun(time_s: Floats, lag_h: float) -> Floats:
    """Unit vectors to where the mean sun stood `lag_h` hours ago."""
    declination_deg = 23.44 * np.sin(2 * np.pi * time_s / _YEAR_S)
    return _unit_vector(declination_deg, 180 - (time_s % SECONDS_PER_DAY) / 240 + 15 * lag_h)


def _unit_vector(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    lat, lon = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _dot(up: Floats, vector: Floats) -> Floats:
    x, y, z = vector.T.astype(up.dtype, order="C")
    return np.asarray(x * up[0] + y * up[1] + z * up[2])


def _soft_ramp(x: Floats) -> Floats:
    return np.asarray(0.5 * (x + np.sqrt(x**2 + 0.04)))


def _bell(x: Floats, width: float) -> Floats:
    # The limit keeps single precision clear of slow subnormal numbers.
    return np.asarray(np.exp(-np.minimum((x / width) ** 2, 30)))
