"""Calibrated slant TEC and VTEC from one receiver, at the data's own rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Literal

import numpy as np
import pandas as pd

from tecproc.core.arrays import Bools, Floats
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.core.timescales import EPOCH_TOLERANCE, day_span
from tecproc.formats.products.biases import Biases
from tecproc.network.biases.periods import period_notes
from tecproc.network.calibrate import calibrated_rays
from tecproc.network.solution import StationSolution
from tecproc.network.solve import solve_network
from tecproc.network.thinning import seconds_of_day, thin_rays
from tecproc.network.zenith import Zenith, shifted, zenith_vtec
from tecproc.slant.rays import StationRays
from tecproc.station.phase_levels import PhaseLevels
from tecproc.station.smoothing import smoothed

Observable = Literal["levelled", "smoothed", "phase"]


@dataclass(frozen=True)
class Options:
    """The station monitor's options. The observable `phase` needs `archive` or `ambiguities`."""

    orbits: tuple[str, ...]
    processing: ProcessingSettings = field(default_factory=ProcessingSettings)
    station: str | None = None
    site: Site | None = None
    observable: Observable = "levelled"
    biases: tuple[str, ...] = ()
    receiver_dcb_ns: Mapping[str, float] = field(default_factory=dict)
    archive: str | None = None
    version: str = "main"
    ambiguities: str | None = None
    # By station, for when `site` is not given.
    positions: Mapping[str, Site] = field(default_factory=dict)


@dataclass(frozen=True)
class MonitorDay:
    """A solved day. `table` is `rays.rays` calibrated, and `offset_tecu` is by arc."""

    station: str
    day: date
    rays: StationRays
    table: pd.DataFrame
    offset_tecu: Floats
    zenith: Zenith
    notes: tuple[str, ...]


def solve_station(
    station: str,
    day: date,
    rays: StationRays,
    published: Biases | None,
    options: Options,
    phase_levels: PhaseLevels | None,
) -> MonitorDay:
    """The day's calibrated slant TEC and zenith VTEC, with sigmas, in TECU.

    The network's joint estimator is run on this one station. All the rays are solved together, also
    those of the adjacent days, and the result is then cut to the day.
    """
    if not _on_day(rays, day)[rays.rays["epoch"]][rays.rays["arc"] >= 0].any():
        raise UnusableDataError("; ".join(["no ray of the day has a value", *rays.notes]))
    _require_pairs(rays, options)
    rays, options, unused = _for_one_receiver(rays, day, options)
    origin: datetime = rays.time[0].astype("datetime64[h]").item()
    rows = {station: thin_rays(rays, origin, options.processing)}
    given_ns = options.receiver_dcb_ns
    solved = solve_network(rows, day, options.processing, published, receiver_dcb_ns=given_ns)
    levels, notes = solved.stations[station], _bias_notes(day, rays, published, options)
    notes += [*unused, *period_notes(solved.biases, station)]
    notes += [f"{note}; give satellite and receiver DCBs, or more data" for note in solved.notes]
    if phase_levels:
        levels = phase_levels(rays, levels)
        notes = _phase_notes(day, rays, levels)
    table = calibrated_rays(rays, levels)
    table["arc"] = table["arc"].where(table["stec"].notna(), -1)
    zenith = zenith_vtec(rays.site, table, seconds_of_day(rays, origin), levels.column)
    if phase_levels:
        known = table[table["arc"] >= 0]
        change = (levels.offset_tecu - solved.stations[station].offset_tecu)[known["arc"]]
        weight = np.sin(np.radians(known["elevation"].to_numpy())) ** 4
        zenith = shifted(zenith, known, change, weight, options.processing.shell)
    if options.observable == "smoothed":
        table, zenith = smoothed(rays, levels, table, zenith)
    return _cut(MonitorDay(station, day, rays, table, levels.offset_tecu, zenith, tuple(notes)))


def _for_one_receiver(
    rays: StationRays, day: date, options: Options
) -> tuple[StationRays, Options, list[str]]:
    """Makes the day's receiver period 0, to which given DCBs apply; with several, drops those."""
    arc = rays.rays["arc"][_on_day(rays, day)[rays.rays["epoch"]]].unique()
    first, *others = rays.arcs["period"].iloc[arc[arc >= 0]].unique()
    if others and options.receiver_dcb_ns:
        note = "receiver DCB not used: the receiver changed, so each period's is estimated"
        return rays, replace(options, receiver_dcb_ns={}), [note]
    arcs, measured = (
        t.assign(period=t["period"] - first) for t in (rays.arcs, rays.intra_frequency)
    )
    return replace(rays, arcs=arcs, intra_frequency=measured), options, []


def _on_day(rays: StationRays, day: date) -> Bools:
    start, end = day_span(day)
    return np.asarray((rays.time >= start - EPOCH_TOLERANCE) & (rays.time < end - EPOCH_TOLERANCE))


def _cut(whole: MonitorDay) -> MonitorDay:
    """The solution without the epochs of other days."""
    keep, zenith = _on_day(whole.rays, whole.day), whole.zenith
    rays, table = (
        part[keep[part["epoch"]]].reset_index(drop=True) for part in (whole.rays.rays, whole.table)
    )
    for part in (rays, table):
        part["epoch"] -= int(keep.argmax())
    return replace(
        whole,
        rays=replace(whole.rays, time=whole.rays.time[keep], rays=rays),
        table=table,
        zenith=Zenith(zenith.vtec[keep], zenith.sigma[keep], zenith.n_satellites[keep]),
    )


def _require_pairs(rays: StationRays, options: Options) -> None:
    pairs = sorted(rays.arcs["pair"].unique())
    systems = {pair[0] for pair in pairs}
    for pair in options.receiver_dcb_ns:
        if pair not in pairs and pair[0] in systems:
            raise UsageError(f"the receiver DCB is of {pair}, but the data use {', '.join(pairs)}")


def _phase_notes(day: date, rays: StationRays, levels: StationSolution) -> list[str]:
    arc = rays.rays["arc"].to_numpy()
    arcs = np.unique(arc[(arc >= 0) & _on_day(rays, day)[rays.rays["epoch"]]])
    if (lost := int(np.isnan(levels.offset_tecu[arcs]).sum())) == arcs.size:
        raise UnusableDataError("no arc of the day has a usable ambiguity")
    counts = {
        "no usable ambiguity, and no TEC": lost,
        "the network's integer ambiguities": int(levels.fixed[arcs].sum()),
    }
    return [f"{n} of {arcs.size} arcs have {what}" for what, n in counts.items() if n]


def _bias_notes(
    day: date, rays: StationRays, published: Biases | None, options: Options
) -> list[str]:
    """Which biases were estimated, and which given ones were of no use."""
    pairs = set(rays.arcs["pair"])
    notes = [f"receiver DCB not used: {p}" for p in options.receiver_dcb_ns if p not in pairs]
    for pair, arcs in rays.arcs.groupby("pair"):
        seen = set(SV_NAMES[arcs["sv"]])
        free = seen - set(published.satellite_dcb_ns(str(pair), day) if published else ())
        owners = [f"{len(free)} of {len(seen)} satellites"] if free else []
        if pair not in options.receiver_dcb_ns:
            owners.append("the receiver")
        elif free == seen:
            notes.append(f"{pair}: the receiver DCB sets no level without the satellites' DCBs")
        if owners:
            notes.append(f"{pair}: estimated the DCBs of {' and '.join(owners)}")
    return notes
