from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tecproc.core.processing_settings import ProcessingSettings
from tecproc.grid import Grid
from tecproc.network.classic.arcs import classic_leveller, without_slips
from tecproc.network.classic.kriging import krige_maps


@pytest.mark.parametrize("size_tecu", [0.5, -30.0, 1e8])
def test_slips_and_spikes_are_corrected(size_tecu):
    row = np.arange(400)
    true = 20 * np.sin(row / 150) + np.random.default_rng(1).normal(0, 0.01, row.size)
    tec = true + size_tecu * (1.0 * (row >= 100) + (row >= 105) + (row == 300))
    corrected, slips = without_slips(tec, np.ones(row.size), row == 0)
    assert np.flatnonzero(slips).tolist() == [100, 105, 300, 301]
    np.testing.assert_allclose(corrected, true, atol=0.08)


def test_gaps_over_a_minute_split_and_only_the_top_levels():
    seconds = np.delete(np.arange(400) * 30.0, [50, 200, 201])
    elevation = 60 - np.abs(seconds % 6000 - 3000) / 75
    zero = np.zeros(seconds.size, int)
    tracks = SimpleNamespace(
        seconds=seconds, satellite=zero, tec=zero * 1.0, lost_lock=zero, half_cycle=zero
    )
    code = np.where(elevation >= 50, 7.0, 8.0)
    samples = SimpleNamespace(
        tracks=tracks, elevation_deg=elevation, tec_code=code, bias_group=zero
    )
    arcs, levels = classic_leveller(samples, 30.0)
    assert seconds[arcs.starts].tolist() == [0, 202 * 30]
    np.testing.assert_allclose(levels.offset_tecu, 7.0)


def test_a_dense_network_across_the_date_line():
    lat, east = np.random.default_rng(2).uniform(-6, 6, (2, 5000))
    lon = (east + 360) % 360 - 180
    points = pd.DataFrame({"step": 0, "lat": lat, "lon": lon, "vtec": 20 + east, "sigma": 1.0})
    grid = Grid.covering((160, -2, -160, 2), (1.0, 1.0))
    maps = krige_maps(points, grid, ProcessingSettings(method="classic"))[0]
    cell_east = grid.lon_deg % 360 - 180
    assert np.abs(maps.vtec[0] - 20 - cell_east)[:, np.abs(cell_east) <= 5].max() < 0.1
    # 800 km on the shell is 6.7°.
    assert (np.isfinite(maps.vtec[0]) == (np.abs(cell_east) <= 12)).all()
    assert np.isnan(maps.vtec[1:]).all()
