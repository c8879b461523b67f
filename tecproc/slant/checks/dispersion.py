"""Code TEC against phase TEC. The ionosphere delays a code as much as it advances its phase.

With Φ the phase in metres, a code P at frequency f follows, along unbroken phase,

    P − Φ1 = slope·(Φ1 − Φ2) + constant,   slope = (1/f² + 1/f1²) / (1/f2² − 1/f1²)

So the slope shows the code's true band. It differs by 1 between the two phases' bands.
"""

from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.compiled import compiled
from tecproc.core.constants import carrier_hz
from tecproc.slant.checks.columns import Columns, first_known
from tecproc.slant.checks.phases import swapped_pairs
from tecproc.slant.segments import Segments, changes, differences, group_medians, median_of

# Chosen: every fourth step is enough, since multipath correlates the others.
_THINNING = 4
# Between the upper and the lower bands of every system.
_BETWEEN_BANDS_HZ = 1.4e9
# Chosen: larger jumps end a stretch of unbroken phase. One cycle is 0.19 m or more.
_PHASE_JUMP_M, _CODE_JUMP_M = 0.15, 8.0
# Chosen: so does a smaller jump of code on most satellites, when the receiver's bias changes.
# It must be this many times the usual one, since a wrong slope makes such jumps all the time.
_COMMON_JUMP_M, _COMMON_JUMP_RATIO = 0.4, 8.0
_FEWEST_ROWS = 20
# Chosen: more than multipath scatters a code.
_WILD_M = 1.2
# Chosen: a slope is wrong if it is off by this much, and by this many sigmas.
_LEAST_ERROR, _SIGMAS = 0.5, 4.0
# Chosen: RMS of the code errors that follow elevation, as TEC does, and so never average out.
# BeiDou-2's are the largest: Wanninger and Beer (2015), GPS Solut. 19, 639.
_SYSTEMATIC_M = {"C": 0.08}
_USUAL_SYSTEMATIC_M = 0.02
# Chosen: they are this much larger for one satellite, whose multipath does not average out.
_SATELLITE_FACTOR = 8.0
# Chosen: no satellite weighs more than this many usual ones. A wild phase would outweigh them all.
_WEIGHT_CAP = 3.0
# Chosen: real phases on two bands never keep this close.
_COPIED_PHASE_M = 0.0005


@dataclass(frozen=True)
class _Phases:
    """Φ1 and Φ1 − Φ2 in metres, on a sample of the rows that have both."""

    bands: tuple[str, str]
    rows: Ints
    satellite: Ints
    first_m: Floats
    difference_m: Floats
    stretch: Ints  # changes wherever the phase may have broken


@dataclass(frozen=True)
class _Fit:
    """A code's slope less that of its stated band, and its sigma: overall, then by satellite."""

    error: Floats
    sigma: Floats


def check_dispersion(columns: Columns, bands_in_doubt: bool) -> Columns:
    """Swaps back codes that are on each other's band, and drops those that miss their own.

    With `bands_in_doubt`, a code is kept only if the data confirm its band.
    """
    if (phases := _two_phases(columns)) is None:
        return _unconfirmed_dropped(columns, {}) if bands_in_doubt else columns
    if _is_one_phase(phases):
        for name in [name for name in columns.phases if name[1] in phases.bands]:
            columns = columns.without(name, "the phases on two bands are copies of one")
        return columns
    fits = {name: _fit(columns, name, phases) for name in columns.codes}
    if swaps := swapped_pairs(_measured_bands(columns, fits, phases)):
        names = f"{' '.join(swaps)} of system {columns.system}"
        columns = columns.renamed(swaps).noted(f"repaired, the TEC shows swapped codes: {names}")
        fits = {name: _fit(columns, name, phases) for name in columns.codes}
    columns = _wrong_dropped(columns, fits)
    return _unconfirmed_dropped(columns, fits) if bands_in_doubt else columns


def _two_phases(columns: Columns) -> _Phases | None:
    """From the fullest upper band and the fullest lower one; None if they have too little."""
    rows = np.flatnonzero(columns.every(_THINNING * columns.stride))
    upper: dict[str, Floats] = {}
    lower: dict[str, Floats] = {}
    for band in sorted({name[1] for name in columns.phases}):
        cycles = first_known((columns[n][rows] for n in columns.phases if n[1] == band), rows.size)
        side = upper if carrier_hz(columns.system, band, 0) > _BETWEEN_BANDS_HZ else lower
        side[band] = cycles * columns.wavelengths_m(band)[rows]
    if not (upper and lower):
        return None
    (first, first_m), (second, second_m) = (
        max(side.items(), key=lambda item: np.count_nonzero(np.isfinite(item[1])))
        for side in (upper, lower)
    )
    both = np.isfinite(first_m + second_m)
    if np.count_nonzero(both) < _FEWEST_ROWS:
        return None
    rows, difference_m = rows[both], (first_m - second_m)[both]
    starts = changes(columns.records.prn[rows])
    starts[1:] |= np.diff(columns.records.epoch[rows]) > _THINNING * columns.stride
    steps_m = differences(difference_m)
    trend_m = Segments.from_starts(starts).neighbour_median(steps_m)
    starts |= np.abs(steps_m - trend_m) > _PHASE_JUMP_M
    satellite = columns.satellites.edges.searchsorted(rows, side="right") - 1
    return _Phases((first, second), rows, satellite, first_m[both], difference_m, np.cumsum(starts))


def _is_one_phase(phases: _Phases) -> bool:
    steps_m = np.diff(phases.difference_m)
    return bool(np.mean(np.abs(steps_m) < _COPIED_PHASE_M) > 0.8)


