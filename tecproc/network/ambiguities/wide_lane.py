"""Float wide-lane ambiguities of a baseline, from two nearly independent sources.

The Melbourne-Wübbena combination needs no ionosphere, but receivers of different types disagree on
it by 0.2 cycles or more. The float arc offsets give it to 0.05 cycles, but not in a storm.
"""

import numpy as np
from scipy import sparse

from tecproc.core.arrays import Floats, Ints
from tecproc.network.ambiguities.links import Floating, Links, fit_links

# Of a single difference of the Melbourne-Wübbena combination's mean over a tick, at the zenith.
_LEAST_NOISE_CYCLES = 0.03
# The sizes tried for a source's error. The last leaves no trace of the integers.
_SCALES_CYCLES = np.geomspace(0.015, 1.0, 30)
# Of those whose log-likelihood is this near the best, the largest is taken.
_LIKELIHOOD_MARGIN = 2.0
# The share of links that may lie anywhere, without widening the others' sigmas.
_STRAY_SHARE = 0.05
# A link is left out if the sources are this many sigmas apart.
_WORST_SIGMAS = 4.0
# Empirical: a link of this `strength` has twice the variance of a very long one, in each source.
_CODE_STRENGTH, _OFFSET_STRENGTH = 4.0, 4.0
# The variance of a chain's unknown constant, in cycles².
_FREE = 100.0


def wide_lanes(links: Links, from_offsets_cycles: Floats) -> Floating:
    """Each link's wide-lane ambiguity in cycles; NaN where the sources disagree.

    Each source's sigma is measured on this baseline, from how near it lies to integers.
    """
    no_parameters = sparse.csr_array((links.link.size, 0)), np.empty((0, 0))
    observed = links.difference("wide_lane_cycles")
    code = fit_links(links, observed, _LEAST_NOISE_CYCLES, *no_parameters)[0]
    reference = links.reference(from_offsets_cycles, np.ones(links.size, bool))
    first, second = (own - own[reference] for own in (code.value, from_offsets_cycles))
    first_variance = _variances(links, first, reference, 1 + _CODE_STRENGTH / links.strength)
    second_variance = _variances(links, second, reference, 1 + _OFFSET_STRENGTH / links.strength)
    apart = first_variance + second_variance
    disagree = (first - second) ** 2 > _WORST_SIGMAS**2 * (apart + apart[reference])
    constant = _FREE * (links.chain[:, None] == links.chain)
    noise = np.diag(second_variance + _FREE * disagree) + constant
    both = Floating(first, code.covariance + np.diag(first_variance)).given(
        np.eye(links.size), second, noise
    )
    return Floating(np.where(disagree, np.nan, both.value), both.covariance)


def _variances(links: Links, cycles: Floats, reference: Ints, factor: Floats) -> Floats:
    """Each link's variance in cycles², as `factor` times a scale that is found for each system."""
    variance, others = np.empty(links.size), reference != np.arange(links.size)
    for system in np.unique(links.system):
        own = links.system == system
        shape = np.sqrt(factor + factor[reference] / 2)[own & others]
        variance[own] = _scale_cycles(cycles[own & others], shape) ** 2 * factor[own]
    return variance


def _scale_cycles(cycles: Floats, shape: Floats) -> float:
    """An upper estimate of s, where values lie about integers with sigmas of s × `shape`.

    The likelihood is that of a wrapped normal distribution. Few values give a large s.
    """
    sigma, fraction = _SCALES_CYCLES[:, None] * shape, cycles - np.round(cycles)
    turns = np.arange(-2, 3)[:, None, None]
    density = np.exp(-0.5 * ((fraction + turns) / sigma) ** 2).sum(0) / (sigma * np.sqrt(2 * np.pi))
    density = np.where(sigma > 0.6, 1.0, density)
    likelihood = np.log(_STRAY_SHARE + (1 - _STRAY_SHARE) * density).sum(axis=1)
    return float(_SCALES_CYCLES[likelihood > likelihood.max() - _LIKELIHOOD_MARGIN].max())
