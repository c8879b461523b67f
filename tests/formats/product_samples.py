"""Small composed files of maps and biases."""

_IONEX_RECORDS = [
    ("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
    ("  2020     1     1     0     0     0", "EPOCH OF FIRST MAP"),
    ("  2020     1     1     2     0     0", "EPOCH OF LAST MAP"),
    ("     2", "# OF MAPS IN FILE"),
    ("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT"),
    ("    50.0  50.0   0.0", "LAT1 / LAT2 / DLAT"),
    ("    20.0  30.0   5.0", "LON1 / LON2 / DLON"),
    ("DIFFERENTIAL CODE BIASES", "START OF AUX DATA"),
    ("   G01    -7.615     0.010", "PRN / BIAS / RMS"),
    ("   R  abcd 12345M001           1.250     0.100", "STATION / BIAS / RMS"),
    ("DIFFERENTIAL CODE BIASES", "END OF AUX DATA"),
    ("", "END OF HEADER"),
    ("     1", "START OF TEC MAP"),
    ("  2020     1     1     0     0     0", "EPOCH OF CURRENT MAP"),
    ("    -2", "EXPONENT"),
    ("    50.0  20.0  30.0   5.0 450.0", "LAT/LON1/LON2/DLON/H"),
    ("1234510000 9999", ""),
    ("     1", "END OF TEC MAP"),
    ("     2", "START OF TEC MAP"),
]
# One whole map, and the start of another.
IONEX = "".join(f"{value:<60}{label}\n" for value, label in _IONEX_RECORDS)

DCB = """\
A MONTHLY P1-P2 SOLUTION, YEAR 2020, MONTH 01

DIFFERENTIAL (P1-P2) CODE BIASES FOR SATELLITES AND RECEIVERS:

PRN / STATION NAME        VALUE (NS)  RMS (NS)
***   ****************    *****.***   *****.***
G01                          -7.615       0.010
R     ABCD 12345M001         11.250       0.100
"""


def bias_sinex(*rows, end="-BIAS/SOLUTION\n"):
    """Rows are (kind, codes, unit and value), all for G01 on 2020-01-01."""
    lines = [
        f" {kind}  G063 G01           {codes:<10}2020:001:00000 2020:002:00000 {value}\n"
        for kind, codes, value in rows
    ]
    return "".join(["%=BIA 1.00\n+BIAS/SOLUTION\n", *lines, end])
