"""From one station's files to its levelled slant TEC.

The network run, the station monitor, the radar correction, validation and `slant_tec` all call
`load_rays`, so a check or repair that is added there holds for each of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.timescales import Span
from tecproc.formats.joining import join_observations
from tecproc.formats.observations import Observations, SystemRecords, Wanted
from tecproc.orbits.orbits import Orbits
from tecproc.slant.rays import Leveller, StationRays, repair_and_level, station_rays
from tecproc.slant.signals import choose_signals, is_needed, with_modern_names
from tecproc.sources.files import PinnedFile
from tecproc.sources.positions import require_unswapped
from tecproc.sources.readers import Reader
from tecproc.sources.rollover import dated_by_orbits
from tecproc.sources.station_day import position_notes, read_span, read_station_day


@dataclass(frozen=True)
class StationFiles:
    """One station's observation files, and the period to read from them.

    A day is read onto its sampling grid, as the archive stores it. A span is read at the data's
    own rate, and the earlier of `files` wins where epochs repeat.
    """

    files: Sequence[PinnedFile]
    period: date | Span
    reader: Reader = "tecproc"

    def read(self, processing: ProcessingSettings, orbits: Orbits | None = None) -> Observations:
        """The period's observations. `orbits` give a stream the GLONASS channels that it lacks."""
        wanted = needed_observables(processing.systems)
        channels_at = orbits.glonass_channels if orbits else None
        if isinstance(self.period, date):
            day, interval_s = self.period, processing.interval_s
            return read_station_day(self.files, day, interval_s, wanted, self.reader, channels_at)
        parts = read_span(self.files, self.period, wanted, self.reader, channels_at)
        return join_observations(with_common_names(parts))


def load_rays(
    source: StationFiles | Observations,
    orbits: Orbits,
    processing: ProcessingSettings,
    *,
    site: Site | None = None,
    default_site: Site | None = None,
    leveller: Leveller = repair_and_level,
    with_carriers: bool = False,
) -> StationRays:
    """One station's levelled slant TEC in TECU, biases not yet removed, with all its notes.

    `site` replaces the header's position; `default_site` is used only if the header has none.
    Raises FormatError or UnusableDataError, with the cause, if the station gives no TEC.
    """
    obs = source.read(processing, orbits) if isinstance(source, StationFiles) else source
    obs = dated_by_orbits(obs, orbits)
    if not any(obs.header.position_ecef_m or ()):
        site = site or default_site
    if site:
        require_unswapped(site, obs.header.position_ecef_m)
    rays = station_rays(
        obs if obs.measured_at is None else replace(obs, time=obs.measured_at),
        orbits,
        site=site,
        systems=processing.systems,
        elevation_mask_deg=processing.elevation_mask_deg,
        leveller=leveller,
        with_carriers=with_carriers,
    )
    notes = *obs.notes, *position_notes(obs, site), *rays.notes
    return replace(
        rays, time=obs.time, notes=tuple(dict.fromkeys(notes)), simulated=obs.header.simulated
    )


def needed_observables(systems: str) -> Wanted:
    """The filter that makes a reader parse only the codes and phases that TEC needs."""
    return lambda system, code: system in systems and is_needed(system, code)


def with_common_names(parts: Sequence[Observations]) -> list[Observations]:
    """The parts, with observables named so that RINEX 2 and RINEX 3 files can be joined.

    RINEX 2 does not say which signal a phase was tracked on, so it takes the RINEX 3 files' name.
    """
    modern = [part for part in parts if _is_modern(part)]
    if len(modern) in (0, len(parts)):
        return list(parts)
    phases = {
        system: signals.phases
        for system, records in join_observations(modern).systems.items()
        if (signals := choose_signals(system, with_modern_names(system, records).values))
    }
    order = sorted(range(len(parts)), key=lambda index: parts[index].time[0])
    before = dict(zip(order[1:], order, strict=False))
    named = []
    for index, part in enumerate(parts):
        systems = {
            system: _renamed(system, records, () if _is_modern(part) else phases.get(system, ()))
            for system, records in part.systems.items()
        }
        # The two phases may differ by a quarter of a cycle, which no slip repair may assume away.
        changed = _is_modern(parts[before.get(index, index)]) != _is_modern(part)
        restarts = tuple(sorted({0, *part.restarts})) if changed else part.restarts
        named.append(replace(part, systems=systems, restarts=restarts))
    return named


def _is_modern(part: Observations) -> bool:
    return part.header.version >= 3


def _renamed(system: str, records: SystemRecords, phases: Sequence[str]) -> SystemRecords:
    records = with_modern_names(system, records)
    values, locks = dict(records.values), dict(records.loss_of_lock)
    for name in phases:
        on_band = [code for code in values if code[:2] == name[:2]]
        if on_band and name not in on_band:
            values[name] = values.pop(on_band[0])
            if on_band[0] in locks:
                locks[name] = locks.pop(on_band[0])
    return SystemRecords(records.prn, records.epoch, values, locks)
