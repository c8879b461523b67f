"""Code delays of satellites and receivers, by signal. They are the same on every day."""

import numpy as np

from tecproc.arrays import Floats
from tecproc.simulation.constellations import GLONASS_CHANNELS, constellation
from tecproc.simulation.randomness import stream

# Spread between bands, and between the signals of one band.
_SATELLITE_NS = (3.5, 0.8)
_RECEIVER_NS = (7.0, 1.0)


def satellite_bias_ns(seed: int, system: str, signal: str) -> Floats:
    """One value per satellite, with zero mean: the datum that published DCBs use."""
    bias = _draw_ns(seed, system, signal, _SATELLITE_NS, len(constellation(system)))
    centred: Floats = bias - bias.mean()
    return centred


def receiver_bias_ns(seed: int, station: str, system: str, signal: str) -> Floats:
    """One value per satellite. They are equal, except that GLONASS's vary with the channel."""
    common = _draw_ns(seed, station + system, signal, _RECEIVER_NS, 1)
    if system != "R":
        return np.repeat(common, len(constellation(system)))
    channel = np.array(list(GLONASS_CHANNELS.values()))
    random = stream(seed, "channels", station, signal)
    bias: Floats = (
        common + random.normal(0, 0.25) * channel + random.normal(0, 0.4, 14)[channel + 7]
    )
    return bias


def _draw_ns(
    seed: int, owner: str, signal: str, spread_ns: tuple[float, float], count: int
) -> Floats:
    of_band = stream(seed, "bias", owner, signal[0]).normal(0, spread_ns[0], count)
    return of_band + stream(seed, "bias", owner, signal).normal(0, spread_ns[1], count)
