"""Simulated low-orbit passes over a radar with two sites, and the share of error removed."""

from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
from accuracy_runs import Runs

import tecproc
from tecproc.core.arrays import Bools, Floats, Times
from tecproc.core.constants import EARTH_RADIUS_KM, IONOSPHERE_M_HZ2_PER_TECU
from tecproc.core.geometry import Site, unit_vectors
from tecproc.simulation.ionosphere import Ionosphere
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.simulation.stations import place_stations

_FREQUENCY_MHZ = 143.0
_FRANCE = (-2, 43, 8, 50)
_MAPS = {"map_interval_s": 900, "map_step_deg": (1, 1), "region": (-22, 28, 28, 64)}
# A seed each, from 1: two for each season.
_DAYS = 2 * [date(2024, month, 20) for month in (3, 6, 9, 12)]
SEEDS = range(1, len(_DAYS) + 1)
_DEFAULT_SHARE = 0.9
_EARTH_GM_M3_S2 = 3.986004418e14
_LOWEST_DEG = 10.0


def removed_percent(runs: Runs, source: str, part: str, seeds: Sequence[int] = SEEDS) -> float:
    """Percent of the RMS range-rate error removed, on the samples that all sources correct."""
    samples = _samples(runs).dropna()
    samples = samples[samples["seed"].isin(seeds)]
    if part != "all":
        samples = samples[samples["sunlit"] == (part == "day")]
    left = samples["error"] + samples[source]
    return float(100 * (1 - np.sqrt((left**2).sum() / (samples["error"] ** 2).sum())))


def corrected_percent(runs: Runs) -> dict[str, float]:
    samples = _samples(runs)
    return {
        source: 100 * samples[source].notna().mean() for source in ("receivers", "maps", "density")
    }


def within_two_sigma_percent(runs: Runs) -> dict[str, float]:
    samples = _samples(runs).dropna()
    return {
        "": 100 * ((samples["error"] + samples["density"]).abs() <= 2 * samples["sigma"]).mean()
    }


@cache
def _samples(runs: Runs) -> pd.DataFrame:
    return pd.concat([_one_day(runs, seed, day) for seed, day in enumerate(_DAYS, 1)])


def _one_day(runs: Runs, seed: int, day: date) -> pd.DataFrame:
    scenario = Scenario(day, 12, _FRANCE, seed=seed, hatanaka=False)
    files = simulate_network(scenario, runs.work / f"radar-{seed}")
    stations = place_stations(scenario)[:2]
    sites = [Site(s.lat_deg, s.lon_deg, s.height_m) for s in stations]
    time, position_m, velocity_m_s = _passes(day, sites, np.random.default_rng(seed))
    track = pd.DataFrame(position_m, columns=["x", "y", "z"]).assign(time_gps=time)

    def correction(column: str = "range_rate_correction_m_s", **source: object) -> Floats:
        return tecproc.radar_correction(
            track,
            frequency_mhz=_FREQUENCY_MHZ,
            transmitter=sites[0].ecef_m,
            receiver=sites[1].ecef_m,
            **source,
        )[column].to_numpy()

    first, second = (files.observation_files[station.name] for station in stations)
    archive = runs.archive(files.folder, [day], **_MAPS)
    columns = {
        "error": _true_error_m_s(Ionosphere(scenario), sites, time, position_m, velocity_m_s),
        "receivers": correction(transmitter_obs=first, receiver_obs=second, orbits=files.orbits),
        "maps": correction(archive=archive, share_below=_DEFAULT_SHARE),
        "density": correction(archive=archive),
        "sigma": correction("range_rate_sigma_m_s", archive=archive),
        "sunlit": _is_sunlit(sites[0], day, time),
    }
    return pd.DataFrame(columns).assign(seed=seed)


def _passes(
    day: date, sites: list[Site], random: np.random.Generator
) -> tuple[Times, Floats, Floats]:
    """A circular orbit every 20 minutes, 500 to 1000 km up, on any heading; a sample every 5 s."""
    count, seconds = 71, np.arange(-420, 421, 5)
    lat, lon = np.mean([(site.lat_deg, site.lon_deg) for site in sites], axis=0)
    over = unit_vectors(lat + random.uniform(-8, 8, count), lon + random.uniform(-12, 12, count))
    ahead = np.cross(over, random.standard_normal((count, 3)))
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    radius_m = 1000 * (EARTH_RADIUS_KM + random.uniform(500, 1000, (count, 1, 1)))
    turn_rad_s = np.sqrt(_EARTH_GM_M3_S2 / radius_m**3)
    cos, sin = (f(turn_rad_s * seconds[:, None]) for f in (np.cos, np.sin))
    position_m = (radius_m * (cos * over[:, None] + sin * ahead[:, None])).reshape(-1, 3)
    velocity_m_s = radius_m * turn_rad_s * (cos * ahead[:, None] - sin * over[:, None])
    of_day_s = (1200 * np.arange(1, count + 1)[:, None] + seconds).ravel()
    time = np.datetime64(day, "ms") + of_day_s.astype("timedelta64[s]")
    seen = np.all([site.look_at(position_m)[0] > _LOWEST_DEG for site in sites], axis=0)
    return time[seen], position_m[seen], velocity_m_s.reshape(-1, 3)[seen]


def _true_error_m_s(
    sky: Ionosphere, sites: list[Site], time: Times, position_m: Floats, velocity_m_s: Floats
) -> Floats:
    """The ionosphere's range-rate error in m/s: −40.308 / f² × d(both legs' STEC)/dt / 2."""
    before, after = (
        sum(
            sky.stec_tecu(
                site.ecef_m, position_m + velocity_m_s * ms / 1000, time + np.timedelta64(ms, "ms")
            )
            for site in sites
        )
        for ms in (-500, 500)
    )
    return -IONOSPHERE_M_HZ2_PER_TECU / (_FREQUENCY_MHZ * 1e6) ** 2 * (after - before) / 2


def _is_sunlit(site: Site, day: date, time: Times) -> Bools:
    """Whether the mean sun is above the site's horizon."""
    declination_deg = 23.44 * np.sin(2 * np.pi * (day - date(day.year, 3, 20)).days / 365.25)
    hours = (time - np.datetime64(day)) / np.timedelta64(1, "h")
    sun = unit_vectors(declination_deg, 180 - 15 * hours)
    return sun @ unit_vectors(site.lat_deg, site.lon_deg) > 0
