"""Applies the network solution to one station's rays at their full rate."""

from datetime import date

import numpy as np
import pandas as pd

from tecproc.core.arrays import Floats
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import StationProducts, StationQuality
from tecproc.network.solution import StationSolution
from tecproc.network.thinning import seconds_of_day
from tecproc.network.zenith import Zenith, zenith_vtec
from tecproc.slant.biases.pairs import main_pairs, other_pairs
from tecproc.slant.flags import Flag
from tecproc.slant.rays import StationRays

# Of the geometry-free phase at the zenith, multipath included: 2 mm on GPS L1 and L2.
_PHASE_NOISE_TECU = 0.02


def calibrate_station(
    rays: StationRays, solution: StationSolution, day: date, processing: ProcessingSettings
) -> StationProducts:
    """A station-day's STEC and zenith VTEC in TECU, with their sigmas, as they are published."""
    table = calibrated_rays(rays, solution)
    zenith = zenith_vtec(rays.site, table, seconds_of_day(rays, day), solution.column)
    return station_products(rays, table, zenith, _rms(solution.level_error_tecu), day, processing)


def calibrated_rays(rays: StationRays, solution: StationSolution) -> pd.DataFrame:
    """The table of `add_offsets`, with flags on the arcs that are outliers or are fixed."""
    table = add_offsets(rays, solution.offset_tecu, solution.sigma_tecu)
    by_arc = solution.outlier * int(Flag.ARC_OUTLIER) + solution.fixed * int(Flag.AMBIGUITY_FIXED)
    flags = np.append(by_arc, 0).astype(np.uint16).take(table["arc"].to_numpy())
    return table.assign(flags=table["flags"].to_numpy() | flags)


def add_offsets(rays: StationRays, offset_tecu: Floats, sigma_tecu: Floats) -> pd.DataFrame:
    """The rays of `StationProducts`, with `epoch` still an index into `rays.time`.

        stec = levelled TEC + arc offset,   stec_sigma² = offset sigma² + phase noise²

    Both are in TECU, and NaN for a ray that is in no arc.
    """
    names = "sv", "epoch", "elevation", "azimuth", "arc", "flags"
    table = {name: rays.rays[name].to_numpy(copy=True) for name in names}
    # Arc -1 takes the NaN.
    offset, sigma = (np.append(own, np.nan).take(table["arc"]) for own in (offset_tecu, sigma_tecu))
    table["stec"] = rays.rays["tec_levelled"].to_numpy() + offset
    table["stec_sigma"] = np.sqrt(
        sigma**2 + phase_noise_tecu(table["elevation"]).astype(float) ** 2
    )
    return pd.DataFrame(table, rays.rays.index, copy=False)


def phase_noise_tecu(elevation_deg: Floats) -> Floats:
    """The sigma of one sample of phase TEC: 0.02 TECU / sin(elevation), constant below 3°."""
    return np.asarray(_PHASE_NOISE_TECU / np.sin(np.radians(np.maximum(elevation_deg, 3))))


def station_products(
    rays: StationRays,
    table: pd.DataFrame,
    zenith: Zenith,
    arc_offset_rms_tecu: float,
    day: date,
    processing: ProcessingSettings,
) -> StationProducts:
    """Calibrated rays and zenith VTEC on the day's epochs, with the station's quality figures."""
    epoch = np.round(seconds_of_day(rays, day) / processing.interval_s).astype(np.int32)
    vtec, sigma = np.full((2, processing.epochs_per_day), np.nan)
    count = np.zeros(processing.epochs_per_day, np.int16)
    vtec[epoch], sigma[epoch], count[epoch] = zenith.vtec, zenith.sigma, zenith.n_satellites
    pairs = main_pairs(rays.arcs)
    quality = _quality(rays, table, arc_offset_rms_tecu, float(np.mean(count > 0)))
    table = table.assign(epoch=epoch.take(table["epoch"].to_numpy()))
    return StationProducts(
        rays.site, table, vtec, sigma, count, pairs, quality, other_pairs(rays.arcs)
    )


def _quality(
    rays: StationRays, table: pd.DataFrame, arc_offset_rms_tecu: float, coverage: float
) -> StationQuality:
    stec, flags = table["stec"].to_numpy(), table["flags"].to_numpy()
    stec = stec[~np.isnan(stec)]
    n_fixed = int(np.count_nonzero(flags & np.uint16(Flag.AMBIGUITY_FIXED)))
    code_error = rays.rays["tec_code"].to_numpy() - rays.rays["tec_levelled"].to_numpy()
    return StationQuality(
        n_rays=len(stec),
        n_arcs=len(rays.arcs),
        n_slips=int(np.count_nonzero(flags & int(Flag.SLIP_REPAIRED | Flag.SLIP_SPLIT))),
        coverage=coverage,
        code_noise_tecu=_rms(code_error[flags & int(Flag.CODE_OUTLIER) == 0]),
        arc_offset_rms_tecu=arc_offset_rms_tecu,
        negative_share=float((stec < 0).mean()) if stec.size else np.nan,
        fixed_share=n_fixed / max(stec.size, 1),
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
