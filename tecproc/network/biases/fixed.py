"""Satellite DCBs that are fixed to a published product instead of being estimated."""

from collections.abc import Collection, Mapping
from datetime import date

from tecproc.core.errors import UnusableDataError
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.products.biases import Biases

# DCBs in ns, by pair and satellite slot. The slot `NONE` means a lone station's receiver.
FixedBiases = Mapping[tuple[str, int], float]
# Receiver DCBs in ns, by station and pair, that tie a part of a network to the level of its core.
Anchors = Mapping[tuple[str, str], float]
# The sigma published with a fixed bias: analysis centres agree to about this.
FIXED_SIGMA_NS = 0.1
_SLOTS = {str(name): slot for slot, name in enumerate(SV_NAMES)}


def fixed_biases(
    published: Biases, day: date, in_use: Collection[str], others: Collection[str] = ()
) -> FixedBiases:
    """The product's satellite DCBs in ns, for the pairs `in_use` and any `others`.

    Raises if it has none for the pairs in use.
    """
    fixed = {
        (pair, _SLOTS[sv]): dcb_ns
        for pair in sorted({*in_use, *others})
        for sv, dcb_ns in published.satellite_dcb_ns(pair, day).items()
        if sv in _SLOTS
    }
    if not any(pair in in_use for pair, _ in fixed):
        problem = (
            f"the published biases hold no satellite DCB of {', '.join(sorted(in_use))} on {day}; "
            f"they have {', '.join(published.pairs) or 'none'}"
        )
        raise UnusableDataError("; ".join([problem, *published.notes]))
    return fixed
