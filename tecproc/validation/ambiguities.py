"""Scores of fixed ambiguities: how many are wrong, and what they do for a left-out station."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from tecproc.core.arrays import Floats
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.network.ambiguities.baseline import End
from tecproc.network.ambiguities.ties import fix_network
from tecproc.network.subnetwork import Given, solve_subnetwork
from tecproc.network.thinning import thin_rays
from tecproc.slant.rays import StationRays

# Half of the smallest error that wrong integers make: one cycle on both GPS carriers is 0.51 TECU.
WRONG_TECU = 0.25
_COLUMNS = ["first", "second", "link", "time", "sv", "elevation", "family", "difference"]


def fixed_differences(stations: Mapping[str, StationRays], day: date) -> pd.DataFrame:
    """STEC at a `second` station less that at a `first`, for every sample of each fixed `link`.

    The other columns are `time`, `sv`, `elevation`, `family` and `difference` (TECU), which is
    known but for a constant in each family. The stations must have their `carriers`.
    """
    processing = ProcessingSettings()
    thinned = {name: thin_rays(rays, day, processing) for name, rays in stations.items()}
    adjusted, _ = solve_subnetwork(thinned, Given(day, processing.shell, fix_ambiguities=False))
    ends = {
        name: End(own.site, carriers, own.arcs.offset_tecu)
        for name, own in (adjusted.stations.items() if adjusted else ())
        if (carriers := stations[name].carriers)
    }
    edges = np.cumsum([0, *(end.offset_tecu.size for end in ends.values())])
    if not (ties := fix_network(dict(enumerate(ends.values())), edges)):
        return pd.DataFrame(columns=_COLUMNS)
    rays = pd.concat(_levelled(n, stations[n], k) for n, k in zip(ends, edges, strict=False))
    links = pd.DataFrame({"arc": ties.arcs[0], "other": ties.arcs[1], "family": ties.family})
    links = links.assign(tie=ties.difference_tecu, link=links.index).merge(rays, on="arc")
    others = rays[["arc", "time", "station", "tec"]].set_axis(
        ["other", "time", "second", "other_tec"], axis=1
    )
    table = links.merge(others, on=["other", "time"]).rename(columns={"station": "first"})
    table["difference"] = table["other_tec"] - table["tec"] + table["tie"]
    return table[_COLUMNS]


def true_differences_tecu(differences: pd.DataFrame, truth: Mapping[str, xr.Dataset]) -> Floats:
    """What `fixed_differences` should be, from each simulated station's truth."""
    stec = pd.concat({name: own["stec"].to_series().dropna() for name, own in truth.items()})
    first, second = (
        stec.reindex(pd.MultiIndex.from_frame(differences[[end, "time", "sv"]])).to_numpy(float)
        for end in ("first", "second")
    )
    return np.asarray(second - first)


def link_errors_tecu(differences: pd.DataFrame, reference_tecu: Floats) -> "pd.Series[float]":
    """Each link's median error, against a reference that may hold any constant at each epoch."""
    error = (differences["difference"] - reference_tecu).dropna()
    epochs = error.groupby([differences["family"], differences["time"]])
    # Of two satellites, the median cannot tell which is wrong.
    error = (error - epochs.transform("median"))[epochs.transform("size") > 2]
    return error.groupby(differences["link"]).median()


def between_satellites_tecu(error_tecu: "pd.Series[float]", *epoch: "pd.Series[int]") -> float:
    """The RMS error of the difference between two satellites of an epoch: √(2 × variance)."""
    groups = error_tecu.groupby(list(epoch))
    return float(np.sqrt(2 * groups.transform("var").mean()))


def _levelled(name: str, station: StationRays, first_arc: int) -> pd.DataFrame:
    rays = station.rays[station.rays["arc"] >= 0]
    columns = {
        "station": name,
        "arc": rays["arc"] + first_arc,
        "time": station.time[rays["epoch"]],
        "sv": SV_NAMES[rays["sv"]],
        "elevation": rays["elevation"],
        "tec": rays["tec_levelled"],
    }
    return pd.DataFrame(columns)
