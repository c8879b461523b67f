"""The targets for speed, memory and size, and how each is measured."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import live_streams
import long_archive
import numpy as np
from reading import DENMARK, measure_georinex, measure_reading
from remote_bytes import flow_and_all_bytes
from speed_runs import Bench, Run
from watching import Watched

# The value that is compared with the target, and the figures behind it.
Measurement = tuple[float, str]


@dataclass(frozen=True)
class SpeedRow:
    name: str
    figure: str
    unit: str
    measure: Callable[[Bench], Measurement]
    most: float | None = None
    least: float | None = None


def _reading(_: Bench) -> Measurement:
    cost = measure_reading()
    return cost["ratio"], f"{cost['read_cpu_s']:.3f} s; hatanaka {cost['hatanaka_cpu_s']:.3f} s"


def _georinex(bench: Bench) -> Measurement:
    ours_s, theirs_s = measure_georinex(bench.work)
    return theirs_s / ours_s, f"{ours_s:.4f} s; georinex {theirs_s:.2f} s"


def _denmark_cpu(bench: Bench) -> Measurement:
    ours, peer = bench.denmark
    texts = [f"{side['cpu_s']:.3f} s for {side['values']:,} values" for side in (ours, peer)]
    return peer["cpu_s"] / ours["cpu_s"], "; PyTECGg ".join(texts)


def _denmark_memory(bench: Bench) -> Measurement:
    ours, peer = (side["peak_mib"] for side in bench.denmark)
    return ours / peer, f"{ours:.0f} MiB; PyTECGg {peer:.0f} MiB"


def _time(run: Run) -> str:
    return f"{run.watched.wall_s:.1f} s for {run.station_days} station-days"


def _time_ratio(first: Run, second: Run) -> Measurement:
    return first.watched.wall_s / second.watched.wall_s, f"{_time(first)}; {_time(second)}"


def _against_peer(ours: Run, peer: Watched) -> Measurement:
    theirs = f"PyTECGg {peer.wall_s:.1f} s for {peer.result['stations']}"
    return ours.watched.wall_s / peer.wall_s, f"{_time(ours)}; {theirs}"


def _belarus(bench: Bench) -> Measurement:
    turns = sorted(_against_peer(*pair) for pair in bench.belarus_and_peer)
    ratio, figures = turns[len(turns) // 2]
    return ratio, f"{figures}; the median of {', '.join(f'{own:.3f}' for own, _ in turns)}"


def _small(bench: Bench) -> Measurement:
    walls_s = sorted(run.watched.wall_s for run in bench.small_runs)
    return median(walls_s), f"the median of {', '.join(f'{s:.1f}' for s in walls_s)} s"


def _world(bench: Bench) -> Measurement:
    ratio, figures = _time_ratio(bench.many, bench.tenth_of_many)
    peaks = " and ".join(f"{gib:.2f}" for gib in bench.many.watched.workers_gib)
    return ratio, f"{figures}; the workers' peaks {peaks} GiB"


def _memory(run: Run) -> Measurement:
    return run.watched.peak_gib(), f"{run.station_days} station-days"


def _overhead(bench: Bench) -> Measurement:
    run, science_s = bench.backfill_and_science
    percent = 100 * (1 - science_s / run.watched.wall_s)
    return percent, f"{_time(run)}; science alone {science_s:.1f} s"


def _growth(run: Run, share: float) -> Measurement:
    early, late = run.watched.peak_gib(0, share), run.watched.peak_gib(1 - share, 1)
    return late / early, f"{late:.2f} GiB; {early:.2f} GiB; {_time(run)}"


def _rate_station(bench: Bench) -> Measurement:
    fast, slow = (1e6 * cost["cpu_s"] / cost["values"] for cost in bench.rate_stations)
    return fast / slow, f"{fast:.2f} µs; {slow:.2f} µs"


def _remote_bytes(bench: Bench) -> Measurement:
    flow, total = flow_and_all_bytes(bench.work, bench.sizes.backfill_stations, bench.sizes.hours)
    return 100 * flow / total, f"{flow / 1e3:.1f} kB of {total / 1e6:.1f} MB"


def _commit(bench: Bench) -> Measurement:
    old_s, new_s = long_archive.commit_costs_s(*bench.archives)
    return old_s / new_s, f"{1e3 * old_s:.0f} ms; {1e3 * new_s:.0f} ms"


def _read(bench: Bench) -> Measurement:
    old, new = bench.archives
    long_archive.read_costs_s(new)  # Loads what is imported on first use.
    costs_s = long_archive.read_costs_s(old)
    return max(costs_s.values()), "; ".join(f"{name} {s:.2f} s" for name, s in costs_s.items())


def _mirror_read(bench: Bench) -> Measurement:
    costs_s = bench.mirror_reads_s
    return max(costs_s.values()), "; ".join(f"{name} {s:.2f} s" for name, s in costs_s.items())


def _mirror_day(bench: Bench) -> Measurement:
    long_s, short_s = bench.mirror_updates_s
    return long_s / short_s, f"{long_s:.2f} s; {short_s:.2f} s"


def _size(bench: Bench) -> Measurement:
    ours, given = bench.denmark_run.archive_bytes, DENMARK.stat().st_size
    return ours / given, f"{ours / 1e6:.2f} MB; `.crx.gz` {given / 1e6:.2f} MB"


def _layers_size(bench: Bench) -> Measurement:
    run = bench.denmark_gps_run
    layers, rest = run.layers_bytes, run.archive_bytes - run.layers_bytes
    return layers / rest, f"{layers / 1e3:.0f} kB; the rest {rest / 1e3:.0f} kB"


def _thousands_a_second(cost: dict, what: str) -> Measurement:
    count, cpu_s = cost["values"], cost["cpu_s"]
    return count / cpu_s / 1e3, f"{cpu_s:.2f} s for {count:,} {what}"


def _live_latency(bench: Bench, stations: int) -> Measurement:
    latencies_s = live_streams.latencies_s(bench.work, stations)
    figures = f"median {np.median(latencies_s):.2f} s; longest {latencies_s.max():.2f} s"
    return float(np.percentile(latencies_s, 99)), f"{figures}; {latencies_s.size} epochs"


def _live_memory(bench: Bench) -> Measurement:
    gib = live_streams.hourly_memory_gib(bench.work, bench.sizes.hours)
    early, late = max(gib[: len(gib) // 2]), max(gib[len(gib) // 2 :])
    return late / early, f"{late:.2f} GiB; {early:.2f} GiB"


# fmt: off
ROWS = [
    SpeedRow("reading-hatanaka", "CPU to read a day, over `hatanaka`'s to expand it", "",
             _reading, 0.5),
    SpeedRow("reading-georinex", "georinex's CPU for a short file, over ours", "", _georinex),
    SpeedRow("denmark-cpu", "PyTECGg's CPU to levelled TEC, over ours", "", _denmark_cpu, least=20),
    SpeedRow("denmark-memory", "Peak memory, over PyTECGg's", "", _denmark_memory, 0.5),
    SpeedRow("size", "A real station-day in the archive, over its file", "", _size, 0.5),
    SpeedRow("layers-size", "The layers of a small archive, over the rest", "", _layers_size, 1),
    SpeedRow("layers-rays", "Thousands of rays from `stec_at` in a CPU second", "",
             lambda bench: _thousands_a_second(bench.slant_queries, "rays"), least=100),
    SpeedRow("density-points", "Thousands of points from `density_at` in a CPU second", "",
             lambda bench: _thousands_a_second(bench.density_queries("density"), "points"),
             least=100),
    SpeedRow("density-rays", "Thousands of rays from `rotation_measure` in a CPU second", "",
             lambda bench: _thousands_a_second(bench.density_queries("rotation"), "rays"), least=5),
    SpeedRow("global-time", "Wall time of `global-2020`, over PyTECGg's", "",
             lambda bench: _against_peer(*bench.world), 0.5),
    SpeedRow("belarus-time", "Wall time of a simulated network, over PyTECGg's", "",
             _belarus, 0.25),
    SpeedRow("belarus-memory", "Its memory in all", "GiB", lambda bench: _memory(bench.belarus), 4),
    SpeedRow("small-time", "One station-day, from the command to its exit", "s", _small, 7),
    SpeedRow("world-time", "Wall time of a world's network, over a tenth's", "", _world, 11),
    SpeedRow("world-workers", "Its wall time with one worker, over that with two", "",
             lambda bench: _time_ratio(bench.many_by_one_worker, bench.many), least=1.7),
    SpeedRow("remote-bytes", "Bytes of remote input that go to the flow's process", "%",
             _remote_bytes, 1),
    SpeedRow("backfill-overhead", "Orchestration and storage in a backfill", "%", _overhead, 20),
    SpeedRow("backfill-memory", "Peak memory of its second half, over its first", "",
             lambda bench: _growth(bench.backfill, 0.5), 1.1),
    SpeedRow("backfill-workers", "Wall time with one worker, over that with two", "",
             lambda bench: _time_ratio(bench.backfill_by_one_worker, bench.backfill), least=1.6),
    SpeedRow("year-memory", "Peak memory of a year's backfill: last fifth over first", "",
             lambda bench: _growth(bench.year, 0.2), 1.1),
    SpeedRow("serve-memory", "The same for scheduled runs", "",
             lambda bench: _growth(bench.scheduled_runs, 0.2), 1.1),
    SpeedRow("rate-time", "Wall time of a 1 s day, over a 30 s day's", "",
             lambda bench: _time_ratio(*bench.rate_runs), 30),
    SpeedRow("rate-sample", "CPU per levelled value at 1 s, over that at 30 s", "",
             _rate_station, 1.1),
    SpeedRow("rate-memory", "Memory in all of the 1 s day", "GiB",
             lambda bench: _memory(bench.rate_runs[0]), 2),
    SpeedRow("years-commit", "Adding a day to a long archive, over adding to a new one", "",
             _commit, 2),
    SpeedRow("years-read", "Opening its catalog and reading, at the slowest", "s", _read, 2),
    SpeedRow("mirror-read", "Ten years of one place, or one map, at the slowest", "s",
             _mirror_read, 2),
    SpeedRow("mirror-day", "Adding a day to a year's mirror, over adding to a month's", "",
             _mirror_day, 1.25),
    SpeedRow("live-latency", "From an epoch's arrival to its TEC on disk, 17 stations: p99", "s",
             lambda bench: _live_latency(bench, 17), 2),
    SpeedRow("live-hundred", "The same for 100 stations", "s",
             lambda bench: _live_latency(bench, 100), 15),
    SpeedRow("live-memory", "Memory in a live day's second half, over its first", "",
             _live_memory, 1.1),
]
# fmt: on
