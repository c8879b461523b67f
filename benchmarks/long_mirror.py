"""What it costs to read years of maps from a mirror, and to add a day to one."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import xarray as xr

from tecproc.archive.read.reader import open_archive
from tecproc.exports.mirror.files import open_mirror
from tecproc.exports.mirror.layout import Encoder, Layout
from tecproc.publishing import publish


def repeat_maps(archive: Path, mirror: Path, days: int) -> None:
    """A `vtec.zarr` of many days, each with the maps of the archive's only one."""
    opened = open_archive(archive)
    one = opened.vtec().load()
    layout = replace(Layout.of(one, opened.days[0]).including(one, opened.step_deg), n_days=days)
    span = xr.concat([one] * layout.span_days, "time")
    span["time"] = layout.times(layout.steps_of(0))
    encoder = Encoder(layout, one, "c/")
    with open_mirror(str(mirror)) as files:
        for contents in (*encoder.axes(0), *encoder.chunks(span, 0), encoder.metadata()):
            files.write({f"vtec.zarr/{name}": own for name, own in contents.items()})
        for number in layout.spans[1:]:
            files.copy("vtec.zarr/vtec/c/0", f"vtec.zarr/vtec/c/{number}")


def read_costs_s(mirror: Path) -> dict[str, float]:
    """From opening the store to having the values."""

    def cost_s(select: Callable[[xr.DataArray], xr.DataArray]) -> float:
        began_s = time.perf_counter()
        if not select(xr.open_zarr(mirror / "vtec.zarr").vtec).compute().count():
            raise ValueError("the mirror is empty there")
        return time.perf_counter() - began_s

    cost_s(lambda vtec: vtec[0])  # Loads what is imported on first use.
    return {
        "one place": cost_s(lambda vtec: vtec[:, vtec.shape[1] // 2, vtec.shape[2] // 2]),
        "one map": cost_s(lambda vtec: vtec.sel(time=vtec.time.values[vtec.shape[0] // 2])),
    }


def update_s(archive: Path, mirror: Path) -> float:
    began_s = time.perf_counter()
    publish(open_archive(archive), str(mirror))
    return time.perf_counter() - began_s
