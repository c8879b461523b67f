"""The DCBs and arc offsets of some stations, from one least-squares problem.

    levelled TEC + arc offset = slant TEC of a Gaussian random field + noise
    arc offset = K·c·(satellite DCB + receiver DCB) + levelling error

K·c is `tecu_per_ns`. The equations are in `biases.unknowns` and `solver.vecchia`, and the method in
docs/method.md.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from tecproc.core.arrays import Floats
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.geometry import Shell
from tecproc.core.products import DayBiases
from tecproc.formats.products.biases import Biases
from tecproc.network.ambiguities.baseline import End, Ties
from tecproc.network.ambiguities.ties import fix_network, tied_arcs
from tecproc.network.biases.fixed import Anchors, FixedBiases, fixed_biases
from tecproc.network.biases.periods import day_biases
from tecproc.network.biases.shape_error import satellite_error_ns, shape_error_tecu, span_shortfall
from tecproc.network.biases.tables import bias_tables, root_mean_square
from tecproc.network.biases.unknowns import NONE
from tecproc.network.model.prior import PRIOR
from tecproc.network.observations import Network
from tecproc.network.screening import discordant_stations, worst_misfit
from tecproc.network.solution import AdjustedStation, ArcOffsets
from tecproc.network.solver.adjustment import Adjustment, Problem
from tecproc.network.solver.amplitudes import fit_variances
from tecproc.network.solver.threads import run_both
from tecproc.network.thinning import STEP_S, ThinnedObservations

# Bounds the cost of fitting the variances. In maximin order, these span the network.
_STATIONS_FOR_AMPLITUDES = 16
# Of reweighting. Empirical.
_ROUNDS = 7
# Posterior draws. A sigma from n of them is good to 1/√(2n), which is 13%.
_SIGMA_SAMPLES = 32
# An arc whose levelling error is larger is flagged. Empirical.
_OUTLIER_SIGMAS = 5.0


@dataclass(frozen=True)
class Given:
    """What is known beforehand: see `solve_network`. The last five are for a part of a network."""

    day: date
    shell: Shell
    published: Biases | None = None
    receiver_dcb_ns: Mapping[str, float] = field(default_factory=dict)
    # The pairs that any station of the whole network has chosen.
    pairs: frozenset[str] = frozenset()
    # The core's satellite and receiver DCBs, and its variances of `PRIOR` in TECU².
    satellite_dcb_ns: FixedBiases | None = None
    anchors: Anchors = field(default_factory=dict)
    variances: Floats | None = None
    # The core's offsets are thrown away, so it need fix none.
    fix_ambiguities: bool = True


@dataclass(frozen=True)
class Adjusted:
    """Some stations' offsets and DCBs, the variances of `PRIOR` in TECU², and the fixed pairs."""

    stations: Mapping[str, AdjustedStation]
    biases: DayBiases
    variances: Floats
    fixed_pairs: list[str]


def solve_subnetwork(
    thinned: Mapping[str, ThinnedObservations],
    given: Given,
    threads: int = 1,
    halo: Collection[str] = (),
    screened: bool = False,
) -> tuple[Adjusted | None, dict[str, str]]:
    """The solution, if any station is usable, and the reasons of those left out.

    Stations of the `halo` take part, but are in neither. `screened` stations have been compared
    with their neighbours already.
    """
    rejected, adjusted = dict[str, str](), None
    # Everything is done anew without a rejected station, so that it leaves no trace.
    while not adjusted and thinned.keys() - rejected.keys() - set(halo):
        kept = {name: own for name, own in thinned.items() if name not in rejected}
        if not (reasons := {} if screened else discordant_stations(kept)):
            network = replace(Network.of(kept), pairs_elsewhere=given.pairs)
            fixed = _fixed(network, given)
            problem, variances = _problem_and_variances(network, given, fixed, threads)
            fixer = partial(_ties, network, kept) if given.fix_ambiguities else None
            fit = problem.adjust(variances, _ROUNDS, threads, fixer)
            if not (reasons := worst_misfit(problem, fit, given.shell)):
                adjusted = _adjusted(problem, fit, variances, given, fixed, halo)
        rejected |= reasons
    return adjusted, {name: why for name, why in rejected.items() if name not in halo}


def _ties(
    network: Network, thinned: Mapping[str, ThinnedObservations], offset_tecu: Floats
) -> Ties | None:
    """The fixed ambiguities between the network's stations, given its arcs' float offsets."""
    edges = network.arc_edges
    ends = {
        k: End(own.site, own.carriers, offset_tecu[edges[k] : edges[k + 1]])
        for k, name in enumerate(network.names)
        if (own := thinned[name]).carriers
    }
    return fix_network(ends, edges)


