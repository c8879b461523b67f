"""The stations' thinned observations, joined into one network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tecproc.core.arrays import Floats, Ints
from tecproc.core.geometry import Shell, Site
from tecproc.network.model.paths import Paths, local_axes
from tecproc.network.solver.vecchia import maximin_order
from tecproc.network.thinning import ThinnedObservations

# The lower bound on VTEC. Empirical.
_LEAST_VTEC_TECU = 0.5
# The sigma of the constraint that keeps an offset above `least_offset_tecu`.
BOUND_TECU = 0.1
# For Gaussian white noise, the median size of a second difference is 0.6745·√6 σ = σ / 0.6.
_SIGMA_PER_SECOND_DIFFERENCE = 0.6
# The phase's own noise at the zenith.
_LEAST_NOISE_TECU = 0.02
# A disturbed ionosphere alone can make a station this many times noisier than others. Empirical.
_WORST_USUAL_NOISE = 10.0


@dataclass(frozen=True)
class Network:
    """The tables of `ThinnedObservations` for all stations, sorted by a `station` number.

    Stations are numbered in `maximin_order`, and `arc` counts through the whole network.
    """

    names: tuple[str, ...]
    sites: tuple[Site, ...]
    rays: pd.DataFrame
    arcs: pd.DataFrame
    intra_frequency: pd.DataFrame
    # For a part of a network: the pairs that its other stations have chosen.
    pairs_elsewhere: frozenset[str] = frozenset()

    @classmethod
    def of(cls, stations: Mapping[str, ThinnedObservations]) -> "Network":
        by_name = sorted(stations)
        order = maximin_order(np.array([stations[name].site.ecef_m for name in by_name]))
        return cls.in_order({by_name[index]: stations[by_name[index]] for index in order})

    @classmethod
    def in_order(cls, stations: Mapping[str, ThinnedObservations]) -> "Network":
        """Numbered as they are given."""
        names, own = tuple(stations), list(stations.values())
        rays, arcs, intra_frequency = (
            _numbered([getattr(one, table) for one in own])
            for table in ("rays", "arcs", "intra_frequency")
        )
        first_arc = np.searchsorted(arcs["station"], np.arange(len(own))).astype(np.int32)
        rays["arc"] += first_arc[rays["station"]]
        return cls(names, tuple(one.site for one in own), rays, arcs, intra_frequency)

    @cached_property
    def positions_m(self) -> Floats:
        return np.array([site.ecef_m for site in self.sites])

    @cached_property
    def places_deg(self) -> Floats:
        """Each station's latitude and longitude."""
        return np.array([(site.lat_deg, site.lon_deg) for site in self.sites])

    @cached_property
    def arc_edges(self) -> Ints:
        """Each station's first arc, and then the number of arcs."""
        return np.searchsorted(self.arcs["station"], np.arange(len(self.names) + 1))

    @property
    def named_arcs(self) -> pd.DataFrame:
        """The arcs, with their station's name in place of its number."""
        return self.arcs.assign(station=np.array(self.names)[self.arcs["station"]])

    def first(self, count: int) -> "Network":
        """The first `count` stations: a sparser network over the same area."""
        rays, arcs, intra_frequency = (
            t[t["station"] < count] for t in (self.rays, self.arcs, self.intra_frequency)
        )
        names, sites = self.names[:count], self.sites[:count]
        return replace(
            self, names=names, sites=sites, rays=rays, arcs=arcs, intra_frequency=intra_frequency
        )

    def rays_of(self, station: int) -> pd.DataFrame:
        return self.rays.iloc[slice(*self.rays["station"].searchsorted([station, station + 1]))]

    def with_offsets(self, offset_tecu: Floats) -> "Network":
        """With an offset added to each arc's TEC."""
        tec = self.rays["tec"] + offset_tecu[self.rays["arc"]]
        return replace(self, rays=self.rays.assign(tec=tec))

    @cached_property
    def white_noise_tecu(self) -> Floats:
        """Each station's white noise in TECU: 0.6 × the median |second difference| in its arcs."""
        rays = self.rays.iloc[np.argsort(self.rays["arc"].to_numpy(), kind="stable")]
        arc, station = rays["arc"].to_numpy(), rays["station"].to_numpy()
        second = np.where(arc[2:] == arc[:-2], np.abs(np.diff(rays["tec"], 2)), np.nan)
        median = pd.Series(second).groupby(station[1:-1]).median().reindex(range(len(self.names)))
        return median.fillna(0).to_numpy() * _SIGMA_PER_SECOND_DIFFERENCE

    @cached_property
    def noise_factor(self) -> Floats:
        """A factor on each station's noise variance: 1, or (noise / median noise)² if far worse."""
        usual = max(float(np.median(self.white_noise_tecu)), _LEAST_NOISE_TECU)
        ratio = self.white_noise_tecu / usual
        return np.asarray(np.where(ratio > _WORST_USUAL_NOISE, ratio**2, 1.0))

    def least_offset_tecu(self, shell: Shell) -> Floats:
        """For each arc, the lowest offset in TECU that keeps its VTEC positive.

        offset ≥ max over the arc of (0.5 TECU × mapping − levelled TEC − 4 × white noise)
        """
        # Noise may take a ray below zero, and must not lift the whole network.
        highest = self.rays["tec"].to_numpy() + 4 * self.white_noise_tecu[self.rays["station"]]
        shortfall = _LEAST_VTEC_TECU * shell.mapping(self.rays["elevation"]) - highest
        # An arc with no thinned observation is not bounded.
        least = np.full(len(self.arcs), -1e6)
        np.maximum.at(least, self.rays["arc"].to_numpy(), shortfall)
        return least

    def paths(self, rays: pd.DataFrame) -> Paths:
        axes = local_axes(*self.places_deg.T).take(rays["station"], axis=1)
        return Paths.from_axes(axes, rays["elevation"], rays["azimuth"], rays["seconds"])


def _numbered(tables: list[pd.DataFrame]) -> pd.DataFrame:
    station = np.repeat(np.arange(len(tables), dtype=np.int32), [len(table) for table in tables])
    return pd.concat(tables, ignore_index=True).assign(station=station)
