"""Independent random streams, so that changing one part of a scenario leaves the rest alone."""

import zlib

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """The generator that belongs to a seed and a purpose, such as ("slips", station, day)."""
    return np.random.default_rng([seed, *(zlib.crc32(str(part).encode()) for part in purpose)])
