"""Fixes the double differences between two stations: the wide lane first, and then L1.

With N1 and Nw = N1 − N2 in cycles, λn = c / (f1 + f2) and K in TECU per metre:

    ambiguity of the ionosphere-free phase = λn·(N1 + Nw·f2 / (f1 − f2))
    ambiguity of phase TEC = K·((λ1 − λ2)·N1 + λ2·Nw)

Blewitt (1989), J. Geophys. Res. 94, 10187. N1 comes from geometry alone, so the integers tell the
estimator something that its model of the ionosphere does not.
"""

from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, tecu_per_metre
from tecproc.core.geometry import Site
from tecproc.network.ambiguities.geometry import ionosphere_free_ambiguities
from tecproc.network.ambiguities.integers import fix_integers
from tecproc.network.ambiguities.links import Floating, Links
from tecproc.network.ambiguities.wide_lane import wide_lanes
from tecproc.slant.carriers import Carriers

# A link whose residuals are this many times the usual ones holds a slip. Empirical.
_ROUGHEST = 2.5
# Beyond this usual residual at the zenith, an antenna moves or time tags are wrong.
_WORST_NOISE_M = 0.02
# Some receivers log L2C for some satellites and L2P for others, a quarter of a cycle apart, under
# one name. So a wide lane must be nearer to its integer than to such a quarter, and a satellite is
# left out if one of its precise wide lanes is not.
_EIGHTH_CYCLE, _PRECISE_CYCLES = 0.125, 0.05
# What is left, such as those satellites, is tried once more against another reference.
_PASSES = 2
# Fewer links may fit integers by chance.
_FEWEST_LINKS = 4


@dataclass(frozen=True)
class End:
    """A baseline's station, with each of its arcs' float offset in TECU."""

    site: Site
    carriers: Carriers
    offset_tecu: Floats


@dataclass(frozen=True)
class Ties:
    """Fixed links: offset of `arcs[1]` − offset of `arcs[0]` = `difference_tecu` + a constant.

    Links of one `family` share the constant, which is the two receivers' phase bias.
    """

    arcs: Ints
    difference_tecu: Floats
    family: Ints

    def take(self, rows: Bools) -> "Ties":
        family = np.unique(self.family[rows], return_inverse=True)[1]
        return Ties(self.arcs[:, rows], self.difference_tecu[rows], family)


def fix_baseline(first: End, second: End) -> Ties | None:
    """The links whose integers pass the tests, with each station's own arc numbers; or None."""
    if not (links := Links.between(first.carriers, second.carriers)):
        return None
    free_m, rms_m = ionosphere_free_ambiguities(links, first.site, second.site)
    if (usual_m := float(np.median(rms_m[links.link]))) > _WORST_NOISE_M:
        return None
    own, other = (e.carriers.of_arcs(k) for e, k in zip((first, second), links.arcs, strict=True))
    first_hz, second_hz = own["first_hz"], own["second_hz"]
    narrow = free_m.scaled((first_hz + second_hz) / SPEED_OF_LIGHT_M_S)
    ratio, tecu_hz = (
        second_hz / (first_hz - second_hz),
        tecu_per_metre(first_hz, second_hz) * SPEED_OF_LIGHT_M_S,
    )
    per_first, per_wide = tecu_hz / first_hz - tecu_hz / second_hz, tecu_hz / second_hz
    level_tecu = other["level_tecu"] - own["level_tecu"]
    float_tecu = first.offset_tecu[links.arcs[0]] - second.offset_tecu[links.arcs[1]] - level_tecu
    from_offsets = (float_tecu - per_first * narrow.value) / (per_wide - per_first * ratio)
    usable = rms_m <= _ROUGHEST * max(usual_m, 0.002)
    wide, first_cycles, family = _integers(
        links, wide_lanes(links, from_offsets), narrow, ratio, usable
    )
    difference_tecu = -per_first * first_cycles - per_wide * wide - level_tecu + level_tecu[family]
    return (
        Ties(links.arcs, difference_tecu, family).take(family >= 0) if family.max() >= 0 else None
    )


def _integers(
    links: Links, wide: Floating, narrow: Floating, ratio: Floats, usable: Bools
) -> tuple[Floats, Floats, Ints]:
    """Each link's Nw and N1 less those of its family's reference, and that link's number or -1."""
    wide_cycles, first_cycles = np.full((2, links.size), np.nan)
    family, waiting = np.full(links.size, -1), usable & np.isfinite(wide.value)
    for _ in range(_PASSES):
        reference = links.reference(wide.value, waiting)
        is_reference = reference == np.arange(links.size)
        found = _fix_wide_lanes(links, wide.less(reference), waiting & ~is_reference)
        relative = narrow.less(reference)
        first = fix_integers(relative.value - ratio * found, relative.covariance)
        found[is_reference] = first[is_reference] = 0
        fixed = np.isfinite(first)
        fixed &= np.bincount(reference, fixed)[reference] >= _FEWEST_LINKS
        wide_cycles[fixed], first_cycles[fixed] = found[fixed], first[fixed]
        family[fixed] = reference[fixed]
        # A reference that found no partner may be the faulty one.
        waiting &= ~fixed & ~is_reference
    return wide_cycles, first_cycles, family


def _fix_wide_lanes(links: Links, wide: Floating, wanted: Bools) -> Floats:
    off = np.abs(wide.value - np.round(wide.value)) > _EIGHTH_CYCLE
    off &= links.system == "G"
    shifted = wanted & off & (np.diagonal(wide.covariance) < _PRECISE_CYCLES**2)
    signal = links.chain * (links.sv.max() + 1) + links.sv
    wanted = wanted & ~off & ~np.isin(signal, signal[shifted])
    return fix_integers(np.where(wanted, wide.value, np.nan), wide.covariance)