def _slope(system: str, band: str, phases: _Phases) -> float:
    own, first, second = (carrier_hz(system, b, 0) ** -2 for b in (band, *phases.bands))
    return (own + first) / (second - first)


def _fit(columns: Columns, name: str, phases: _Phases) -> _Fit:
    """Least squares with a constant for each stretch of unbroken phase and code."""
    slope = _slope(columns.system, name[1], phases)
    y = columns[name][phases.rows] - phases.first_m - slope * phases.difference_m
    stretch = phases.stretch + np.cumsum(_common_jumps(y, columns.records.epoch, phases))
    size = columns.satellites.sizes.size
    sums = _centred_sums(phases.difference_m, y, stretch, phases.satellite, size, slope)
    count, xx, xy, yy = np.column_stack([sums.sum(axis=1), sums])
    systematic_m = np.full(size + 1, _SYSTEMATIC_M.get(columns.system, _USUAL_SYSTEMATIC_M))
    systematic_m[1:] *= _SATELLITE_FACTOR
    xx = np.where((count >= _FEWEST_ROWS) & (xx > 0), xx, np.nan)
    # Half the rows are taken as independent.
    noise = 2 * np.maximum(yy - xy**2 / xx, 0) / np.maximum(count, 1)
    sigma = np.sqrt((noise + count * systematic_m**2) / xx)
    error = xy / xx
    # A spell of wild values has no slope, and is left to the search for slips and outliers.
    sigma[1:][noise[1:] > 2 * _WILD_M**2] = np.inf
    if np.count_nonzero(known := np.isfinite(error[1:])) >= 3:
        # So that one satellite cannot condemn the rest.
        weights = np.sqrt(xx[1:][known])
        weights = np.minimum(weights, _WEIGHT_CAP * median_of(weights))
        error[0] = _weighted_median(error[1:][known], weights)
    return _Fit(error, sigma)


def _common_jumps(y_m: Floats, epoch_of_record: Ints, phases: _Phases) -> Bools:
    """The rows at whose epoch `y_m` jumps on most satellites."""
    epoch = epoch_of_record[phases.rows]
    jump_m = np.where(changes(phases.stretch), np.nan, differences(y_m))
    common_m = np.abs(group_medians(jump_m, epoch)[0])
    usual_m = median_of(known) if (known := common_m[np.isfinite(common_m)]).size else 0.0
    return np.asarray(common_m[epoch] > max(_COMMON_JUMP_M, _COMMON_JUMP_RATIO * usual_m))


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[total.searchsorted(total[-1] / 2)]])


@compiled
def _centred_sums(
    x: Floats, y: Floats, stretch: Ints, satellite: Ints, satellites: int, slope: float
) -> Floats:
    """By satellite: degrees of freedom, Σxx, Σxy and Σyy about each unbroken stretch's mean."""
    sums = np.zeros((4, satellites))
    last, count, mean_x, mean_y = 0, 0, 0.0, 0.0
    for row in np.flatnonzero(np.isfinite(y)):
        jumped = abs(y[row] - y[last]) > _CODE_JUMP_M + 2 * slope * abs(x[row] - x[last])
        count = 1 if jumped or stretch[row] != stretch[last] else count + 1
        dx, dy, share, own = x[row] - mean_x, y[row] - mean_y, 1 - 1 / count, satellite[row]
        sums[0, own] += count > 1
        sums[1, own] += share * dx * dx
        sums[2, own] += share * dx * dy
        sums[3, own] += share * dy * dy
        last, mean_x, mean_y = int(row), mean_x + dx / count, mean_y + dy / count
    return sums


def _is_wrong(error: Floats, sigma: Floats) -> Bools:
    return np.asarray(np.abs(error) > np.maximum(_LEAST_ERROR, _SIGMAS * sigma))


def _measured_bands(columns: Columns, fits: dict[str, _Fit], phases: _Phases) -> dict[str, str]:
    """For each code that misses its own band, the other codes' band that fits it best, if any."""
    wrong = {name: fit for name, fit in fits.items() if _is_wrong(fit.error, fit.sigma)[0]}
    slopes = {name[1]: _slope(columns.system, name[1], phases) for name in wrong}
    bands = {}
    for name, fit in wrong.items():
        measured = slopes[name[1]] + fit.error[0]
        miss, band = min((abs(slope - measured), band) for band, slope in slopes.items())
        if miss < _LEAST_ERROR:
            bands[name] = band
    return bands


def _wrong_dropped(columns: Columns, fits: dict[str, _Fit]) -> Columns:
    if not fits:
        return columns
    errors = np.array([fit.error for fit in fits.values()])
    # In some receivers all codes wander from the phase together, which leaves code TEC right.
    apart = np.fmax.reduce(errors) - np.fmin.reduce(errors)
    for name, fit in fits.items():
        wrong = _is_wrong(fit.error, fit.sigma) & _is_wrong(apart, fit.sigma)
        if wrong.any():
            rows = columns.satellites.spread(wrong[1:] | wrong[0])
            columns = columns.without(name, "code TEC does not follow phase TEC", rows)
    return columns


def _unconfirmed_dropped(columns: Columns, fits: dict[str, _Fit]) -> Columns:
    """Drops the codes whose slope does not rule out the other side's band."""
    for name in columns.codes:
        if name not in fits or not 1 - abs(fits[name].error[0]) > _SIGMAS * fits[name].sigma[0]:
            columns = columns.without(name, "too little data to tell if the codes are swapped too")
    return columns
