"""A Kalman filter's state, whose unknowns have names and may come and go."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import linalg, sparse

from tecproc.core.arrays import Floats, Ints


class State:
    """The mean and covariance of the unknowns."""

    def __init__(self, names: Iterable[str], mean: Floats, covariance: Floats) -> None:
        self.index = {name: column for column, name in enumerate(names)}
        self.mean, self.covariance = mean, covariance

    @classmethod
    def empty(cls) -> "State":
        return cls([], np.zeros(0), np.zeros((0, 0)))

    def columns(self, names: Iterable[str]) -> Ints:
        return np.array([self.index[name] for name in names], np.intp)

    def add(self, priors: Mapping[str, tuple[float, float]]) -> None:
        """Adds the unknowns that are new, each with its own mean and sigma."""
        new = {name: prior for name, prior in priors.items() if name not in self.index}
        if not new:
            return
        mean, sigma = np.array(list(new.values())).T
        self.index |= {name: self.mean.size + n for n, name in enumerate(new)}
        self.mean = np.append(self.mean, mean)
        self.covariance = linalg.block_diag(self.covariance, np.diag(sigma**2))

    def keep(self, names: Sequence[str]) -> None:
        """Drops the other unknowns. What they told about these remains."""
        kept = self.columns(names)
        self.index = {name: column for column, name in enumerate(names)}
        self.mean, self.covariance = self.mean[kept], self.covariance[np.ix_(kept, kept)]

    def loosen(self, columns: Ints, variance: Floats) -> None:
        self.covariance[columns, columns] += variance

    def matrix(self, rows: Sequence[Mapping[str, float]]) -> sparse.csr_array:
        """The matrix (row, unknown) with each row's coefficients, given by name."""
        starts = np.cumsum([0, *map(len, rows)])
        values = np.array([value for row in rows for value in row.values()], float)
        columns = self.columns(name for row in rows for name in row)
        return sparse.csr_array((values, columns, starts), shape=(len(rows), self.mean.size))

    def update(self, cross: Floats, innovation: Floats, covariance: Floats) -> None:
        """Conditions on measurements, given H·P, the innovations v and their covariance S.

        x ← x + (H·P)ᵀ·S⁻¹·v,   P ← P − (H·P)ᵀ·S⁻¹·(H·P)
        """
        factor = np.linalg.cholesky(covariance)
        gain = linalg.solve_triangular(factor, cross, lower=True)
        self.mean = self.mean + linalg.solve_triangular(factor, innovation, lower=True) @ gain
        self.covariance -= gain.T @ gain
