"""How the accuracy table's rows on integer ambiguities are measured."""

from collections.abc import Sequence
from datetime import date
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from accuracy_runs import COARSE_MAPS, DATA, Runs
from rtklib_baselines import fixed_stec_tecu

from tecproc.archive.read.reader import Archive
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.simulation.network import read_truth
from tecproc.simulation.scenario import Scenario
from tecproc.slant.carriers import FIXABLE_SYSTEMS
from tecproc.slant.flags import Flag
from tecproc.slant.rays import StationRays
from tecproc.slant.station_day import StationFiles, load_rays
from tecproc.sources.inventory import Inventory
from tecproc.sources.orbit_files import load_orbits
from tecproc.validation.ambiguities import (
    WRONG_TECU,
    between_satellites_tecu,
    fixed_differences,
    link_errors_tecu,
    true_differences_tecu,
)

DAYS = {"paris-2023": date(2023, 11, 9), "netherlands-2021": date(2021, 1, 1)}
_LOWEST_DEG = 20.0
_WAVES = {"waves": 10, "slips_per_hour": 0.5, "systems": "GEC", "hatanaka": False}
# Storms over Belarus, Italy, Alaska and Brazil, with waves of 5 to 10% and frequent slips.
STORMS = tuple(
    Scenario(
        stations=8, seed=seed, region=region, activity=3, weather=3, wave_amplitude=wave, **_WAVES
    )
    for seed, region, wave in (
        (101, (24, 52, 30, 55), 0.1),
        (102, (11, 42, 15, 45), 0.05),
        (103, (-152, 61, -144, 64), 0.1),
        (104, (-50, -16, -47, -13), 0.05),
    )
)
_QUIET = Scenario(stations=8, seed=105, region=(24, 52, 30, 55), systems="GEC", hatanaka=False)


def fixed_percent(runs: Runs, name: str) -> dict[str, float]:
    """Of the published samples above 20° of the systems that can be fixed."""
    rays = runs.archive(DATA / name, [DAYS[name]], **COARSE_MAPS).rays().dropna(subset="stec")
    rays = rays[rays["elevation"] > _LOWEST_DEG]
    fixed = rays["flags"] & int(Flag.AMBIGUITY_FIXED) > 0
    fixable = rays["sv"].astype(str).str[0].isin(list(FIXABLE_SYSTEMS))
    label = "" if fixable.all() else f"GPS; {100 * fixed.mean():.0f}% with GLONASS counted"
    return {label: 100 * fixed[fixable].mean()}


def wrong_in_storms_percent(runs: Runs) -> dict[str, float]:
    errors, fixed, tracked = [], 0, 0
    for scenario in STORMS:
        folder = runs.simulation(scenario)
        stations = _stations(folder, scenario.day)
        table = fixed_differences(stations, scenario.day)
        truth = {name: read_truth(folder, scenario.day, name) for name in stations}
        errors += list(link_errors_tecu(table, true_differences_tecu(table, truth)))
        high = table[table["elevation"] > _LOWEST_DEG]
        fixed += len(
            high.melt(["time", "sv"], ["first", "second"], value_name="at")[
                ["time", "sv", "at"]
            ].drop_duplicates()
        )
        tracked += sum(
            int((own.rays["elevation"] > _LOWEST_DEG).sum()) for own in stations.values()
        )
    return _wrong_percent(
        errors, f"they hold {100 * fixed / tracked:.0f}% of the samples above 20°"
    )


def wrong_against_rtklib_percent(runs: Runs) -> dict[str, float]:
    folder, day, errors, off = DATA / "paris-2023", DAYS["paris-2023"], [], []
    [navigation] = (folder / "orbits").iterdir()
    for pair, own in fixed_differences(_stations(folder, day), day).groupby(["first", "second"]):
        base, rover = (next((folder / "obs").glob(f"{name.lower()}*")) for name in pair)
        theirs = fixed_stec_tecu(base, rover, navigation)
        reference = theirs.reindex(pd.MultiIndex.from_frame(own[["time", "sv"]])).to_numpy(float)
        errors += list(link_errors_tecu(own, reference))
        off += list(link_errors_tecu(own.assign(link=own.index), reference).abs() > WRONG_TECU)
    return _wrong_percent(errors, f"{100 * fmean(off):.1f}% of single samples")


def _wrong_percent(errors_tecu: Sequence[float], remark: str) -> dict[str, float]:
    wrong = int((np.abs(errors_tecu) > WRONG_TECU).sum())
    return {f"{wrong} of {len(errors_tecu):,} links; {remark}": 100 * wrong / len(errors_tecu)}


