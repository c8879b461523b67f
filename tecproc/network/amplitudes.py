"""Fits each term's variance to the day's data, by Fisher scoring of the blocks' likelihood."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from tecproc.arrays import Floats
from tecproc.network.kernel import cross_covariance
from tecproc.network.neighbours import Block
from tecproc.network.whitening import Samples, cholesky, last_inverse_rows

_MOST_BLOCKS = 64
_ITERATIONS = 5
# In log variance: the prior's spread about the starting values, and the longest step.
_PRIOR_SIGMA = 2.0
_LONGEST_STEP = 1.5
# Keeps the covariance regular when the data have no noise at all.
_LEAST_NOISE_TECU = 0.01
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def fit_variances(
    blocks: Sequence[Block], samples: Samples, roughness: Floats, start: Floats
) -> Floats:
    """Variances of the terms and the noise, where each ray's `roughness` is a known factor."""
    # Evenly spread, and in step with neither the stations nor the time of day.
    chosen = np.argsort(np.arange(len(blocks)) * _GOLDEN_RATIO % 1)[:_MOST_BLOCKS]
    cases = [_case(blocks[index], samples, roughness) for index in chosen]
    variances = start
    for _ in range(_ITERATIONS):
        scores = [_score(*case, variances) for case in cases]
        gradient = sum(score[0] for score in scores) - np.log(variances / start) / _PRIOR_SIGMA**2
        information = np.sum([score[1] for score in scores], axis=0)
        damping = np.diag(0.05 * np.diag(information) + 1 + _PRIOR_SIGMA**-2)
        step = np.linalg.solve(information + damping, gradient)
        variances = variances * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        variances[-1] = max(variances[-1], _LEAST_NOISE_TECU**2)
    return variances


def _case(block: Block, samples: Samples, roughness: Floats) -> tuple[Floats, Floats, int]:
    """Each term's covariance at unit variance, the scaled TEC, and the block's size."""
    own = samples.features[:, :, block.rows]
    parts = [cross_covariance(term[None], term[None], np.ones(1)) for term in own]
    tec = samples.tec[block.rows] / np.sqrt(roughness[block.rows[-1]])
    return np.array([*parts, np.diag(samples.noise[block.rows])]), tec, block.size


def _score(parts: Floats, tec: Floats, size: int, variances: Floats) -> tuple[Floats, Floats]:
    """Gradient and information in log variance, of a block's rays given its conditioning rows."""
    factor = cholesky(np.tensordot(variances, parts, 1))
    white = last_inverse_rows(factor, size)
    innovation = white @ tec
    given = blas.dtrsv(factor, tec, lower=True)
    given[-size:] = 0
    weights = white.T @ innovation + 2 * blas.dtrsv(factor, given, lower=True, trans=True)
    projected = variances[:, None, None] * (white @ parts)
    shares = projected @ white.T
    # One wild block must not set the day's amplitudes.
    trust = 1 / max(1.0, float(innovation @ innovation) / (3 * size))
    gradient = trust * (projected @ weights) @ innovation - np.trace(shares, axis1=1, axis2=2)
    flat = shares.reshape(variances.size, -1)
    return gradient / 2, flat @ flat.T / 2
