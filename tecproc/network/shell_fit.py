"""Shifts arcs until they agree through the thin shell, as a map is read.

Rays from two stations that pierce the shell at one place cross the real, thick ionosphere along
different paths. Left alone, their disagreement would put false ridges into the map.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tecproc.arrays import Floats
from tecproc.geometry import Shell
from tecproc.network.amplitudes import fit_variances
from tecproc.network.epochs import Epochs
from tecproc.network.normal_equations import Design, NormalEquations
from tecproc.network.preconditioner import Preconditioner
from tecproc.network.prior import Model
from tecproc.network.robust import local_roughness, robust_weight
from tecproc.network.tables import BOUND_TECU, Network

_EPOCH_S, _AMPLITUDE_EPOCH_S = 900, 1800
_STATIONS_FOR_AMPLITUDES = 16
# For an arc that passes overhead. The shell errs more for low arcs, so they may move further.
_SHIFT_PRIOR_TECU = 0.5
_ROUNDS = 3
_TOLERANCE = 0.02


@dataclass(frozen=True)
class ShellFit:
    """For each arc: what to add to its TEC, and its residuals' mean square over the usual one."""

    shift_tecu: Floats
    misfit: Floats


def fit_shell_variances(
    network: Network, model: Model, shell: Shell, roughness: Floats, least_shift_tecu: Floats
) -> Floats:
    """The model's variances for this day. `roughness` is by station and step."""
    network = network.first(_STATIONS_FOR_AMPLITUDES)
    epochs, start = Epochs(network, model, shell, _AMPLITUDE_EPOCH_S), model.starting_variances
    shift = _adjust(network, epochs, start, roughness, least_shift_tecu, 1).shift_tecu
    shifted = replace(epochs.samples, tec=epochs.samples.tec + shift[epochs.arc])
    own = roughness[epochs.rays["station"], epochs.rays["step"]]
    return fit_variances(epochs.blocks, shifted, own, start)


def fit_shell(
    network: Network,
    model: Model,
    variances: Floats,
    shell: Shell,
    roughness: Floats,
    least_shift_tecu: Floats,
    threads: int,
) -> ShellFit:
    """For a network whose TEC is already calibrated."""
    epochs = Epochs(network, model, shell, _EPOCH_S)
    return _adjust(network, epochs, variances, roughness, least_shift_tecu, threads)


def _adjust(
    network: Network,
    epochs: Epochs,
    variances: Floats,
    roughness: Floats,
    least_shift_tecu: Floats,
    threads: int,
) -> ShellFit:
    station, n_arcs = network.arcs["station"].to_numpy(), len(network.arcs)
    matrices, targets = zip(
        *epochs.equations(variances, np.arange(n_arcs), n_arcs, threads), strict=True
    )
    each = sparse.eye_array(n_arcs, format="csr")
    design = Design([*matrices, each, each], station, threads)
    target = np.concatenate([*targets, np.zeros(n_arcs), least_shift_tecu[:n_arcs]])
    top_deg = epochs.rays.groupby("arc")["elevation"].max().reindex(range(n_arcs), fill_value=90)
    prior = (np.sin(np.radians(top_deg.to_numpy(float).clip(15))) ** 1.5 / _SHIFT_PRIOR_TECU) ** 2
    variance = roughness[epochs.rays["station"], epochs.rays["step"]]
    weight = np.concatenate([1 / variance, prior, np.zeros(n_arcs)])
    by_station = sparse.csr_array((np.ones(n_arcs), (np.arange(n_arcs), station)))
    guide = Preconditioner(design, weight, by_station)
    shift: Floats = np.zeros(n_arcs)
    bounded = np.zeros(n_arcs, bool)
    for _ in range(_ROUNDS):
        shift = NormalEquations(design, weight, guide).solve(target, shift, _TOLERANCE)
        residual = (design.times(shift) - target)[: epochs.arc.size]
        variance = local_roughness(epochs.rays, residual, variance)
        bounded |= shift < least_shift_tecu[:n_arcs]
        weight = np.concatenate([robust_weight(residual, variance), prior, bounded / BOUND_TECU**2])
    count = np.bincount(epochs.arc, minlength=n_arcs)
    misfit = np.bincount(epochs.arc, residual**2 / variance, n_arcs) / np.maximum(count, 1)
    return ShellFit(shift, misfit)
