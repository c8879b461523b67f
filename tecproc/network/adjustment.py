"""The network's least-squares problem, reweighted until outliers no longer bend it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.ndimage import convolve1d

from tecproc.arrays import Bools, Floats
from tecproc.geometry import Shell
from tecproc.network.neighbours import Block, station_blocks
from tecproc.network.normal_equations import Design, NormalEquations
from tecproc.network.preconditioner import Preconditioner
from tecproc.network.prior import BIAS_TERMS, slant_features
from tecproc.network.rows import STEP_S
from tecproc.network.tables import Network
from tecproc.network.unknowns import Held, Unknowns
from tecproc.network.whitening import Samples, whiten

# Closer epochs cost more and did not improve the biases.
_EPOCH_S = 1800
_FEWEST_EPOCHS = 12
_TIE_NS = 0.15
_BOUND_TECU = 0.1
_LEAST_ROUGHNESS = 0.05
_STUDENT_DEGREES = 4
_TOLERANCE, _EARLY_TOLERANCE = 0.003, 0.02


@dataclass(frozen=True)
class Adjustment:
    """The solution, and what the last reweighting made of it."""

    values: Floats
    equations: NormalEquations
    # For each of the problem's rays: the local variance of the ionosphere over the day's.
    roughness: Floats
    # For each arc: its offset less its biases, and the sigma of that for a normal arc.
    level_error_tecu: Floats
    level_sigma_tecu: Floats


class Problem:
    """A network's rays at the solution's epochs, with its unknowns.

    `least_offset` is, for each arc, the offset in TECU below which its TEC would be impossible.
    """

    def __init__(self, network: Network, shell: Shell, held: Held, least_offset: Floats) -> None:
        self.network, self.unknowns = network, Unknowns(network)
        self.stride = _stride(network.rays)
        self.rays = _epoch_rays(network.rays, self.stride)
        self.blocks = station_blocks(self.rays, network.positions_m)
        self.column = self.unknowns.arc_column[self.rays["arc"]]
        paths = network.paths(self.rays)
        features = slant_features(BIAS_TERMS, paths, shell)
        self.samples = Samples(features, paths.sin_elevation**-2, self.rays["tec"].to_numpy())
        self._least_offset = least_offset[: len(network.arcs)]
        self._others = self.unknowns.levels(), self.unknowns.ties(), self.unknowns.priors(held)

    @property
    def all_blocks(self) -> list[Block]:
        return [block for own in self.blocks for block in own]

    def adjust(self, variances: Floats, rounds: int, threads: int) -> Adjustment:
        """Solve, with robust weights and the bound on TEC updated between rounds."""
        design, target = self._design(variances, threads)
        n_rays, n_arcs, n_ties = len(self.rays), len(self.network.arcs), self._others[1].target.size
        edges = np.cumsum([n_rays, n_arcs, n_ties, self._others[2].target.size])
        values: Floats = np.zeros(self.unknowns.size)
        roughness: Floats = np.ones(n_rays)
        residual, level_sigma = np.zeros(target.size), self._stated_level_sigma()
        modes, no_bounds = self.unknowns.modes(), np.zeros(n_arcs)
        for done in range(rounds):
            field, level, tie, prior, margin = np.split(residual, edges)
            if done:
                roughness = _roughness(self.rays, field, roughness)
                level_sigma = self._level_sigma(level)
            weights = [
                _robust_weight(field, roughness),
                _robust_weight(level, level_sigma**2),
                _robust_weight(tie, _TIE_NS**2),
                np.ones(prior.size),
                (margin < 0) / _BOUND_TECU**2,
            ]
            weight = np.concatenate(weights)
            # The weights change most when they are first taken from the residuals.
            if done < 2:
                guide = Preconditioner(design, np.append(weight[: edges[-1]], no_bounds), modes)
            tolerance = _TOLERANCE if done == rounds - 1 else _EARLY_TOLERANCE
            values = NormalEquations(design, weight, guide).solve(target, values, tolerance)
            residual = design.times(values) - target
        # A bound says that the offset is no lower, not that it is known.
        unbounded = NormalEquations(design, np.append(weight[: edges[-1]], no_bounds), guide)
        return Adjustment(values, unbounded, roughness, residual[edges[0] : edges[1]], level_sigma)

    def _design(self, variances: Floats, threads: int) -> tuple[Design, Floats]:
        def whiten_station(blocks: Sequence[Block]) -> tuple[sparse.csr_array, Floats]:
            return whiten(blocks, self.samples, variances, self.column, self.unknowns.size)

        with ThreadPoolExecutor(threads) as pool:
            parts = list(pool.map(whiten_station, self.blocks))
        parts += [(equations.matrix, equations.target) for equations in self._others]
        parts.append((self.unknowns.arc_offsets, self._least_offset))
        matrices, targets = zip(*parts, strict=True)
        for matrix in matrices:
            matrix.sort_indices()
        return Design(list(matrices), self.unknowns.owner), np.concatenate(targets)

    def _stated_level_sigma(self) -> Floats:
        return self.network.arcs["level_sigma"].to_numpy(float)

    def _level_sigma(self, error_tecu: Floats) -> Floats:
        """The stated sigma, scaled to each station's actual levelling errors."""
        sigma = self._stated_level_sigma()
        size = pd.Series(np.abs(error_tecu) / sigma).groupby(
            self.network.arcs["station"].to_numpy()
        )
        return np.asarray(sigma * np.maximum(1.48 * size.transform("median").to_numpy(), 0.7))


def _robust_weight(residual: Floats, variance: Floats | float) -> Floats:
    """Student's t: an outlier's pull fades as it grows."""
    return np.asarray((_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES * variance + residual**2))


def _roughness(rays: pd.DataFrame, residual: Floats, previous: Floats) -> Floats:
    """Mean square of each station's residuals around each epoch, outliers capped."""
    cell = rays["station"].to_numpy(), rays["epoch"].to_numpy()
    total, count = np.zeros((2, cell[0].max() + 1, cell[1].max() + 1))
    np.add.at(total, cell, np.minimum(residual**2, 16 * previous))
    np.add.at(count, cell, 1)
    total, count = (convolve1d(sums, [0.3, 1, 0.3], mode="constant") for sums in (total, count))
    # One made-up residual of normal size steadies the epochs that have few rays.
    return np.asarray(np.maximum((total[cell] + 1) / (count[cell] + 1), _LEAST_ROUGHNESS))


def _stride(rays: pd.DataFrame) -> int:
    """Steps between the solution's epochs: fewer when the data are short."""
    return int(np.clip(rays["step"].nunique() // _FEWEST_EPOCHS, 1, _EPOCH_S // STEP_S))


def _epoch_rays(rays: pd.DataFrame, stride: int) -> pd.DataFrame:
    """The rays at the solution's epochs, and the highest ray of each arc that has none there."""
    arc = rays["arc"].to_numpy()
    regular: Bools = rays["step"].to_numpy() % stride == 0
    covered = np.bincount(arc, regular) > 0
    extra = rays[~covered[arc]].sort_values("elevation", kind="stable")
    chosen = pd.concat([rays[regular], extra.drop_duplicates("arc", keep="last")])
    chosen["epoch"] = (chosen["step"].astype(np.int32) + stride // 2) // stride
    return chosen.sort_values(["station", "epoch"], kind="stable", ignore_index=True)
