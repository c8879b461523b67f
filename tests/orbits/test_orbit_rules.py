"""Composed files of a circular polar orbit, whose position is known in closed form."""

import numpy as np
import pytest

from tecproc.errors import FormatError
from tecproc.formats.containers import Content
from tecproc.orbits.orbits import parse_orbits
from tecproc.orbits.timescales import gps_to_utc, to_gps_time

SUNDAY = np.datetime64("2020-01-05", "ns")
RADIUS_M, SPIN = 5153.0**2, 7.2921151467e-5
MOTION = np.sqrt(3.986005e14 / RADIUS_M**3)
HEADER = (
    f"{'     3.04           N: GNSS NAV DATA    M':<60}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"
)


def truth_m(hours):
    seconds = np.asarray(hours) * 3600.0
    along, turned = MOTION * seconds, -SPIN * seconds
    parts = np.cos(along) * np.cos(turned), np.cos(along) * np.sin(turned), np.sin(along)
    return RADIUS_M * np.stack(parts, axis=-1)


def record(hour, health=0, ahead_m=0):
    anomaly = MOTION * hour * 3600 + ahead_m / RADIUS_M
    rows = [
        (1, 0, 0, anomaly % (2 * np.pi)),
        (0, 0, 0, 5153),
        (hour * 3600, 0, 0, 0),
        (np.pi / 2, 0, 0, 0),
        (0, 0, 2087, 0),
        (2, health, 7, 1),
        (0, 4),
    ]
    lines = ["    " + "".join(f"{value:19.12E}" for value in row) for row in rows]
    return "\n".join([f"G07 2020 01 05 {hour:02} 00 00" + f"{0:19.12E}" * 3, *lines, ""])


def sp3(missing=(), offset_m=0):
    lines = ["#cP2020  1  5  0  0  0.00000000", "## 2087"]
    for index in range(96):
        km = (truth_m(index / 4) + offset_m) / 1000 * (index not in missing)
        lines.append(f"*  2020  1  5 {index // 4:2} {index % 4 * 15:2}  0.00000000")
        lines.append("PG07" + "".join(f"{value:14.6f}" for value in (*km, 0)))
    return "\n".join([*lines, "EOF", ""])


def read(*texts):
    return parse_orbits([Content("file", text.encode()) for text in texts])


def misses_m(orbits, *hours):
    time = SUNDAY + (np.array(hours) * 3600).astype("timedelta64[s]")
    return np.linalg.norm(orbits.positions_ecef_m("G07", time) - truth_m(hours), axis=1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("E+", f"{letter}+") for letter in "EDde"),
        (" 0.000000000000E+00", "  .000000000000E+00"),
        (" 7.000000000000E+00", " 0.499000000000-269"),
        (" 7.000000000000E+00", "*" * 19),
        (" 2.087000000000E+03", " " * 19),
        ("\n", "\r\n"),
        ("G07", "G 7"),
    ],
)
def test_ways_of_writing_a_record(old, new):
    assert misses_m(read(HEADER + record(2).replace(old, new)), 1, 2, 3.5).max() < 0.01


def test_a_record_without_its_orbit_is_rejected_alone():
    orbits = read(HEADER + record(2).replace(" 5.153000000000E+03", "") + record(12))
    np.testing.assert_allclose(misses_m(orbits, 2, 12), [np.nan, 0], atol=0.01)
    assert "line 3" in orbits.notes[0]


def test_the_nearest_healthy_ephemeris_is_used_up_to_its_age_limit():
    orbits = read(HEADER + record(4, ahead_m=40) + record(2) + record(6, health=1, ahead_m=90))
    np.testing.assert_allclose(misses_m(orbits, 2.9, 3.1, 6, 7.1), [0, 40, 40, np.nan], atol=0.01)


def test_rival_ephemerides_give_one_answer_in_any_order():
    one, other = HEADER + record(2), HEADER + record(2, ahead_m=5)
    assert misses_m(read(one, other), 2) == misses_m(read(other, one), 2)


def test_an_ephemeris_unlike_its_neighbours_is_left_out():
    orbits = read(HEADER + record(2) + record(4, ahead_m=1e6) + record(6) + record(8))
    assert misses_m(orbits, 4) < 0.01


def test_sp3_zeros_are_missing_and_broadcast_fills_in():
    hole = sp3(missing=[48], offset_m=np.array([3, 0, 0]))
    np.testing.assert_allclose(misses_m(read(hole), 10.1, 12), [3, np.nan], atol=0.01)
    mixed = read(HEADER + record(12), hole)
    np.testing.assert_allclose(misses_m(mixed, 10.1, 12), [3, 0], atol=0.01)


def test_sp3_is_extrapolated_to_the_days_end_and_no_further():
    np.testing.assert_allclose(misses_m(read(sp3()), 24, 24.01), [0, np.nan], atol=2)


@pytest.mark.parametrize("text", [HEADER + record(2) + record(4), sp3()], ids=["nav", "sp3"])
def test_damage_gives_a_format_error_or_bounded_positions(text):
    random = np.random.default_rng(0)
    for _ in range(100):
        data = np.frombuffer(text.encode(), np.uint8).copy()
        data[random.integers(data.size, size=3)] = random.choice(list(b"\n\x00\xff -.9E*"), 3)
        try:
            orbits = parse_orbits([Content("file", data.tobytes())])
        except FormatError:
            continue
        assert not (misses_m(orbits, 2, 3, 4) > 1e8).any()


@pytest.mark.parametrize(
    ("scale", "time", "behind_s"),
    [
        ("GLO", "2016-12-31T23:59:59", 17),
        ("UTC", "2017-01-01", 18),
        ("BDT", "2020-01-01", 14),
        ("GAL", "2020-01-01", 0),
    ],
)
def test_time_scales(scale, time, behind_s):
    written = np.array([time], "datetime64[ns]")
    gps = to_gps_time(written, scale)
    assert gps - written == np.timedelta64(behind_s, "s")
    assert (gps_to_utc(gps) == written) == (scale in ("GLO", "UTC"))
