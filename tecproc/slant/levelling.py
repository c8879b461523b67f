"""Levels each arc's precise but ambiguous phase TEC to its noisy but absolute code TEC."""

from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Bools, Floats
from tecproc.slant.segments import Segments, median_of

# Chosen: with less code than this, an offset would be mostly multipath.
SHORTEST_ARC_S = 240.0
_FEWEST_CODE_SAMPLES = 4
# Chosen: multipath averages out only over samples about this far apart.
INDEPENDENT_AFTER_S = 180.0
# Chosen: 3 cm of GPS code, so that smoothed codes do not claim a perfect offset.
CODE_NOISE_FLOOR_TECU = 0.3
# Chosen: a receiver delays each satellite's codes a little differently, by about 0.1 ns. The
# resulting sigma is tested on co-located receivers.
LINK_BIAS_TECU = 0.3


@dataclass(frozen=True)
class Levels:
    """Each arc's offset and its sigma (NaN if too short), and the codes that were rejected."""

    offset_tecu: Floats
    sigma_tecu: Floats
    outliers: Bools


def level_arcs(
    code_less_phase_tecu: Floats, elevation_deg: Floats, arcs: Segments, interval_s: float
) -> Levels:
    """Offset that levels each arc's phase TEC to its code TEC, and its sigma, in TECU.

        offset = Σ w·(code − phase) / Σ w,   w = sin²(elevation)
        sigma² = s² / (Σ w · min(interval / 180 s, 1)) + (0.3 TECU)²

    s is the RMS of the residuals times sin(elevation), and at least the median arc's.
    Samples beyond 4·s are left out. Arcs under 4 minutes get NaN.
    Carrier-to-code levelling and its errors: Ciraolo et al. (2007), J. Geodesy 81, 111.
    """
    usable = np.isfinite(code_less_phase_tecu)
    sine = np.sin(np.radians(elevation_deg))
    kept = usable
    for _ in range(3):
        weight = kept * sine**2
        offset = arcs.mean(code_less_phase_tecu, weight)
        zenith_residual = (code_less_phase_tecu - arcs.spread(offset)) * sine
        noise = np.sqrt(arcs.mean(zenith_residual**2, kept * 1.0) + CODE_NOISE_FLOOR_TECU**2)
        used, kept = kept, np.abs(zenith_residual) < arcs.spread(4.0 * noise)
    count = arcs.sum(used)
    long_enough = (count * interval_s >= SHORTEST_ARC_S) & (count >= _FEWEST_CODE_SAMPLES)
    if long_enough.any():
        # A few correlated samples understate their own scatter.
        noise = np.maximum(noise, median_of(noise[long_enough]))
    independent_weight = arcs.sum(weight) * min(interval_s / INDEPENDENT_AFTER_S, 1)
    sigma = noise / np.sqrt(np.where(long_enough, independent_weight, np.nan))
    sigma = np.hypot(sigma, LINK_BIAS_TECU)
    return Levels(np.where(long_enough, offset, np.nan), sigma, usable & ~used)
