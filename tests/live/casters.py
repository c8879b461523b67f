"""Servers on loopback for the streams' tests, and simulated stations as RTCM 3."""

import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from queue import Queue

from pygnssutils.socket_server import ClientHandler, ClientHandlerTLS, SocketServer

from tecproc.formats.containers import read_content
from tecproc.sources.readers import observations_in
from tests.formats.rtcm.encoding import encode_epochs, station_frames

USER, PASSWORD, MOUNT = "observer7", "p@ss/w0rd#:x", "pygnssutils"


def wait_until(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


@contextmanager
def _serving(server):
    server.daemon_threads, server.block_on_close = True, False
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


class Caster:
    """pygnssutils' NTRIP caster; without a version, its plain TCP server."""

    def __init__(self, server, queue, scheme):
        self.server, self._queue = server, queue
        self.place = f"127.0.0.1:{server.server_address[1]}"
        plain = f"tcp://{self.place}"
        self.url = f"{scheme}://{USER}:{PASSWORD}@{self.place}/{MOUNT}" if scheme else plain

    def clients(self):
        return {own["client"] for own in self.server.clientqueues} - {None}

    def send(self, data):
        self._queue.put(data)


@contextmanager
def caster(version=None, certificate=None):
    handler, queue = ClientHandlerTLS if certificate else ClientHandler, Queue()
    login = {"ntripuser": USER, "ntrippassword": PASSWORD, "tlspempath": certificate}
    place = "127.0.0.1", 0
    server = SocketServer(None, int(bool(version)), 9, queue, place, handler, **login)
    server.ntripversion = version
    with _serving(server):
        yield Caster(server, queue, version and ("ntrips" if certificate else "ntrip"))


@contextmanager
def scripted(script):
    """The port of a server that calls `script(socket)` for each client, and then hangs up."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                script(self.request)

    with _serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)) as server:
        yield server.server_address[1]


def as_stream(path):
    """A RINEX file's epochs: each one's time, and its frames after the station's own."""
    observations = observations_in(read_content(path))
    station = station_frames(observations.header)
    return [(moment, station + frames) for moment, frames in encode_epochs(observations)]
