"""Composed files of a circular polar orbit, whose position is known in closed form."""

import numpy as np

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
    return _record(f"G07 2020 01 05 {hour:02} 00 00", rows)


def glonass_record(hour, channel=-4, lines=3):
    """A satellite 25,500 km out on the x axis. RINEX 3.05 has a fourth line."""
    rows = [(25_500, 0, 0, 0), (0, 0, 0, channel), (0, 3.5, 0, 0), (179, 0, 15, 0)][:lines]
    return _record(f"R09 2020 01 05 {hour:02} 00 00", rows)


def _record(start, rows):
    lines = ["    " + "".join(f"{value:19.12E}" for value in row) for row in rows]
    return "\n".join([start + f"{0:19.12E}" * 3, *lines, ""])


def rinex2_navigation():
    lines = (record(2) + record(4)).replace("G07 2020", "  7 20").replace(" 00 00 0", "  0  0.0 0")
    first = HEADER.replace("3.04", "2.11")
    return first + "".join(f"{line[1:]}\n" for line in lines.splitlines())


def rinex4_navigation():
    return (
        HEADER.replace("3.04", "4.02")
        + f"> EPH G07 LNAV\n{record(2)}"
        + f"> EPH G07 NEW1\n{record(3, ahead_m=500)}"
        + f"> EPH R09 FDMA\n{glonass_record(2, lines=4)}"
        + "> ION G07 LNAV\n    2020 01 05 02 00 00 1.000000000000E-08\n"
    )


def sp3(missing=(), offset_m=0, epochs=96):
    lines = ["#cP2020  1  5  0  0  0.00000000", "## 2087", "%c G  cc GPS ccc"]
    for index in range(epochs):
        km = (truth_m(index / 4) + offset_m) / 1000 * (index not in missing)
        lines.append(f"*  2020  1  5 {index // 4:2} {index % 4 * 15:2}  0.00000000")
        lines.append("PG07" + "".join(f"{value:14.6f}" for value in (*km, 0)))
    return "\n".join([*lines, "EOF", ""])
