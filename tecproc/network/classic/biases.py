"""Satellite and receiver DCBs by least squares through the SVD.

Each station's own unknowns are eliminated first, so the cost is linear in stations.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import orth

from tecproc.core.arrays import Floats, Ints
from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import Shell
from tecproc.network.thinning import STEP_S, ThinnedObservations

# The span of one polynomial. This and the limits below are empirical.
_WINDOW_S = 7200
# Rays of one arc disagree with the others in the same way for about this long.
_CORRELATED_S = 3600
_LEAST_SCATTER_TECU = 0.1
_LEAST_REDUNDANCY = 10
# The trend can mimic any bias of one or two satellites, and kriging would trust such rays fully.
_WORST_LEVEL_SIGMA_TECU = 10.0

# A pair and a satellite's slot, or RECEIVER.
Key = tuple[str, int]
RECEIVER = -1
# The same for a station's own bias, and then the receiver period.
OwnKey = tuple[str, int, int]
# The arcs that agree in these have the same biases.
_LINK = ["pair", "sv", "period"]
# A receiver delays these systems' satellites unequally, so each link has a bias of its own.
LINKED_SYSTEMS = "RC"

# Prior sigmas. The first two are loose enough to leave real DCBs free; the links' is empirical.
_SATELLITE_PRIOR_NS, _RECEIVER_PRIOR_NS, _LINK_PRIOR_NS = 100.0, 1000.0, 2.0
# The sigma of a measured intra-frequency bias. Empirical.
_INTRA_FREQUENCY_NS = 0.1
# The sigma of a fixed bias and of the datum: small enough to act as a constraint.
_FIXED_NS = 1e-3


@dataclass(frozen=True)
class Agreement:
    """Normal equations for the whole bias in TECU of each link, in the order of `link_numbers`."""

    normal: Floats
    right: Floats


def link_numbers(arcs: pd.DataFrame) -> Ints:
    """Each arc's link: its satellite, pair and receiver period, numbered in that order."""
    return np.asarray(arcs.groupby(["sv", "pair", "period"]).ngroup())


def agreement(thinned: ThinnedObservations, shell: Shell) -> Agreement:
    """A station's normal equations for its biases in TECU, from the agreement of rays' VTEC.

        (levelled TEC + bias) / mapping = polynomial(north, east, time)

    Each 2 hours have their own polynomial, which is eliminated. Weights are sin²(elevation) over
    the residuals' variance, inflated for their correlation in time.
    """
    link_of_arc = link_numbers(thinned.arcs)
    n_links = link_of_arc.max() + 1
    elevation_deg = thinned.rays["elevation"].to_numpy(float)
    weight = np.sin(np.radians(elevation_deg))
    # The last column is the measured TEC.
    columns = np.zeros((weight.size, n_links + 1))
    columns[np.arange(weight.size), link_of_arc[thinned.rays["arc"]]] = 1.0
    columns[:, -1] = thinned.rays["tec"]
    columns *= (weight / shell.mapping(elevation_deg))[:, None]
    window, time = np.divmod(thinned.rays["seconds"].to_numpy(float) / _WINDOW_S, 1)
    trends = _trends(thinned, shell, time - 0.5) * weight[:, None]
    redundancy = weight.size - n_links
    for number in np.unique(window):
        own = window == number
        basis = orth(trends[own])
        columns[own] -= basis @ (basis.T @ columns[own])
        redundancy -= basis.shape[1]
    if redundancy < _LEAST_REDUNDANCY:
        raise UnusableDataError("too few rays to tell biases from the ionosphere")
    products = columns.T @ columns
    normal, right = products[:-1, :-1], -products[:-1, -1]
    misfit = products[-1, -1] - right @ np.linalg.pinv(normal, 1e-10) @ right
    variance = max(misfit / redundancy, _LEAST_SCATTER_TECU**2) * _CORRELATED_S / STEP_S
    if normal.sum() / variance < _WORST_LEVEL_SIGMA_TECU**-2:
        raise UnusableDataError("too few satellites at once to tell biases from the ionosphere")
    return Agreement(normal / variance, right / variance)


def _trends(thinned: ThinnedObservations, shell: Shell, time: Floats) -> Floats:
    """The polynomial's terms (ray, term). East² is left out: with north², it would mimic a bias."""
    angles = (thinned.rays[name].to_numpy(float) for name in ("elevation", "azimuth"))
    # As if the station stood at 0° N 0° E, far from the poles and the date line.
    north, east = np.array(shell.pierce_point(0.0, 0.0, *angles)) / 10
    curved = north**2, time**2, north * east, north * time, east * time
    return np.column_stack([np.ones(time.size), north, east, time, *curved])


@dataclass(frozen=True)
class Estimate:
    """Values and their covariance matrix."""

    values: Floats
    covariance: Floats

    @property
    def sigma(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(np.diag(self.covariance), 0.0)))

    def transformed(self, matrix: Floats) -> "Estimate":
        return Estimate(matrix @ self.values, matrix @ self.covariance @ matrix.T)

    def take(self, index: Ints) -> "Estimate":
        return Estimate(self.values[index], self.covariance[np.ix_(index, index)])


