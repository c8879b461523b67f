import pickle

import numpy as np
import pytest

from tecproc.core.satellites import SV_NAMES, sv_slot
from tecproc.formats.containers import Content
from tecproc.orbits.orbits import Orbits, parse_orbits, shared_positions_m
from tests.orbits.orbit_samples import HEADER, SUNDAY, glonass_record, record, sp3

SLOTS = [sv_slot(name) for name in ("G07", "G08", "R09")]


@pytest.fixture
def orbits():
    texts = HEADER + record(2) + record(14) + glonass_record(3), sp3(epochs=20)
    return parse_orbits([Content("file", text.encode()) for text in texts])


def every(step_s, offset_s=0):
    return SUNDAY + np.arange(offset_s, 86400, step_s) * np.timedelta64(1, "s")


def test_positions_do_not_depend_on_what_was_asked_before(orbits):
    random, pickled = np.random.default_rng(1), len(pickle.dumps(orbits))
    for time in (every(60), every(30), every(30), every(90), every(30, 7), every(5), every(30)):
        column, epoch = np.nonzero(random.random((len(SLOTS), time.size)) < 0.5)
        expected = [
            orbits.positions_ecef_m(SV_NAMES[slot], time[epoch[column == k]])
            for k, slot in enumerate(SLOTS)
        ]
        found = shared_positions_m(orbits, np.take(SLOTS, column), epoch, time)
        np.testing.assert_array_equal(found, np.concatenate(expected))
    assert len(pickle.dumps(orbits)) == pickled


def test_a_position_is_computed_once(orbits, monkeypatch):
    rows = np.full(100, SLOTS[0]), np.arange(100)
    shared_positions_m(orbits, *rows, every(30))
    monkeypatch.delattr(Orbits, "positions_m")
    assert np.isfinite(shared_positions_m(orbits, *rows, every(30))).all()
