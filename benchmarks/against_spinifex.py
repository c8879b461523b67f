"""Compares `rotation_measure` with spinifex, which is given the archive's own IONEX.

against_spinifex.py PYTHON ARCHIVE DAY LAT,LON,HEIGHT_M

PYTHON is that of an environment with spinifex, in which this file runs again. Nothing is
downloaded. The ratio of the two is split into factors, whose product it is.
"""

import logging
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

_ELEVATIONS_DEG, _AZIMUTHS_DEG = (30.0, 45.0, 60.0, 85.0), (0.0, 90.0, 180.0, 270.0)
_HOURS = np.arange(1, 24, 2)
_DAYLIGHT_H = 8, 16
_IONOSPHERE_KM = 1000.0
_HEIGHTS_KM = np.geomspace(70, 20_190, 200)
# IONEX marks an empty cell with 9999, which spinifex takes for a value.
_MOST_MISMATCH_TECU = 0.3

_Arrays = dict[str, Any]


def spinifex_side(folder: Path) -> None:
    """Both of spinifex's models for the rays in `folder`, and its field along each of them."""
    logging.disable(logging.INFO)
    import astropy.units as u
    from astropy.coordinates import AltAz, EarthLocation
    from astropy.time import Time
    from astropy.utils import data, iers

    iers.conf.auto_download, data.conf.allow_internet = False, False
    from spinifex import get_rm
    from spinifex.geometry import get_ipp_from_altaz
    from spinifex.ionospheric import ionex_manipulation
    from spinifex.magnetic import magnetic_models

    ionex_manipulation._download_ionex = lambda times, options: [folder / "day.inx"]
    rays, found = np.load(folder / "rays.npz"), {}
    lat, lon, height_m = rays["site"]
    site = EarthLocation(lat=lat * u.deg, lon=lon * u.deg, height=height_m * u.m)
    angles = {"az": rays["azimuth"] * u.deg, "alt": rays["elevation"] * u.deg}
    sky = AltAz(**angles, obstime=Time(rays["utc"]), location=site)
    for model in ("ionex", "ionex_iri"):
        rm = get_rm.get_rm_from_altaz(site, sky, model, remove_midnight_jumps=False)
        path = get_ipp_from_altaz(site, sky, rm.height[0] * u.km)
        found[f"{model}_rm"], found[f"{model}_vtec"] = rm.rm, rm.electron_density.sum(axis=1)
        found[f"{model}_stec"] = (rm.electron_density * path.airmass).sum(axis=1)
        found[f"{model}_high"] = rm.electron_density[:, rm.height[0] > _IONOSPHERE_KM].sum(axis=1)
    path = get_ipp_from_altaz(site, sky, _HEIGHTS_KM * u.km)
    found |= {"lat": path.lat.value, "lon": path.lon.value, "airmass": path.airmass}
    found["outward_nt"] = magnetic_models.ppigrf(path).magnetic_field.to_value(u.nT)
    np.savez(folder / "spinifex.npz", **found)


def compare(python: str, url: str, day: str, site: list[float]) -> None:
    import tecproc
    from tecproc.core.dates import parse_day
    from tecproc.core.timescales import gps_to_utc
    from tecproc.exports.export import Request, export

    archive = tecproc.open_archive(url)
    hour, elevation, azimuth = (
        own.ravel() for own in np.meshgrid(_HOURS, _ELEVATIONS_DEG, _AZIMUTHS_DEG)
    )
    time = np.datetime64(day, "ns") + hour * np.timedelta64(1, "h")
    with TemporaryDirectory() as name:
        folder = Path(name)
        export(archive, Request("ionex", str(folder / "day.inx"), parse_day(day)))
        angles = {"elevation": elevation, "azimuth": azimuth}
        np.savez(folder / "rays.npz", site=site, utc=gps_to_utc(time), **angles)
        subprocess.run([python, __file__, name], check=True)
        theirs = dict(np.load(folder / "spinifex.npz"))
    rows = _figures(archive, (site[0], site[1], time, elevation, azimuth), theirs)
    usable = _on_the_maps(archive, time, theirs)
    by_day = (hour >= _DAYLIGHT_H[0]) & (hour <= _DAYLIGHT_H[1])
    groups = {"day": usable & by_day, "night": usable & ~by_day}
    print(f"{usable.sum()} of {usable.size} rays. Medians, with the 5th and 95th percentiles.\n")
    print(f"| | {' | '.join(f'{name}, {own.sum()} rays' for name, own in groups.items())} |")
    print("|---|---|---|")
    for label, values in rows.items():
        spreads = (np.percentile(values[own], [50, 5, 95]) for own in groups.values())
        cells = ("{:.3f} ({:.3f} to {:.3f})".format(*spread) for spread in spreads)
        print(f"| {label} | {' | '.join(cells)} |")


