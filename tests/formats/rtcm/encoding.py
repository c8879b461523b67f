"""Writes RTCM 3, for tests and benchmarks. The fields' layouts and the checksum are pyrtcm's."""

import math
from functools import cache

import numpy as np
from pyrtcm import calc_crc24q, rtcmtables
from pyrtcm.rtcmtypes_core import RTCM_DATA_FIELDS
from pyrtcm.rtcmtypes_get import RTCM_PAYLOADS_GET

from tecproc.core.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from tecproc.core.timescales import GPS_EPOCH, gps_to_utc
from tecproc.formats.containers import read_content
from tecproc.formats.rinex.navigation import parse_navigation
from tecproc.slant.signals import with_modern_names

LIGHT_MS_M = SPEED_OF_LIGHT_M_S / 1000
DAY_MS, WEEK_MS = 86_400_000, 604_800_000
_FIRST_MSM = {"G": 1070, "R": 1080, "E": 1090, "J": 1110, "C": 1120}
_SIGNAL_IDS = {
    system: {name: number for number, (_, name) in getattr(rtcmtables, f"{table}_SIG_MAP").items()}
    for system, table in zip("GREJC", ["GPS", "GLONASS", "GALILEO", "QZSS", "BEIDOU"], strict=True)
}
# A satellite that was not seen for this long is locked anew.
_LONGEST_GAP_MS = 300_000
# An MSM's phase must lie within 1,171 m of its rough range.
_MOST_PHASE_LEAD_M = 1100


@cache
def _crc_table():
    return [calc_crc24q(bytes([value])) for value in range(256)]


