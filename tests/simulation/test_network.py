import gzip
from dataclasses import replace
from datetime import date

import georinex
import hatanaka
import numpy as np
import pytest
import xarray as xr

from tecproc.core.errors import UsageError
from tecproc.formats.containers import read_content
from tecproc.formats.rinex.reader import parse_observations
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.simulation.stations import place_stations

C = 299_792_458.0
# Over Japan, where all five systems are in view.
EXACT = Scenario(
    stations=2,
    region=(130, 32, 140, 38),
    systems="GRECJ",
    hours=2,
    noise=0,
    slips_per_hour=2,
    gaps_per_hour=0.5,
)
TINY = Scenario(stations=2, hours=0.1)
PAIRS_MHZ = {
    "G:C1C-C2W": (1575.42, 1227.60),
    "R:C1C-C2P": (1602.0, 1246.0),
    "E:C1C-C5Q": (1575.42, 1176.45),
    "C:C2I-C6I": (1561.098, 1268.52),
    "J:C1C-C2L": (1575.42, 1227.60),
}


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    return simulate_network(EXACT, tmp_path_factory.mktemp("exact"))


def read_rows(simulated, station, system):
    """The file's records, with the truth of each beside them."""
    obs = parse_observations(read_content(simulated.observation_files[station]))
    records = obs.systems[system]
    svs = [f"{system}{prn:02d}" for prn in records.prn]
    at = {"time": xr.Variable("row", obs.time[records.epoch]), "sv": xr.Variable("row", svs)}
    rows = read_truth(simulated.folder, simulated.day, station).drop_dims("slip").sel(at)
    rows["channel"] = "row", [obs.header.glonass_channels.get(sv, 0) for sv in svs]
    rows["lli"] = "row", np.any(list(records.loss_of_lock.values()), axis=0)
    return rows.assign({code: ("row", values) for code, values in records.values.items()})


def carriers_hz(rows, pair):
    return [mhz * 1e6 * (1 + rows.channel / 2848) for mhz in PAIRS_MHZ[pair]]


def delay_m(rows, frequency_hz):
    return 40.308e16 * rows.stec.astype(float) / frequency_hz**2


@pytest.mark.parametrize("pair", PAIRS_MHZ)
def test_code_difference_is_true_tec_plus_true_biases(exact, pair):
    rows, truth = read_rows(exact, "S002", pair[0]), read_truth(exact.folder, exact.day)
    first_hz, second_hz = carriers_hz(rows, pair)
    ionosphere_m = delay_m(rows, first_hz) - delay_m(rows, second_hz)
    dcb_ns = (rows[pair[2:5]] - rows[pair[6:]] - ionosphere_m) / C * 1e9
    truth = truth.drop_dims("time").sel(station="S002", pair=pair, sv=rows.sv)
    np.testing.assert_allclose(dcb_ns, truth.link_dcb, atol=0.005, equal_nan=False)
    by_channel_ns = np.abs(dcb_ns - truth.satellite_dcb - truth.receiver_dcb).values.max()
    assert by_channel_ns > 0.3 if pair[0] == "R" else by_channel_ns < 0.005


@pytest.mark.parametrize("pair", PAIRS_MHZ)
def test_phase_advances_and_jumps_only_by_the_listed_slips(exact, pair):
    rows, truth = read_rows(exact, "S001", pair[0]), read_truth(exact.folder, exact.day, "S001")
    ambiguities = []
    for code, hz in zip((pair[2:5], pair[6:]), carriers_hz(rows, pair), strict=True):
        ambiguities.append(rows["L" + code[1:]] - (rows[code] - 2 * delay_m(rows, hz)) * hz / C)
    steps = np.diff(ambiguities).T
    same_arc = (rows.sv.values[1:] == rows.sv.values[:-1]) & (
        np.diff(rows.time) == np.timedelta64(30, "s")
    )
    np.testing.assert_allclose(steps[same_arc], steps[same_arc].round(), atol=0.02, equal_nan=False)
    jumps = np.flatnonzero(same_arc & steps.round().any(axis=1))
    slips = truth.isel(slip=truth.slip_sv.str.startswith(pair[0]))
    assert len(jumps) > 3
    np.testing.assert_array_equal(rows.time[jumps + 1], slips.slip_time)
    np.testing.assert_array_equal(rows.sv[jumps + 1], slips.slip_sv)
    np.testing.assert_array_equal(steps[jumps, 0].round(), slips.slip_first_cycles)
    np.testing.assert_array_equal(steps[jumps, 1].round(), slips.slip_second_cycles)
    np.testing.assert_array_equal(np.flatnonzero(rows.lli), (jumps + 1)[slips.slip_flagged])
    assert 0.3 < truth.slip_flagged.mean() < 0.7


