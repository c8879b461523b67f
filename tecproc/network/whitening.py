"""Turns a block's correlated rays into independent equations of unit variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from tecproc.arrays import Floats, Ints
from tecproc.errors import UnusableDataError
from tecproc.network.kernel import covariance
from tecproc.network.neighbours import Block


@dataclass(frozen=True)
class Samples:
    """Rays as the kernel sees them: features (term, 6, ray), relative noise variance, and TEC."""

    features: Floats
    noise: Floats
    tec: Floats


def cholesky(upper: Floats) -> Floats:
    """The lower Cholesky factor from a matrix's upper triangle, which is overwritten."""
    factor, failure = lapack.dpotrf(upper.T, lower=True, overwrite_a=True)
    if failure:
        raise UnusableDataError("the rays' covariance is singular")
    return np.asarray(factor)


def last_inverse_rows(factor: Floats, count: int) -> Floats:
    """The last rows of a Cholesky factor's inverse: they whiten those rays, given the rest."""
    unit = np.eye(len(factor), count, count - len(factor), order="F")
    return np.asarray(blas.dtrsm(1.0, factor, unit, lower=True, trans_a=True, overwrite_b=True).T)


def whiten(
    blocks: Sequence[Block], samples: Samples, variances: Floats, column: Ints, n_columns: int
) -> tuple[sparse.csr_array, Floats]:
    """Equations for offsets that, added to `samples.tec`, make it likely under the prior.

    `column` gives each ray's offset among the unknowns.
    """
    values, indices, counts, targets = [], [], [np.zeros(1, np.int64)], []
    for block in blocks:
        matrix = covariance(samples.features[:, :, block.rows], variances[:-1])
        matrix.flat[:: block.rows.size + 1] += variances[-1] * samples.noise[block.rows]
        white = last_inverse_rows(cholesky(matrix), block.size)
        order = np.argsort(column[block.rows], kind="stable")
        columns, firsts = np.unique(column[block.rows][order], return_index=True)
        values.append(np.add.reduceat(white[:, order], firsts, axis=1).astype(np.float32).ravel())
        indices.append(np.tile(columns.astype(np.int32), block.size))
        counts.append(np.full(block.size, columns.size))
        targets.append(-white @ samples.tec[block.rows])
    target, pointers = np.concatenate(targets), np.cumsum(np.concatenate(counts), dtype=np.int32)
    parts = np.concatenate(values), np.concatenate(indices), pointers
    return sparse.csr_array(parts, shape=(target.size, n_columns)), target
