"""The functions that make up each estimation method, `joint` and `classic`."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

from tecproc.core.processing_settings import Method, ProcessingSettings
from tecproc.core.products import StationProducts
from tecproc.grid import Grid
from tecproc.network.calibrate import calibrate_station
from tecproc.network.classic.arcs import classic_leveller
from tecproc.network.classic.calibrate import calibrate_classic
from tecproc.network.classic.kriging import krige_maps
from tecproc.network.classic.solve import solve_classic
from tecproc.network.executor import Executor, Future
from tecproc.network.maps.draw import draw_maps
from tecproc.network.solution import Solution
from tecproc.network.solve import solve_network
from tecproc.slant.rays import Leveller, StationRays, repair_and_level

AnySolution = Solution[Any]


@dataclass(frozen=True)
class Steps:
    """A method's steps, in order. Each `Any` is a part of that method's own `Solution`."""

    leveller: Leveller
    solve: Callable[..., AnySolution]
    calibrate: Callable[[StationRays, Any, date, ProcessingSettings], StationProducts]
    draw_maps: Callable[[Any, Grid, ProcessingSettings, Executor], list[Future]]


METHODS: dict[Method, Steps] = {
    "joint": Steps(repair_and_level, solve_network, calibrate_station, draw_maps),
    "classic": Steps(classic_leveller, solve_classic, calibrate_classic, krige_maps),
}
