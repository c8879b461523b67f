"""The classic method's network step: DCBs, and the pierce points that maps are kriged from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from tecproc.core.arrays import Floats
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.core.geometry import Shell
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import DayBiases
from tecproc.formats.products.biases import Biases
from tecproc.formats.products.ionex import IonexFile
from tecproc.network.biases.fixed import fixed_biases
from tecproc.network.biases.periods import day_biases, join_biases
from tecproc.network.biases.tables import DCB_COLUMNS
from tecproc.network.biases.unknowns import CUSTOMARY_PAIRS
from tecproc.network.classic.biases import (
    LINKED_SYSTEMS,
    RECEIVER,
    Estimate,
    Key,
    SatelliteEquations,
    StationEquations,
    agreement,
    link_numbers,
    solve_satellites,
    summed,
)
from tecproc.network.executor import IN_PROCESS, Executor, Future
from tecproc.network.parts import batches, chosen_pairs, spread_out, tracking
from tecproc.network.solution import Solution
from tecproc.network.thinning import ThinnedObservations

# Allowances for model error, which formal sigmas leave out. They are a guide, and not calibrated.
# For a station's level, from the thin shell and the polynomial: in TECU, and as a share of VTEC.
_LEVEL_ERROR_TECU, _LEVEL_ERROR_SHARE = 1.0, 0.1
# For a satellite that is not fixed, since neighbouring stations share their errors.
_SATELLITE_ERROR_NS = 0.15
# Kriging takes a few hundred points for each map, so more stations than this would add nothing.
_MAP_STATIONS = 500


@dataclass(frozen=True)
class ArcBiases:
    """For each of a station's arcs: the offset that turns levelled TEC into STEC, and its sigma."""

    offset_tecu: Floats
    sigma_tecu: Floats


@dataclass(frozen=True)
class _Satellites:
    """The satellites' solved DCBs, also as they are published; and the stations left out."""

    keys: list[Key]
    estimate: Estimate
    table: pd.DataFrame
    fixed_pairs: list[str]
    rejected: dict[str, str]


def solve_classic(
    thinned: Mapping[str, Future],
    day: date,
    processing: ProcessingSettings,
    published: Biases | None = None,
    background: IonexFile | None = None,
    executor: Executor = IN_PROCESS,
) -> Solution[Future]:
    """One day's DCBs in ns, `ArcBiases` in TECU and calibrated pierce points.

    It is called like `solve_network`. Each batch of stations eliminates its own unknowns, and gets
    them back once the satellites' are solved.
    """
    if background is not None:
        raise UsageError("the classic method takes no background")
    submit, shell, tracked = executor.submit, processing.shell, tracking(thinned, executor)
    pairs = {*CUSTOMARY_PAIRS, *chosen_pairs(tracked)}
    stations = list(batches(dict(sorted(thinned.items()))))
    equations = [submit(_equations, some, pairs, shell) for some in stations]
    solved = submit(_satellites, [submit(_reduced, own) for own in equations], published, day)
    parts = executor.gather(
        [
            submit(_completed, *both, solved, day, shell)
            for both in zip(stations, equations, strict=True)
        ]
    )
    arcs = {name: own for some, _ in parts for name, own in some.items()}
    mapped = sorted(spread_out({name: tracked[name].position_m for name in arcs})[:_MAP_STATIONS])
    points = submit(_all_points, [thinned[n] for n in mapped], [arcs[n] for n in mapped], shell)
    satellites: _Satellites = executor.gather(solved)
    biases = join_biases(satellites.table, [own for _, own in parts if own])
    return Solution(
        arcs, satellites.rejected, biases, points, {"held_pairs": satellites.fixed_pairs}
    )


def _equations(
    thinned: Mapping[str, ThinnedObservations], pairs: Collection[str], shell: Shell
) -> dict[str, StationEquations | str]:
    """Each station's normal equations, or why it has none."""
    stations: dict[str, StationEquations | str] = {}
    for name, own in thinned.items():
        try:
            stations[name] = StationEquations(own, agreement(own, shell), pairs)
        except UnusableDataError as error:
            stations[name] = str(error)
    return stations


def _reduced(
    stations: Mapping[str, StationEquations | str],
) -> tuple[SatelliteEquations, dict[str, str]]:
    rejected = {name: own for name, own in stations.items() if isinstance(own, str)}
    return summed([own for own in stations.values() if not isinstance(own, str)]), rejected


def _satellites(
    parts: Sequence[tuple[SatelliteEquations, Mapping[str, str]]],
    published: Biases | None,
    day: date,
) -> _Satellites:
    equations = summed([own for own, _ in parts])
    rejected = {name: why for _, some in parts for name, why in some.items()}
    if not (keys := equations.satellites):
        causes = "; ".join(sorted(set(rejected.values())))
        raise UnusableDataError(f"there is no usable station: {causes}")
    fixed = {} if published is None else _fixed_ns(published, keys, day)
    estimate = solve_satellites(equations, fixed)
    model_error_ns = [0.0 if key in fixed else _SATELLITE_ERROR_NS for key in keys]
    table = _table(keys, estimate, ["pair", "sv"])[["sv", *DCB_COLUMNS]]
    table = table.assign(sigma_ns=np.hypot(estimate.sigma, model_error_ns))
    return _Satellites(keys, estimate, table, sorted({pair for pair, _ in fixed}), rejected)


