"""How a receiver loses and regains lock: gaps, arcs, ambiguities and cycle slips."""

from dataclasses import dataclass

import numpy as np

from tecproc.arrays import Bools, Ints
from tecproc.simulation.scenario import Scenario
from tecproc.simulation.sky import Rays

_GAP_S = (60, 900)
# Each of these nearly vanishes in one of the combinations that detectors use.
_HARD_SLIPS = np.array([(1, 0), (0, 1), (1, 1), (5, 4), (4, 3), (9, 7)])


@dataclass(frozen=True)
class Lock:
    """The state of both carriers (row, 2) on each ray."""

    ambiguity_cycles: Ints
    # The jump since the ray before, which the ambiguity already includes.
    slip_cycles: Ints
    flagged: Bools


def outages_s(scenario: Scenario, random: np.random.Generator) -> Ints:
    """Start and end (gap, 2) of random gaps. The first epoch is spared, so no file is empty."""
    count = random.poisson(scenario.gaps_per_hour * scenario.hours)
    start = random.integers(1, scenario.duration_s + 1, count)
    return np.column_stack([start, start + random.integers(*_GAP_S, count)])


def with_gaps(
    rays: Rays, receiver_outages_s: Ints, scenario: Scenario, random: np.random.Generator
) -> Rays:
    """Drop the receiver's outages, and gaps of each satellite's own."""
    kept = np.ones(len(rays.time_s), bool)
    for satellite in np.unique(rays.satellite):
        rows = slice(*np.searchsorted(rays.satellite, [satellite, satellite + 1]))
        for start_s, end_s in (*receiver_outages_s, *outages_s(scenario, random)):
            kept[rows] &= (rays.time_s[rows] < start_s) | (rays.time_s[rows] >= end_s)
    return rays.select(kept)


def lock_on(rays: Rays, scenario: Scenario, random: np.random.Generator) -> Lock:
    """New ambiguities after every break, and slips between, more of them on low rays."""
    starts = (np.diff(rays.satellite, prepend=-1) != 0) | (
        np.diff(rays.time_s, prepend=0) != scenario.interval_s
    )
    chance = scenario.slips_per_hour * scenario.interval_s / 3600 * (1.5 - rays.sin_elevation)
    slipped = (random.random(len(starts)) < chance) & ~starts
    slips = np.zeros((len(starts), 2), int)
    slips[slipped] = _slip_sizes(int(slipped.sum()), random)
    flagged = (slips != 0) & (random.random((len(starts), 1)) < 0.5)
    arc, total = np.cumsum(starts) - 1, np.cumsum(slips, axis=0)
    at_start = random.integers(-100_000, 100_000, (starts.sum(), 2))
    return Lock((at_start - total[starts])[arc] + total, slips, flagged)


def _slip_sizes(count: int, random: np.random.Generator) -> Ints:
    hard = _HARD_SLIPS[random.integers(len(_HARD_SLIPS), size=count)]
    large = random.integers(1, 60, (count, 2)) * random.choice([-1, 1], (count, 2))
    sizes = np.where(random.random((count, 1)) < 0.5, hard, large)
    sizes *= random.choice([-1, 1], (count, 1))
    return sizes
