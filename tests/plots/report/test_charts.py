import base64
import gzip

import numpy as np
import pandas as pd
import xarray as xr

from tecproc.plots.report.charts import map_chart, series_chart


def unpack(packed):
    planes = np.frombuffer(gzip.decompress(base64.b64decode(packed["bytes"])), np.uint8)
    folded = planes.reshape(4, -1).T.copy().view("<u4").ravel()
    whole = np.cumsum((folded >> 1) ^ -(folded & 1), dtype=np.uint32).view(np.int32)
    return np.where(whole == -(2**31), np.nan, whole * packed["step"])


def day(n_epochs, **axes):
    time = pd.date_range("2021-01-01", "2021-01-02", n_epochs + 1)[:-1]
    shape = n_epochs, *map(len, axes.values())
    values = np.random.default_rng(0).uniform(-2, 90, shape)
    vtec = xr.DataArray(values, {"time": time} | axes, ("time", *axes))
    return xr.Dataset({"vtec": vtec, "vtec_sigma": abs(vtec) / 10})


def test_large_maps_are_thinned_and_keep_their_places_and_times():
    maps = day(72, lat=np.arange(200) / 10, lon=np.arange(300) / 10)
    chart = map_chart(maps, 1200)
    assert "steps of 40 min, where the archive has 20 min; one in 2" in chart.thinning
    times = np.datetime64("2021-01-01") + np.array(chart.data["seconds"], "m8[s]")
    expected = maps.vtec.sel(time=times, lat=chart.data["lat"], lon=chart.data["lon"])
    assert expected.shape == (36, 100, 150)
    np.testing.assert_allclose(
        unpack(chart.parts["maps-0"]["vtec"]), expected.values.ravel(), atol=0.0051
    )


def test_a_region_across_the_date_line_is_in_one_piece():
    maps = day(2, lat=[-20.0, -15.0], lon=np.arange(-180.0, 180, 5))
    maps = maps.where((abs(maps.lon) >= 170) & (maps.vtec > 20))
    chart = map_chart(maps, 43200)
    data = chart.data
    assert data["lon"] == [170, 175, 180, 185, 190]
    expected = maps.vtec.sel(lon=[170, 175, -180, -175, -170]).values.ravel()
    np.testing.assert_allclose(unpack(chart.parts["maps-0"]["vtec"]), expected, atol=0.0051)
    assert np.nanmax(unpack(data["coasts"]["x"])) > 180


def test_maps_without_values_give_no_chart():
    assert map_chart(day(2, lat=[0.0], lon=[0.0]) * np.nan, 43200).data is None


def test_the_series_of_a_thousand_stations_are_thinned():
    series = day(2880, station=[f"{n:04}" for n in range(1000)])
    links = xr.DataArray([[1.0]], {"station": ["0007"], "sv": ["R01"]})
    chart = series_chart(series, xr.Dataset({"link_dcb": links, "link_dcb_sigma": links}), 30)
    assert chart.thinning == "steps of 5 min, where the archive has 30 s"
    found = np.concatenate([unpack(part["vtec"]) for part in chart.parts.values()]).reshape(
        1000, 288
    )
    np.testing.assert_allclose(found, series.vtec[::10].T, atol=0.0051)
