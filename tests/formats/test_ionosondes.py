"""Made-up ionosonde files."""

import numpy as np
import pytest

from tecproc.core.errors import FormatError
from tecproc.formats.ionosondes import parse_soundings

GIRO = """# Tabulated Ionospheric Characteristics
# Location: GEO 12.0S 283.2E, URSI-Code XX001 NOWHERE
#Time                     CS   foF2 QD   hmF2 QD
2021-01-01T10:00:00.000Z  95  5.125 //  221.5 //
2021-01-01T10:05:00.000Z  30  9.100 //  400.0 //
2021-01-01T10:10:00.000Z 999  5.300 //    --- __
"""
CSV = """Station;Time (UTC);Lat;Lon;foF2 (MHz);hmF2 (km)
XX001;01.01.2021 10:00;-12,0;283,2;5,125;221,5
XX001;01.01.2021 10:10;-12,0;283,2;5,3;
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [GIRO, CSV, GIRO.replace("\n", "\r\n")])
def test_both_formats_give_the_confident_readings_in_gps_time(text, encoding):
    found = parse_soundings([("a", text.encode(encoding))])
    assert found.station.tolist() == ["XX001"] * 2
    assert (found.time == np.array(["2021-01-01T10:00:18", "2021-01-01T10:10:18"], "M8[s]")).all()
    values = found.lat_deg, found.lon_deg % 360, found.fof2_mhz, found.hmf2_km
    np.testing.assert_allclose(values, [[-12] * 2, [283.2] * 2, [5.125, 5.3], [221.5, np.nan]])


def test_each_of_joined_tables_has_its_own_site():
    second = GIRO.replace("12.0S 283.2E, URSI-Code XX001", "( 40.0 N 105.3 W ), URSI-Code XX002")
    found = parse_soundings([("a", (GIRO + second).encode())])
    assert (found.station[-1], found.lat_deg[-1], found.lon_deg[-1]) == ("XX002", 40, -105.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GIRO[:-12], "line 6: is not a row"),
        (CSV.replace("5,125", "5125"), "line 2: foF2 is '5125': must be from 0.3 to 30 MHz"),
        (CSV.replace("01.01.2021 10:10", "44197,4"), "line 3: .* is not a time"),
        (CSV.splitlines()[0], "no usable reading"),
        ("", "has no headings"),
    ],
)
def test_damage_is_named(text, message):
    with pytest.raises(FormatError, match=message):
        parse_soundings([("a", text.encode())])
