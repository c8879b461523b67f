"""The `joint` estimator: biases, arc offsets and the VTEC field from one problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tecproc.arrays import Floats
from tecproc.constants import SECONDS_PER_DAY
from tecproc.errors import UnusableDataError
from tecproc.formats.biases import Biases
from tecproc.formats.ionex import IonexFile
from tecproc.geometry import Shell
from tecproc.network.adjustment import Adjustment, Problem
from tecproc.network.amplitudes import fit_variances
from tecproc.network.bias_tables import bias_tables, root_mean_square
from tecproc.network.field import Field, FieldModel
from tecproc.network.field_fit import fit_field
from tecproc.network.prior import BIAS_TERMS, MAP_TERMS, Term, starting_variances
from tecproc.network.rows import STEP_S, StationRows
from tecproc.network.solution import MapSource, Solution, StationSolution
from tecproc.network.tables import Network
from tecproc.network.unknowns import Held
from tecproc.science import Science

_STATIONS_FOR_AMPLITUDES = 16
_ROUNDS = 7
_SIGMA_SAMPLES = 64
_LEAST_VTEC_TECU = 0.5
# The error of the layers' assumed shape, which no formal sigma holds; see `docs/method.md`.
_SHAPE_ERROR_TECU, _SHAPE_ERROR_SHARE = 0.3, 0.025
_OUTLIER_SIGMAS = 5.0


def solve_network(
    rows: Mapping[str, StationRows],
    day: date,
    science: Science,
    published: Biases | None = None,
    background: IonexFile | None = None,
    threads: int = 1,
) -> Solution:
    """Solve one day. Neither the stations' order nor `threads` changes the result."""
    if not rows:
        raise UnusableDataError("there is no usable station")
    with threadpool_limits(1):
        return _solve(Network.of(rows), science.shell, {}, threads)


def _solve(network: Network, shell: Shell, held: Held, threads: int) -> Solution:
    least_offset = _least_offset_tecu(network, shell)
    sparser = Problem(network.first(_STATIONS_FOR_AMPLITUDES), shell, held, least_offset)
    variances = _fit_amplitudes(sparser, threads)
    whole = len(network.names) <= _STATIONS_FOR_AMPLITUDES
    problem = sparser if whole else Problem(network, shell, held, least_offset)
    fit = problem.adjust(variances, _ROUNDS, threads)
    errors = fit.equations.sample_errors(_SIGMA_SAMPLES)
    offset = fit.values[problem.unknowns.arc_column]
    shape_error = _shape_error_tecu(problem, offset, shell)
    formal_sigma = root_mean_square(errors[problem.unknowns.arc_column])
    arc_sigma = np.hypot(formal_sigma, shape_error[network.arcs["station"]])
    roughness = _roughness_by_step(problem, fit)
    field = fit_field(network, shell, offset, arc_sigma, roughness)
    return Solution(
        stations=_station_solutions(network, fit, offset, arc_sigma, roughness, field.model),
        rejected={},
        biases=bias_tables(network, problem.unknowns, fit.values, errors, shape_error),
        field=MapSource(field),
        details=_details(variances, field),
    )


def _fit_amplitudes(problem: Problem, threads: int) -> Floats:
    start = starting_variances(BIAS_TERMS)
    rough = problem.adjust(start, 3, threads)
    calibrated = replace(problem.samples, tec=problem.samples.tec + rough.values[problem.column])
    relative = rough.roughness / np.median(rough.roughness)
    return fit_variances(problem.all_blocks, calibrated, relative, start)


def _least_offset_tecu(network: Network, shell: Shell) -> Floats:
    rays = network.rays
    shortfall = _LEAST_VTEC_TECU * shell.mapping(rays["elevation"]) - rays["tec"].to_numpy()
    # An arc with no row is not bounded.
    least = np.full(len(network.arcs), -1e6)
    np.maximum.at(least, rays["arc"].to_numpy(), shortfall)
    return least


def _shape_error_tecu(problem: Problem, offset_tecu: Floats, shell: Shell) -> Floats:
    """For each station."""
    rays = problem.rays
    vtec = (rays["tec"] + offset_tecu[rays["arc"]]) / shell.mapping(rays["elevation"])
    mean_tecu = vtec.groupby(rays["station"]).mean().to_numpy()
    return np.hypot(_SHAPE_ERROR_TECU, _SHAPE_ERROR_SHARE * mean_tecu)


def _roughness_by_step(problem: Problem, fit: Adjustment) -> Floats:
    """An array (station, step)."""
    steps = np.arange(SECONDS_PER_DAY // STEP_S + 1)
    table = pd.Series(fit.roughness).groupby([problem.rays["station"], problem.rays["epoch"]])
    by_epoch = table.first().unstack().interpolate(axis=1, limit_direction="both")
    epoch_steps = by_epoch.columns.to_numpy() * problem.stride
    return np.array([np.interp(steps, epoch_steps, own) for own in by_epoch.to_numpy()])


def _station_solutions(
    network: Network,
    fit: Adjustment,
    offset: Floats,
    sigma: Floats,
    roughness: Floats,
    model: FieldModel,
) -> dict[str, StationSolution]:
    edges = np.searchsorted(network.arcs["station"], np.arange(len(network.names) + 1))
    outlier = np.abs(fit.level_error_tecu) > _OUTLIER_SIGMAS * fit.level_sigma_tecu
    solutions = {}
    for station, name in enumerate(network.names):
        own = slice(edges[station], edges[station + 1])
        errors = fit.level_error_tecu[own], outlier[own]
        solutions[name] = StationSolution(
            offset[own], sigma[own], *errors, roughness[station], model
        )
    return dict(sorted(solutions.items()))


def _details(variances: Floats, field: Field) -> dict[str, dict[str, float]]:
    def amplitudes(terms: Sequence[Term], variances: Floats) -> dict[str, float]:
        names = [*(term.name for term in terms), "noise"]
        return dict(zip(names, np.sqrt(variances).round(4).tolist(), strict=True))

    return {
        "bias_amplitudes_tecu": amplitudes(BIAS_TERMS, variances),
        "map_amplitudes_tecu": amplitudes(MAP_TERMS, field.model.variances),
    }
