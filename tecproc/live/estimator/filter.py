"""A Kalman filter of arc offsets and code biases, for a dozen neighbouring stations.

The ionosphere is no unknown. As in the daily solution, each step's rays are conditioned on earlier
ones through its covariance (Vecchia 1988, J. R. Stat. Soc. B 50, 297), so that

    STEC_new − A·STEC_old ~ N(0, Q),   A = K_no·K_oo⁻¹,   Q = K_nn − A·K_on

is an equation in the offsets alone, where STEC = phase TEC + offset.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tecproc.core.arrays import Floats
from tecproc.core.constants import tecu_per_ns
from tecproc.core.geometry import Shell, Site
from tecproc.core.satellites import SV_NAMES
from tecproc.live.arcs import LONGEST_LOCKED_GAP_S
from tecproc.live.combinations import Table
from tecproc.live.estimator.biases import KnownBiases, drift_ns2_per_s
from tecproc.live.estimator.rays import (
    MODEL,
    RAY,
    most_telling,
    ray_covariance,
    ray_features,
    relative_noise,
    thinned,
)
from tecproc.live.estimator.state import State
from tecproc.network.solver.amplitudes import likelihood_score
from tecproc.network.solver.vecchia import Block, Samples
from tecproc.slant.levelling import CODE_NOISE_FLOOR_TECU, LINK_BIAS_TECU

# These bound the cost: the rays kept beside the last step's, and those that fit the variances.
_OLDER_RAYS, _GIVEN_RAYS, _SCORED_RAYS = 500, 300, 80
_OLDEST_RAY_S = 4 * 3600
# Wider than any code error or bias.
_UNKNOWN_OFFSET_TECU = 3000.0
# Empirical: ROTI in TECU/min of a calm ray, and the minutes over which a greater one adds up.
_CALM_ROTI, _ROUGH_MINUTES = 0.1, 2.0
_OUTLIER_SIGMAS, _SLIP_SIGMAS, _JUMP_SIGMAS = 3.0, 4.0, 6.0
# Slips of (4, 3) cycles and of (1, 1) lie in this range. A greater outlier is the ionosphere's.
_MISSED_SLIP_TECU = 0.18, 0.8
# Empirical: the share of the variances' information that a step keeps, and the longest step.
_REMEMBERED, _LONGEST_STEP = 0.9, 0.7
# The prior of the log variances. Each has a sigma of 1, and a storm raises the weather's together.
_WEATHER = np.array([*(term.duration_h < 24 for term in MODEL.terms), False])
_PRIOR_PRECISION = np.linalg.inv(np.eye(_WEATHER.size) + 3.0**2 * np.outer(_WEATHER, _WEATHER))
# The offsets absorb some of the high layers and of the noise, so the fit makes these too small.
_LEAST_VARIANCES = np.array(
    [*(term.amplitude_tecu**2 * ((term.height_km or 0) > 1000) for term in MODEL.terms), 0.03**2]
)


@dataclass(frozen=True)
class StationArcs:
    """A station's arcs, as they were at its newest epoch."""

    site: Site
    arcs: Table


def offset_name(station: str, number: int) -> str:
    return f"offset {station} {number}"


def phase_error_name(offset: str) -> str:
    return offset.replace("offset", "phase")


def as_rays(station: str, seen: StationArcs) -> Table:
    arcs, rays = seen.arcs, np.zeros(seen.arcs.size, RAY)
    rays["offset"] = [offset_name(station, number) for number in arcs["number"].tolist()]
    rays["lat"], rays["lon"] = seen.site.lat_deg, seen.site.lon_deg
    for name in ("gps_s", "elevation", "azimuth", "phase_tec"):
        rays[name] = arcs[name]
    rays["extra_variance"] = np.maximum(arcs["roti"] ** 2 - _CALM_ROTI**2, 0) * _ROUGH_MINUTES**2
    # Spread evenly, and the same in every run.
    rays["priority"] = (arcs["azimuth"] * 1e3 + arcs["gps_s"] * 0.6180339887) % 1
    return rays


