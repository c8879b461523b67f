"""The stations' rows, joined into one network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tecproc.arrays import Floats
from tecproc.geometry import Shell, Site
from tecproc.network.neighbours import coarse_to_fine
from tecproc.network.paths import Paths
from tecproc.network.rows import StationRows

_LEAST_VTEC_TECU = 0.5


@dataclass(frozen=True)
class Network:
    """The tables of `StationRows` with a `station` number, by which they are sorted.

    Stations are numbered coarse to fine, and `arc` counts through the whole network.
    """

    names: tuple[str, ...]
    sites: tuple[Site, ...]
    rays: pd.DataFrame
    arcs: pd.DataFrame
    ties: pd.DataFrame

    @classmethod
    def of(cls, stations: Mapping[str, StationRows]) -> "Network":
        by_name = sorted(stations)
        order = coarse_to_fine(np.array([stations[name].site.ecef_m for name in by_name]))
        names = tuple(by_name[index] for index in order)
        own = [stations[name] for name in names]
        rays, arcs, ties = (
            _numbered([getattr(rows, table) for rows in own]) for table in ("rays", "arcs", "ties")
        )
        first_arc = np.searchsorted(arcs["station"], np.arange(len(own))).astype(np.int32)
        rays["arc"] += first_arc[rays["station"]]
        return cls(names, tuple(rows.site for rows in own), rays, arcs, ties)

    @property
    def positions_m(self) -> Floats:
        return np.array([site.ecef_m for site in self.sites])

    def first(self, count: int) -> "Network":
        """A sparser network over the same area."""
        rays, arcs, ties = (t[t["station"] < count] for t in (self.rays, self.arcs, self.ties))
        names, sites = self.names[:count], self.sites[:count]
        return replace(self, names=names, sites=sites, rays=rays, arcs=arcs, ties=ties)

    def with_offsets(self, offset_tecu: Floats) -> "Network":
        """With an offset added to each arc's TEC."""
        tec = self.rays["tec"] + offset_tecu[self.rays["arc"]]
        return replace(self, rays=self.rays.assign(tec=tec))

    def least_offset_tecu(self, shell: Shell) -> Floats:
        """For each arc, the offset below which its TEC would be impossible."""
        shortfall = _LEAST_VTEC_TECU * shell.mapping(self.rays["elevation"]) - self.rays["tec"]
        # An arc with no row is not bounded.
        least = np.full(len(self.arcs), -1e6)
        np.maximum.at(least, self.rays["arc"].to_numpy(), shortfall.to_numpy())
        return least

    def paths(self, rays: pd.DataFrame) -> Paths:
        places = np.array([(site.lat_deg, site.lon_deg) for site in self.sites])
        lat, lon = places[rays["station"]].T
        return Paths.from_angles(lat, lon, rays["elevation"], rays["azimuth"], rays["seconds"])


def _numbered(tables: list[pd.DataFrame]) -> pd.DataFrame:
    station = np.repeat(np.arange(len(tables), dtype=np.int32), [len(table) for table in tables])
    return pd.concat(tables, ignore_index=True).assign(station=station)