def test_only_some_receivers_track_c1w(exact):
    truth = read_truth(exact.folder, exact.day).sel(pair="G:C1C-C1W")
    rows = read_rows(exact, "S001", "G")
    total_ns = truth.satellite_dcb.sel(sv=rows.sv) + truth.receiver_dcb.sel(station="S001")
    np.testing.assert_allclose(
        (rows.C1C - rows.C1W) / C * 1e9, total_ns, atol=0.005, equal_nan=False
    )
    assert truth.satellite_dcb.sel(sv=truth.sv.str.startswith("G")).values.mean() == pytest.approx(
        0, abs=1e-12
    )
    assert "C1W" not in read_rows(exact, "S002", "G")
    assert truth.receiver_dcb.sel(station="S002").isnull()


def test_gaps_interrupt_high_rays(exact):
    elevation = read_truth(exact.folder, exact.day, "S001").elevation
    assert ((elevation > 20) & elevation.shift(time=-1, fill_value=0).isnull()).sum() > 5


def test_noise_grows_towards_the_horizon_and_multipath_persists(exact, tmp_path):
    noisy = simulate_network(replace(EXACT, stations=1, systems="G", noise=1), tmp_path)
    rows = read_rows(noisy, "S001", "G")
    error_m = (rows.C1C - read_rows(exact, "S001", "G").C1C).values
    high_m, low_m = error_m[rows.elevation > 50].std(), error_m[rows.elevation < 15].std()
    assert 0.1 < high_m < 0.3
    assert low_m > 2 * high_m
    assert 0.3 < np.corrcoef(error_m[1:], error_m[:-1])[0, 1] < 0.6


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_georinex_reads_the_same_values(tmp_path):
    scenario = Scenario(stations=1, systems="GR", hours=0.025, hatanaka=False)
    simulated = simulate_network(scenario, tmp_path)
    theirs = georinex.load(simulated.observation_files["S001"])
    for system, code in (("G", "C1W"), ("R", "L2P"), ("R", "S2P")):
        rows = read_rows(simulated, "S001", system)
        np.testing.assert_array_equal(theirs[code].sel(time=rows.time, sv=rows.sv), rows[code])
    place_m = read_truth(tmp_path, scenario.day).station_ecef[0]
    np.testing.assert_allclose(theirs.position, place_m, atol=1e-3)


def test_both_compressions_hold_one_text_that_says_it_is_simulated(tmp_path):
    compact = simulate_network(TINY, tmp_path).observation_files["S001"]
    plain = simulate_network(replace(TINY, hatanaka=False), tmp_path).observation_files["S001"]
    assert compact.name == "S00100SIM_U_20240800000_06M_30S_GO.crx.gz"
    text = gzip.decompress(plain.read_bytes())
    assert hatanaka.decompress(compact.read_bytes()) == text
    assert b"SIMULATED DATA" in text[:300]
    assert b"20-Mar-24 00:00     CRINEX PROG" in gzip.decompress(compact.read_bytes())


def test_workers_do_not_change_a_byte(tmp_path):
    done = []
    for workers in (1, 2):
        simulate_network(TINY, tmp_path / str(workers), workers, done.append)
    one, two = ({p.name: p.read_bytes() for p in (tmp_path / n).rglob("*.gz")} for n in "12")
    assert len(one) == 6
    assert one == two
    assert done == ["S001", "S002"] * 2


def test_days_share_a_folder_and_their_biases(tmp_path):
    later = replace(TINY, day=date(2024, 3, 21), stations=1)
    for scenario in (TINY, later):
        simulate_network(scenario, tmp_path)
    first, second = (read_truth(tmp_path, s.day).sel(station="S001") for s in (TINY, later))
    xr.testing.assert_equal(first.link_dcb, second.link_dcb)
    assert np.abs(first.vtec.values - second.vtec.values).max() > 0.1
    with pytest.raises(UsageError, match="no simulated truth for S002"):
        read_truth(tmp_path, later.day, "S002")


def test_a_system_may_be_out_of_view_but_not_all_of_them(tmp_path):
    brazil = replace(TINY, stations=1, region=(-45, -20, -40, -15), systems="GJ")
    path = simulate_network(brazil, tmp_path).observation_files["S001"]
    assert list(parse_observations(read_content(path)).systems) == ["G"]
    with pytest.raises(UsageError, match="no satellite of J"):
        simulate_network(replace(brazil, systems="J"), tmp_path)


def test_a_file_in_place_of_the_folder_is_a_usage_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UsageError, match="cannot write"):
        simulate_network(TINY, tmp_path / "file")


def test_continents_are_crowded_unevenly_and_a_small_network_is_part_of_a_large_one():
    many, few = (place_stations(Scenario(stations=n, layout="continents")) for n in (1000, 100))
    assert many[:100] == few
    lat, lon = np.array([(s.lat_deg, s.lon_deg) for s in many]).T
    in_europe = (lat > 37) & (lat < 58) & (lon > -9) & (lon < 28)
    assert 0.17 < in_europe.mean() < 0.22
    assert 0.1 < (lat < 0).mean() < 0.25
    assert lat.min() < -60
