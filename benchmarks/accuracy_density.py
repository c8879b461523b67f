"""How the accuracy table's rows on electron density are measured.

The truth is the simulator's Chapman layer, which shares nothing with the climatology.
"""

from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_ambiguities import DAYS
from accuracy_runs import DATA, WORLD, WORLD_DAY, Runs

from tecproc.archive.read.density import NO_PRIORS, day_density
from tecproc.archive.read.reader import Archive, open_archive, peaks_at, snapshot_of
from tecproc.archive.schema import day_number
from tecproc.core.arrays import Floats, Times
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.geometry import unit_vectors
from tecproc.core.timescales import gps_to_utc
from tecproc.density.climate import Climate
from tecproc.density.profile import M3_PER_MHZ2, M3_PER_TECU_PER_KM, TOP_KM
from tecproc.network.model.paths import Paths, lat_lon_deg, local_axes
from tecproc.simulation.ionosphere import Ionosphere
from tecproc.simulation.scenario import Scenario

# Belarus, the United States, Australia, Japan, Scandinavia and Brazil, with waves of 3%.
_SCENARIOS = tuple(
    Scenario(day, 8, region, seed=seed, wave_amplitude=0.03, hatanaka=False, **sky)
    for seed, (day, region, sky) in enumerate(
        [
            (date(2024, 3, 20), (23, 51, 33, 56), {"lift_km": 40}),
            (date(2022, 7, 10), (-100, 35, -90, 42), {"lift_km": -25, "thickness": 1.15}),
            (date(2023, 10, 5), (140, -38, 150, -31), {"lift_km": 20, "activity": 1.6}),
            (date(2021, 1, 15), (133, 33, 141, 39), {"thickness": 0.9, "activity": 0.6}),
            (date(2024, 5, 1), (12, 58, 24, 64), {"lift_km": -15, "thickness": 1.25}),
            (date(2023, 12, 1), (-52, -20, -43, -13), {"lift_km": 30, "activity": 1.4}),
        ],
        121,
    )
)
_MAPS = {"map_interval_s": 900, "map_step_deg": (1, 1)}
_SAMPLES, _NEAR_KM = 1500, 500
# An ionosonde reads every 15 minutes, with errors of these sizes.
_READING_S, _HEIGHT_ERROR_KM, _FREQUENCY_ERROR = 900, 10, 0.02
_PEAK_HEIGHTS_KM = np.arange(150, 650, 1.0)
_PATH_HEIGHTS_KM = np.append(np.arange(80, 1000, 10.0), np.geomspace(1000, TOP_KM, 40))


def peak_ratio(runs: Runs) -> dict[str, float]:
    """The climatology has the day's fitted solar flux."""
    ours, climate = (_rms(_scores(runs)[name]) for name in ("peak", "climate_peak"))
    return {f"{100 * ours:.0f}% over {100 * climate:.0f}%": ours / climate}


def height_km(runs: Runs) -> dict[str, float]:
    scores = _scores(runs)
    return {"ours": _rms(scores["height"]), "climatology": _rms(scores["climate_height"])}


def sounded_height_km(runs: Runs) -> dict[str, float]:
    scores = _scores(runs)
    return {f"NmF2 to {100 * _rms(scores['sounded_peak']):.0f}%": _rms(scores["sounded_height"])}


def within_percent(runs: Runs) -> dict[str, float]:
    names = "density to 1000 km", "partial TEC"
    return {name: 100 * _scores(runs)[name].mean() for name in names}


def others_within_percent(runs: Runs) -> dict[str, float]:
    names = "density above", "foF2", "hmF2", "hmF2 with an ionosonde"
    return {name: 100 * _scores(runs)[name].mean() for name in names}


def agreeing_percent(runs: Runs) -> dict[str, float]:
    """Of rays above 10° from within 100 km of a station, the density summed every 10 km."""
    archives = {name: runs.archive(DATA / name, [day], **_MAPS) for name, day in DAYS.items()}
    archives["global-2020"] = runs.archive(WORLD, [WORLD_DAY])
    found = {name: _agree(archive) for name, archive in archives.items()}
    found["simulated"] = np.concatenate([_agree(_archive(runs, own)) for own in _SCENARIOS])
    return {name: 100 * own.mean() for name, own in found.items()}


def _agree(archive: Archive) -> Floats:
    random, status = np.random.default_rng(0), archive.status().isel(day=0)
    sites = np.array([status["lat"], status["lon"]])[:, status["state"].values == "ok"]
    lat, lon = random.choice(sites, 500, axis=1) + random.uniform(-0.6, 0.6, (2, 500))
    paths, time, angles = _rays(archive.days[0], lat, lon, random)
    places = lat_lon_deg(np.concatenate([paths.crossing(own) for own in _PATH_HEIGHTS_KM]))
    places = (own.reshape(_PATH_HEIGHTS_KM.size, -1) for own in places)
    density = archive.density_at(*places, _PATH_HEIGHTS_KM[:, None], time)["density"].values
    along_km = np.array([paths.length_km(own) for own in _PATH_HEIGHTS_KM])
    summed = np.trapezoid(density, along_km, axis=0) / M3_PER_TECU_PER_KM
    stec = archive.stec_at(lat, lon, time, *angles)["stec"].values
    return (np.abs(summed - stec) <= np.maximum(0.03 * stec, 0.3))[np.isfinite(stec)]


