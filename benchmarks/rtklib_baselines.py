"""Double differences of slant TEC from RTKLIB's fixed baselines, as an independent reference."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import hatanaka
import numpy as np
import pandas as pd

from tecproc.core.errors import TecprocError

_OPTIONS = """pos1-posmode=static
pos1-frequency=l1+2
pos1-elmask=15
pos1-ionoopt=est-stec
pos1-tropopt=saas
pos1-navsys=1
pos2-armode=continuous
ant2-postype=rinexhead
out-outstat=residual
"""
# GPS TEC in a metre of L1 less L2, and in a metre of delay on L1.
_TECU_PER_METRE, _TECU_PER_L1_METRE = 9.5178, 6.1575
# The Earth's radius over that of RTKLIB's shell, at 350 km.
_SHELL_RATIO = 6378.137 / 6728.137
_FIXED = "1"


def fixed_stec_tecu(base: Path, rover: Path, navigation: Path) -> "pd.Series[float]":
    """GPS STEC at the rover less the base's, by time and satellite, at RTKLIB's fixed epochs.

    That is its estimate of the ionosphere plus its phase residuals on L1 less L2, and so the
    geometry-free phase less its integers. Each epoch's values hold a constant.
    """
    if not shutil.which("rnx2rtkp"):
        raise TecprocError("RTKLIB's rnx2rtkp is not installed")
    with TemporaryDirectory() as name:
        folder, files = Path(name), {"rover.obs": rover, "base.obs": base, "gps.nav": navigation}
        (folder / "options").write_text(_OPTIONS)
        for plain, path in files.items():
            (folder / plain).write_bytes(hatanaka.decompress(path.read_bytes()))
        command = ["rnx2rtkp", "-k", "options", "-o", "out", *files]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        rows = [line.split(",") for line in (folder / "out.stat").read_text().splitlines()]
    fixed = {row[2] for row in rows if row[0] == "$POS" and row[3] == _FIXED}
    phases = [
        (_time(row[1], row[2]), row[3], row[4], float(row[8]))
        for row in rows
        # The last two say that the satellite is valid, and that its ambiguity is fixed.
        if row[0] == "$SAT" and row[2] in fixed and (row[9], row[11]) == ("1", "2")
    ]
    residuals = pd.DataFrame(phases, columns=["time", "sv", "band", "metres"])
    residuals = residuals.pivot(index=["time", "sv"], columns="band", values="metres")
    residuals = residuals.reindex(columns=["1", "2"])
    slant_m = {
        (_time(row[1], row[2]), row[4]): float(row[8]) * _mapping(float(row[6]))
        for row in rows
        if row[0] == "$ION" and row[2] in fixed
    }
    modelled = _TECU_PER_L1_METRE * np.array([slant_m.get(k, np.nan) for k in residuals.index])
    return (modelled + _TECU_PER_METRE * (residuals["1"] - residuals["2"])).dropna()


def _mapping(elevation_deg: float) -> float:
    return float(1 / np.sqrt(1 - (_SHELL_RATIO * np.cos(np.radians(elevation_deg))) ** 2))


def _time(week: str, seconds: str) -> np.datetime64:
    since_s = int(week) * 604_800 + round(float(seconds))
    return np.datetime64("1980-01-06", "ns") + np.timedelta64(since_s, "s")
