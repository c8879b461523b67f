"""Drives PyTECGg through its public functions, at their defaults, in its own environment.

peer.py levelled ROUNDS SYSTEMS NAVIGATION FILE
peer.py calibrated PROCESSES SYSTEMS NAVIGATION FILE...
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from warm import print_warm_cost

_MASK_DEG = 10
_ephemerides: dict[str, Any] = {}


def levelled(systems: str, navigation: str, file: str) -> tuple[Any, Any]:
    # Imported here, so that a parent that only hands out files does not pay for them.
    from pytecgg import GNSSContext, linear_combinations, parsing, satellites, tec_calibration

    observations, position, version = parsing.read_rinex_obs(file)
    context = GNSSContext(position, Path(file).name, version, systems=list(systems))
    if not _ephemerides:
        _ephemerides.update(
            satellites.prepare_ephemeris(parsing.read_rinex_nav(navigation), context)
        )
    table = linear_combinations.calculate_linear_combinations(observations, context)
    del observations
    places = satellites.satellite_coordinates(table["sv"], table["epoch"], _ephemerides)
    table = table.join(places, on=["sv", "epoch"], how="left")
    table = satellites.calculate_ipp(table, context, min_elevation=_MASK_DEG)
    return tec_calibration.extract_arcs(table, context), context


def count_levelled(systems: str, navigation: str, file: str) -> int:
    _ephemerides.clear()
    return _count(levelled(systems, navigation, file)[0]["gflc_levelled"])


def count_calibrated(systems: str, navigation: str, file: str) -> int:
    """Zero for a station that it cannot process."""
    from pytecgg.tec_calibration import calculate_tec

    try:
        return _count(calculate_tec(*levelled(systems, navigation, file))["stec"])
    except Exception as error:
        print(f"{file}: {error!r}", file=sys.stderr)
        return 0


def _count(column: Any) -> int:
    return int(column.is_finite().sum())


if __name__ == "__main__":
    goal, number, systems, navigation, *files = sys.argv[1:]
    if goal == "levelled":
        print_warm_cost(partial(count_levelled, systems, navigation, *files), int(number))
    else:
        files.sort(key=lambda file: -Path(file).stat().st_size)
        with ProcessPoolExecutor(int(number), get_context("spawn")) as pool:
            counts = list(pool.map(partial(count_calibrated, systems, navigation), files))
        if not any(counts):
            sys.exit("PyTECGg calibrated no station")
        print(json.dumps({"stations": sum(map(bool, counts))}))
