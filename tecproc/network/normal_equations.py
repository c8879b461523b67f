"""Weighted sparse least squares by preconditioned conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tecproc.arrays import Floats, Ints
from tecproc.errors import UnusableDataError
from tecproc.network.block_products import add_product, add_products, block_edges
from tecproc.network.threads import PIECES, spread

_MOST_ITERATIONS = 3000


@dataclass(frozen=True)
class Design:
    """Equations, in groups of rows with sorted columns, over unknowns that are sorted by owner."""

    parts: list[sparse.csr_array]
    owner: Ints
    threads: int = 1

    @cached_property
    def edges(self) -> list[Ints]:
        """For each part, its `block_edges`."""
        return [block_edges(part.indptr, part.indices) for part in self.parts]

    def times(self, unknowns: Floats) -> Floats:
        return np.concatenate([part @ unknowns for part in self.parts])

    def split(self, values: Floats) -> list[Floats]:
        """Values by row, for each part."""
        return np.split(values, np.cumsum([part.shape[0] for part in self.parts])[:-1])


class NormalEquations:
    """A design with one weight for each row. A preconditioner for similar weights will do."""

    def __init__(
        self, design: Design, weight: Floats, precondition: Callable[[Floats], Floats]
    ) -> None:
        self._design, self._weight, self._precondition = design, weight, precondition
        self._weighted = list(zip(design.parts, design.split(weight), strict=True))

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
        def of_piece(piece: int) -> Floats:
            result, own = np.zeros_like(vectors), slice(piece, None, PIECES)
            for (part, weight), edges in zip(self._weighted[own], all_edges[own], strict=True):
                matrix = edges, part.indptr, part.indices, part.data
                if vectors.shape[1] == 1:
                    add_product(*matrix, weight, vectors.reshape(-1), result.reshape(-1))
                else:
                    add_products(*matrix, weight, vectors, result)
            return result

        all_edges = self._design.edges
        return np.asarray(sum(spread(of_piece, range(PIECES), self._design.threads)))
