"""The detail: what the layers leave of each ray, as pierce points, and which bear on a place."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import erfcx

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import vectorised
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.geometry import Shell
from tecproc.network.model.paths import Paths
from tecproc.network.model.prior import DETAIL, vertical_features
from tecproc.network.observations import Network
from tecproc.network.solver.amplitudes import fit_variances
from tecproc.network.solver.epochs import Epochs
from tecproc.network.thinning import STEP_S

# The field changes about as much over this distance as in one step of time.
CELL_KM = 50.0
KM_PER_S = CELL_KM / STEP_S
_SPACINGS = 7
# The variance of slant residuals that goes with the starting amplitudes of `DETAIL`.
_START_TECU2 = 0.05
# A point is of no use further from the target than this many times its spacing.
_USEFUL_SPACINGS = 12.0
_FEW_POINTS = 48

# `vtec` is what the layers leave of a ray, and `off_shell` what their thin stand-in does.
# `up` is a unit vector. `noise` is a relative variance, and `roughness` a factor on all variances.
# A point stands for the others within its `spacing_km`, in space and time.
POINT = np.dtype(
    [("up", np.float32, 3)]
    + [
        (name, np.float32)
        for name in ("seconds", "vtec", "off_shell", "noise", "roughness", "spacing_km")
    ]
)
Points = np.ndarray[tuple[int, ...], np.dtype[np.void]]


@dataclass(frozen=True)
class FieldModel:
    """The fitted variances of `DETAIL`, on a shell."""

    variances: Floats
    shell: Shell

    def features(self, up: Floats, seconds: Floats) -> Floats:
        return vertical_features(up, seconds, self._scales)

    @cached_property
    def _scales(self) -> Floats:
        return np.array([term.scales(self.shell.height_km) for term in DETAIL.terms])

    @property
    def prior_sigma_tecu(self) -> float:
        """The detail's sigma far from all data."""
        return float(np.sqrt(self.variances[:-1].sum() + self.unresolved_variance))

    @property
    def unresolved_variance(self) -> float:
        """The noise of a high ray, as VTEC. Any ray through the field meets it again."""
        return float(self.variances[-1] * 0.8)

    @property
    def radius_km(self) -> float:
        return EARTH_RADIUS_KM + self.shell.height_km


@dataclass(frozen=True)
class Field:
    model: FieldModel
    points: Points

    def during(self, first_s: float, last_s: float) -> "Field":
        """Only the points that bear on a span of time."""
        seconds, spacing_km = self.points["seconds"], self.points["spacing_km"]
        away_km = np.abs(seconds - np.clip(seconds, first_s, last_s)) * KM_PER_S
        return replace(self, points=self.points.compress(away_km <= _USEFUL_SPACINGS * spacing_km))

    def best_for(self, up: Floats, seconds: Floats, count: int, spacings: float = np.inf) -> Points:
        """Points that are dense at the target and ever sparser away from it.

        Beyond the best few, a point is at most this many of its own `spacings` away.
        """
        if self.points.size <= min(count, _FEW_POINTS):
            return self.points
        rank = _rank(self._columns, _target(up, seconds), np.float32(self.model.radius_km))
        near = max(int(np.count_nonzero(rank <= spacings)), _FEW_POINTS)
        return self.points.take(lowest(rank, min(count, near)))

    @cached_property
    def _columns(self) -> Floats:
        points = self.points
        return np.array([*points["up"].T, points["seconds"], points["spacing_km"]])


def lowest(values: Floats, count: int) -> Ints:
    """The first `count` of a stable `argsort`, several times as fast as by `argpartition`."""
    last = min(count, values.size) - 1
    best = np.flatnonzero(values <= np.partition(values, last)[last])
    return np.asarray(best[np.argsort(values[best], kind="stable")[:count]])


