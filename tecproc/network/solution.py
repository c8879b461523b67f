"""What a network solution hands to the calibration of stations and the drawing of maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from tecproc.core.arrays import Bools, Floats
from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import Site
from tecproc.core.products import DayBiases
from tecproc.network.executor import Future
from tecproc.network.maps.field import Field, FieldModel
from tecproc.network.model.layers import Layers

_Field = TypeVar("_Field")


@dataclass(frozen=True)
class Column:
    """The ionosphere above one station."""

    # The layers' VTEC, `column_sigma` and `level_sigma` (3, epoch of the layers), in TECU.
    series: Floats
    # The station's own rays, less the layers.
    detail: Field


@dataclass(frozen=True)
class ArcOffsets:
    """For each of a station's arcs: the offset that turns levelled TEC into STEC, and its sigma."""

    offset_tecu: Floats
    sigma_tecu: Floats
    # The offset less the arc's DCBs, and whether that is far beyond the levelling sigma.
    level_error_tecu: Floats
    outlier: Bools
    # Whether integer ambiguities tie it to an arc of a neighbouring station.
    fixed: Bools


@dataclass(frozen=True)
class StationSolution(ArcOffsets):
    """All that calibrates a station's rays and gives the VTEC above it."""

    column: Column


@dataclass(frozen=True)
class AdjustedStation:
    """What the adjustment found of a station. It is small, as every station's goes to the flow."""

    site: Site
    arcs: ArcOffsets
    # The median of the arcs' sigmas, and whether too few hours have widened them.
    level_sigma_tecu: float
    short_span: bool
    # The times of its thinned rays.
    seconds: Floats
    # Factors on variances: the ionosphere's, by step, and the station's noise's.
    roughness: Floats
    noise_factor: float


@dataclass(frozen=True)
class Ionosphere:
    """The fitted ionosphere, but for the detail's points."""

    layers: Layers
    # For `slant` maps: the layers' stand-in, as one layer.
    thin_shell: Layers | None
    detail: FieldModel


@dataclass(frozen=True)
class MapSource:
    """Futures of all that the maps are drawn from: an `Ionosphere`, and each batch's `Field`."""

    ionosphere: Future
    details: list[Future]


@dataclass(frozen=True)
class Solution(Generic[_Field]):
    """A day's solution. Each method has its own types for a station's part and for the field."""

    # Futures, since these stay with the workers.
    stations: Mapping[str, Future]
    # Stations left out, with the reason.
    rejected: Mapping[str, str]
    biases: DayBiases
    field: _Field
    # Plain values for the day's provenance.
    details: Mapping[str, Any]
    notes: tuple[str, ...] = ()

    @property
    def pairs(self) -> tuple[str, ...]:
        return tuple(sorted({*self.biases.satellites["pair"], *self.biases.receivers["pair"]}))


def no_usable_station(rejected: Mapping[str, str]) -> UnusableDataError:
    causes = "".join(f"\n  {name}: {reason}" for name, reason in sorted(rejected.items()))
    return UnusableDataError(f"there is no usable station{causes and ':'}{causes}")