class Filter:
    def __init__(self, known: KnownBiases, shell: Shell) -> None:
        self.known, self._shell = known, shell
        self.state, self.rays = State.empty(), np.zeros(0, RAY)
        self.gps_s = np.nan
        names = [*(term.name for term in MODEL.terms), "noise"]
        start = dict(zip(names, np.sqrt(MODEL.starting_variances), strict=True))
        self._start = np.array([known.amplitudes_tecu.get(n, start[n]) ** 2 for n in names])
        # Of the ionosphere's terms, then of the noise, in TECU².
        self.variances: Floats = self._start
        self._information = np.zeros((len(names), len(names)))
        # When each arc was last seen, by its offset's name.
        self.last_seen_s: dict[str, float] = {}

    def step(self, gps_s: float, stations: Mapping[str, StationArcs]) -> set[str]:
        """Takes in each arc's newest phase, and its codes since the last step.

        Returns the offsets whose rays are off by as much as a slip that their station can miss.
        """
        new = np.concatenate([as_rays(name, seen) for name, seen in stations.items()])
        self.last_seen_s |= dict.fromkeys(new["offset"].tolist(), gps_s)
        self._advance(gps_s)
        codes = self._code_equations(stations)
        rays = np.concatenate([self.rays, new])
        features = ray_features(rays, gps_s, self._shell)
        extra, sigmas = self._update(self._ray_equations(rays, features, new.size), codes)
        rays["extra_variance"][-new.size :] += extra
        if self.rays.size:
            self._fit_variances(rays, features, new.size)
        self.rays = rays
        slipped = (extra > _MISSED_SLIP_TECU[0] ** 2) & (extra < _MISSED_SLIP_TECU[1] ** 2)
        return set(new["offset"][slipped & (sigmas > _SLIP_SIGMAS)].tolist())

    def stec(self, rays: Table) -> Floats:
        return np.asarray(rays["phase_tec"] + self.state.mean[self.state.columns(rays["offset"])])

    def _advance(self, gps_s: float) -> None:
        """Thins the past rays, drops the arcs that are over, and lets the biases drift."""
        rays = self.rays[self.rays["gps_s"] > gps_s - _OLDEST_RAY_S]
        newest = rays["gps_s"] > self.gps_s - 60
        self.rays = np.concatenate([thinned(rays[~newest], gps_s, _OLDER_RAYS), rays[newest]])
        self.last_seen_s = {
            name: seen_s
            for name, seen_s in self.last_seen_s.items()
            if seen_s >= gps_s - 2 * LONGEST_LOCKED_GAP_S
        }
        wanted = {*self.rays["offset"].tolist(), *self.last_seen_s}
        wanted |= {of(n) for n in self.last_seen_s for of in (_link_error_name, phase_error_name)}
        self.state.keep([n for n in self.state.index if n in wanted or drift_ns2_per_s(n)])
        drift = np.array([drift_ns2_per_s(name) for name in self.state.index])
        self.state.loosen(np.arange(drift.size), drift * (gps_s - self.gps_s))
        self.gps_s = gps_s

    def _code_equations(self, stations: Mapping[str, StationArcs]) -> "_Equations":
        """Adds the new unknowns, and returns one equation for each arc that has new codes.

        offset − K·c·DCB + the arc's own code error = mean of code less phase TEC
        """
        priors: dict[str, tuple[float, float]] = {}
        rows, target, variance = [], [], []
        for station, seen in stations.items():
            for arc in seen.arcs:
                signals, offset = arc["tracked"], offset_name(station, arc["number"])
                sv, factor = SV_NAMES[arc["sv"]], tecu_per_ns(*signals[["first_hz", "second_hz"]])
                biases = self.known.terms(
                    station, sv, signals["pair"], signals["beidou_3"], self.gps_s
                )
                priors |= {name: prior for name, (_, prior) in biases.items()}
                priors[offset] = arc["level"]["mean"], _UNKNOWN_OFFSET_TECU
                priors[_link_error_name(offset)] = 0.0, LINK_BIAS_TECU
                if arc["new_weight"] > 0:
                    row = {name: -factor * share for name, (share, _) in biases.items()}
                    rows.append(row | {offset: 1.0, _link_error_name(offset): 1.0})
                    target.append(arc["new_total"] / arc["new_weight"])
                    variance.append(_code_variance(arc))
        self.state.add(priors)
        return _Equations(self.state.matrix(rows).toarray(), np.array(target), np.diag(variance))

    def _ray_equations(self, rays: Table, features: Floats, n_new: int) -> "_Equations":
        """The equations of this module's docstring, for the last `n_new` rays."""
        n_old = rays.size - n_new
        factor = np.linalg.cholesky(ray_covariance(rays, features, self.variances))
        old, cross, own = factor[:n_old, :n_old], factor[n_old:, :n_old], factor[n_old:, n_old:]
        prediction = linalg.solve_triangular(old, cross.T, trans="T", lower=True).T
        difference = np.hstack([-prediction, np.eye(n_new)])
        offsets = self.state.matrix([{name: 1.0} for name in rays["offset"].tolist()])
        matrix = (offsets.T @ difference.T).T
        return _Equations(
            matrix, matrix @ self.state.mean - difference @ self.stec(rays), own @ own.T
        )

    def _update(self, rays: "_Equations", codes: "_Equations") -> Floats:
        """Updates the state. Returns each ray's variance beyond the model's, and its test value.

        Before that, a bias that has jumped is set free, the rays count for less if all of them
        scatter more than the model allows, and so does each outlier. The tests are Baarda's.
        """
        matrix, n_rays = np.vstack([rays.matrix, codes.matrix]), rays.target.size
        innovation = np.append(rays.target, codes.target) - matrix @ self.state.mean
        noise = linalg.block_diag(rays.noise, codes.noise)
        cross = matrix @ self.state.covariance
        explained = cross @ matrix.T
        inverse = _inverse(explained + noise)
        if self._free_jumped_biases(matrix, innovation, inverse):
            cross = matrix @ self.state.covariance
            explained = cross @ matrix.T
            inverse = _inverse(explained + noise)
        residual = inverse @ innovation / np.diagonal(inverse)
        squares = residual**2 * np.diagonal(inverse)
        # 0.455 is the median of a standard normal's square.
        roughness = np.ones(innovation.size)
        roughness[:n_rays] = max(float(np.median(squares[:n_rays])) / 0.455 / 2, 1.0)
        extra = np.where(squares > _OUTLIER_SIGMAS**2 * roughness, residual**2, 0)
        noise[:n_rays, :n_rays] *= roughness[0]
        self.state.update(cross, innovation, explained + noise + np.diag(extra))
        return np.array([extra, np.sqrt(squares / roughness)])[:, :n_rays]

    def _free_jumped_biases(self, matrix: Floats, innovation: Floats, inverse: Floats) -> bool:
        """Loosens each receiver's or satellite's DCB that the codes contradict. True if any."""
        names = [name for name in self.state.index if name.startswith(("receiver", "satellite"))]
        columns = self.state.columns(names)
        columns = columns[matrix[:, columns].any(axis=0)]
        weighted = inverse @ matrix[:, columns]
        information = np.sum(weighted * matrix[:, columns], axis=0)
        jump_ns = innovation @ weighted / information
        jumped = jump_ns**2 * information > _JUMP_SIGMAS**2
        self.state.loosen(columns[jumped], (3 * jump_ns[jumped]) ** 2)
        return bool(jumped.any())

    def _fit_variances(self, rays: Table, features: Floats, n_new: int) -> None:
        """One step of Fisher scoring, with the information of the last hour or so."""
        n_old = rays.size - n_new
        scored = n_old + np.argsort(rays["priority"][n_old:])[: 2 * _SCORED_RAYS]
        given = most_telling(rays[:n_old], self.gps_s, _GIVEN_RAYS)
        block = Block(np.append(given, scored), min(_SCORED_RAYS, scored.size))
        samples = Samples(features, relative_noise(rays, self.variances), self.stec(rays))
        gradient, information = likelihood_score(samples, np.ones(rays.size), self.variances, block)
        self._information = _REMEMBERED * self._information + information
        gradient -= (1 - _REMEMBERED) * _PRIOR_PRECISION @ np.log(self.variances / self._start)
        damping = np.diag(0.05 * np.diagonal(self._information)) + _PRIOR_PRECISION
        step = np.linalg.solve(self._information + damping, gradient)
        self.variances = self.variances * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        self.variances = np.maximum(self.variances, _LEAST_VARIANCES)


@dataclass(frozen=True)
class _Equations:
    """matrix × unknowns = target, with errors whose covariance is `noise`."""

    matrix: Floats
    target: Floats
    noise: Floats


def _link_error_name(offset: str) -> str:
    return offset.replace("offset", "error")


def _code_variance(arc: Table) -> float:
    """Of the mean of the new codes, in TECU². However few, they are as good as one."""
    one_sample = np.sin(np.radians(np.maximum(arc["elevation"], 3))) ** 2
    weight = max(arc["new_weight"], one_sample / 2)
    return float((arc["level"]["noise"] + CODE_NOISE_FLOOR_TECU**2) / weight)


def _inverse(covariance: Floats) -> Floats:
    return np.asarray(linalg.cho_solve(linalg.cho_factor(covariance), np.eye(len(covariance))))