@vectorised
def _target(up: Floats, seconds: Floats) -> Floats:
    """The centre and size of a ball that holds most of the places, and the span of the times."""
    centre = up.sum(axis=0) / len(up)
    size = np.sort(np.sqrt(((up - centre) ** 2).sum(axis=1)))[len(up) // 2] * 1.3
    target = centre[0], centre[1], centre[2], size, seconds.min(), seconds.max()
    return np.array(target, np.float32)


@vectorised
def _rank(columns: Floats, target: Floats, radius_km: np.float32) -> Floats:
    """Each point's distance in space and time from a ball and a span, in its own spacings."""
    x, y, z, seconds, spacing_km = columns[0], columns[1], columns[2], columns[3], columns[4]
    a, b, c, size, first_s, last_s = target
    rank, zero = np.empty(x.size, np.float32), np.float32(0)
    for i in range(rank.size):
        apart = np.sqrt((x[i] - a) ** 2 + (y[i] - b) ** 2 + (z[i] - c) ** 2)
        space_km = max(apart - size, zero) * radius_km
        time_km = max(first_s - seconds[i], seconds[i] - last_s, zero) * np.float32(KM_PER_S)
        rank[i] = (np.sqrt(space_km**2 + time_km**2) + np.float32(2 * CELL_KM)) / spacing_km[i]
    return rank


def fit_detail(residuals: Network, shell: Shell) -> FieldModel:
    """The detail's variances, for a few stations' rays less the layers."""
    epochs = Epochs(residuals, DETAIL, shell, 2 * STEP_S, ((1,), (0,), (0,)))
    own = epochs.rays["roughness"].to_numpy()
    start = DETAIL.starting_variances * max(float(np.var(epochs.samples.tec)) / _START_TECU2, 0.1)
    return FieldModel(fit_variances(epochs.blocks, epochs.samples, own, start, threads=1), shell)


def pierce_points(paths: Paths, shell: Shell, stec: Floats, roughness: Floats) -> Points:
    """Rays with a slant TEC in TECU, as points on the shell."""
    mapping = shell.mapping(paths.elevation_deg)
    points = np.zeros(stec.size, POINT)
    points["up"], points["seconds"] = paths.crossing(shell.height_km), paths.seconds
    points["vtec"] = points["off_shell"] = stec / mapping
    points["roughness"] = roughness
    points["noise"] = DETAIL.relative_noise(paths.sin_elevation) / mapping**2
    return points


def with_spacing(points: Points, model: FieldModel) -> Points:
    """One point for each smallest cell, each with the size of the largest cell that it stands for.

    Cells double in size from level to level, and their least noisy point stands for them.
    """
    cell = np.empty((points.size, 4), np.int16)
    cell[:, :3] = np.floor(points["up"] * np.float32(model.radius_km / CELL_KM)) + 1024
    cell[:, 3] = np.round(points["seconds"] / STEP_S) + 1024
    # Positive floats sort as their bits do; the index below them makes a quick sort stable.
    keys = points["noise"].view(np.int32).astype(np.int64) << 32 | np.arange(points.size)
    order = np.sort(keys) & 0xFFFFFFFF
    spacing_km, standing = np.zeros(points.size, np.float32), order
    for level in range(_SPACINGS):
        cells = pd.Index((cell.take(standing, 0) >> level).view(np.int64)[:, 0])
        standing = standing[~cells.duplicated()]
        spacing_km[standing] = CELL_KM * 2**level
    kept = order[spacing_km[order] > 0]
    result: Points = points.take(kept)
    result["spacing_km"] = spacing_km[kept]
    return result


def mean_given_positive(mean: Floats, sigma: Floats) -> Floats:
    """The mean of a normal estimate, given that the truth is not negative.

    Unlike clipping, this is smooth, and it changes nothing that is a few sigma above zero.
    """
    result, near = mean.copy(), mean < 5 * sigma
    result[near] += sigma[near] * np.sqrt(2 / np.pi) / erfcx(-mean[near] / sigma[near] / np.sqrt(2))
    return result


def overlapping(size: int, core: int, margin: int) -> Iterator[tuple[Ints, Floats]]:
    """Windows over `range(size)` with weights that fade across each overlap, to leave no seam."""
    edges = np.linspace(0, size, max(round(size / core), 1) + 1).round().astype(int)
    for first, stop in pairwise(edges):
        index = np.arange(first - margin, stop + margin)
        from_edge = np.minimum(index - index[0], index[-1] - index) + 1
        yield index, np.minimum(from_edge / (2 * margin + 1), 1.0)
