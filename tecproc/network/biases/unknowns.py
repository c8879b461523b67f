"""The unknowns of the network solution, and the equations among them that need no ionosphere.

Each arc has an offset in TECU: STEC = levelled TEC + offset. Each bias is in ns, and has a key
(station, sv, pair, period), where the period is the receiver's. To add a kind of bias, give it a
key in `_bias_terms` and a sigma in `Unknowns.priors`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import carrier_hz, tecu_per_ns
from tecproc.core.satellites import SV_NAMES
from tecproc.network.biases.fixed import Anchors, FixedBiases
from tecproc.network.observations import Network

# A satellite has no station and a receiver no satellite; a GLONASS link has both.
NONE = -1
# In place of a satellite: a receiver's bias towards BeiDou-3 less that towards BeiDou-2. Without
# it, satellite DCBs of C2I-C6I were 0.9 ns from Wuhan's; with it, 0.23 ns.
GENERATION = -2
# In place of a station: how a pair's satellite DCB differs on the receivers that track a better
# pair too. They are of other receiver types, and each type distorts each signal in its own way.
RECEIVER_TYPE = -2
_KEY = ["station", "sv", "pair", "period"]
# Prior sigmas. The first two are loose enough to leave real DCBs free; the links' is empirical.
SATELLITE_PRIOR_NS, RECEIVER_PRIOR_NS, LINK_PRIOR_NS = 30.0, 300.0, 2.0
# Empirical.
_RECEIVER_TYPE_PRIOR_NS = 0.2
# Sigmas of the zero-mean datum and of a fixed bias: small enough to act as constraints.
_DATUM_NS, _FIXED_NS = 0.01, 1e-3
# The sigma with which a part of a network keeps a core station's receiver DCB. Empirical.
_ANCHOR_NS = 0.01
# Most published GPS DCBs are for these, so they are solved wherever a receiver tracks them.
CUSTOMARY_PAIRS = ("G:C1W-C2W", "G:C1C-C2W")


@dataclass(frozen=True)
class Equations:
    """Observation equations: matrix × unknowns = target."""

    matrix: sparse.csr_array
    target: Floats


class Unknowns:
    """Arc offsets and biases, in columns sorted by station, with the satellites' first."""

    def __init__(self, network: Network) -> None:
        arcs = self._arcs = network.arcs
        self._names = network.names
        self._chosen = {*arcs["pair"].unique(), *network.pairs_elsewhere}
        measured, pairs = network.intra_frequency, {*self._chosen, *CUSTOMARY_PAIRS}
        self._measured = measured[measured["other_pair"].isin(pairs)]
        self.biases = _distinct(
            pd.concat([_bias_terms(arcs), _bias_terms(self._measured), self._other_pair_terms()])
        )
        station = np.maximum(np.concatenate([arcs["station"], self.biases["station"]]), NONE)
        column = np.argsort(np.argsort(station, kind="stable"))
        self.arc_column, self.bias_column = np.split(column, [len(arcs)])
        # For each column: 0 for a bias that stations share, or else its station's number plus 1.
        self.owner: Ints = np.sort(station) - NONE
        self._index = pd.MultiIndex.from_frame(self.biases)
        # Matrices (arc, unknown) that give the sum of its DCBs, and its offset, in TECU.
        self.arc_biases = self._sum_matrix(_bias_terms(arcs), arcs["tecu_per_ns"].to_numpy())
        self.arc_offsets = self._matrix(np.arange(len(arcs)), self.arc_column, len(arcs))

    @property
    def size(self) -> int:
        return self.owner.size

    @property
    def tecu_per_ns(self) -> Floats:
        """Each bias's factor K·c from ns to TECU. GLONASS's are those of channel 0."""
        which, pairs = pd.factorize(self.biases["pair"])
        bands_hz = [[carrier_hz(pair[0], pair[at], 0) for at in (3, 7)] for pair in pairs]
        return np.array([tecu_per_ns(*own) for own in bands_hz])[which]

    def levelling(self) -> Equations:
        """One equation for each arc, in TECU, whose residual is the levelling error.

            offset − K·c·(satellite DCB + receiver DCB + any link's bias) = 0

        On that error, see Ciraolo et al. (2007), J. Geodesy 81, 111.
        """
        return Equations(self.arc_offsets - self.arc_biases, np.zeros(len(self._arcs)))

    def intra_frequency(self) -> Equations:
        """One equation for each intra-frequency bias that a receiver measured, in ns.

        DCBs of the other pair − DCBs of the chosen pair = measured difference
        """
        ones = np.ones(len(self._measured))
        matrix = self._sum_matrix(self._other_pair_terms(), ones) - self._sum_matrix(
            _bias_terms(self._measured), ones
        )
        return Equations(matrix, self._measured["difference_ns"].to_numpy())

    def priors(self, fixed: FixedBiases, anchors: Anchors) -> Equations:
        """Each bias's prior and each pair's datum, divided by their sigmas.

        A bias is 0, or its fixed value. A pair with no fixed bias has zero mean over its
        satellites, as in IGS products, and its BeiDou generation biases have zero mean over
        receivers. A fixed receiver DCB, like that of one of the `anchors`, is that of period 0.
        """
        station, sv, pair, period = (self.biases[name].to_numpy() for name in _KEY)
        kinds = [station == NONE, sv == NONE, station == RECEIVER_TYPE]
        sigmas_ns = [SATELLITE_PRIOR_NS, RECEIVER_PRIOR_NS, _RECEIVER_TYPE_PRIOR_NS]
        sigma_ns = np.select(kinds, sigmas_ns, LINK_PRIOR_NS)
        given_ns = np.array([fixed.get(key, np.nan) for key in zip(pair, sv, strict=True)])
        is_fixed = ((station == NONE) | (sv == NONE)) & (period == 0) & np.isfinite(given_ns)
        sigma_ns[is_fixed] = _FIXED_NS
        names = np.array(self._names)[station.clip(0)]
        anchor_ns = np.array([anchors.get(key, np.nan) for key in zip(names, pair, strict=True)])
        anchored = (sv == NONE) & (period == 0) & np.isfinite(anchor_ns)
        given_ns[anchored], sigma_ns[anchored] = anchor_ns[anchored], _ANCHOR_NS
        loose = self._matrix(np.arange(sv.size), self.bias_column, sv.size, 1 / sigma_ns)
        free = ((station == NONE) | (sv == GENERATION)) & ~np.isin(pair, pair[is_fixed])
        names, row = np.unique(pair[free] + np.where(sv[free] < 0, "/", ""), return_inverse=True)
        # A sum over many stations would be far stiffer than their data, and slow the iteration.
        count = np.where(sv[free] == GENERATION, np.bincount(row)[row], 1)
        datum = self._matrix(row, self.bias_column[free], names.size, 1 / (_DATUM_NS * count))
        target = np.append(
            np.where(is_fixed | anchored, given_ns / sigma_ns, 0.0), np.zeros(names.size)
        )
        return Equations(sparse.vstack([loose, datum], "csr"), target)

    def coarse_space(self) -> sparse.csr_array:
        """Basis (unknown, vector) of a coarse space for the `Preconditioner`.

        Each vector shifts some biases by 1 TECU together with their arcs' offsets, which the data
        determine poorly: a satellite's bias, or its links'; a station's receiver biases; or a
        pair's receiver biases at all the stations that chose it, or at all that did not.
        """
        table = self.biases.assign(chosen=np.isin(self.bias_column, self.arc_biases.indices))
        is_receiver = table["sv"] == NONE
        kinds = table.assign(station=table["station"].clip(upper=0))
        by_kind = kinds.groupby([*_KEY, "chosen"]).ngroup().to_numpy()
        receiver = table[is_receiver].groupby(["station", "period"]).ngroup()
        by_station = by_kind.max() + 1 + receiver.to_numpy()
        vector, bias = (
            np.append(by_kind, by_station),
            np.append(table.index, table.index[is_receiver]),
        )
        size = 1 / self.tecu_per_ns[bias]
        shifts = self._matrix(vector, self.bias_column[bias], vector.max() + 1, size).T
        return sparse.csr_array(shifts + self.arc_offsets.T @ (self.arc_biases @ shifts))

    def _other_pair_terms(self) -> pd.DataFrame:
        """`_bias_terms` of the pairs that receivers track beside their chosen ones."""
        terms = _bias_terms(self._measured.assign(pair=self._measured["other_pair"]))
        chosen_elsewhere = (terms["station"] == NONE) & terms["pair"].isin(self._chosen)
        return pd.concat([terms, terms[chosen_elsewhere].assign(station=RECEIVER_TYPE)])

    def _sum_matrix(self, terms: pd.DataFrame, factor: Floats) -> sparse.csr_array:
        """The matrix (equation, unknown) that sums each equation's bias terms, times its factor."""
        bias = self._index.get_indexer(pd.MultiIndex.from_frame(terms[_KEY]))
        row, share = terms.index.to_numpy()[bias >= 0], terms["share"].to_numpy()[bias >= 0]
        return self._matrix(
            row, self.bias_column[bias[bias >= 0]], factor.size, share * factor[row]
        )

    def _matrix(
        self, row: Ints, column: Ints, n_rows: int, values: Floats | float = 1.0
    ) -> sparse.csr_array:
        entries = (
            np.broadcast_to(values, row.shape),
            (row.astype(np.int32), column.astype(np.int32)),
        )
        return sparse.csr_array(entries, shape=(n_rows, self.size))


def _bias_terms(table: pd.DataFrame) -> pd.DataFrame:
    """The keys of the biases in each of a table's rows, by its index, with coefficient `share`."""
    keys = table[_KEY].astype(dict.fromkeys(_KEY, np.int64) | {"pair": str})
    keys = keys.reset_index(drop=True).assign(share=1.0)
    glonass, beidou = (keys[SV_NAMES.astype("U1")[keys["sv"]] == system] for system in "RC")
    generation = beidou.assign(
        sv=GENERATION, share=table["beidou_3"].to_numpy()[beidou.index] - 0.5
    )
    return pd.concat(
        [keys.assign(station=NONE, period=0), keys.assign(sv=NONE), glonass, generation]
    )


def _distinct(terms: pd.DataFrame) -> pd.DataFrame:
    """Each bias once; that between generations only for receivers that track both."""
    terms = terms.drop_duplicates()
    wanted = (terms["sv"] != GENERATION) | terms.duplicated(_KEY)
    return terms.loc[wanted, _KEY].sort_values(_KEY, ignore_index=True)
