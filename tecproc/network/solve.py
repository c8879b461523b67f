"""The `joint` method: DCBs and arc offsets, and then the ionosphere that goes with them.

This only hands out the steps. It sees the stations' offsets and DCBs, but none of their rays.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from tecproc.core.caveats import SHORT_SPAN_H
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.formats.products.biases import Biases
from tecproc.formats.products.ionex import IonexFile
from tecproc.network import parts
from tecproc.network.biases.periods import join_biases
from tecproc.network.executor import IN_PROCESS, Executor, Future
from tecproc.network.maps.ionosphere import fit_ionosphere
from tecproc.network.model.background import Background
from tecproc.network.model.prior import DETAIL, PRIOR
from tecproc.network.screening import NEIGHBOURS, discordant_stations
from tecproc.network.solution import MapSource, Solution, no_usable_station
from tecproc.network.subnetwork import Adjusted, Given, solve_subnetwork


def solve_network(
    thinned: Mapping[str, Future],
    day: date,
    processing: ProcessingSettings,
    published: Biases | None = None,
    background: IonexFile | None = None,
    executor: Executor = IN_PROCESS,
    receiver_dcb_ns: Mapping[str, float] | None = None,
) -> Solution[MapSource]:
    """One day's DCBs in ns, each `StationSolution` in TECU, and the ionosphere, with sigmas.

    It takes futures of `ThinnedObservations`. Far from them the ionosphere is the `background`.
    Neither the stations' order nor the executor changes the result.

    `published` fixes satellite DCBs. For a lone station, `receiver_dcb_ns` fixes the receiver's, by
    pair, and the observations may span more than a day.
    """
    maps = Background.of(background.maps, day) if background else None
    given = Given(day, processing.shell, published, receiver_dcb_ns or {})
    adjust = _adjust_whole if len(thinned) <= parts.MOST_STATIONS else _adjust_in_parts
    adjusted, rejected = adjust(dict(sorted(thinned.items())), given, executor)
    if not adjusted:
        raise no_usable_station(rejected)
    source, stations, detail = fit_ionosphere(thinned, adjusted, maps, processing, executor)
    # These keys are stored in archives.
    details = {
        "held_pairs": adjusted.fixed_pairs,
        "bias_amplitudes_tecu": PRIOR.amplitudes_tecu(adjusted.variances),
        "map_amplitudes_tecu": DETAIL.amplitudes_tecu(detail.variances),
    }
    return Solution(stations, rejected, adjusted.biases, source, details, _span_notes(adjusted))


def _adjust_whole(
    thinned: Mapping[str, Future], given: Given, executor: Executor, screened: bool = False
) -> tuple[Adjusted | None, dict[str, str]]:
    solving = executor.submit(solve_subnetwork, thinned, given, executor.threads, (), screened)
    adjusted, rejected = executor.gather(solving)
    return adjusted, rejected


def _adjust_in_parts(
    thinned: Mapping[str, Future], given: Given, executor: Executor
) -> tuple[Adjusted | None, dict[str, str]]:
    tracked = parts.tracking(thinned, executor)
    core, rejected = _adjust_core(thinned, tracked, replace(given, fix_ambiguities=False), executor)
    if not core:
        return None, rejected
    tracked = {name: own for name, own in tracked.items() if name not in rejected}
    table, receivers = core.biases.satellites, core.biases.receivers
    # A short record's level is better found from its neighbours than in the core.
    anchors = receivers[receivers["station"].isin(parts.long_records(tracked))]
    given = replace(
        given,
        pairs=parts.chosen_pairs(tracked),
        satellite_dcb_ns={
            (pair, sv): ns for pair, sv, ns in table[["pair", "sv", "dcb_ns"]].values
        },
        anchors={(s, pair): ns for s, pair, ns in anchors[["station", "pair", "dcb_ns"]].values},
        variances=core.variances,
    )
    solving = [
        executor.submit(solve_subnetwork, {n: thinned[n] for n in p.own + p.halo}, given, 1, p.halo)
        for p in parts.regional_parts(tracked, list(core.stations))
    ]
    results: list[tuple[Adjusted | None, dict[str, str]]] = executor.gather(solving)
    rejected |= {name: why for _, some in results for name, why in some.items()}
    if not (solved := [own for own, _ in results if own]):
        return None, rejected
    stations = {name: own for part in solved for name, own in part.stations.items()}
    biases = join_biases(table, [part.biases for part in solved])
    return replace(core, stations=stations, biases=biases), rejected


def _adjust_core(
    thinned: Mapping[str, Future],
    tracked: Mapping[str, parts.Tracking],
    given: Given,
    executor: Executor,
) -> tuple[Adjusted | None, dict[str, str]]:
    """The core's stations lie far apart, so they are first compared with their true neighbours.

    It is chosen anew without a rejected one, which might have been alone in seeing some DCB.
    """
    rejected: dict[str, str] = {}
    while kept := {name: own for name, own in tracked.items() if name not in rejected}:
        core = parts.core_stations(kept)
        around = {name: thinned[name] for name in parts.with_neighbours(core, kept, NEIGHBOURS)}
        reasons = executor.gather(executor.submit(discordant_stations, around, core))
        if not reasons:
            own = {name: thinned[name] for name in core}
            adjusted, reasons = _adjust_whole(own, given, executor, screened=True)
            if not reasons:
                return adjusted, rejected
        rejected |= reasons
    return None, rejected


def _span_notes(adjusted: Adjusted) -> tuple[str, ...]:
    if not (names := sorted(name for name, own in adjusted.stations.items() if own.short_span)):
        return ()
    where = "" if len(names) == len(adjusted.stations) else f" around {' '.join(names)}"
    return (
        f"under {SHORT_SPAN_H} h of data{where} is too short to estimate biases well, so the "
        "sigmas are wider: trust the changes of TEC, but not its level",
    )
