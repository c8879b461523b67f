"""The CPU time of `density_at` and of `rotation_measure`, with the day's fit that they begin with.

density_queries.py ARCHIVE ROUNDS density|rotation
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from warm import print_warm_cost

from tecproc.archive.read.reader import open_archive

_COUNTS = {"density": 1_000_000, "rotation": 100_000}


def count_values(original: str, kind: str) -> int:
    """Asks at random within the first day's maps, in a copy of which nothing is cached."""
    with tempfile.TemporaryDirectory() as folder:
        archive = open_archive(shutil.copytree(original, Path(folder) / "archive"))
        maps, random, count = archive.vtec(), np.random.default_rng(0), _COUNTS[kind]
        lat, lon = (random.uniform(*maps[axis].values[[0, -1]], count) for axis in ("lat", "lon"))
        seconds, height_km, *angles = random.uniform(0, (86_400, 2000, 90, 360), (count, 4)).T
        time = np.datetime64(archive.days[0]) + seconds.astype("timedelta64[s]")
        if kind == "density":
            return int(archive.density_at(lat, lon, height_km, time)["density"].count())
        return int(archive.rotation_measure(lat, lon, time, *angles)["rotation_measure"].count())


if __name__ == "__main__":
    print_warm_cost(lambda: count_values(sys.argv[1], sys.argv[3]), int(sys.argv[2]))
