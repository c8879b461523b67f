import numpy as np
import pytest

from tecproc.slant.signals import choose_signals


def columns(**shares):
    return {code: np.where(np.arange(100) < share, 1.0, np.nan) for code, share in shares.items()}


@pytest.mark.parametrize(("c1w_share", "pair"), [(90, "G:C1W-C2W"), (50, "G:C1C-C2W")])
def test_a_preferred_code_gives_way_only_if_it_is_scarce(c1w_share, pair):
    values = columns(C1C=100, C1W=c1w_share, C2W=100, L1C=100, L2W=100)
    assert choose_signals("G", values).pair == pair


@pytest.mark.parametrize("codes", ["C1C L1C", "C1C C2W", "L1C L2W C1C"])
def test_code_and_phase_are_needed_on_two_bands(codes):
    assert choose_signals("G", columns(**dict.fromkeys(codes.split(), 100))) is None
