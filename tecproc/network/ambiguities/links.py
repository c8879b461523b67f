"""Single differences between two stations, and their least-squares ambiguities.

A link is the span in which two stations' arcs of one satellite overlap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.csgraph import connected_components

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.satellites import SV_NAMES
from tecproc.slant.carriers import Carriers, Table
from tecproc.slant.segments import group_medians

# Lower rays hold more troposphere than its mapping function can tell.
_LOWEST_DEG = 7.0
# Bounds the cost where tracking is broken into very many arcs.
_MOST_LINKS = 500
# Far beyond any noise or slip that goes unseen.
_LEAP_CYCLES = 20.0
# A reference that is a quarter of a cycle from the others has e⁻⁴ of its merit.
_AGREEMENT = 4.0
# Of reweighting. Empirical, as is the number of samples that it takes to judge a link's own noise.
_ROUNDS, _STEADYING_SAMPLES = 3, 3


@dataclass(frozen=True)
class Links:
    """The samples that two stations share, as rows of their `Carriers.samples`.

    link, clock: each sample's link, and its unknown receiver clock. There is one clock for each
        tick and group of signals, so that no bias between signals enters a double difference.
    arcs: each link's arc at both stations, (2, link).
    chain: links that share a clock, directly or through others, are of one chain.
    """

    first: Table
    second: Table
    link: Ints
    clock: Ints
    arcs: Ints
    chain: Ints

    @classmethod
    def between(cls, first: Carriers, second: Carriers) -> "Links | None":
        """None if the stations have no double difference."""
        keys = (
            o.samples["tick"].astype(int) * SV_NAMES.size + o.samples["sv"] for o in (first, second)
        )
        _, rows, others = np.intersect1d(*keys, return_indices=True)
        if rows.size < 2:
            return None
        a, b = first.samples.take(rows), second.samples.take(others)
        of_a, of_b = first.of_arcs(a["arc"]), second.of_arcs(b["arc"])
        keep = (of_a["first_hz"] == of_b["first_hz"]) & (of_a["second_hz"] == of_b["second_hz"])
        keep &= a["elevation"] > _LOWEST_DEG
        link, clock = (
            _numbered(a["arc"], b["arc"]),
            _numbered(of_a["group"], of_b["group"], a["tick"]),
        )
        wide_lane = b["wide_lane_cycles"] - a["wide_lane_cycles"]
        keep &= ~np.isin(link, _with_leaps(link, clock, wide_lane))
        count = np.bincount(link, keep)
        keep &= np.isin(link, np.argsort(-count, kind="stable")[:_MOST_LINKS]) & (count[link] > 1)
        keep &= np.bincount(clock, keep)[clock] > 1
        if not keep.any():
            return None
        a, b, link, clock = a[keep], b[keep], _numbered(link[keep]), _numbered(clock[keep])
        arcs = np.empty((2, link.max() + 1), int)
        arcs[:, link] = a["arc"], b["arc"]
        shared = indicator(link).T @ indicator(clock)
        return cls(a, b, link, clock, arcs, connected_components(shared @ shared.T)[1])

    @property
    def size(self) -> int:
        return self.chain.size

    @cached_property
    def sv(self) -> Ints:
        return np.asarray(self.first["sv"].astype(int)[self.first_samples])

    @cached_property
    def system(self) -> NDArray[np.str_]:
        return SV_NAMES.astype("U1")[self.sv]

    @cached_property
    def first_samples(self) -> Ints:
        return np.asarray(np.unique(self.link, return_index=True)[1])

    @cached_property
    def strength(self) -> Floats:
        """Each link's Σ sin²(elevation)."""
        return np.asarray(np.bincount(self.link, self.sin_elevation**2), float)

    @cached_property
    def sin_elevation(self) -> Floats:
        return np.asarray(np.sin(np.radians(self.first["elevation"].astype(float))))

    def difference(self, column: str) -> Floats:
        """The second station's values less the first's."""
        return np.asarray(self.second[column].astype(float) - self.first[column].astype(float))

    def reference(self, cycles: Floats, wanted: Bools) -> Ints:
        """Each link's reference in its chain: a strong link with the usual part of a cycle."""
        turn = np.exp(2j * np.pi * np.where(wanted, cycles, 0)) * wanted
        usual = np.angle(indicator(self.chain).T @ (turn * self.strength))[self.chain]
        agreement = np.exp(_AGREEMENT * (np.real(turn * np.exp(-1j * usual)) - 1))
        return _best_of_chains(self.chain, self.strength * agreement * wanted)[self.chain]

    def mean(self, values: Floats) -> Floats:
        """Each link's mean."""
        return np.asarray(np.bincount(self.link, values) / np.bincount(self.link))


