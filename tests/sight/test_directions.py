from datetime import datetime

import numpy as np
import pytest

from tecproc.core.errors import FormatError, UsageError
from tecproc.core.geometry import Site, unit_vectors
from tecproc.sight import directions
from tecproc.sight.directions import Source, following, parse_directions
from tecproc.sight.sky import azimuth_elevation

SITE = Site(52.915, 6.87, 0)
CAS_A = Source(350.85, 58.815)
# RA, Dec, latitude, longitude and UTC; then the azimuth and elevation of astropy 8.0.3.
ASTROPY = [
    (350.85, 58.815, 52.915, 6.87, "2021-01-01T12:00", 54.4057, 55.6182),
    (187.7059, 12.3911, -26.7, 116.67, "2025-06-30T09:30", 15.4844, 49.8189),
    (201.3651, -43.0191, 34.08, -107.62, "1998-03-05T10:00", 182.9886, 12.8262),
    (83.6331, 22.0145, 52.915, 6.87, "2021-01-01T10:00", 354.4319, -14.8874),
]


def parse(text, source=None):
    return parse_directions(text.encode(), "a.csv", SITE, source)


def assert_towards(found, azimuth, elevation):
    gap = unit_vectors(found[1], found[0]) - unit_vectors(elevation, azimuth)
    assert np.degrees(np.linalg.norm(gap)) < 0.01


@pytest.mark.parametrize("case", ASTROPY)
def test_positions_agree_with_astropy(case):
    ra, dec, lat, lon, utc, *expected = case
    time = np.array([utc], "datetime64[ns]")
    found = azimuth_elevation(np.array([ra]), np.array([dec]), Site(lat, lon, 0), time)
    assert_towards(found, *expected)


@pytest.mark.parametrize(
    ("ra", "dec", "expected"),
    [
        ("187.5", "-0.5", (187.5, -0.5)),
        ("12:30:00", "-00:30:00", (187.5, -0.5)),
        ("12h30m36s", "+12d30m36s", (187.65, 12.51)),
        ("12 30 36,0", "−12°30′36″", (187.65, -12.51)),  # noqa: RUF001
        ("12.5h", "12 30", (187.5, 12.5)),
        ("187d30m", "12°30'36\"", (187.5, 12.51)),
    ],
)
def test_angles_as_astronomers_write_them(ra, dec, expected):
    assert Source.parse(ra, dec) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ra", "dec"),
    [("25:00:00", "0"), ("12:61:00", "0"), ("12.5:30", "0"), ("nan", "0"), ("1", "91"), ("1", "")],
)
def test_impossible_angles_are_refused(ra, dec):
    with pytest.raises(UsageError, match="must be"):
        Source.parse(ra, dec)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("Time (UTC);Az (deg);El (deg)\n01.01.2021 12:00;54,4057;55,6182", None),
        ("time_gps,RA (J2000),Dec (J2000)\n2021-01-01 12:00:18,23:23:24,+58:48:54", None),
        ("time,ra_h,dec\n2021-01-01T13:00:00+01:00,23.39,58.815", None),
        ("time_utc;ra;dec\n2021-01-01 12:00;350,85;5,8815E+01", None),
        ("time_utc\n2021-01-01 12:00:00", CAS_A),
        ("scan;time\n7;2021-01-01 12:00:00", CAS_A),
    ],
)
def test_each_layout_gives_the_same_direction(text, source):
    found = parse(text, source)
    assert found.time_gps == np.datetime64("2021-01-01T12:00:18")
    assert_towards((found.azimuth_deg, found.elevation_deg), *ASTROPY[0][-2:])


@pytest.mark.parametrize(
    ("text", "source", "message"),
    [
        ("time_utc,az,el\n2021-01-01 12:00,3.1,0.8", None, "look like radians"),
        ("time_utc,ra,dec\n2021-01-01 12:00,6.12,1.03", None, "look like radians"),
        ("time_utc,ra,dec\n2021-01-01 12:00,350,95", None, "line 2: dec is '95'"),
        ("time_utc,az\n2021-01-01 12:00,50", None, "needs the headings"),
        ("time_utc\n2021-01-01 12:00", None, "or give --ra and --dec"),
        ("time_utc,az,el\n2021-01-01 12:00,50,50", CAS_A, "has its own directions"),
        ("time_utc" + "\n2021-01-01 12:00" * 3, CAS_A, "over 2 rows"),
    ],
)
def test_doubtful_files_are_refused(text, source, message, monkeypatch):
    monkeypatch.setattr(directions, "MOST_ROWS", 2)
    with pytest.raises((FormatError, UsageError), match=message):
        parse(text, source)


def test_a_span_includes_its_end_and_a_day_alone_is_whole():
    hour = following(CAS_A, SITE, "2021-01-01 11:00", "2021-01-01T12:00Z", 1800)
    assert_towards((hour.azimuth_deg[2], hour.elevation_deg[2]), *ASTROPY[0][-2:])
    day = following(CAS_A, SITE, "2021-001", "2021-01-01", 3600).time_gps.astype("datetime64[s]")
    assert day.tolist() == [datetime(2021, 1, 1, hour, 0, 18) for hour in range(24)]
    with pytest.raises(UsageError, match="raise --step-s"):
        following(CAS_A, SITE, "2021-01-01", "2021-12-31", 1)
