"""Bounds the time from a signal to the exit."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tecproc_cli.terminal import complain

STOPPED = "stopped; a day is in the archive whole or not at all"
_GRACE_S = 12


@contextmanager
def prompt_stop() -> Iterator[None]:
    """Python runs no handler during a call into Icechunk, which may wait minutes for S3.

    Exiting at once is safe: a commit is atomic, and the servers follow their parent.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    with writer:
        before = signal.set_wakeup_fd(writer.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)


def _watch(signals: socket.socket) -> None:
    with signals:
        while number := signals.recv(1):
            if number[0] in (signal.SIGINT, signal.SIGTERM):
                time.sleep(_GRACE_S)
                with suppress(OSError):
                    complain(STOPPED)
                os._exit(1)
