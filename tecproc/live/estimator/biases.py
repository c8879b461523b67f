"""The code biases as unknowns: their priors, from an archive or from nothing, and their drift."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import xarray as xr

from tecproc.archive.read.midnight.biases import DAILY_CHANGE_NS
from tecproc.archive.read.reader import Archive
from tecproc.core.caveats import SHORT_SPAN_H
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.timescales import day_span, gps_seconds
from tecproc.network.biases.unknowns import LINK_PRIOR_NS, RECEIVER_PRIOR_NS, SATELLITE_PRIOR_NS

_DIMENSIONS = {
    "satellite_dcb": ("sv", "pair"),
    "receiver_dcb": ("station", "pair"),
    "link_dcb": ("station", "sv"),
}
# Chosen: how well the archive knows a link's bias beside its satellite's and its receiver's.
_KNOWN_LINK_NS = 0.15
_DAYS_LOOKED_AT = 3
# Each term of a link's DCB by its name: its coefficient, and its prior mean and sigma in ns.
Terms = dict[str, tuple[float, tuple[float, float]]]


@dataclass(frozen=True)
class KnownBiases:
    """A day's DCBs and their sigmas in ns, by names like `receiver_dcb BRUX G:C1W-C2W`."""

    day: date | None = None
    dcb_ns: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The sigmas of the ionosphere's terms on that day, by name.
    amplitudes_tecu: Mapping[str, float] = field(default_factory=dict)

    # How many hours of data each station had.
    hours: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def newest(cls, archive: Archive, before: date) -> "KnownBiases":
        """Those of the newest day before the given one; or of a fuller one just before that."""
        if not (earlier := [day for day in archive.days if day < before][-_DAYS_LOOKED_AT:]):
            return cls()
        status = archive.status(earlier[0], earlier[-1])[["coverage", "pair"]].load()
        hours = 24 * status["coverage"].fillna(0)
        enough = np.minimum(hours.max("station").values, SHORT_SPAN_H)
        row = len(earlier) - 1 - int(enough[::-1].argmax())
        day, pairs = earlier[row], status["pair"][row].to_series()
        dcb = archive.dcb(day, day).isel(day=0)
        if before in archive.days and day + timedelta(1) == before:  # It has steadied them.
            alone = {n: n.replace("_daily", "") for n in map(str, dcb) if "_daily" in n}
            dcb = dcb[list(alone)].rename(alone)
        named = {name: own for kind in _DIMENSIONS for name, own in _named(dcb, kind).items()}
        # A link's DCB is of its station's main pair.
        for name in [name for name in named if name.startswith("link")]:
            _, station, sv = name.split()
            named[f"{name} {pairs[station, sv[0]]}"] = named.pop(name)
        fitted = archive.provenance(day).details.get("solution", {})
        amplitudes = fitted.get("map_amplitudes_tecu", {}) | fitted.get("bias_amplitudes_tecu", {})
        return cls(day, named, amplitudes, {str(k): v for k, v in hours[row].to_series().items()})

    def terms(self, station: str, sv: str, pair: str, beidou_3: bool, gps_s: float) -> Terms:
        """The unknowns that add up to the DCB between a station and a satellite."""
        satellite, receiver = f"satellite_dcb {sv} {pair}", f"receiver_dcb {station} {pair}"
        terms: Terms = {
            satellite: (1, self._prior(satellite, SATELLITE_PRIOR_NS, gps_s)),
            receiver: (1, self._prior(receiver, RECEIVER_PRIOR_NS, gps_s)),
        }
        link = f"link_dcb {station} {sv} {pair}"
        if all(name in self.dcb_ns for name in (link, *terms)):
            rest_ns = self.dcb_ns[link][0] - sum(self.dcb_ns[name][0] for name in terms)
            return terms | {link: (1, (rest_ns, self._aged(link, _KNOWN_LINK_NS, gps_s)))}
        if sv[0] == "C":
            return terms | {f"link_dcb {station} C3 {pair}": (beidou_3 - 0.5, (0, LINK_PRIOR_NS))}
        return terms | ({link: (1, (0, LINK_PRIOR_NS))} if sv[0] == "R" else {})

    def _prior(self, name: str, cold_sigma_ns: float, gps_s: float) -> tuple[float, float]:
        if name not in self.dcb_ns:
            return 0.0, cold_sigma_ns
        dcb_ns, sigma_ns = self.dcb_ns[name]
        return dcb_ns, self._aged(name, sigma_ns, gps_s)

    def _aged(self, name: str, sigma_ns: float, gps_s: float) -> float:
        assert self.day
        since_noon_s = gps_s - float(gps_seconds(day_span(self.day)[0])) - SECONDS_PER_DAY / 2
        return float(np.sqrt(sigma_ns**2 + drift_ns2_per_s(name) * since_noon_s))


def drift_ns2_per_s(name: str) -> float:
    """The rate of an unknown's random walk; 0 for one that is no bias."""
    return DAILY_CHANGE_NS.get(name.partition(" ")[0], 0.0) ** 2 / SECONDS_PER_DAY


def _named(dcb: xr.Dataset, kind: str) -> dict[str, tuple[float, float]]:
    table = dcb[[kind, f"{kind}_sigma"]].to_dataframe(_DIMENSIONS[kind])
    rows = table[[kind, f"{kind}_sigma"]].dropna().itertuples(name=None)
    return {" ".join((kind, *key)): (value, sigma) for key, value, sigma in rows}
