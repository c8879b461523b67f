"""What a day's processing yields, as the archive receives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from tecproc.core.arrays import Floats, Ints
from tecproc.core.geometry import Site

PERIOD_COLUMNS = ["station", "sv", "pair", "start", "end", "dcb_ns", "sigma_ns"]


@dataclass(frozen=True)
class StationQuality:
    """Figures by which to judge a station-day."""

    # Rays with a value, their arcs, and the cycle slips that were repaired or ended an arc.
    n_rays: int
    n_arcs: int
    n_slips: int
    # The share of the day's epochs that have a ray.
    coverage: float
    # RMS of code less levelled phase.
    code_noise_tecu: float
    # RMS of the arc offsets that the network solution found.
    arc_offset_rms_tecu: float
    # The share of the rays whose calibrated STEC is negative.
    negative_share: float
    # The share of the rays whose ambiguities are fixed.
    fixed_share: float = 0.0


@dataclass(frozen=True)
class StationProducts:
    """One calibrated station-day. Epoch `i` is `i * interval_s` after 00:00 GPS time.

    rays: a row per sample, sorted by `sv` (slot) and `epoch`, with `stec` and `stec_sigma`
        (NaN where rejected), `elevation`, `azimuth`, `arc` (-1 where rejected) and `flags`.
    vtec, vtec_sigma, n_satellites: above the station at every epoch; NaN and 0 without rays.
    pairs: the code pair behind most of each system's TEC, such as `{"G": "G:C1W-C2W"}`.
    other_pairs: the `sv`, `pair`, `start` and `end` of the rest.
    """

    site: Site
    rays: pd.DataFrame
    vtec: Floats
    vtec_sigma: Floats
    n_satellites: Ints
    pairs: Mapping[str, str]
    quality: StationQuality
    other_pairs: Sequence[Mapping[str, str]] = ()


@dataclass(frozen=True)
class DayBiases:
    """Tables with `pair`, `dcb_ns` and `sigma_ns`, and the columns that name the owner.

    satellites: `sv` (slot). receivers: `station`. links: `station` and `sv`; for GLONASS and
    BeiDou, the whole bias of each link, which is not just its satellite's plus its receiver's.
    periods: `station`, `sv` (NaN for a receiver), and `start` and `end` in GPS time; each DCB of
    the receivers and links for which one value and the station's main pair do not tell all.
    """

    satellites: pd.DataFrame
    receivers: pd.DataFrame
    links: pd.DataFrame
    periods: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=PERIOD_COLUMNS))


@dataclass(frozen=True)
class FittedIonosphere:
    """What the `layers` entry holds, in TECU, from 00:00 to 24:00 inclusive."""

    # (field, epoch, lat, lon); see `network.model.layers`.
    layers: Floats
    # The detail and its sigma (2, time, lat, lon) on the maps' grid, and that sigma beyond it.
    detail: Floats
    far_sigma_tecu: float
    # VTEC and its sigma (2, lat, lon) at 24:00, by which the maps are joined to the next day's.
    last_map: Floats | None = None


@dataclass(frozen=True)
class Maps:
    """Arrays (time, lat, lon) on a `Grid`, in TECU."""

    vtec: Floats
    vtec_sigma: Floats
    # The part of the sigma that nearby cells and times share: the biases' and the shell's.
    vtec_level_sigma: Floats
    # Only the joint method has one.
    ionosphere: FittedIonosphere | None = None
