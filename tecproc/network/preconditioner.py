"""An approximate inverse of the normal matrix, on two levels."""

import numpy as np
from scipy import linalg, sparse

from tecproc.arrays import Floats, Ints
from tecproc.compiled import vectorised
from tecproc.network.normal_equations import Design
from tecproc.network.threads import PIECES, spread

# Above this many cells, a part's product with the modes is kept sparse.
_MOST_DENSE_CELLS = 2_000_000


class Preconditioner:
    """Solves each owner's unknowns exactly, and also the `modes` (unknown, mode).

    Those are shifts that many unknowns make together, which plain iteration would find slowly.
    """

    def __init__(self, design: Design, weight: Floats, modes: sparse.csr_array) -> None:
        weights, self._threads = design.split(weight), design.threads
        self._edges = np.searchsorted(design.owner, np.arange(design.owner[-1] + 2))
        self._inverses = [_inverse(block) for block in _owner_blocks(design, weights, self._edges)]
        self._modes, self._modes_transposed = modes, modes.T.tocsr()
        self._coarse = _inverse(_mode_matrix(design, weights, modes))

    def __call__(self, residual: Floats) -> Floats:
        result = self._modes @ (self._coarse @ (self._modes_transposed @ residual))

        def add_piece(piece: int) -> None:
            for owner in range(piece, len(self._inverses), PIECES):
                own = slice(self._edges[owner], self._edges[owner + 1])
                if residual.shape[1] == 1:
                    _add_symmetric(self._inverses[owner], residual[own, 0], result[own, 0])
                else:
                    result[own] += self._inverses[owner] @ residual[own]

        spread(add_piece, range(PIECES), self._threads)
        return np.ascontiguousarray(result)


def _mode_matrix(design: Design, weights: list[Floats], modes: sparse.csr_array) -> Floats:
    matrix = np.zeros((modes.shape[1], modes.shape[1]))
    for part, weight in zip(design.parts, weights, strict=True):
        response = part @ modes
        response.data *= np.repeat(np.sqrt(weight), np.diff(response.indptr))
        used = np.flatnonzero(np.bincount(response.indices))
        if weight.size * used.size > _MOST_DENSE_CELLS:
            matrix += (response.T @ response).toarray()
        else:
            dense = response[:, used].toarray()
            matrix[np.ix_(used, used)] += dense.T @ dense
    return matrix


def _owner_blocks(design: Design, weights: list[Floats], edges: Ints) -> list[Floats]:
    """The upper triangle of each owner's part of the normal matrix."""
    sizes, owner = np.diff(edges), design.owner
    starts, first = np.cumsum(sizes**2) - sizes**2, edges[owner]
    # Element (i, j) of an owner's block is at row_at[i] + j.
    row_at = starts[owner] + (np.arange(owner.size) - first) * sizes[owner] - first
    flat = np.zeros(int((sizes**2).sum()))
    for part, weight in zip(design.parts, weights, strict=True):
        _add_owner_blocks(part.indptr, part.indices, part.data, weight, owner, row_at, flat)
    return [flat[at : at + n * n].reshape(n, n) for at, n in zip(starts, sizes, strict=True)]


def _inverse(upper: Floats) -> Floats:
    factor, _ = linalg.cho_factor(upper.T, lower=True, overwrite_a=True, check_finite=False)
    lower = np.tril(linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0])
    return np.ascontiguousarray(lower + np.tril(lower, -1).T)


@vectorised
def _add_owner_blocks(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    weight: Floats,
    owner: Ints,
    row_at: Ints,
    flat: Floats,
) -> None:
    for row in range(weight.size):
        end = pointers[row]
        for k in range(pointers[row], pointers[row + 1]):
            while end < pointers[row + 1] and owner[columns[end]] == owner[columns[k]]:
                end += 1
            value, at = values[k] * weight[row], row_at[columns[k]]
            for other in range(k, end):
                flat[np.uint64(at + columns[other])] += value * values[other]


@vectorised
def _add_symmetric(matrix: Floats, vector: Floats, result: Floats) -> None:
    """Memory is the limit, so only one triangle is read."""
    for row in range(vector.size):
        values, total, own = matrix[row], 0.0, vector[row]
        for k in range(row):
            total += values[k] * vector[k]
            result[k] += values[k] * own
        result[row] += total + values[row] * own