class StationEquations:
    """One station's normal equations in ns: for its `satellites`, then for its `own` biases.

    `links` has a row for each of `link_numbers`, and `totals` sums that link's biases.
    """

    def __init__(
        self, thinned: ThinnedObservations, agreement: Agreement, pairs: Collection[str]
    ) -> None:
        self.links = thinned.arcs.groupby(link_numbers(thinned.arcs)).first()
        measured = thinned.intra_frequency[thinned.intra_frequency["other_pair"].isin(pairs)]
        other_links = measured.assign(pair=measured["other_pair"])
        tracked, chosen, other = (
            list(table[_LINK].itertuples(index=False, name=None))
            for table in (self.links, measured, other_links)
        )
        every = {*tracked, *chosen, *other}
        self.satellites: list[Key] = sorted({(pair, sv) for pair, sv, _ in every})
        self.own: list[OwnKey] = sorted({(pair, RECEIVER, period) for pair, _, period in every})
        self.own += [key for key in tracked if key[0][0] in LINKED_SYSTEMS]
        self.totals = self._sums(tracked, with_links=True)
        in_tecu = self.totals * self.links["tecu_per_ns"].to_numpy()[:, None]
        differences = (self._sums(other) - self._sums(chosen)) / _INTRA_FREQUENCY_NS
        normal = in_tecu.T @ agreement.normal @ in_tecu + differences.T @ differences
        right = (
            in_tecu.T @ agreement.right
            + differences.T @ measured["difference_ns"].to_numpy() / _INTRA_FREQUENCY_NS
        )
        prior_ns = [_RECEIVER_PRIOR_NS if k[1] == RECEIVER else _LINK_PRIOR_NS for k in self.own]
        n = len(self.satellites)
        covariance = np.linalg.inv(normal[n:, n:] + np.diag(np.power(prior_ns, -2)))
        self._alone = Estimate(covariance @ right[n:], covariance)
        self._response = -covariance @ normal[n:, :n]
        self.normal: Floats = normal[:n, :n] + normal[:n, n:] @ self._response
        self.right: Floats = right[:n] + self._response.T @ right[n:]

    def complete(self, satellites: Estimate) -> Estimate:
        """All the station's unknowns in ns, by back-substitution of its satellites' DCBs."""
        n = len(self.satellites)
        whole = satellites.transformed(np.vstack([np.eye(n), self._response]))
        whole.values[n:] += self._alone.values
        whole.covariance[n:, n:] += self._alone.covariance
        return whole

    def _sums(self, keys: Sequence[OwnKey], with_links: bool = False) -> Floats:
        satellite = {key: column for column, key in enumerate(self.satellites)}
        own = {key: column for column, key in enumerate(self.own, len(satellite))}
        matrix = np.zeros((len(keys), len(satellite) + len(own)))
        for row, key in zip(matrix, keys, strict=True):
            row[[satellite[key[:2]], own[key[0], RECEIVER, key[2]]]] = 1.0
            if with_links and key in own:
                row[own[key]] = 1.0
        return matrix


@dataclass(frozen=True)
class SatelliteEquations:
    """Normal equations in ns for some satellites' DCBs, with the stations' unknowns eliminated."""

    satellites: list[Key]
    normal: Floats
    right: Floats


def summed(parts: Collection[StationEquations | SatelliteEquations]) -> SatelliteEquations:
    keys = sorted({key for part in parts for key in part.satellites})
    column = {key: number for number, key in enumerate(keys)}
    normal, right = np.zeros((len(keys), len(keys))), np.zeros(len(keys))
    for part in parts:
        own = [column[key] for key in part.satellites]
        normal[np.ix_(own, own)] += part.normal
        right[own] += part.right
    return SatelliteEquations(keys, normal, right)


def solve_satellites(equations: SatelliteEquations, fixed_ns: Mapping[Key, float]) -> Estimate:
    """Satellite DCBs in ns and their covariance, by the SVD of the summed normal equations.

    The datum of a pair with no fixed satellite is zero mean.
    """
    given_ns = np.array([fixed_ns.get(key, np.nan) for key in equations.satellites])
    fixed = np.isfinite(given_ns)
    weight = np.where(fixed, _FIXED_NS, _SATELLITE_PRIOR_NS) ** -2.0
    pair = np.array([pair for pair, _ in equations.satellites])
    datum = (pair[:, None] == pair) & ~np.isin(pair, pair[fixed])
    normal = np.diag(weight) + datum / _FIXED_NS**2 + equations.normal
    right = weight * np.nan_to_num(given_ns) + equations.right
    left, singular, transposed = np.linalg.svd(normal)
    covariance = transposed.T / singular @ left.T
    return Estimate(covariance @ right, covariance)
