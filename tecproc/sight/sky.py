"""Right ascension and declination: as astronomers write them, and as seen from a site."""

import re
import unicodedata

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from tecproc.core.arrays import Floats, Times
from tecproc.core.geometry import Site, unit_vectors

DEG_PER_HOUR = 15.0

_J2000 = np.datetime64("2000-01-01T12:00", "ns")
_DAYS_PER_CENTURY = 36_525
# Lieske's angles ζ, θ and z in arcseconds, as coefficients of T, T² and T³.
_PRECESSION = np.array(
    [
        [2306.2181, 0.30188, 0.017998],
        [2004.3109, -0.42665, -0.041833],
        [2306.2181, 1.09468, 0.018203],
    ]
)
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
# Between two parts: a unit's mark before it, or a colon or spaces.
_GAP = r"(?:(?<=\D)| *[: ]) *"
_SECONDS = rf"(?:{_GAP}{_PART} *(?:s|\"|''|′′|”)?)?"  # noqa: RUF001
_MINUTES = rf"(?:{_GAP}{_PART} *[m'′’]?{_SECONDS})?"  # noqa: RUF001
_ANGLE = re.compile(rf"([+-]?) *{_PART} *(h|deg|d|°|o)?{_MINUTES}", re.ASCII)


def parse_angle(text: str, sexagesimal_unit_deg: float = 1, number_unit_deg: float = 1) -> float:
    """Degrees, from `187.7`, `12.5h`, `12:30:49.4`, `12h30m49s` or `-0°30'15"`; NaN if none.

    Text without a unit takes one of those given: by whether it has minutes, or is one number.
    """
    text = unicodedata.normalize("NFKC", text).replace("−", "-").lower()
    if not (found := _ANGLE.fullmatch(" ".join(text.split()))):
        return np.nan
    sign, first, unit, *rest = found.groups()
    parts = [float(part.replace(",", ".")) for part in (first, *rest) if part]
    if any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
        return np.nan
    unit_deg = sexagesimal_unit_deg if parts[1:] else number_unit_deg
    unit_deg = unit_deg if unit is None else DEG_PER_HOUR if unit == "h" else 1
    size = sum(part / 60**place for place, part in enumerate(parts))
    return float(size * unit_deg * (-1 if sign == "-" else 1))


def azimuth_elevation(
    ra_deg: Floats, dec_deg: Floats, site: Site, time_utc: Times
) -> tuple[Floats, Floats]:
    """Azimuth and elevation in degrees of J2000 positions, one for each time, without refraction.

        Earth-fixed = R₃(GMST)·R₃(−z)·R₂(θ)·R₃(−ζ)·J2000
        GMST = 280.46061837° + 360.98564736629°·days + 0.000387933°·T²

    T is in centuries since J2000. Precession: Lieske et al. (1977), Astron. Astrophys. 58, 1.
    Sidereal time: Aoki et al. (1982), Astron. Astrophys. 105, 359. Nutation, aberration and
    UT1 − UTC are left out; together they are about 0.01°.
    """
    days = (time_utc - _J2000) / np.timedelta64(1, "D")
    centuries = days / _DAYS_PER_CENTURY
    zeta, theta, z = _PRECESSION @ centuries ** np.array([[1], [2], [3]]) / 3600
    sidereal = 280.46061837 + 360.98564736629 * days + 0.000387933 * centuries**2
    turn = Rotation.from_euler("zyz", np.column_stack([zeta, -theta, z - sidereal]), degrees=True)
    fixed = turn.apply(unit_vectors(dec_deg, ra_deg))
    east, north, up = pymap3d.ecef2enuv(*fixed.T, site.lat_deg, site.lon_deg)
    elevation = np.arctan2(up, np.hypot(east, north))
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(elevation)
