"""Runs a command, and measures its wall time and the memory of all its processes. Linux only."""

import json
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import psutil

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS")
_SHORTEST_PAUSE_S = 0.2
# Reading PSS walks the page tables, and must not take the cores from what it measures.
_PAUSE_PER_SAMPLING_TIME = 20


@dataclass(frozen=True)
class Watched:
    wall_s: float
    # Seconds since the start, and the summed PSS in GiB.
    samples: Sequence[tuple[float, float]]
    output: str
    # The resident peak of each grandchild process: for `tecproc run`, of each Dask worker.
    workers_gib: Sequence[float]

    def peak_gib(self, start: float = 0, end: float = 1) -> float:
        """Between two shares of the wall time."""
        return max(gib for at_s, gib in self.samples if start <= at_s / self.wall_s <= end)

    @property
    def result(self) -> Any:
        """The JSON on the last line."""
        return json.loads(self.output.splitlines()[-1])


def watch(command: Sequence[object], folder: Path, **variables: str) -> Watched:
    """Raises ValueError, with the end of the output, if the command fails."""
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        began_s, samples = time.perf_counter(), []
        words, env = list(map(str, command)), _environment(variables)
        with subprocess.Popen(words, cwd=folder, env=env, stdout=output, stderr=errors) as process:
            tree, peaks_gib = {psutil.Process(process.pid)}, {}
            while process.poll() is None:
                cpu_s = time.thread_time()
                samples.append((time.perf_counter() - began_s, _pss_gib(tree)))
                peaks_gib |= _grandchildren_gib(process.pid, tree)
                pause_s = _PAUSE_PER_SAMPLING_TIME * (time.thread_time() - cpu_s)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(_SHORTEST_PAUSE_S, pause_s))
        wall_s = time.perf_counter() - began_s
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise ValueError(f"exit status {process.returncode}: {errors.read()[-300:]}")
        return Watched(wall_s, samples, output.read(), list(peaks_gib.values()))


def _environment(variables: Mapping[str, str]) -> dict[str, str]:
    """Without the user's settings, and with one thread for each process."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("TECPROC_", "PREFECT_"))}
    return kept | dict.fromkeys(_THREAD_LIMITS, "1") | dict(variables)


def _pss_gib(tree: set[psutil.Process]) -> float:
    """Adds new descendants to `tree`, so that they count even if their parent ends."""
    total = 0
    for process in [member for member in tree if not _has_parent_in(member, tree)]:
        with suppress(psutil.Error):
            tree.update(process.children(recursive=True))
    for process in tree:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 2**30


def _grandchildren_gib(pid: int, tree: set[psutil.Process]) -> dict[int, float]:
    peaks = {}
    for process in tree:
        with suppress(psutil.Error, OSError, IndexError):  # It may have ended.
            if psutil.Process(process.ppid()).ppid() == pid:
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[process.pid] = int(status.split("VmHWM:")[1].split()[0]) / 2**20
    return peaks


def _has_parent_in(process: psutil.Process, tree: set[psutil.Process]) -> bool:
    with suppress(psutil.Error):
        return process.parent() in tree
    return True
