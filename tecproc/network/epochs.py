"""A network's rays at the epochs of a least-squares problem, as the kernel sees them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from tecproc.arrays import Bools, Floats, Ints
from tecproc.geometry import Shell
from tecproc.network.neighbours import Block, station_blocks
from tecproc.network.prior import Model, slant_features
from tecproc.network.rows import STEP_S
from tecproc.network.tables import Network
from tecproc.network.threads import spread
from tecproc.network.whitening import Samples, whiten

_FEWEST_EPOCHS = 12


class Epochs:
    """Rays every `spacing_s`, or closer when the data are short, by station and epoch."""

    def __init__(self, network: Network, model: Model, shell: Shell, spacing_s: int) -> None:
        n_steps = network.rays["step"].nunique()
        self.stride = int(np.clip(n_steps // _FEWEST_EPOCHS, 1, spacing_s // STEP_S))
        self.rays = _epoch_rays(network.rays, self.stride)
        self.arc: Ints = self.rays["arc"].to_numpy()
        self._blocks = station_blocks(self.rays, network.positions_m)
        paths = network.paths(self.rays)
        self.samples = Samples(
            slant_features(model.terms, paths, shell),
            model.relative_noise(paths.sin_elevation) * network.noise_factor[self.rays["station"]],
            self.rays["tec"].to_numpy(),
        )

    @property
    def blocks(self) -> list[Block]:
        return [block for own in self._blocks for block in own]

    def equations(
        self, variances: Floats, arc_column: Ints, n_columns: int, threads: int
    ) -> list[tuple[sparse.csr_array, Floats]]:
        """For each station: a unit-variance equation in the arcs' offsets for each of its rays."""
        column = arc_column[self.arc]

        def whiten_station(blocks: Sequence[Block]) -> tuple[sparse.csr_array, Floats]:
            return whiten(blocks, self.samples, variances, column, n_columns)

        return spread(whiten_station, self._blocks, threads)


def _epoch_rays(rays: pd.DataFrame, stride: int) -> pd.DataFrame:
    """The rays at the epochs, and the highest ray of each arc that has none there."""
    arc = rays["arc"].to_numpy()
    regular: Bools = rays["step"].to_numpy() % stride == 0
    covered = np.bincount(arc, regular) > 0
    extra = rays[~covered[arc]].sort_values("elevation", kind="stable")
    chosen = pd.concat([rays[regular], extra.drop_duplicates("arc", keep="last")])
    chosen["epoch"] = (chosen["step"].astype(np.int32) + stride // 2) // stride
    return chosen.sort_values(["station", "epoch"], kind="stable", ignore_index=True)