def _on_the_maps(archive: Any, time: Any, theirs: _Arrays) -> Any:
    """The rays for which spinifex read the VTEC that the archive has at its pierce point."""
    shell = np.abs(_HEIGHTS_KM - 450).argmin()
    vtec = archive.vtec_at(theirs["lat"][:, shell], theirs["lon"][:, shell], time)["vtec"].values
    return np.abs(theirs["ionex_vtec"] - vtec) < _MOST_MISMATCH_TECU


def _figures(archive: Any, rays: tuple[Any, ...], theirs: _Arrays) -> _Arrays:
    """RM is STEC times a mean field, so each model differs by a factor for each of them."""
    whole, time, elevation = archive.rotation_measure(*rays), rays[2], rays[3]
    rm, stec = whole["rotation_measure"].values, archive.stec_at(*rays)["stec"].values
    low_rm = archive.rotation_measure(*rays, to_height_km=_IONOSPHERE_KM)["rotation_measure"].values
    low_stec = archive.stec_at(*rays, to_height_km=_IONOSPHERE_KM)["stec"].values
    map_stec = theirs["ionex_vtec"] * archive.science.shell.mapping(elevation)
    shell_field, iri_field = (
        theirs[f"{m}_rm"] / theirs[f"{m}_stec"] for m in ("ionex", "ionex_iri")
    )
    density = archive.density_at(theirs["lat"], theirs["lon"], _HEIGHTS_KM, time[:, None])
    tecu_per_km = 1e-13 * density["density"].values * theirs["airmass"]
    summed_stec = np.trapezoid(tecu_per_km, _HEIGHTS_KM)
    summed_rm = -2.631e-6 * np.trapezoid(tecu_per_km * theirs["outward_nt"], _HEIGHTS_KM)
    return {
        "Our RM, rad/m²": rm,
        "Its sigma, rad/m²": whole["rotation_measure_sigma"].values,
        "Our share of STEC above 1000 km": 1 - low_stec / stec,
        "Single shell less ours, rad/m²": theirs["ionex_rm"] - rm,
        "Single shell over ours": theirs["ionex_rm"] / rm,
        "- plasmasphere": (low_rm / low_stec) / (rm / stec),
        "- field at 450 km": shell_field / (low_rm / low_stec),
        "- mapping function": theirs["ionex_stec"] / map_stec,
        "- map in place of layers": map_stec / stec,
        "IRI profile less ours, rad/m²": theirs["ionex_iri_rm"] - rm,
        "IRI profile over ours": theirs["ionex_iri_rm"] / rm,
        "- mean field": iri_field / (rm / stec),
        "- STEC": theirs["ionex_iri_stec"] / stec,
        "Its share of VTEC above 1000 km": theirs["ionex_iri_high"] / theirs["ionex_iri_vtec"],
        "Our density in spinifex's field and geometry, over ours": summed_rm / rm,
        "- its mean field": (summed_rm / summed_stec) / (rm / stec),
        "- its STEC": summed_stec / stec,
    }


if __name__ == "__main__":
    if len(sys.argv) == 2:
        spinifex_side(Path(sys.argv[1]))
    else:
        compare(*sys.argv[1:4], [float(part) for part in sys.argv[4].split(",")])
