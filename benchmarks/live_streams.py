"""Feeds `tecproc live` simulated streams on loopback, and measures its latency and memory."""

import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import zarr

from tecproc.formats.containers import read_content
from tecproc.formats.joining import select_epochs
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.sources.readers import observations_in
from tests.formats.rtcm.encoding import encode_epochs, station_frames

# The filters are filled first, with epochs 30 s apart. The timed span holds one of their steps.
_FILLING_S, _TIMED_S = 1200, 330
_POLL_S = 0.02
_Streams = list[list[bytes]]


def latencies_s(work: Path, stations: int) -> np.ndarray:
    """For each epoch at 1 s: from sending it until all stations' TEC can be read."""
    hours = (_FILLING_S + _TIMED_S) / 3600
    scenario = Scenario(stations=stations, systems="GREC", interval_s=1, hours=hours)
    seconds = np.append(np.arange(0, _FILLING_S, 30), np.arange(_FILLING_S, scenario.duration_s))
    filling = _FILLING_S // 30
    with _live(work, scenario, seconds) as (streams, clients, out, _):
        _send(streams, clients, slice(0, filling))
        _wait_for(out, filling, stations)
        began_s, sent_s, done_s = time.monotonic(), [], []
        while len(done_s) < seconds.size - filling:
            if len(sent_s) < seconds.size - filling and time.monotonic() >= began_s + len(sent_s):
                sent_s.append(time.monotonic())
                _send(streams, clients, slice(filling + len(sent_s) - 1, filling + len(sent_s)))
            while _is_written(out, filling + len(done_s) + 1, stations):
                done_s.append(time.monotonic())
            if time.monotonic() > began_s + 2 * _TIMED_S:
                raise ValueError(f"only {len(done_s)} of {len(sent_s)} epochs were published")
            time.sleep(_POLL_S)
    return np.subtract(done_s, sent_s)


def hourly_memory_gib(work: Path, hours: float) -> list[float]:
    """The resident memory after each hour of four streams that come as fast as they are taken."""
    scenario = Scenario(stations=4, systems="GREC", interval_s=10, hours=hours)
    seconds, per_hour, found = np.arange(0, scenario.duration_s, 10), 360, []
    with _live(work, scenario, seconds) as (streams, clients, out, process):
        for stop in range(per_hour // 6, seconds.size + 1, per_hour // 6):
            _send(streams, clients, slice(stop - per_hour // 6, stop))
            _wait_for(out, stop, scenario.stations)
            found += [process.memory_info().rss / 2**30] * (stop % per_hour == 0)
    return found


@contextmanager
def _live(
    work: Path, scenario: Scenario, seconds: np.ndarray
) -> Iterator[tuple[_Streams, list[socket.socket], Path, psutil.Process]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir=work)))
        whole = Scenario(**vars(scenario) | {"gaps_per_hour": 0, "hatanaka": False})
        simulated = simulate_network(whole, folder, workers=2)
        streams = [_encoded(path, seconds) for path in simulated.observation_files.values()]
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in streams]
        names = zip(servers, simulated.observation_files, strict=True)
        urls = [f"tcp://127.0.0.1:{server.getsockname()[1]}#{name}" for server, name in names]
        tecproc, out = Path(sys.executable).with_name("tecproc"), folder / "out"
        command = [tecproc, "live", *urls, "--orbits", simulated.orbits, "--out", out]
        run = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=folder))
        stack.callback(run.kill)
        clients = [stack.enter_context(server.accept()[0]) for server in servers]
        yield streams, clients, out, psutil.Process(run.pid)


def _encoded(path: Path, seconds: np.ndarray) -> list[bytes]:
    obs = observations_in(read_content(path))
    obs = select_epochs(obs, np.isin((obs.time - obs.time[0]) // np.timedelta64(1, "s"), seconds))
    station = station_frames(obs.header)
    return [station * (n % 10 == 0) + data for n, (_, data) in enumerate(encode_epochs(obs))]


def _send(streams: _Streams, clients: Sequence[socket.socket], epochs: slice) -> None:
    for stream, client in zip(streams, clients, strict=True):
        client.sendall(b"".join(stream[epochs]))


def _wait_for(out: Path, epochs: int, stations: int) -> None:
    deadline_s = time.monotonic() + 300
    while not _is_written(out, epochs, stations):
        if time.monotonic() > deadline_s:
            raise ValueError(f"epoch {epochs} was not published for every station")
        time.sleep(_POLL_S)


def _is_written(out: Path, epochs: int, stations: int) -> bool:
    """Station VTEC is written after STEC."""
    if not (store := out / "station_vtec.zarr").exists():
        return False
    announced = json.loads((store / "zarr.json").read_bytes())["consolidated_metadata"]
    if announced["metadata"]["vtec"]["shape"][0] < epochs:
        return False
    return bool(np.isfinite(zarr.open_array(store / "vtec")[epochs - 1]).sum() == stations)