def _completed(
    thinned: Mapping[str, ThinnedObservations],
    equations: Mapping[str, StationEquations | str],
    satellites: _Satellites,
    day: date,
    shell: Shell,
) -> tuple[dict[str, ArcBiases], DayBiases | None]:
    """The offsets and DCBs of some stations, by back-substitution."""
    column = {key: number for number, key in enumerate(satellites.keys)}
    arcs, tables = {}, []
    for name, station in equations.items():
        if not isinstance(station, str):
            seen = satellites.estimate.take(np.array([column[key] for key in station.satellites]))
            arcs[name], table = _station_biases(
                station, station.complete(seen), thinned[name], shell
            )
            tables.append(table.assign(station=name))
    if not arcs:
        return {}, None
    all_arcs = pd.concat(thinned[name].arcs.assign(station=name) for name in arcs)
    return arcs, _day_biases(satellites.table, pd.concat(tables), all_arcs, day)


def _fixed_ns(published: Biases, keys: Collection[Key], day: date) -> dict[Key, float]:
    given = fixed_biases(published, day, {pair for pair, _ in keys})
    return {key: given[key] for key in keys if key in given}


def _station_biases(
    station: StationEquations, whole: Estimate, thinned: ThinnedObservations, shell: Shell
) -> tuple[ArcBiases, pd.DataFrame]:
    """A station's arc offsets in TECU, and a table of its receiver and link DCBs in ns.

    offset = K·c·(the link's DCBs),   sigma² = formal² + levelling² + model allowance²
    """
    total = whole.transformed(station.totals)
    links = station.links.assign(dcb_ns=total.values, sigma_ns=total.sigma)
    of_arc = links.iloc[link_numbers(thinned.arcs)]
    offset, formal = (
        of_arc[name].to_numpy() * thinned.arcs["tecu_per_ns"].to_numpy() for name in DCB_COLUMNS[1:]
    )
    vtec = (thinned.rays["tec"] + offset[thinned.rays["arc"]]) / shell.mapping(
        thinned.rays["elevation"]
    )
    level_tecu = np.hypot(_LEVEL_ERROR_TECU, _LEVEL_ERROR_SHARE * vtec.mean())
    sigma = np.sqrt(formal**2 + thinned.arcs["level_sigma"].to_numpy() ** 2 + level_tecu**2)
    own = whole.take(np.arange(len(station.satellites), whole.values.size))
    receivers = _table(station.own, own, ["pair", "sv", "period"])
    linked = links["pair"].str[0].isin(list(LINKED_SYSTEMS))
    table = pd.concat(
        [receivers[receivers["sv"] == RECEIVER], links.loc[linked, ["sv", "period", *DCB_COLUMNS]]]
    )
    # A system's pairs have much the same factor.
    tecu_per_ns = links["tecu_per_ns"].groupby(links["pair"].str[0]).mean()
    level_ns = level_tecu / tecu_per_ns.reindex(table["pair"].str[0]).to_numpy()
    table = table.assign(sigma_ns=np.hypot(table["sigma_ns"], level_ns))
    # A system with intra-frequency biases but no arc says nothing of the receiver.
    return ArcBiases(offset, sigma), table.dropna()


def _table(keys: Collection[object], estimate: Estimate, columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(list(keys), columns=columns)
    return table.assign(dcb_ns=estimate.values, sigma_ns=estimate.sigma)


def _day_biases(
    satellites: pd.DataFrame, of_stations: pd.DataFrame, arcs: pd.DataFrame, day: date
) -> DayBiases:
    is_receiver = of_stations["sv"].to_numpy() == RECEIVER
    return day_biases(
        satellites,
        of_stations.loc[is_receiver, ["station", "period", *DCB_COLUMNS]].reset_index(drop=True),
        of_stations.loc[~is_receiver, ["station", "sv", "period", *DCB_COLUMNS]],
        arcs,
        day,
    )


def _all_points(
    thinned: Sequence[ThinnedObservations], arcs: Sequence[ArcBiases], shell: Shell
) -> pd.DataFrame:
    tables = [_pierce_points(*own, shell) for own in zip(thinned, arcs, strict=True)]
    return pd.concat(tables, ignore_index=True)


def _pierce_points(thinned: ThinnedObservations, arcs: ArcBiases, shell: Shell) -> pd.DataFrame:
    """Each ray's `step`, its pierce point's `lat` and `lon`, and `vtec` and `sigma` in TECU."""
    rays, arc = thinned.rays, thinned.rays["arc"].to_numpy()
    angles = rays["elevation"].to_numpy(float), rays["azimuth"].to_numpy(float)
    lat, lon = shell.pierce_point(thinned.site.lat_deg, thinned.site.lon_deg, *angles)
    mapping = shell.mapping(angles[0])
    vtec, sigma = (rays["tec"] + arcs.offset_tecu[arc]) / mapping, arcs.sigma_tecu[arc] / mapping
    columns = {"lat": lat, "lon": lon, "vtec": vtec, "sigma": sigma}
    return pd.DataFrame(columns, dtype=np.float32).assign(step=rays["step"])