def frame(fields):
    """A frame from pairs of width and value."""
    bits, size = 0, 0
    for width, value in fields:
        bits, size = bits << width | value & (1 << width) - 1, size + width
    length = -(-size // 8)
    data = b"\xd3" + length.to_bytes(2) + (bits << -size % 8).to_bytes(length)
    crc, table = 0, _crc_table()
    for value in data:
        crc = (crc << 8 & 0xFFFFFF) ^ table[crc >> 16 ^ value]
    return data + crc.to_bytes(3)


def message(number, **values):
    """A frame from values by data field, in pyrtcm's units. A repeated field takes a sequence."""
    return frame(_fields(RTCM_PAYLOADS_GET[str(number)], {"DF002": number, **values}))


def _fields(layout, values):
    for name, entry in layout.items():
        if isinstance(entry, str):
            coding, width, unit, _ = RTCM_DATA_FIELDS[name]
            value = round(values.get(name, 0) / (unit or 1))
            yield width, (1 << width - 1) - value if coding == "SNT" and value < 0 else value
            continue
        count, group = entry
        for index in range(values.get(count, 0)):
            yield from _fields(group, {key: values[key][index] for key in group if key in values})


def station_frames(header):
    """Messages 1006 and 1033."""
    x, y, z = header.position_ecef_m
    serial, _, model = header.antenna.partition(" ")
    texts = {
        ("DF029", "DF030"): model.strip() or serial,
        ("DF032", "DF033"): serial if model else "",
        ("DF227", "DF228"): header.receiver_type,
        ("DF229", "DF230"): header.receiver_firmware,
        ("DF231", "DF232"): header.receiver_number,
    }
    values = {count: len(text) for (count, _), text in texts.items()}
    values |= {name: text.encode("latin-1") for (_, name), text in texts.items()}
    return message(1006, DF022=1, DF025=x, DF026=y, DF027=z) + message(1033, **values)


_ELEMENTS = (
    "crs", "delta_n", "m0", "cuc", "e", "cus", "sqrt_a", "toe_of_week_s", "cic", "node", "cis",
    "i0", "crc", "perigee", "node_rate",
)  # fmt: skip
_SEMICIRCLES = "delta_n", "m0", "node", "i0", "perigee", "node_rate", "i_rate"
# The message, its week 0, and its fields for satellite, week, toc, issue, i_rate, health and crs.
_KEPLER = {
    "G": (1019, 0, (9, 76, 81, 71, 79, 102, 86)),
    "E": (1046, 1024, (252, 289, 293, 290, 292, 287, 297)),
    "C": (1042, 1356, (488, 489, 493, 492, 491, 515, 498)),
    "J": (1044, 0, (429, 452, 430, 434, 450, 454, 435)),
}


def ephemeris_frames(path):
    """A navigation file's ephemerides, without their clocks, in order of reference time."""
    return [data for _, data in timed_ephemeris_frames(path)]


def timed_ephemeris_frames(path):
    """The same, each after its reference time."""
    file = parse_navigation(read_content(path))
    frames = [(record["time_s"], _kepler_frame(record)) for record in file.kepler]
    frames += [(record["time_s"], _glonass_frame(record)) for record in file.glonass]
    return [(GPS_EPOCH + np.timedelta64(int(s), "s"), data) for s, data in sorted(frames)]


def _kepler_frame(record):
    number, first_week, (*others, crs) = _KEPLER[record["sv"][0]]
    own = {name: record[name] for name in (*_ELEMENTS, "i_rate")}
    own |= {name: (own[name] / math.pi + 1) % 2 - 1 for name in _SEMICIRCLES}
    week = round((record["time_s"] - record["toe_of_week_s"]) / 604_800) - first_week
    health = 0 if record["healthy"] else 1 + (number == 1044)
    toe_s = record["toe_of_week_s"]
    stated = int(record["sv"][1:]), week, toe_s, toe_s // 600 % 31, own["i_rate"], health
    values = dict(zip(others, stated, strict=True))
    values |= {crs + index: own[name] for index, name in enumerate(_ELEMENTS)}
    return message(number, **{f"DF{field:03d}": value for field, value in values.items()})


def _glonass_frame(record):
    time = GPS_EPOCH + np.timedelta64(round(record["time_s"]), "s")
    moscow = gps_to_utc(time) + np.timedelta64(3, "h")
    days, second = divmod(int((moscow - np.datetime64("1996")) / np.timedelta64(1, "s")), 86_400)
    names = [prefix + axis for axis in "xyz" for prefix in ("v", "", "a")]
    return message(
        1020,
        **{f"DF{111 + index}": record[name] / 1000 for index, name in enumerate(names)},
        DF038=int(record["sv"][1:]),
        DF040=record["channel"] + 7,
        DF107=second // 3600 << 7 | second // 60 % 60 << 1,
        DF108=int(not record["healthy"]),
        DF110=second / 900,
        DF129=days % 1461 + 1,
        DF131=1,
        DF134=days // 1461 + 1,
    )


def encode_epochs(observations, msm=7):
    """Each epoch's GPS time and its frames, as MSM4 to MSM7.

    Lock begins half an interval before a phase that is new or flagged. A phase that is too far from
    its code is moved by whole cycles. GLONASS needs the header's channels.
    """
    time_ms = (observations.time - GPS_EPOCH + np.timedelta64(500, "us")) // np.timedelta64(1, "ms")
    leap_ms = (observations.time - gps_to_utc(observations.time)) // np.timedelta64(1, "ms")
    moscow_ms = (time_ms - leap_ms + 3 * 3_600_000) % WEEK_MS
    stamps = {
        "R": moscow_ms // DAY_MS << 27 | moscow_ms % DAY_MS,
        "C": (time_ms - 14_000) % WEEK_MS,
    }
    systems = [
        _System(observations, s, time_ms, msm) for s in _FIRST_MSM if s in observations.systems
    ]
    for epoch, time in enumerate(observations.time):
        bodies = [(own.system, body) for own in systems for body in own.bodies(epoch)]
        frames = []
        for left, (system, body) in zip(range(len(bodies), 0, -1), bodies, strict=True):
            stamp = int(stamps[system][epoch] if system in stamps else time_ms[epoch] % WEEK_MS)
            start = (12, _FIRST_MSM[system] + msm), (12, 0), (30, stamp), (1, left > 1), (18, 0)
            frames.append(frame([*start, *body]))
        yield time, b"".join(frames)


class _System:
    """One system's fields as whole numbers: by row, and those of cells also by signal."""

    def __init__(self, observations, system, time_ms, msm):
        records = with_modern_names(system, observations.systems[system])
        self.system, self.msm, self.prn = system, msm, records.prn
        ids = _SIGNAL_IDS[system]
        names = sorted({c[1:] for c in records.values if c[0] in "CL"} & set(ids), key=ids.get)
        self.signal_mask = sum(1 << 32 - ids[name] for name in names)
        missing = np.full(records.prn.size, np.nan)
        code_m = np.stack([records.values.get(f"C{name}", missing) for name in names], 1)
        cycles = np.stack([records.values.get(f"L{name}", missing) for name in names], 1)
        no_flags = np.zeros(records.prn.size, int)
        flags = np.stack([records.loss_of_lock.get(f"L{name}", no_flags) for name in names], 1)
        channels = observations.header.glonass_channels if system == "R" else {}
        channel = np.array([channels.get(f"R{prn:02d}", 0) for prn in range(100)])[self.prn]
        hz = np.stack([carrier_hz(system, name[0], channel) + 0 * channel for name in names], 1)
        first_code_m = code_m[np.arange(len(code_m)), np.isfinite(code_m).argmax(1)]
        rough = np.rint(first_code_m / LIGHT_MS_M * 1024)
        rough_m = rough[:, None] / 1024 * LIGHT_MS_M
        lead_m = cycles * SPEED_OF_LIGHT_M_S / hz - rough_m
        lost = flags & 1 | _keep_in_range(lead_m, SPEED_OF_LIGHT_M_S / hz, self.prn)
        lock_ms = _lock_times_ms(observations, records, time_ms, np.isfinite(lead_m), lost)
        self.present = np.isfinite(code_m) | np.isfinite(lead_m)
        self.cells = _cell_fields(code_m - rough_m, lead_m, lock_ms, flags >> 1 & 1, msm)
        whole, part = np.divmod(np.nan_to_num(rough).astype(int), 1024)
        extra = [(4, channel + 7 * (system == "R")), (10, part), (14, 0 * part + 0x2000)]
        self.satellites = [(8, whole), *(extra if msm % 2 else [(10, part)])]
        rows = np.flatnonzero(np.isfinite(rough))
        self.rows = rows[np.argsort(records.epoch[rows], kind="stable")]
        self.edges = records.epoch[self.rows].searchsorted(np.arange(time_ms.size + 1))

    def bodies(self, epoch):
        """The fields, from the masks on, of as many messages as the limit of 64 cells needs."""
        rows = self.rows[self.edges[epoch] : self.edges[epoch + 1]]
        most = 64 // self.present.shape[1]
        for own in (rows[first : first + most] for first in range(0, rows.size, most)):
            present = self.present[own]
            fields = [(64, sum(1 << 64 - prn for prn in self.prn[own].tolist()))]
            fields += [(32, self.signal_mask), *((1, bit) for bit in present.ravel().tolist())]
            fields += [(w, v) for w, column in self.satellites for v in column[own].tolist()]
            fields += [(w, v) for w, column in self.cells for v in column[own][present].tolist()]
            yield fields


def _keep_in_range(lead_m, wavelength_m, prn):
    """Moves phases by whole cycles from wherever they leave their field, and returns where."""
    moved = np.zeros(lead_m.shape, bool)
    for signal, column in enumerate(lead_m.T):
        # The rough range moves in steps of 293 m, so a phase must not begin near the limit.
        rows = np.flatnonzero(np.isfinite(column))
        most_m = np.full(column.size, _MOST_PHASE_LEAD_M)
        most_m[rows[np.diff(prn[rows], prepend=0) != 0]] //= 2
        while (far := np.flatnonzero(np.abs(column) > most_m)).size:
            row, step_m = far[0], wavelength_m[far[0], signal]
            column[row : prn.searchsorted(prn[row], "right")] -= step_m * round(
                column[row] / step_m
            )
            moved[row, signal] = True
    return moved


def _lock_times_ms(observations, records, time_ms, has_phase, lost):
    half_step_ms = int(np.diff(time_ms).min()) // 2 if time_ms.size > 1 else 0
    session = np.searchsorted(observations.restarts, records.epoch, "right")
    lock_ms = np.zeros(has_phase.shape, int)
    for signal in range(has_phase.shape[1]):
        rows = np.flatnonzero(has_phase[:, signal])
        now_ms = time_ms[records.epoch[rows]]
        new = (lost[rows, signal] > 0) | (np.diff(now_ms, prepend=0) > _LONGEST_GAP_MS)
        new |= (np.diff(records.prn[rows], prepend=0) | np.diff(session[rows], prepend=0)) != 0
        since = np.maximum.accumulate(np.arange(rows.size) * new)
        lock_ms[rows, signal] = now_ms - now_ms[since] + half_step_ms
    return lock_ms


def _cell_fields(code_m, phase_m, lock_ms, half_cycle, msm):
    def scaled(metres, width, power):
        steps = np.rint(metres / LIGHT_MS_M * 2**power)
        return width, np.where(np.abs(steps) < 1 << width - 1, steps, 1 << width - 1).astype(int)

    doublings = np.log2(np.maximum(lock_ms, 1)).astype(int)
    if msm >= 6:
        shift = np.maximum(doublings - 5, 0)
        lock = 10, np.minimum((lock_ms >> shift) + 32 * shift, 704)
        fields = [scaled(code_m, 20, 29), scaled(phase_m, 24, 31), lock, (1, half_cycle)]
    else:
        lock = 4, np.clip(doublings - 4, 0, 15)
        fields = [scaled(code_m, 15, 24), scaled(phase_m, 22, 29), lock, (1, half_cycle)]
    strength = (10, 0 * lock_ms + 45 * 16) if msm >= 6 else (6, 0 * lock_ms + 45)
    return [*fields, strength, *[(15, 0 * lock_ms + 0x4000)] * (msm % 2)]
