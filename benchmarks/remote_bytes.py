"""Serves a network's files on loopback, and counts what is sent to each process of a run."""

import io
import threading
from collections import Counter
from contextlib import suppress
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from sys import executable
from tempfile import TemporaryDirectory
from typing import Any

import psutil
from speed_runs import CORES
from watching import watch

from tecproc.archive.read.reader import open_archive
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario


def flow_and_all_bytes(work: Path, stations: int, hours: float) -> tuple[int, int]:
    """Listings and headers count too, and so does any connection that no worker is seen to own."""
    sent: Counter[bool] = Counter()
    with TemporaryDirectory(dir=work) as temporary:
        folder, scenario = Path(temporary), Scenario(stations=stations, hours=hours)
        simulate_network(scenario, folder / "served")
        with _server(folder / "served", sent) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            url = f"http://127.0.0.1:{server.server_port}"
            places = ["--obs", f"{url}/obs/", "--orbits", f"{url}/orbits/", "--archive", "tec"]
            command = [Path(executable).with_name("tecproc"), "run", scenario.day, *places]
            own = {"TECPROC_CACHE": str(folder / "cache"), "TECPROC_WORKERS": str(CORES)}
            try:
                watch(command, folder, no_proxy="127.0.0.1", **own)
            finally:
                server.shutdown()
        if (used := int((open_archive(folder / "tec").status().state == "ok").sum())) < stations:
            raise ValueError(f"only {used} of {stations} stations were used")
    return sent[False], sent.total()


def _server(folder: Path, sent: Counter[bool]) -> ThreadingHTTPServer:
    lock = threading.Lock()

    class Handler(SimpleHTTPRequestHandler):
        def __init__(self, *args: Any) -> None:
            super().__init__(*args, directory=str(folder))

        def handle(self) -> None:
            to_worker, answer = _is_a_workers(self.client_address[1]), io.BytesIO()
            wire, self.wfile = self.wfile, answer
            super().handle()
            with lock:
                sent[to_worker] += answer.tell()
            wire.write(answer.getvalue())

        def log_message(self, *args: Any) -> None:
            pass

    return ThreadingHTTPServer(("127.0.0.1", 0), Handler)


def _is_a_workers(port: int) -> bool:
    """The command is this process's child, and the workers are among its descendants."""
    for command in psutil.Process().children():
        for process in command.children(recursive=True):
            with suppress(psutil.Error):
                if any(socket.laddr.port == port for socket in process.net_connections("tcp")):
                    return True
    return False
