"""The cost of a job once it is warm. The peer's environment imports this too."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median


def print_warm_cost(job: Callable[[], int], rounds: int) -> None:
    """For a process that does nothing else. The job returns its count of values."""
    values, laps_s = job(), []
    for _ in range(rounds):
        before_s = time.process_time()
        job()
        laps_s.append(time.process_time() - before_s)
    # Not getrusage, whose peak is inherited from the parent.
    peak_kib = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(json.dumps({"cpu_s": median(laps_s), "peak_mib": peak_kib / 1024, "values": values}))
