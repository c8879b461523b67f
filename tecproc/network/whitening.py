"""Turns a block's correlated rays into independent equations of unit variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tecproc.arrays import Floats, Ints
from tecproc.compiled import vectorised
from tecproc.network.blocks import Blocks
from tecproc.network.cholesky import Cholesky
from tecproc.network.kernel import covariance
from tecproc.network.neighbours import Block


@dataclass(frozen=True)
class Samples:
    """Rays as the kernel sees them: features (term, 6, ray), relative noise variance, and TEC."""

    features: Floats
    noise: Floats
    tec: Floats


def whiten(
    blocks: Sequence[Block], samples: Samples, variances: Floats, column: Ints
) -> tuple[Blocks, Floats]:
    """Equations for offsets that, added to `samples.tec`, make it likely under the prior.

    `column` gives each ray's offset among the unknowns.
    """
    matrices, slot = [], np.full(column.max() + 1, -1)
    targets: list[Floats] = [np.empty(0)]
    for block in blocks:
        rows = block.rows
        factor = Cholesky(
            covariance(samples.features.take(rows, 2), samples.noise[rows], variances)
        )
        white = factor.inverse_rows(rows.size - block.size, rows.size)
        columns, matrix, target = _by_column(white, column[rows], samples.tec[rows], slot)
        matrices.append((columns, matrix))
        targets.append(target)
    return Blocks.of(matrices), np.concatenate(targets)


@vectorised
def _by_column(white: Floats, column: Ints, tec: Floats, slot: Ints) -> tuple[Ints, Floats, Floats]:
    """Sums the rays that share a column. `slot` is scratch space, all -1 before and after."""
    columns, count = np.empty_like(column), 0
    for own in column:
        if slot[own] < 0:
            slot[own], columns[count] = count, own
            count += 1
    place = slot[column].astype(np.uint32)
    slot[column] = -1
    matrix, target = np.zeros((len(white), count)), np.zeros(len(white))
    for row in range(len(white)):
        for k in range(place.size):
            matrix[row, place[k]] += white[row, k]
            target[row] -= white[row, k] * tec[k]
    return columns[:count], matrix.astype(np.float32), target
