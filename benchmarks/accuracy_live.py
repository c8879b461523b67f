"""How the accuracy table's rows on live TEC are measured: by replays, read back from the stores."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from accuracy_ambiguities import DAYS
from accuracy_runs import COARSE_MAPS, DATA, EUROPE, WORLD, WORLD_DAY, Runs

from tecproc.archive.read.reader import Archive
from tecproc.live.estimator import fixing
from tecproc.live.estimator.filter import offset_name
from tecproc.live.run import LiveOptions, replay_files
from tecproc.settings import Settings
from tecproc.simulation.network import read_truth
from tecproc.simulation.scenario import Scenario
from tecproc.slant.carriers import FIXABLE_SYSTEMS
from tecproc.slant.flags import Flag

_NETHERLANDS, _PARIS = DATA / "netherlands-2021", DATA / "paris-2023"
_SETTLED = np.timedelta64(2, "h")
# Half of what a wrong wide lane, with the nearest L1, does to GPS.
_WRONG_TECU = 0.12
_QUIET = Scenario(stations=6, region=(4, 51, 5, 51.6), systems="GE", hours=16, seed=111)
_SIMULATED = {
    "quiet": _QUIET,
    "storm": replace(
        _QUIET, seed=112, activity=2, weather=2, wave_amplitude=0.05, slips_per_hour=1
    ),
}


def cold_tecu(runs: Runs) -> dict[str, float]:
    rays = _against(
        _replay(_NETHERLANDS), runs.archive(_NETHERLANDS, [DAYS[_NETHERLANDS.name]], **COARSE_MAPS)
    )
    return {"": _rms(_settled(rays)["error"])}


def active_tecu(runs: Runs) -> dict[str, float]:
    archive = runs.archive(_PARIS, [DAYS[_PARIS.name]], **COARSE_MAPS)
    rays = _settled(_against(_replay(_PARIS), archive))
    return {f"{_within_percent(rays):.1f}% within 2σ": _rms(rays["error"])}


def warm_tecu(runs: Runs) -> dict[str, float]:
    return {"": _rms(_warm(runs)["error"])}


def warm_percent(runs: Runs) -> dict[str, float]:
    return {"": _within_percent(_warm(runs))}


def fixed_percent(runs: Runs) -> dict[str, float]:
    figures = {}
    for name in ("paris-2023", "netherlands-2021"):
        rays = _replay(DATA / name).query("elevation > 20")
        fixable = rays[rays["sv"].str[0].isin(list(FIXABLE_SYSTEMS))]
        figures[name] = 100 * _is_fixed(fixable).mean()
    return figures


def simulated_tecu(runs: Runs) -> dict[str, float]:
    settled = {name: _settled(_simulated(runs, own)[0]) for name, own in _SIMULATED.items()}
    return {
        f"{name}, {_within_percent(rays):.1f}% within 2σ": _rms(rays["error"])
        for name, rays in settled.items()
    }


def wrong_percent(runs: Runs) -> dict[str, float]:
    """Of the distinct double differences that were fixed, by their median error while they were."""
    errors = []
    for scenario in _SIMULATED.values():
        rays, doubles = _simulated(runs, scenario)
        arcs = rays[_is_fixed(rays)].set_index("time").groupby(["station", "arc"])["error"]
        by_name = {offset_name(*key): own for key, own in arcs}
        errors += [
            sum(sign * by_name[name] for name, sign in double).median()
            for double in doubles
            if all(name in by_name for name, _ in double)
        ]
    wrong = int((np.abs(errors) > _WRONG_TECU).sum())
    return {f"{wrong} of {len(errors):,}": 100 * wrong / len(errors)}


@cache
def _warm(runs: Runs) -> pd.DataFrame:
    day = WORLD_DAY + timedelta(1)
    archive = runs.archive(WORLD, [WORLD_DAY, day], stations=EUROPE, **COARSE_MAPS)
    return _against(_replay(WORLD, (f"obs/*_{day:%Y%j}0000_*",), archive), archive)


@cache
def _simulated(runs: Runs, scenario: Scenario) -> tuple[pd.DataFrame, set[tuple]]:
    """The rays with their errors; and the fixed double differences, which no store tells."""
    doubles, tables, fix = set(), [], fixing.fix_baseline

    def noted(*arguments: object) -> list[dict[str, float]]:
        rows = fix(*arguments)
        doubles.update(tuple(row.items()) for row in rows)
        return rows

    with patch.object(fixing, "fix_baseline", noted):
        rays = _replay(folder := runs.simulation(scenario))
    for name, own in rays.groupby("station"):
        truth = read_truth(folder, scenario.day, str(name))["stec"].to_series().rename("truth")
        tables.append(own.join(truth, ["time", "sv"]))
    return pd.concat(tables, ignore_index=True).eval("error = stec - truth"), doubles


@cache
def _replay(
    folder: Path, obs: Sequence[str] = ("obs",), archive: Archive | None = None
) -> pd.DataFrame:
    places = {"obs": [str(folder / own) for own in obs], "orbits": [str(folder / "orbits")]}
    settings = Settings(**places, map_step_deg=(5, 5))
    with TemporaryDirectory() as out:
        replay_files(LiveOptions(settings, Path(out), archive, lambda text: None))
        names = ["stec", "stec_sigma", "elevation", "arc", "flags"]
        rays = xr.open_zarr(f"{out}/stec.zarr")[names].to_dataframe().dropna().reset_index()
    return rays.astype({"station": str, "sv": str})


def _against(rays: pd.DataFrame, archive: Archive) -> pd.DataFrame:
    daily = archive.rays()[["time", "station", "sv", "stec"]].astype({"station": str, "sv": str})
    both = rays.merge(daily.dropna().rename(columns={"stec": "daily"}))
    return both.eval("error = stec - daily")


def _settled(rays: pd.DataFrame) -> pd.DataFrame:
    return rays[rays["time"] >= rays["time"].min() + _SETTLED]


def _is_fixed(rays: pd.DataFrame) -> "pd.Series[bool]":
    return rays["flags"] & int(Flag.AMBIGUITY_FIXED) > 0


def _within_percent(rays: pd.DataFrame) -> float:
    return float(100 * (rays["error"].abs() <= 2 * rays["stec_sigma"]).mean())


def _rms(values: "pd.Series[float]") -> float:
    return float(np.sqrt((values**2).mean()))