def left_out_ratio(
    runs: Runs, name: str, network: Sequence[str], left_out: Sequence[str], interpolated: bool
) -> dict[str, float]:
    """The mean error with fixing over that without, against each station's fixed baseline.

    The measured value is the nearest station's published STEC plus the fixed difference from it.
    The prediction is that of `stec_at`, or the other stations' STEC `interpolated`.
    """
    folder, day = DATA / name, DAYS[name]
    stations, errors = _stations(folder, day), {True: [], False: []}
    for station in left_out:
        site = stations[station].site
        nearest = min(set(network) - {station}, key=lambda n: site.distance_m(stations[n].site))
        table = fixed_differences({n: stations[n] for n in (nearest, station)}, day)
        table["difference"] *= np.where(table["second"] == station, 1, -1)
        table = table.drop(columns="elevation").merge(_high_rays(stations[station]))
        for fixing, own in errors.items():
            choices = {} if fixing else {"fix_ambiguities": False}
            archive = runs.without(folder, day, network, station, **choices)
            theirs = archive.rays(stations=nearest)[["time", "sv", "stec"]].astype({"sv": str})
            both = table.merge(theirs)
            predict = _interpolated if interpolated else _predicted
            error = predict(archive, site, both) - both["stec"] - both["difference"]
            own.append(between_satellites_tecu(error, both["family"], both["time"]))
    return _ratio(name, *map(fmean, errors.values()))


def simulated_left_out_ratio(runs: Runs) -> dict[str, float]:
    """The same against the truth, for a quiet day and for a storm."""
    figures = {}
    for label, scenario in {"quiet": _QUIET, "storm": STORMS[0]}.items():
        folder, day, errors = runs.simulation(scenario), scenario.day, {True: [], False: []}
        stations = _stations(folder, day)
        for station in list(stations)[:2]:
            rays = _high_rays(stations[station])
            truth = read_truth(folder, day, station)["stec"].to_series()
            true = truth.reindex(pd.MultiIndex.from_frame(rays[["time", "sv"]])).to_numpy()
            for fixing, own in errors.items():
                archive = runs.without(folder, day, list(stations), station, fix_ambiguities=fixing)
                error = _predicted(archive, stations[station].site, rays) - true
                own.append(between_satellites_tecu(error, rays["time"]))
        figures |= _ratio(label, *map(fmean, errors.values()))
    return figures


def _ratio(label: str, fixed_tecu: float, float_tecu: float) -> dict[str, float]:
    return {f"{label}, {fixed_tecu:.3f} / {float_tecu:.3f} TECU": fixed_tecu / float_tecu}


def _predicted(archive: Archive, site: Site, rays: pd.DataFrame) -> "pd.Series[float]":
    time, elevation, azimuth = (rays[name].to_numpy() for name in ("time", "elevation", "azimuth"))
    found = archive.stec_at(site.lat_deg, site.lon_deg, time, elevation, azimuth)
    return pd.Series(found["stec"].to_numpy(), rays.index)


def _interpolated(archive: Archive, site: Site, rays: pd.DataFrame) -> "pd.Series[float]":
    """A plane through each satellite's STEC at all the stations, weighted by 1 / distance²."""
    places = archive.status().isel(day=0)[["lat", "lon"]].to_dataframe()
    north, east = places["lat"] - site.lat_deg, places["lon"] - site.lon_deg
    design = np.column_stack([np.ones(len(places)), north, east * np.cos(np.radians(site.lat_deg))])
    root = 1 / np.hypot(design[:, 1], design[:, 2])
    weights = np.linalg.pinv(design * root[:, None])[0] * root
    stec = archive.rays().astype({"sv": str}).pivot(index=["time", "sv"], columns="station")["stec"]
    stec = stec.reindex(pd.MultiIndex.from_frame(rays[["time", "sv"]]))[places.index]
    return pd.Series(stec.to_numpy() @ weights, rays.index)


def _high_rays(station: StationRays) -> pd.DataFrame:
    rays = station.rays[station.rays["elevation"] > _LOWEST_DEG]
    angles = rays[["elevation", "azimuth"]].astype(float)
    return angles.assign(time=station.time[rays["epoch"]], sv=SV_NAMES[rays["sv"]])


@cache
def _stations(folder: Path, day: date) -> dict[str, StationRays]:
    inputs = Inventory([str(folder / "obs")], [str(folder / "orbits")]).inputs(day, [])
    orbits, processing = load_orbits(inputs.orbits), ProcessingSettings()
    return {
        name: load_rays(StationFiles(files, day), orbits, processing, with_carriers=True)
        for name, files in inputs.stations.items()
    }
