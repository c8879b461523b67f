"""Turns rays into what a receiver reports: code, phase and signal strength."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from tecproc.arrays import Bools, Floats
from tecproc.constants import IONOSPHERE_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, carrier_hz
from tecproc.simulation.biases import receiver_bias_ns, satellite_bias_ns
from tecproc.simulation.constellations import GLONASS_CHANNELS, constellation
from tecproc.simulation.randomness import stream
from tecproc.simulation.scenario import Scenario
from tecproc.simulation.sky import Rays
from tecproc.simulation.stations import Station
from tecproc.simulation.tracking import Lock, lock_on, outages_s, with_gaps

# White noise and multipath at the zenith; both are five times larger at the horizon.
_CODE_ERROR_M = (0.12, 0.12)
_PHASE_ERROR_M = (0.0006, 0.0008)
_MULTIPATH_TIME_S = 200.0


@dataclass(frozen=True)
class Measurements:
    """One constellation at one station: observables by RINEX code, a row per ray."""

    system: str
    svs: tuple[str, ...]
    rays: Rays
    lock: Lock
    values: dict[str, Floats]
    lost_lock: dict[str, Bools]


def measure(scenario: Scenario, station: Station, system: str, rays: Rays) -> Measurements:
    seed, visit = scenario.seed, (station.name, scenario.day)
    outages = outages_s(scenario, stream(seed, "outages", *visit))
    rays = with_gaps(rays, outages, scenario, stream(seed, "gaps", system, *visit))
    lock = lock_on(rays, scenario, stream(seed, "lock", system, *visit))
    random = stream(seed, "noise", system, *visit)
    svs = tuple(satellite.sv for satellite in constellation(system))
    path_m = rays.range_m + _troposphere_m(station, rays) + _clock_m(seed, station, rays)
    signals = station.signals(system)
    values, lost_lock = {}, {}
    for signal in signals:
        carriers_hz = [carrier_hz(system, signal[0], GLONASS_CHANNELS.get(sv)) for sv in svs]
        frequency_hz = np.array(carriers_hz)[rays.satellite]
        delay_m = IONOSPHERE_M_HZ2_PER_TECU * rays.stec_tecu / frequency_hz**2
        bias_m = _bias_m(seed, station, system, signal)[rays.satellite]
        code_error_m = _error_m(_CODE_ERROR_M, rays, scenario, random)
        values["C" + signal] = path_m + delay_m + bias_m + code_error_m
        if signal in (signals[0], signals[-1]):
            carrier = int(signal == signals[-1])
            phase_m = path_m - delay_m + _error_m(_PHASE_ERROR_M, rays, scenario, random)
            cycles = phase_m * frequency_hz / SPEED_OF_LIGHT_M_S
            values["L" + signal] = cycles + lock.ambiguity_cycles[:, carrier]
            values["S" + signal] = _strength_db_hz(rays, random) - 3 * carrier
            lost_lock["L" + signal] = lock.flagged[:, carrier]
    return Measurements(system, svs, rays, lock, values, lost_lock)


def _bias_m(seed: int, station: Station, system: str, signal: str) -> Floats:
    at_receiver_ns = receiver_bias_ns(seed, station.name, system, signal)
    return (satellite_bias_ns(seed, system, signal) + at_receiver_ns) * 1e-9 * SPEED_OF_LIGHT_M_S


def _troposphere_m(station: Station, rays: Rays) -> Floats:
    zenith_m = 2.4 * np.exp(-station.height_m / 8000)
    delay_m: Floats = zenith_m * 1.001 / np.sqrt(0.002001 + rays.sin_elevation**2)
    return delay_m


def _clock_m(seed: int, station: Station, rays: Rays) -> Floats:
    """A steered clock: within a microsecond, in which no range changes by a millimetre."""
    offset_m, swing_m, phase = stream(seed, "clock", station.name).uniform(-100, 100, 3)
    clock_m: Floats = offset_m + swing_m * np.sin(2 * np.pi * rays.time_s / 21_600 + phase)
    return clock_m


def _error_m(
    zenith_m: tuple[float, float], rays: Rays, scenario: Scenario, random: np.random.Generator
) -> Floats:
    """White noise plus multipath, which is a first-order Gauss-Markov process."""
    white, drive = random.standard_normal((2, len(rays.time_s)), dtype=np.float32)
    memory = np.exp(-scenario.interval_s / _MULTIPATH_TIME_S)
    multipath = lfilter([np.sqrt(1 - memory**2)], [1, -memory], drive)
    size = scenario.noise / (0.2 + 0.8 * rays.sin_elevation)
    error_m: Floats = size * (zenith_m[0] * white + zenith_m[1] * multipath)
    return error_m


def _strength_db_hz(rays: Rays, random: np.random.Generator) -> Floats:
    """In the quarter decibels that many receivers report."""
    smooth = 30 + 20 * np.sqrt(rays.sin_elevation)
    strength: Floats = np.round(4 * smooth + random.uniform(-2, 2, len(smooth))) / 4
    return strength
