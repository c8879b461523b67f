"""`tecproc live` as an operator runs it."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from tecproc.cli.main import app
from tecproc.core.errors import UsageError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.grid import Grid
from tecproc.live.network import Map
from tecproc.live.run import LiveOptions, replay_files
from tecproc.live.stores import Stores
from tecproc.settings import Settings
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tests.formats.rtcm.encoding import timed_ephemeris_frames
from tests.live.casters import PASSWORD, USER, as_stream, caster, scripted, wait_until

TECPROC = Path(sys.executable).with_name("tecproc")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    scenario = Scenario(stations=2, systems="GRE", hours=0.25, interval_s=10, gaps_per_hour=0)
    return simulate_network(scenario, tmp_path_factory.mktemp("streams"))


@contextmanager
def running(arguments, casters, log):
    before = [own.clients() for own in casters]
    command = [TECPROC, "live", *map(str, arguments), "--verbose"]
    with log.open("ab") as output, subprocess.Popen(command, stdout=output, stderr=output) as run:
        try:
            wait_until(lambda: all(c.clients() - b for c, b in zip(casters, before, strict=True)))
            yield run
        finally:
            run.kill()


def has_epoch(out, moment):
    if not (out / "station_vtec.zarr").exists():
        return False
    found = xr.open_zarr(out / "station_vtec.zarr", chunks=None)["vtec"].load()
    return moment in found["time"] and found.sel(time=moment).count() == 2


def test_streams_are_published_saved_and_resumed_after_a_kill(simulated, tmp_path):
    out, log, site = tmp_path / "out", tmp_path / "log", tmp_path / "site"
    streams = [as_stream(path) for path in simulated.observation_files.values()]
    ephemerides = timed_ephemeris_frames(simulated.navigation_file)
    soon = streams[0][0][0] + np.timedelta64(2, "h")
    with ExitStack() as stack:
        casters = [stack.enter_context(caster(version)) for version in ("2.0", None)]
        silent = stack.enter_context(scripted(lambda client: time.sleep(60)))
        garbled = stack.enter_context(scripted(lambda client: client.sendall(os.urandom(9000))))
        urls = [f"{own.url}#S00{n}" for n, own in enumerate(casters, 1)]
        urls += [f"tcp://127.0.0.1:{silent}#MUTE", f"tcp://127.0.0.1:{garbled}#JUNK"]
        arguments = [*urls, "--out", out, "--mirror", site, "--region=24,52,32,56"]

        def feed(rows):
            for server, stream in zip(casters, streams, strict=True):
                server.send(b"".join(frames for _, frames in stream[rows]))
            wait_until(lambda: has_epoch(out, streams[0][rows][-1][0]))

        with running([*arguments, "--orbits", simulated.orbits], casters, log):
            casters[0].send(b"".join(data for moment, data in ephemerides if moment < soon))
            feed(slice(0, 50))
        with running([*arguments, "--orbits", simulated.orbits], casters, log) as run:
            feed(slice(62, 90))
            run.terminate()
            assert run.wait(60) == 0, log.read_text()

    rays = xr.open_zarr(out / "stec.zarr").load()
    assert rays["stec"].dims == ("time", "station", "sv") and rays.sizes["time"] == 78
    assert rays["roti"].isel(time=49).count() > 0.8 * rays["stec"].isel(time=49).count() > 20
    before, after = (rays["arc"].isel(time=n).values for n in (49, 50))
    assert (before == after)[before >= 0].mean() > 0.8
    assert xr.open_zarr(out / "vtec.zarr").sizes["time"] == 14
    assert b"2024-03-20 00:14" in (site / "live/now.js").read_bytes()
    for path in (log, *out.rglob("*"), *site.rglob("*")):
        content = path.read_bytes() if path.is_file() else b""
        assert PASSWORD.encode() not in content and USER.encode() not in content
    assert "Resuming from 2024-03-20T00:08" in log.read_text()

    # What was saved, orbits and all, replays to what was published.
    saved = (str(out / "streams"),)
    settings = Settings(obs=saved, orbits=saved, region=(24, 52, 32, 56))
    replay_files(LiveOptions(settings, tmp_path / "replay", say=lambda text: None))
    again = xr.open_zarr(tmp_path / "replay/stec.zarr")["stec"].load()
    first = rays["stec"].isel(time=slice(0, 50))
    assert abs(again - first).median() < 0.05 and (again - first).count() > 0.95 * first.count()
    with pytest.raises(UsageError, match="add nothing"):
        replay_files(LiveOptions(settings, tmp_path / "replay"))
    with pytest.raises(UsageError, match="written with systems"):
        replay_files(LiveOptions(settings.model_copy(update={"systems": "G"}), out))


@pytest.mark.parametrize(
    "arguments", [[], ["--replay", "tcp://h:1"], ["tcp://h:1", "--obs", "x"], ["--replay"]]
)
def test_wrong_usage_is_named_before_anything_is_written(arguments, tmp_path):
    result = CliRunner().invoke(app, ["live", *arguments, "--out", str(tmp_path / "out")])
    assert isinstance(result.exception, UsageError) and not (tmp_path / "out").exists()


def test_the_map_widens_across_the_date_line_and_keeps_its_past(tmp_path):
    for minute, west in enumerate([176, -179], 1):
        stores, grid = (
            Stores(tmp_path, ProcessingSettings(), 1),
            Grid.covering((west, 0, west + 2, 1), (1, 1)),
        )
        values = dict.fromkeys(["vtec", "vtec_sigma", "vtec_level_sigma"], np.full((2, 3), minute))
        stores.add([], Map(60 * minute, grid, values))
        stores.flush()
    found = xr.open_zarr(tmp_path / "vtec.zarr")["vtec"].sel(lat=0).fillna(0)
    assert found["lon"].values.tolist() == [176, 177, 178, -179, -178, -177]
    assert found.values.tolist() == [[1, 1, 1, 0, 0, 0], [0, 0, 0, 2, 2, 2]]
