"""The last guard before publishing: values that no ionosphere or satellite gives are refused.

The limits lie well beyond the real extremes. In the storm of October 2003, slant TEC reached
583 TECU; published satellite DCBs stay within about 100 ns.
"""

import numpy as np

from tecproc.core.errors import UnusableDataError
from tecproc.core.products import DayBiases, Maps, StationProducts
from tecproc.core.satellites import SV_NAMES

_MOST_STEC_TECU, _MOST_VTEC_TECU = 2000.0, 1000.0
# A wrong level takes some rays below zero, which only flags the day. No level takes this share
# of them this far below.
_LEAST_STEC_TECU, _MOST_NEGATIVE_SHARE = -30.0, 0.01
_MOST_SATELLITE_DCB_NS = 500.0


def require_possible(station: StationProducts) -> None:
    """Raises if a station's calibrated TEC cannot be true."""
    stec = station.rays["stec"].to_numpy()
    if not (stec := stec[~np.isnan(stec)]).size:
        return
    if abs(worst := stec[np.abs(stec).argmax()]) > _MOST_STEC_TECU:
        raise UnusableDataError(f"its slant TEC reaches {worst:.3g} TECU, which is impossible")
    if (share := (stec < _LEAST_STEC_TECU).mean()) > _MOST_NEGATIVE_SHARE:
        raise UnusableDataError(f"{share:.0%} of its slant TEC is below {_LEAST_STEC_TECU:g} TECU")


def require_possible_biases(biases: DayBiases) -> None:
    """Raises if a satellite's DCB cannot be true."""
    table = biases.satellites
    for row in table[~(table["dcb_ns"].abs() <= _MOST_SATELLITE_DCB_NS)].to_dict("records"):
        raise UnusableDataError(
            f"the DCB of {SV_NAMES[row['sv']]} for {row['pair']} comes out at "
            f"{row['dcb_ns']:.3g} ns, which is impossible; the day is not published"
        )


def require_possible_maps(maps: Maps) -> None:
    """Raises if a map's VTEC cannot be true."""
    if (np.abs(maps.vtec) > _MOST_VTEC_TECU).any():
        raise UnusableDataError(
            f"the maps reach {np.nanmax(np.abs(maps.vtec)):.3g} TECU, which is impossible; "
            "the day is not published"
        )