def _rays(
    day: date, lat: Floats, lon: Floats, random: np.random.Generator
) -> tuple[Paths, Times, Floats]:
    seconds = random.integers(0, 86_000, lat.size)
    angles = random.uniform([[10], [0]], [[90], [360]], (2, lat.size))
    time = np.datetime64(day) + seconds.astype("timedelta64[s]")
    return Paths.from_axes(local_axes(lat, lon), *angles, seconds), time, angles


def _archive(runs: Runs, scenario: Scenario) -> Archive:
    return runs.archive(runs.simulation(scenario), [scenario.day], **_MAPS)


@cache
def _scores(runs: Runs) -> pd.DataFrame:
    return pd.concat(scores(_archive(runs, own), own, runs.work) for own in _SCENARIOS)


def scores(archive: Archive, scenario: Scenario, work: Path) -> pd.DataFrame:
    """Errors, and whether they are within 2σ, at random places and times inside the network."""
    random, sky = np.random.default_rng(scenario.seed), Ionosphere(scenario)
    west, south, east, north = scenario.region
    lat, lon = random.uniform([[south], [west]], [[north], [east]], (2, _SAMPLES))
    paths, time, angles = _rays(scenario.day, lat, lon, random)
    table = _peak_scores(archive, sky, lat, lon, time)
    f107 = day_density(snapshot_of(archive), day_number(scenario.day), NO_PRIORS)[1]
    layer, content = Climate.on(scenario.day).at(f107, paths.seconds / 3600, paths.foot)
    true_m3, true_km = _true_peak(sky, paths.foot, time)
    climate_m3 = content * layer.per_km(layer.peak_km) * M3_PER_TECU_PER_KM
    table |= {
        "climate_peak": np.log(climate_m3 / true_m3),
        "climate_height": layer.peak_km - true_km,
    }
    for name, span_km in {
        "density to 1000 km": (150, 1000),
        "density above": (1000, TOP_KM),
    }.items():
        heights_km = np.exp(random.uniform(*np.log(span_km), _SAMPLES))
        found = archive.density_at(lat, lon, heights_km, time)
        true = sky.density_m3(paths.foot * (EARTH_RADIUS_KM + heights_km[:, None]) * 1e3, time)
        table[name] = abs(found["density"] - true) <= 2 * found["density_sigma"]
    to_km, start_km = random.uniform(250, 1500, _SAMPLES), EARTH_RADIUS_KM * paths.foot
    end_km = start_km + paths.length_km(to_km)[:, None] * paths.direction
    found = archive.stec_at(lat, lon, time, *angles, to_height_km=to_km)
    error = found["stec"] - sky.stec_tecu(start_km * 1e3, end_km * 1e3, time)
    table["partial TEC"] = abs(error) <= 2 * found["stec_sigma"]
    return pd.DataFrame(table | _sounded_scores(archive, scenario, work, time))


def _sounded_scores(archive: Archive, scenario: Scenario, work: Path, time: Times) -> dict:
    """With an ionosonde at the network's centre, at places evenly spread within 500 km of it."""
    random, sky = np.random.default_rng(scenario.seed), Ionosphere(scenario)
    lon, lat = np.reshape(scenario.region, (2, 2)).mean(axis=0)
    read_at = np.datetime64(scenario.day) + np.arange(0, 86_400, _READING_S).astype("m8[s]")
    peak_m3, peak_km = _true_peak(sky, np.tile(unit_vectors(lat, lon), (read_at.size, 1)), read_at)
    readings = {
        "foF2": np.sqrt(peak_m3 / M3_PER_MHZ2) * random.normal(1, _FREQUENCY_ERROR, read_at.size),
        "hmF2": random.normal(peak_km, _HEIGHT_ERROR_KM),
    }
    table = pd.DataFrame({"time": gps_to_utc(read_at), "lat": lat, "lon": lon, **readings})
    table.to_csv(path := work / "ionosonde.csv", index=False)
    reach_deg = np.degrees(_NEAR_KM / EARTH_RADIUS_KM) * np.sqrt(random.random(time.size))
    turn = random.uniform(0, 2 * np.pi, time.size)
    places = (
        lat + reach_deg * np.cos(turn),
        lon + reach_deg * np.sin(turn) / np.cos(np.radians(lat)),
    )
    found = _peak_scores(open_archive(archive.url, ionosondes=path), sky, *places, time)
    names = {"peak": "sounded_peak", "height": "sounded_height", "hmF2": "hmF2 with an ionosonde"}
    return {name: found[own] for own, name in names.items()}


def _peak_scores(archive: Archive, sky: Ionosphere, lat: Floats, lon: Floats, time: Times) -> dict:
    true_m3, true_km = _true_peak(sky, unit_vectors(lat, lon), time)
    true_mhz, found = np.sqrt(true_m3 / M3_PER_MHZ2), peaks_at(archive, lat, lon, time)
    return {
        "peak": 2 * np.log(found["foF2"] / true_mhz),
        "height": found["hmF2"] - true_km,
        "foF2": abs(found["foF2"] - true_mhz) <= 2 * found["foF2_sigma"],
        "hmF2": abs(found["hmF2"] - true_km) <= 2 * found["hmF2_sigma"],
    }


def _true_peak(sky: Ionosphere, up: Floats, time: Times) -> tuple[Floats, Floats]:
    density = sky.density_m3(up * (EARTH_RADIUS_KM + _PEAK_HEIGHTS_KM[:, None, None]) * 1e3, time)
    return density.max(axis=0), _PEAK_HEIGHTS_KM[density.argmax(axis=0)]


def _rms(values: "pd.Series[float]") -> float:
    return float(np.sqrt((values**2).mean()))
