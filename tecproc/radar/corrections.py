"""From the TEC on each leg to corrections, which are added to the measurements.

Range is half the path from the transmitter over the target to the receiver. Range rate is that
of the carrier's phase, positive when receding. Doppler shift is -2 f / c times range rate.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tecproc.core.arrays import Floats, Strings
from tecproc.core.constants import IONOSPHERE_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S
from tecproc.core.errors import FormatError
from tecproc.core.timescales import gps_to_utc
from tecproc.radar.content import LegTec
from tecproc.radar.legs import TargetGeometry
from tecproc.radar.track import Passes, Track

_UNITS = {"range": "m", "range_rate": "m_s", "doppler": "hz"}
# A measurement's ratio to what the positions give. Another convention or unit makes it 2, 1/2,
# -1 or 1000, well outside these bounds.
_PLAUSIBLE_RATIO = (0.75, 1.33)
# Slower samples are not checked: near closest approach the ratio of rates is mostly noise.
_SLOWEST_CHECKED_M_S = 500.0


def hz_per_m_s(frequency_hz: float) -> float:
    """Doppler shift in Hz per m/s of range rate: −2f / c."""
    return -2 * frequency_hz / SPEED_OF_LIGHT_M_S


def require_our_convention(
    track: Track, geometry: TargetGeometry, passes: Passes, frequency_hz: float
) -> None:
    """Refuses a whole path for a range, another sign or another unit, if the geometry shows it."""
    rate_m_s = passes.rate(geometry.range_m)
    rate_m_s[np.abs(rate_m_s) < _SLOWEST_CHECKED_M_S] = np.nan
    expected = geometry.range_m, rate_m_s, rate_m_s * hz_per_m_s(frequency_hz)
    for name, geometric in zip(_UNITS, expected, strict=True):
        ratios = track.values.get(name, np.nan) / geometric
        ratios = ratios[np.isfinite(ratios)]
        if ratios.size and not _PLAUSIBLE_RATIO[0] < np.median(ratios) < _PLAUSIBLE_RATIO[1]:
            raise FormatError(
                track.name,
                f"{name} is {np.median(ratios):.3g} times what the positions give. Range is half "
                "the path over both legs; a receding target has a positive range rate and a "
                "negative Doppler shift",
            )


def correction_table(
    track: Track,
    geometry: TargetGeometry,
    passes: Passes,
    tec: Mapping[str, LegTec],
    *,
    lowest_km: float,
    frequency_hz: float,
) -> pd.DataFrame:
    """The corrections for each row of the track, with `status` ok or the cause of its NaN.

        range correction = −k·S,   k = 40.308·10¹⁶ / f²                 m
        range-rate correction = +k·dS/dt                                m/s
        Doppler correction = −(2f / c)·k·dS/dt                          Hz

    S is the mean STEC of the two legs, and f is in Hz. First order only, without bending.
    The legs' errors are taken to be the same. A target below `lowest_km` is not corrected.
    Herscovici-Schiller et al. (2022), arXiv:2205.15644.
    """
    status = _status(geometry, tec, lowest_km)
    columns: dict[str, Floats] = {}
    for role, leg in geometry.legs.items():
        columns[f"{role}_elevation_deg"] = leg.elevation_deg
        columns[f"{role}_vtec_tecu"] = np.where(status == "ok", tec[role].vtec, np.nan)
        columns[f"{role}_stec_tecu"] = np.where(status == "ok", tec[role].stec, np.nan)
    mean_stec = np.mean([columns[f"{role}_stec_tecu"] for role in geometry.legs], axis=0)
    m_per_tecu = IONOSPHERE_M_HZ2_PER_TECU / frequency_hz**2
    delay_m = m_per_tecu * mean_stec
    # The group is delayed by as much as the phase is advanced, hence the opposite signs.
    rate_m_s = passes.rate(delay_m)
    corrections = -delay_m, rate_m_s, rate_m_s * hz_per_m_s(frequency_hz)
    for (name, unit), correction in zip(_UNITS.items(), corrections, strict=True):
        columns[f"{name}_correction_{unit}"] = correction
        if track.has(name):
            columns[f"corrected_{name}_{unit}"] = track.values[name] + correction
    legs = [(own.sigma, own.rate_sigma) for own in tec.values() if own.sigma is not None]
    if legs:
        range_m, range_rate_m_s = m_per_tecu * np.mean(np.array(legs), axis=0)
        sigmas = range_m, range_rate_m_s, range_rate_m_s * abs(hz_per_m_s(frequency_hz))
        for (name, unit), sigma, own in zip(_UNITS.items(), sigmas, corrections, strict=True):
            columns[f"{name}_sigma_{unit}"] = np.where(np.isnan(own), np.nan, sigma)
    labels = {
        "time_utc": gps_to_utc(track.time_gps),
        "time_gps": track.time_gps,
        "target": track.target,
        "pass": passes.number,
        "status": np.where((status == "ok") & np.isnan(rate_m_s), "no_rate", status),
    }
    return pd.DataFrame({**labels, **columns})


def _status(geometry: TargetGeometry, tec: Mapping[str, LegTec], lowest_km: float) -> Strings:
    lowest_deg = np.min([leg.elevation_deg for leg in geometry.legs.values()], axis=0)
    least_tecu = np.min([(own.vtec, own.stec) for own in tec.values()], axis=(0, 1))
    # Only the density, which has sigmas, needs the target's height.
    no_height = np.isnan(geometry.height_m) & any(own.sigma is not None for own in tec.values())
    causes = {
        "no_position": np.isnan(geometry.ecef_m).any(axis=1) | (no_height & (lowest_deg >= 0)),
        "below_horizon": lowest_deg < 0,
        "below_shell": geometry.height_m < lowest_km * 1000,
        "no_data": np.isnan(least_tecu),
        "negative_vtec": least_tecu < 0,
    }
    return np.select(list(causes.values()), list(causes), "ok")
