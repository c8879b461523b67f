"""The network's adjustment, by iteratively reweighted least squares."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.geometry import Shell
from tecproc.network.ambiguities.baseline import Ties
from tecproc.network.ambiguities.ties import double_differences, held_to
from tecproc.network.biases.fixed import Anchors, FixedBiases
from tecproc.network.biases.unknowns import Unknowns
from tecproc.network.model.prior import PRIOR
from tecproc.network.observations import BOUND_TECU, Network
from tecproc.network.solver.epochs import Epochs
from tecproc.network.solver.normal_equations import Design, NormalEquations
from tecproc.network.solver.preconditioner import Preconditioner, Subspaces, pass_coarse_spaces
from tecproc.network.solver.robust import local_roughness, robust_weight
from tecproc.network.thinning import DISTURBED_TECU

# Closer epochs cost more and did not improve the biases.
_EPOCH_S = 1800
# An infill station's conditioning set: its neighbours stand in for its own further past. With fewer
# neighbours, the level shifted.
_INFILL_LAGS = (1,), (0, 1), (0,), (0,)
# The sigma of a measured intra-frequency bias. Empirical.
_INTRA_FREQUENCY_NS = 0.15
# Of conjugate gradients, as shares of an unknown's sigma: in the last round, and before it.
_TOLERANCE, _EARLY_TOLERANCE = 0.003, 0.02
# An arc that is negative by this much more than the lowest others is wrong itself. Empirical.
_FAR_BELOW_TECU = 3.0
# The sigma of a fixed double difference. A stiffer one would slow the iteration, so the offsets are
# moved the rest of the way afterwards.
_TIE_TECU = 0.02
# Ambiguities are fixed when this many rounds are left.
_TIED_ROUNDS = 2

# Fixes ambiguities, given the arcs' float offsets in TECU.
Fixer = Callable[[Floats], Ties | None]


@dataclass(frozen=True)
class Adjustment:
    """The solved unknowns, their normal equations, and the variances of the last round."""

    values: Floats
    equations: NormalEquations
    # For each of the problem's rays: see `local_roughness`.
    roughness: Floats
    # For each arc: its offset less its biases, and the sigma of that for a normal arc.
    level_error_tecu: Floats
    level_sigma_tecu: Floats
    ties: Ties | None


class Problem:
    """The least-squares problem for a network's arc offsets and DCBs."""

    def __init__(
        self, network: Network, shell: Shell, fixed: FixedBiases, anchors: Anchors
    ) -> None:
        self.network = network
        unknowns = self.unknowns = Unknowns(network)
        self.epochs = Epochs(network, PRIOR, shell, _EPOCH_S, _INFILL_LAGS)
        self.rays = self.epochs.rays
        self._least_offset = network.least_offset_tecu(shell)
        self._others = (
            unknowns.levelling(),
            unknowns.intra_frequency(),
            unknowns.priors(fixed, anchors),
        )
        self._stated_sigma: Floats = network.arcs["level_sigma"].to_numpy(float)
        self._disturbed = network.arcs["irregularity"].to_numpy() > DISTURBED_TECU
        self._subspaces = [
            Subspaces.of_unknowns(unknowns.owner),
            Subspaces.coarse(unknowns.coarse_space()),
            *pass_coarse_spaces(network, self.rays, unknowns.arc_column, unknowns.size),
        ]

    def adjust(
        self, variances: Floats, rounds: int, threads: int, fixer: Fixer | None = None
    ) -> Adjustment:
        """Arc offsets in TECU and DCBs in ns, for the prior's `variances` in TECU².

        The equations are, in order: the rays', the arcs' levelling, the intra-frequency biases, the
        priors with any fixed double differences, and the arcs' lower bounds. Each round weights
        them by the last one's residuals, and a bound has weight only while it is broken.
        """
        design, target = self._design(variances, threads)
        edges = np.cumsum([len(self.rays), *(own.target.size for own in self._others)])
        values: Floats = np.zeros(self.unknowns.size)
        roughness: Floats = np.ones(len(self.rays))
        residual, level_sigma = np.zeros(target.size), self._stated_sigma
        bounded, ties, arcs = np.ones(level_sigma.size, bool), None, self.unknowns.arc_column
        for done in range(rounds):
            fixing = done == rounds - _TIED_ROUNDS
            if fixing and fixer and (ties := fixer(values[arcs])):
                design, target, edges = self._with_ties(design, target, edges, ties)
                residual = design.times(values) - target
            field, level, intra_frequency, prior, margin = np.split(residual, edges)
            if done:
                roughness = local_roughness(self.rays, field, roughness)
                level_sigma = self._level_sigma(level)
            if done == 1:
                bounded = _not_far_below(margin, self.network.arcs["station"].to_numpy())
            weights = [
                robust_weight(field, roughness),
                # In a disturbed sky, an arc that disagrees with the model shows real structure.
                np.where(self._disturbed, level_sigma**-2, robust_weight(level, level_sigma**2)),
                robust_weight(intra_frequency, _INTRA_FREQUENCY_NS**2),
                np.ones(prior.size),
                (bounded & (margin < 0)) / BOUND_TECU**2,
            ]
            weight = np.concatenate(weights)
            unbounded = np.concatenate([*weights[:-1], np.zeros(margin.size)])
            # The weights change most when they are first taken from the residuals.
            if done < 2 or (fixing and ties):
                preconditioner = Preconditioner(design, unbounded, self._subspaces)
            tolerance = _TOLERANCE if done == rounds - 1 else _EARLY_TOLERANCE
            misfit = -residual if done else target
            values += NormalEquations(design, weight, preconditioner).solve(misfit, tolerance)
            residual = design.times(values) - target
        if ties:
            values[arcs] = held_to(ties, values[arcs])
            residual = design.times(values) - target
        # A bound says that the offset is no lower, not that it is known.
        equations = NormalEquations(design, unbounded, preconditioner)
        level_error = residual[edges[0] : edges[1]]
        return Adjustment(values, equations, roughness, level_error, level_sigma, ties)

    def _with_ties(
        self, design: Design, target: Floats, edges: Ints, ties: Ties
    ) -> tuple[Design, Floats, Ints]:
        """The equations with the ties' added to the priors, and where each kind now ends."""
        matrix, tecu = double_differences(ties, self._stated_sigma.size)
        at, tied = edges[-1] - edges[0], matrix @ self.unknowns.arc_offsets / _TIE_TECU
        others = sparse.vstack([design.others[:at], tied, design.others[at:]], "csr")
        target = np.insert(target, edges[-1], tecu / _TIE_TECU)
        return replace(design, others=others), target, np.append(edges[:-1], edges[-1] + tecu.size)

    def _design(self, variances: Floats, threads: int) -> tuple[Design, Floats]:
        pieces, target = self.epochs.equations(variances, self.unknowns.arc_column, threads)
        matrices = [*(own.matrix for own in self._others), self.unknowns.arc_offsets]
        targets = [target, *(own.target for own in self._others), self._least_offset]
        return Design(pieces, sparse.vstack(matrices, "csr"), threads), np.concatenate(targets)

    def _level_sigma(self, error_tecu: Floats) -> Floats:
        """Each arc's levelling sigma in TECU, scaled to its station's actual errors.

        The factor is 1.48 × median |error / stated sigma|, a robust standard deviation, and at
        least 0.7 (empirical).
        """
        sigma, station = self._stated_sigma, self.network.arcs["station"].to_numpy()
        median = pd.Series(np.abs(error_tecu) / sigma).groupby(station).transform("median")
        return np.asarray(sigma * np.maximum(1.48 * median.to_numpy(), 0.7))


def _not_far_below(margin_tecu: Floats, station: Ints) -> Bools:
    """The arcs whose bound may lift the network, given each one's unbounded margin over it.

    A level that is too low takes many arcs below zero, at all stations, and its error grows with
    TEC. So the measures are the lowest tenth and the median of the margins at the median station.
    """
    by_station = pd.Series(margin_tecu).where(margin_tecu < 1e5).groupby(station)
    low_tecu, typical_tecu = (by_station.quantile(share).median() for share in (0.1, 0.5))
    return np.asarray(margin_tecu > 2 * min(low_tecu, 0) - abs(typical_tecu) / 2 - _FAR_BELOW_TECU)
