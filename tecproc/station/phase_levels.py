"""Levels for phase alone: from a table of ambiguities, or from a network's published rays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from tecproc.core.constants import carrier_hz, tecu_per_ns
from tecproc.core.errors import UnusableDataError
from tecproc.core.satellites import SV_NAMES
from tecproc.network.solution import StationSolution
from tecproc.slant.flags import Flag
from tecproc.slant.rays import StationRays

# Takes the rays and their solution from code; returns it with the arcs' offsets replaced.
PhaseLevels = Callable[[StationRays, StationSolution], StationSolution]

# Allows for receivers whose clocks drift by milliseconds.
_SAME_EPOCH = np.timedelta64(50, "ms")
# An ambiguity is refused if it is further from the code's level than both together. They are
# loose on purpose: they are to catch a wrong sign, unit or time.
_WORST_SIGMAS, _WORST_TECU = 5.0, 5.0


def from_table(rays: StationRays, own: StationSolution, spans: pd.DataFrame) -> StationSolution:
    """The solution with each arc's offset and sigma, in TECU, set by given phase ambiguities.

        STEC = K·(λ₁·(L₁ − n1) − λ₂·(L₂ − n2)),   offset = STEC − levelled TEC

    L and n are in cycles, and K is TECU per metre. n1 and n2 include the phase biases. Arcs that
    the table lacks, or that contradict the station's code, get NaN.
    Phase alone as an observable: Yankiv-Vitkovska, Savchuk and Pauchok (2015).
    """
    samples = _samples(rays).sort_values("time")
    spans = spans.astype({"sv": samples["sv"].dtype, "start": samples["time"].dtype})
    found = pd.merge_asof(
        samples, spans.sort_values("start"), left_on="time", right_on="start", by="sv"
    )
    # Later slips are repaired in `tec_levelled`, so a span's first sample sets the level.
    found = found[found["time"] <= found["end"]].drop_duplicates(["arc", "line"])
    arcs = rays.arcs.iloc[found["arc"]]
    per_cycle = np.reshape([*map(_tecu_per_cycle, arcs["pair"], arcs["tecu_per_ns"])], (-1, 2))
    stec = found["tec_phase"] - found["n1"] * per_cycle[:, 0] + found["n2"] * per_cycle[:, 1]
    by_arc = (stec - found["tec_levelled"]).groupby(found["arc"]).median()
    offset = by_arc.reindex(range(len(rays.arcs))).to_numpy(float)
    misfit = np.abs(offset - own.offset_tecu)
    if not (agrees := misfit < _WORST_TECU + _WORST_SIGMAS * own.sigma_tecu).any():
        cause = "contradict the code" if len(found) else "cover no arc"
        raise UnusableDataError(f"the ambiguities {cause}; check their times, signs and units")
    # The table states no errors, and can be checked no better than the code allows.
    sigma = np.hypot(own.sigma_tecu, misfit)
    return replace(own, offset_tecu=np.where(agrees, offset, np.nan), sigma_tecu=sigma)


def from_archive(
    rays: StationRays, own: StationSolution, published: pd.DataFrame, station: str
) -> StationSolution:
    """The solution with each arc's offset and sigma, in TECU, set by a network's published STEC.

        offset = median(published STEC − levelled TEC)
        sigma² = (least published sigma)² + the variance of those differences

    Arcs that share no epoch with the station's published rays get NaN. An arc is fixed if all its
    published rays are, and they are of one arc.
    """
    published = published.dropna(subset="stec")
    samples = _samples(rays).sort_values("time")
    published = published[["time", "sv", "stec", "stec_sigma"]].assign(
        fixed=published["flags"] & int(Flag.AMBIGUITY_FIXED) > 0,
        published_arc=published["arc"],
        sv=pd.Index(SV_NAMES).get_indexer(pd.Index(published["sv"].astype(str))),
    )
    found = pd.merge_asof(
        published.astype(samples.dtypes[["time", "sv"]].to_dict()).sort_values("time"),
        samples,
        on="time",
        by="sv",
        direction="nearest",
        tolerance=pd.Timedelta(_SAME_EPOCH),
    ).dropna(subset="arc")
    if found.empty:
        raise UnusableDataError(f"the archive has no ray of {station} at these files' epochs")
    arcs = found.assign(offset=found["stec"] - found["tec_levelled"]).groupby("arc")
    # The archive may have split an arc that is whole here.
    sigma = (arcs["stec_sigma"].min() ** 2 + arcs["offset"].var(ddof=0)) ** 0.5
    offset_tecu, sigma_tecu = (
        values.reindex(range(len(rays.arcs))).to_numpy(float)
        for values in (arcs["offset"].median(), sigma)
    )
    whole = arcs["fixed"].all() & (arcs["published_arc"].nunique() == 1)
    fixed = whole.reindex(range(len(rays.arcs)), fill_value=False).to_numpy(bool)
    return replace(own, offset_tecu=offset_tecu, sigma_tecu=sigma_tecu, fixed=fixed)


def _samples(rays: StationRays) -> pd.DataFrame:
    table = rays.rays[rays.rays["arc"] >= 0]
    return table[["sv", "arc", "tec_phase", "tec_levelled"]].assign(time=rays.time[table["epoch"]])


def _tecu_per_cycle(pair: str, own_tecu_per_ns: float) -> tuple[float, float]:
    """The TEC of one cycle on each of the pair's two carriers, K·λ, in TECU."""
    first_hz, second_hz = (carrier_hz(pair[0], band, 0) for band in (pair[3], pair[7]))
    # A GLONASS channel scales both carriers alike, and TEC per ns by the square of that.
    channel_factor = (own_tecu_per_ns / tecu_per_ns(first_hz, second_hz)) ** 0.5
    tecu_hz = float(own_tecu_per_ns * 1e9 / channel_factor)
    return tecu_hz / first_hz, tecu_hz / second_hz
