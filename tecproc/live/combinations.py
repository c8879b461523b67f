"""One epoch's geometry-free and wide-lane combinations, on each satellite's best signals."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from tecproc.core.arrays import Floats, Ints, Strings
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, carrier_hz, tecu_per_metre
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.observations import SystemRecords
from tecproc.formats.rtcm.stream import Epoch
from tecproc.slant.signals import choose_signals, is_beidou_3

Table = np.ndarray[tuple[int, ...], np.dtype[np.void]]

# What a satellite's arc is measured on. `signals` are its two codes, then its two phases.
SIGNALS = np.dtype(
    [
        ("signals", "U2", 4),
        ("pair", "U9"),
        ("first_hz", float),
        ("second_hz", float),
        ("beidou_3", bool),
    ],
    align=True,
)
SAMPLE = np.dtype(
    [
        ("phase_tec", float),
        ("code_tec", float),
        ("wide_lane_cycles", float),
        ("lock_s", float),
        ("loss_of_lock", np.uint8),
    ],
    align=True,
)


def best_signals(epoch: Epoch, sv: int, channels: Mapping[str, int]) -> Table | None:
    """A satellite's row of `SIGNALS`; None if it lacks two bands, or its GLONASS channel."""
    name, own = str(SV_NAMES[sv]), epoch.sv == sv
    tracked = tuple(
        kind + signal
        for kind, values in (("C", epoch.code_m), ("L", epoch.phase_cycles))
        for signal in epoch.signal[own & np.isfinite(values)].tolist()
    )
    if name[0] == "R" and name not in channels:
        return None
    day = epoch.time.astype("datetime64[D]")
    return _best_signals(name, tracked, channels.get(name), day)


@lru_cache(maxsize=4096)
def _best_signals(
    name: str, tracked: tuple[str, ...], channel: int | None, day: np.datetime64
) -> Table | None:
    values = dict.fromkeys(tracked, np.zeros(1))
    if not (chosen := choose_signals(name[0], values)):
        return None
    records = SystemRecords(np.array([int(name[1:])]), np.zeros(1, int), values, {})
    modern = name[0] == "C" and is_beidou_3(records, day)[0]
    signals = [observable[1:] for observable in (*chosen.codes, *chosen.phases)]
    hz = (carrier_hz(name[0], band, channel) for band in chosen.bands)
    return np.array((signals, chosen.pair, *hz, modern), SIGNALS)


def combine(epoch: Epoch, sv: Ints, signals: Table) -> Table:
    """Each satellite's `SAMPLE` on its `signals`, with NaN where one is missing.

    The formulas are those of `slant.samples.usable_samples`.
    """
    rows = _rows(epoch, sv, signals["signals"])
    (p1, p2), (l1, l2) = _take(epoch.code_m, rows[:2]), _take(epoch.phase_cycles, rows[2:])
    f1, f2 = (np.where(signals[hz] > 0, signals[hz], np.nan) for hz in ("first_hz", "second_hz"))
    factor, samples = tecu_per_metre(f1, f2), np.empty(sv.size, SAMPLE)
    samples["phase_tec"] = (l1 / f1 - l2 / f2) * SPEED_OF_LIGHT_M_S * factor
    samples["code_tec"] = (p2 - p1) * factor
    narrow_lane_m = (f1 * p1 + f2 * p2) / (f1 + f2)
    samples["wide_lane_cycles"] = l1 - l2 - narrow_lane_m * (f1 - f2) / SPEED_OF_LIGHT_M_S
    samples["lock_s"] = np.minimum(*_take(epoch.lock_s, rows[2:]))
    samples["loss_of_lock"] = np.bitwise_or(*np.append(epoch.loss_of_lock, 0)[rows[2:]])
    return samples


def _take(values: Floats, rows: Ints) -> Floats:
    return np.asarray(np.append(values, np.nan)[rows])


def _rows(epoch: Epoch, sv: Ints, signals: Strings) -> Ints:
    """The epoch's row (signal, satellite) of each satellite's four signals; -1 if it has none."""
    have, wanted = _keys(epoch.sv, epoch.signal), _keys(sv, signals.T)
    order = np.argsort(have)
    rows = order.take(np.searchsorted(have, wanted, sorter=order), mode="clip")
    return np.where(have[rows] == wanted, rows, -1)


def _keys(sv: Ints, signal: Strings) -> Ints:
    letters = np.ascontiguousarray(signal, "U2").view(np.uint32).reshape(*signal.shape, 2)
    return np.asarray(sv.astype(np.int64) << 16 | letters[..., 0] << 8 | letters[..., 1])
