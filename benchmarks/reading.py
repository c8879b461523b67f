"""CPU time to read a day from .crx.gz, against the time that `hatanaka` needs to expand it.

Run `python benchmarks/reading.py [FILE]`. The target is a ratio under 0.5.
"""

import json
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median

import hatanaka

from tecproc.formats.containers import read_content
from tecproc.formats.obs_reader import parse_observations
from tecproc.slant.signals import is_needed

DENMARK = (
    Path(__file__).resolve().parents[2]
    / "shared/data/denmark-2020/obs/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
)
TARGET_RATIO = 0.5


def measure_reading(path: Path = DENMARK, rounds: int = 7) -> dict[str, float]:
    """Median CPU seconds, child processes included, and their ratios to `hatanaka`'s.

    `read` decodes the observables that TEC needs, as a run does; `read_all` decodes every one.
    A first, untimed round loads the compiled code.
    """
    jobs: dict[str, Callable[[], object]] = {
        "hatanaka": lambda: hatanaka.decompress(path),
        "read": lambda: parse_observations(read_content(path), is_needed),
        "read_all": lambda: parse_observations(read_content(path)),
    }
    # Taking turns spreads any change in the machine's load over all three.
    laps = [{name: _cpu_s(job) for name, job in jobs.items()} for _ in range(1 + rounds)]
    cpu_s = {name: median(lap[name] for lap in laps[1:]) for name in jobs}
    return {
        **{f"{name}_cpu_s": seconds for name, seconds in cpu_s.items()},
        "ratio": cpu_s["read"] / cpu_s["hatanaka"],
        "ratio_all": cpu_s["read_all"] / cpu_s["hatanaka"],
    }


def _cpu_s(job: Callable[[], object]) -> float:
    before_s = _cpu_so_far_s()
    job()
    return _cpu_so_far_s() - before_s


def _cpu_so_far_s() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


if __name__ == "__main__":
    figures = measure_reading(Path(sys.argv[1]) if sys.argv[1:] else DENMARK)
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}, indent=2))
    sys.exit(figures["ratio"] >= TARGET_RATIO)
