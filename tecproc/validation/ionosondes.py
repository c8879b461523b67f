"""Scores the F2 peak against ionosondes, with the climatology alone beside it."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from tecproc.archive.read.density import day_density
from tecproc.archive.read.reader import peaks_at, priors_of, snapshot_of
from tecproc.archive.schema import day_number
from tecproc.core.arrays import Bools, Floats, Times
from tecproc.core.caveats import listed
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import unit_vectors
from tecproc.core.timescales import HOUR
from tecproc.density.climate import Climate
from tecproc.density.profile import M3_PER_MHZ2, M3_PER_TECU_PER_KM
from tecproc.formats.ionosondes import Soundings
from tecproc.validation.day import ScoredDay
from tecproc.validation.scores import ALL, Score, coverage, errors

# Files round an ionosonde's position differently. Chosen.
_SAME_SITE_KM = 25.0


def score_ionosondes(scored: ScoredDay, soundings: Soundings) -> Iterator[Score]:
    """Ours less the day's readings, in MHz and km: of all ionosondes, and then of each."""
    archive, day, own = scored.archive, scored.day, _on(soundings, scored.day)
    lat, lon, time = soundings.lat_deg[own], soundings.lon_deg[own], soundings.time[own]
    if not own.any():
        raise UnusableDataError(f"the ionosonde files have no reading on {day}")
    if not scored.has_layers:
        raise UnusableDataError(f"{day} has no layers, and so no density to score")
    ours = peaks_at(archive, lat, lon, time)
    if not ours["foF2"].count():
        raise UnusableDataError(f"the archive has no data at the ionosondes' times on {day}")
    f107 = day_density(snapshot_of(archive), day_number(day), priors_of(archive))[1]
    scored.notes.append(f"{day}: the climatology is that of an F10.7 of {f107:.0f}")
    _check_independence(scored, soundings, priors_of(archive).soundings)
    climate = climate_peaks(day, f107, lat, lon, time)
    readings = {"foF2": ("MHz", soundings.fof2_mhz[own]), "hmF2": ("km", soundings.hmf2_km[own])}
    # An ionosonde must not share its name with the pooled scores.
    stations = np.where(soundings.station[own] == ALL, ALL.upper(), soundings.station[own])
    subjects = {ALL: np.ones(time.size, bool)} | {
        str(s): stations == s for s in np.unique(stations)
    }
    for (name, (unit, read)), usual in zip(readings.items(), climate, strict=True):
        error, sigma = ours[name].values - read, ours[f"{name}_sigma"].values
        usual_error = np.where(np.isnan(error), np.nan, usual - read)
        score = f"ionosonde_{name.lower()}"
        for subject, rows in subjects.items():
            yield errors(score, error[rows], unit, subject)
            yield errors(f"{score}_climatology", usual_error[rows], unit, subject)
            yield coverage(f"{score}_within_2_sigma", error[rows], sigma[rows], subject)


def climate_peaks(
    day: date, f107: float, lat_deg: Floats, lon_deg: Floats, time: Times
) -> tuple[Floats, Floats]:
    """The climatology's foF2 in MHz and hmF2 in km, before any fit to the day's rays."""
    hour = (time - np.datetime64(day, "ns")) / HOUR
    layer, content_tecu = Climate.on(day).at(f107, hour, unit_vectors(lat_deg, lon_deg))
    peak_m3 = content_tecu * layer.per_km(layer.peak_km) * M3_PER_TECU_PER_KM
    return np.sqrt(peak_m3 / M3_PER_MHZ2), layer.peak_km


def _check_independence(scored: ScoredDay, soundings: Soundings, used: Soundings | None) -> None:
    """An ionosonde's other readings of that day are no more independent than the same ones."""
    if used is None:
        return
    own, theirs = _on(soundings, scored.day), _on(used, scored.day)
    sites = np.unique(unit_vectors(used.lat_deg[theirs], used.lon_deg[theirs]), axis=0)
    cosines = unit_vectors(soundings.lat_deg[own], soundings.lon_deg[own]) @ sites.T
    same = (cosines > np.cos(_SAME_SITE_KM / EARTH_RADIUS_KM)).any(axis=1)
    if names := np.unique(soundings.station[own][same]).tolist():
        scored.warnings.append(
            f"the density assimilates the readings of {listed(names)}: this is no independent test"
        )


def _on(soundings: Soundings, day: date) -> Bools:
    return np.asarray(soundings.time.astype("datetime64[D]") == np.datetime64(day))
