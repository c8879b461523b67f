"""tecproc's science with no Prefect, Dask or archive, in a process of its own.

science_alone.py levelled ROUNDS SYSTEMS NAVIGATION FILE
science_alone.py days PROCESSES FOLDER DAY...
"""

import json
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from functools import partial
from multiprocessing import get_context

from warm import print_warm_cost

import tecproc


def count_levelled(systems: str, navigation: str, file: str) -> int:
    return int(tecproc.slant_tec(file, navigation, systems=systems).tec_levelled.count())


def days_s(folder: str, days: Sequence[date]) -> float:
    """Wall time from files to calibrated rays and maps, after an untimed day."""
    # Imported here, so that they are no part of the memory of `count_levelled`.
    from tecproc.core.processing_settings import ProcessingSettings
    from tecproc.grid import choose_grid
    from tecproc.network.executor import IN_PROCESS
    from tecproc.network.methods import METHODS
    from tecproc.sources.inventory import Inventory
    from tecproc_tasks import station as steps

    processing, inventory = ProcessingSettings(), Inventory([f"{folder}/obs"], [f"{folder}/orbits"])
    method, laps_s = METHODS[processing.method], []
    for day in [*days[:1], *days]:
        inputs = inventory.inputs(day)
        began_s = time.perf_counter()
        orbits = steps.load_orbits(inputs.orbits, day)
        stations = {
            name: steps.process_station(files, orbits, day, processing)
            for name, files in inputs.stations.items()
        }
        thinned = {name: steps.thinned_part(station) for name, station in stations.items()}
        solution = method.solve(thinned, day, processing)
        for name, own in solution.stations.items():
            steps.calibrate(stations[name], name, own, day, processing)
        grid = choose_grid([own.site for own in thinned.values()], processing)
        method.draw_maps(solution.field, grid, processing, IN_PROCESS)
        laps_s.append(time.perf_counter() - began_s)
    return sum(laps_s[1:])


if __name__ == "__main__":
    goal, number, *given = sys.argv[1:]
    if goal == "levelled":
        print_warm_cost(partial(count_levelled, *given), int(number))
    else:
        size, days = int(number), list(map(date.fromisoformat, given[1:]))
        with ProcessPoolExecutor(size, get_context("spawn")) as pool:
            shares_s = pool.map(partial(days_s, given[0]), [days[n::size] for n in range(size)])
        print(json.dumps({"wall_s": sum(shares_s) / size}))