def _fixed(network: Network, given: Given) -> FixedBiases:
    if given.satellite_dcb_ns is not None:
        return given.satellite_dcb_ns
    pairs = set(network.arcs["pair"]), set(network.intra_frequency["other_pair"])
    fixed = dict(fixed_biases(given.published, given.day, *pairs)) if given.published else {}
    return fixed | {(pair, NONE): dcb_ns for pair, dcb_ns in given.receiver_dcb_ns.items()}


def _adjusted(
    problem: Problem,
    fit: Adjustment,
    variances: Floats,
    given: Given,
    fixed: FixedBiases,
    halo: Collection[str],
) -> Adjusted:
    network, shell = problem.network, given.shell
    calibrated = network.with_offsets(fit.values[problem.unknowns.arc_column])
    shortfall = span_shortfall(network, fixed)
    shape_error = shape_error_tecu(calibrated, shell, shortfall)
    errors = fit.equations.sample_errors(_SIGMA_SAMPLES)
    formal_sigma = root_mean_square(errors[problem.unknowns.arc_column])
    arc_sigma = np.hypot(formal_sigma, shape_error[network.arcs["station"]])
    satellite_error = satellite_error_ns(calibrated, fit.level_error_tecu, shell)
    satellites, *tables = bias_tables(
        network, problem.unknowns, fixed, fit.values, errors, shape_error, satellite_error
    )
    receivers, links, arcs = (t[~t["station"].isin(halo)] for t in (*tables, network.named_arcs))
    stations = _stations(problem, fit, arc_sigma, shortfall)
    return Adjusted(
        {name: own for name, own in stations.items() if name not in halo},
        day_biases(satellites, receivers, links, arcs, given.day),
        variances,
        sorted({pair for pair, _ in fixed}),
    )


def _problem_and_variances(
    network: Network, given: Given, fixed: FixedBiases, threads: int
) -> tuple[Problem, Floats]:
    """The problem, and the prior's variances in TECU²: given, or fitted to a few stations."""
    shell = given.shell
    if given.variances is not None:
        return Problem(network, shell, fixed, given.anchors), given.variances
    sparser = Problem(network.first(_STATIONS_FOR_AMPLITUDES), shell, fixed, given.anchors)
    whole = len(network.names) <= _STATIONS_FOR_AMPLITUDES
    return run_both(
        lambda: sparser if whole else Problem(network, shell, fixed, given.anchors),
        lambda: _fit_amplitudes(sparser, threads),
        threads,
    )


def _fit_amplitudes(problem: Problem, threads: int) -> Floats:
    """The variances of `PRIOR` in TECU², from rays calibrated with its starting values."""
    start, epochs = PRIOR.starting_variances, problem.epochs
    first_fit = problem.adjust(start, 3, threads)
    offset = first_fit.values[problem.unknowns.arc_column[epochs.arc]]
    calibrated = replace(epochs.samples, tec=epochs.samples.tec + offset)
    relative = first_fit.roughness / np.median(first_fit.roughness)
    return fit_variances(epochs.blocks, calibrated, relative, start, threads)


def _roughness_by_step(problem: Problem, fit: Adjustment) -> Floats:
    """The fit's roughness, interpolated to an array (station, step)."""
    steps = np.arange(max(SECONDS_PER_DAY // STEP_S, int(problem.network.rays["step"].max())) + 1)
    table = pd.Series(fit.roughness).groupby([problem.rays["station"], problem.rays["epoch"]])
    by_epoch = table.first().unstack().interpolate(axis=1, limit_direction="both")
    epoch_steps = by_epoch.columns.to_numpy() * problem.epochs.stride
    return np.array([np.interp(steps, epoch_steps, own) for own in by_epoch.to_numpy()])


def _stations(
    problem: Problem, fit: Adjustment, sigma: Floats, shortfall: Floats
) -> dict[str, AdjustedStation]:
    network, roughness = problem.network, _roughness_by_step(problem, fit)
    edges, fixed = network.arc_edges, tied_arcs(fit.ties, len(network.arcs))
    offset, error = fit.values[problem.unknowns.arc_column], fit.level_error_tecu
    outlier = np.abs(error) > _OUTLIER_SIGMAS * fit.level_sigma_tecu
    # Either the code or the model is wrong, so the sigma must reach to the code.
    widened = np.hypot(sigma, outlier * error / 2)
    stations = {}
    for station, name in enumerate(network.names):
        own = slice(edges[station], edges[station + 1])
        stations[name] = AdjustedStation(
            network.sites[station],
            ArcOffsets(offset[own], widened[own], error[own], outlier[own], fixed[own]),
            level_sigma_tecu=float(np.median(sigma[own])),
            short_span=bool(shortfall[station] > 0),
            seconds=np.unique(network.rays_of(station)["seconds"]),
            roughness=roughness[station].astype(np.float32),
            noise_factor=float(network.noise_factor[station]),
        )
    return stations