@dataclass(frozen=True)
class Floating:
    """The links' float ambiguities and their covariance, but for a constant in each chain."""

    value: Floats
    covariance: Floats

    def scaled(self, factor: Floats) -> "Floating":
        return Floating(self.value * factor, self.covariance * np.outer(factor, factor))

    def less(self, reference: Ints) -> "Floating":
        """The double differences: each link less its reference."""
        rows = self.covariance - self.covariance[reference]
        return Floating(self.value - self.value[reference], rows - rows[:, reference])

    def given(self, design: Floats, target: Floats, noise: Floats | float = 0.0) -> "Floating":
        """Conditioned on design × value = target, give or take the covariance `noise`."""
        spread = design @ self.covariance
        gain = np.linalg.solve(spread @ design.T + noise, spread).T
        value = self.value + gain @ (target - design @ self.value)
        return Floating(value, self.covariance - gain @ spread)


def fit_links(
    links: Links, observed: Floats, least_sigma: float, others: sparse.csr_array, prior: Floats
) -> tuple[Floating, Floats]:
    """The links' ambiguities, and each link's RMS residual × sin(elevation), in `observed`'s unit.

        observed = link's ambiguity + clock + others × parameters + noise / sin(elevation)

    `prior` is the parameters' inverse covariance. The clocks are eliminated. The noise is measured
    from the residuals, and is at least `least_sigma`; rough links and outliers count for less.
    """
    design = sparse.hstack([indicator(links.link), others], "csr")
    clocks, sine = indicator(links.clock), links.sin_elevation
    transposed = design.T.tocsr()
    weighted = transposed.copy()
    precision = np.zeros((design.shape[1],) * 2)
    precision[links.size :, links.size :] = prior
    datum = _best_of_chains(links.chain, links.strength)
    precision[datum, datum] = least_sigma**-2
    values = np.append(observed[links.first_samples], np.zeros(len(prior)))
    start, weight = values.copy(), (sine / (2 * least_sigma)) ** 2
    for _ in range(_ROUNDS):
        weighted.data = transposed.data * weight[transposed.indices]
        total = np.bincount(links.clock, weight)
        by_clock = (weighted @ clocks).toarray() / np.sqrt(total)
        factor = cho_factor((weighted @ design).toarray() - by_clock @ by_clock.T + precision)
        misfit = _less_clocks(observed - design @ values, links.clock, weight)
        values += cho_solve(factor, weighted @ misfit - precision @ (values - start))
        residual = _less_clocks(observed - design @ values, links.clock, weight) * sine
        # A sample's own clock takes up part of its error.
        residual /= np.sqrt(np.maximum(1 - weight / total[links.clock], 0.1))
        weight = sine**2 / _variances(links, residual, least_sigma)
    covariance = cho_solve(factor, np.eye(design.shape[1], links.size))[: links.size]
    return Floating(values[: links.size], covariance), np.sqrt(links.mean(residual**2))


def _best_of_chains(chain: Ints, merit: Floats) -> Ints:
    """The link of most merit in each chain, in the chains' order."""
    order = np.argsort(-merit, kind="stable")
    return order[np.unique(chain[order], return_index=True)[1]]


def indicator(label: Ints, n_labels: int | None = None) -> sparse.csr_array:
    """The matrix (row, label) with a 1 at each row's label."""
    entries = np.ones(label.size), label, np.arange(label.size + 1)
    return sparse.csr_array(entries, shape=(label.size, n_labels or label.max() + 1))


def _with_leaps(link: Ints, clock: Ints, wide_lane_cycles: Floats) -> Ints:
    """The links whose wide lane leaps while the others' do not. Samples are in time order.

    Slip repair takes a leap by a millisecond of range for the receiver's clock, which TEC allows.
    """
    order = np.argsort(link, kind="stable")
    rows, step = order[1:], np.diff(wide_lane_cycles[order])
    step[np.diff(link[order]) != 0] = np.nan
    span = _numbered(clock[order[:-1]], clock[rows])
    return link[rows[np.abs(step - group_medians(step, span)[0][span]) > _LEAP_CYCLES]]


def _less_clocks(values: Floats, clock: Ints, weight: Floats) -> Floats:
    return np.asarray(
        values - (np.bincount(clock, weight * values) / np.bincount(clock, weight))[clock]
    )


def _variances(links: Links, residual: Floats, least_sigma: float) -> Floats:
    """Each sample's variance at the zenith: the baseline's, or its link's or its own if worse."""
    usual = max(1.48 * float(np.median(np.abs(residual))), least_sigma) ** 2
    squares, count = np.bincount(links.link, residual**2), np.bincount(links.link)
    own = (squares + _STEADYING_SAMPLES * usual) / (count - 1 + _STEADYING_SAMPLES)
    return np.asarray(np.maximum(np.maximum(own, usual)[links.link], (residual / 3) ** 2))


def _numbered(*columns: Ints) -> Ints:
    """Each distinct row's number, in sorted order."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own = np.asarray(column, np.int64)
        key = key * (own.max(initial=0) + 1) + own
    return np.asarray(np.unique(key, return_inverse=True)[1])
