"""Weighted sparse least squares by preconditioned conjugate gradients."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from tecproc.arrays import Floats, Ints
from tecproc.compiled import vectorised
from tecproc.errors import UnusableDataError

_MOST_ITERATIONS = 3000


@dataclass(frozen=True)
class Design:
    """Equations, in groups of rows, over unknowns that are sorted by owner.

    The preconditioner solves each owner's unknowns exactly, and also the `modes` (unknown, mode):
    shifts that many unknowns make together, which plain iteration would find slowly.
    """

    parts: list[sparse.csr_array]
    owner: Ints
    modes: sparse.csr_array
    parts_by_mode: sparse.csr_array

    @classmethod
    def of(cls, parts: list[sparse.csr_array], owner: Ints, modes: sparse.csr_array) -> "Design":
        for part in parts:
            part.sort_indices()
        return cls(parts, owner, modes, sparse.vstack([part @ modes for part in parts], "csr"))

    def times(self, unknowns: Floats) -> Floats:
        return np.concatenate([part @ unknowns for part in self.parts])

    def split(self, values: Floats) -> list[Floats]:
        """Values by row, for each part."""
        return np.split(values, np.cumsum([part.shape[0] for part in self.parts])[:-1])


class NormalEquations:
    """A design with one weight for each row."""

    def __init__(self, design: Design, weight: Floats) -> None:
        self._design, self._weight = design, weight
        self._weighted = list(zip(design.parts, design.split(weight), strict=True))
        self._edges = np.searchsorted(design.owner, np.arange(design.owner[-1] + 2))
        self._inverses = self._owner_inverses()
        coarse = design.parts_by_mode.T @ (design.parts_by_mode * weight[:, None]).tocsr()
        self._coarse = linalg.cho_factor(coarse.toarray(), overwrite_a=True, check_finite=False)

    def solve(self, target: Floats, start: Floats, tolerance: float) -> Floats:
        """The best fit to `target`, to about `tolerance` of each unknown's sigma."""
        misfit = self._design.split(self._weight * (target - self._design.times(start)))
        pull = sum(part.T @ own for part, own in zip(self._design.parts, misfit, strict=True))
        return start + self._iterate(np.asarray(pull)[:, None], tolerance)[:, 0]

    def sample_errors(self, samples: int) -> Floats:
        """Draws (unknown, sample) of the solution's error, from solving for seeded noise."""
        random = np.random.default_rng(0)
        pull = np.zeros((self._design.owner.size, samples))
        for part, weight in self._weighted:
            signs = 2.0 * random.integers(2, size=(weight.size, samples), dtype=np.int8) - 1
            pull += part.T @ (signs * np.sqrt(weight)[:, None])
        return self._iterate(pull, 0.03)

    def _iterate(self, residual: Floats, tolerance: float) -> Floats:
        solution, direction = np.zeros_like(residual), np.zeros_like(residual)
        energy = np.ones(residual.shape[1])
        for _ in range(_MOST_ITERATIONS):
            guess = self._precondition(residual)
            previous, energy = energy, np.einsum("ij,ij->j", residual, guess) + 1e-300
            if energy.max() < tolerance**2 * len(residual):
                return solution
            direction = guess + direction * (energy / previous)
            product = self._product(direction)
            step = energy / (np.einsum("ij,ij->j", direction, product) + 1e-300)
            solution += step * direction
            residual = residual - step * product
        raise UnusableDataError("the network solution did not converge")

    def _product(self, vectors: Floats) -> Floats:
        result = np.zeros_like(vectors)
        for part, weight in self._weighted:
            matrix = part.indptr, part.indices, part.data
            if vectors.shape[1] == 1:
                _add_product(*matrix, weight, vectors.reshape(-1), result.reshape(-1))
            else:
                _add_products(*matrix, weight, vectors, result)
        return result

    def _precondition(self, residual: Floats) -> Floats:
        modes = self._design.modes
        result = modes @ linalg.cho_solve(self._coarse, modes.T @ residual, check_finite=False)
        for first, inverse in zip(self._edges, self._inverses, strict=False):
            result[first : first + len(inverse)] += inverse @ residual[first : first + len(inverse)]
        return np.ascontiguousarray(result)

    def _owner_inverses(self) -> list[Floats]:
        sizes, owner = np.diff(self._edges), self._design.owner
        starts = np.cumsum(sizes**2) - sizes**2
        first = self._edges[owner]
        # Element (i, j) of an owner's block is at row_at[i] + j.
        row_at = starts[owner] + (np.arange(owner.size) - first) * sizes[owner] - first
        flat = np.zeros(int((sizes**2).sum()))
        for part, weight in self._weighted:
            _add_owner_blocks(part.indptr, part.indices, part.data, weight, owner, row_at, flat)
        blocks = (flat[at : at + n * n].reshape(n, n) for at, n in zip(starts, sizes, strict=True))
        return [_inverse(block) for block in blocks]


def _inverse(upper: Floats) -> Floats:
    factor, _ = linalg.cho_factor(upper.T, lower=True, overwrite_a=True, check_finite=False)
    lower = np.tril(linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0])
    return np.asarray(lower + np.tril(lower, -1).T)


@vectorised
def _add_product(
    pointers: Ints, columns: Ints, values: Floats, weight: Floats, vector: Floats, result: Floats
) -> None:
    for row in range(weight.size):
        own, value = (
            columns[pointers[row] : pointers[row + 1]],
            values[pointers[row] : pointers[row + 1]],
        )
        total = 0.0
        for k in range(own.size):
            total += value[k] * vector[np.uint32(own[k])]
        total *= weight[row]
        for k in range(own.size):
            result[np.uint32(own[k])] += value[k] * total


@vectorised
def _add_products(
    pointers: Ints, columns: Ints, values: Floats, weight: Floats, vectors: Floats, result: Floats
) -> None:
    total = np.empty(vectors.shape[1])
    for row in range(weight.size):
        total[:] = 0.0
        for k in range(pointers[row], pointers[row + 1]):
            value, column = values[k], np.uint32(columns[k])
            for j in range(total.size):
                total[j] += value * vectors[column, j]
        for k in range(pointers[row], pointers[row + 1]):
            value, column = values[k] * weight[row], np.uint32(columns[k])
            for j in range(total.size):
                result[column, j] += value * total[j]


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
