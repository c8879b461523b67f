"""Maximum-likelihood variances of the prior's terms, from the day's data.

Fisher scoring of the Vecchia likelihood: Guinness (2021), Stat. Comput. 31, 25.
"""

from collections.abc import Sequence
from functools import partial, reduce
from operator import iadd

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.network.model.kernel import cross_covariance
from tecproc.network.solver.cholesky import Cholesky
from tecproc.network.solver.threads import thread_map
from tecproc.network.solver.vecchia import Block, Samples

# These two bound the cost. They, the damping and the limits below are empirical.
_MOST_BLOCKS = 64
_ITERATIONS = 5
# In log variance: the prior's spread about the starting values, and the longest step.
_PRIOR_SIGMA = 2.0
_LONGEST_STEP = 1.5
# Keeps the covariance regular when the data have no noise at all.
_LEAST_NOISE_TECU = 0.01
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def fit_variances(
    blocks: Sequence[Block], samples: Samples, roughness: Floats, start: Floats, threads: int
) -> Floats:
    """The variances of the terms, then of the noise, in TECU².

        log variances += (information + damping)⁻¹ × gradient

    They have a log-normal prior about `start`. Each ray's `roughness` is a known factor on them.
    """
    # Evenly spread, and in step with neither the stations nor the time of day.
    chosen = np.argsort(np.arange(len(blocks)) * _GOLDEN_RATIO % 1)[:_MOST_BLOCKS]
    cases = [blocks[index] for index in chosen]
    variances = start
    for _ in range(_ITERATIONS):
        scores = thread_map(
            partial(likelihood_score, samples, roughness, variances), cases, threads
        )
        gradient = sum(score[0] for score in scores) - np.log(variances / start) / _PRIOR_SIGMA**2
        information = np.sum([score[1] for score in scores], axis=0)
        damping = np.diag(0.05 * np.diag(information) + 1 + _PRIOR_SIGMA**-2)
        step = np.linalg.solve(information + damping, gradient)
        variances = variances * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        variances[-1] = max(variances[-1], _LEAST_NOISE_TECU**2)
    return variances


def likelihood_score(
    samples: Samples, roughness: Floats, variances: Floats, block: Block
) -> tuple[Floats, Floats]:
    """Gradient and Fisher information, in log variance, of a block's conditional likelihood."""
    rows, size = block.rows, block.size
    terms = samples.features.take(rows, 2)[:, None]
    parts = [
        cross_covariance(own, own, variances[k : k + 1], variances[-1])
        for k, own in enumerate(terms)
    ]
    noise = variances[-1] * samples.noise[rows]
    factor = Cholesky(reduce(iadd, parts, np.diag(noise)))
    white = factor.inverse_rows(rows.size - size, rows.size)
    given = factor.whitened(samples.tec[rows] / np.sqrt(roughness[rows[-1]]))
    innovation = given[-size:]
    weights = factor.transposed_solve(np.append(2 * given[:-size], innovation))
    projected = np.array([*(white @ part for part in parts), white * noise])
    shares = projected @ white.T
    # One wild block must not set the day's amplitudes.
    robustness = 1 / max(1.0, float(innovation @ innovation) / (3 * size))
    gradient = robustness * (projected @ weights) @ innovation - np.trace(shares, axis1=1, axis2=2)
    flat = shares.reshape(variances.size, -1)
    return gradient / 2, flat @ flat.T / 2
