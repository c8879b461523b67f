"""The live network against the simulator's truth, without files or sockets in between."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tecproc.core.satellites import SV_NAMES, sv_slot
from tecproc.core.timescales import gps_seconds
from tecproc.live import checkpoint
from tecproc.live.estimator.biases import KnownBiases
from tecproc.live.network import LiveNetwork
from tecproc.live.orbits import LiveOrbits
from tecproc.live.replay import replayed
from tecproc.network.solver.threads import one_blas_thread
from tecproc.settings import Settings
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.slant.flags import Flag
from tecproc.slant.indices import roti
from tests.measures import rms, share_within

SCENARIO = Scenario(
    stations=3, region=(4, 51, 4.5, 51.3), hours=2.5, slips_per_hour=0.5, hatanaka=False
)
SETTINGS = Settings(region=(0, 48, 8, 55))
START_S = int(gps_seconds(np.datetime64(SCENARIO.day)))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return simulate_network(SCENARIO, tmp_path_factory.mktemp("live"))


@pytest.fixture(scope="module")
def batches(simulated):
    return list(replayed([str(simulated.obs)], (), SETTINGS.processing, pytest.fail)[1])


def new_network(simulated, known=None, warn=pytest.fail):
    orbits = LiveOrbits([str(simulated.orbits)])
    return LiveNetwork(SETTINGS, orbits, lambda time: known or KnownBiases(), warn)


def results(simulated, batches, network=None):
    """The rays with their true STEC and error, and the maps."""
    network, tables, maps = network or new_network(simulated), [], []
    with one_blas_thread(), np.errstate(all="ignore"):
        for batch in batches:
            epochs, found = network.process(batch)
            maps += [found.dataset()] if found else []
            for own in epochs:
                keys = {"gps_s": own.gps_s, "station": own.station, "sv": SV_NAMES[own.sv]}
                tables.append(
                    np.rec.fromarrays(
                        np.broadcast_arrays(*keys.values(), *own.rays.values()),
                        names=[*keys, *own.rays],
                    )
                )
    truth = pd.concat(
        read_truth(simulated.folder, simulated.day, name)["stec"]
        .to_dataframe("truth")
        .reset_index()
        .assign(station=name)
        for name in network.stations
    )
    truth["gps_s"] = gps_seconds(truth.pop("time").to_numpy()).astype(int)
    rays = pd.DataFrame(np.concatenate(tables)).merge(truth)
    return rays.assign(error=rays["stec"] - rays["truth"]), maps


@pytest.fixture(scope="module")
def cold(simulated, batches):
    return results(simulated, batches)


def test_a_cold_start_converges_within_its_sigmas(cold):
    rays, _ = cold
    first, late = rays[rays["gps_s"] == START_S], rays[rays["gps_s"] >= START_S + 7200]
    assert rays["stec"].notna().all() and len(first) > 15
    assert first["stec_sigma"].min() > 2 * rms(late["error"])
    assert rms(late["error"]) < 1.5
    assert share_within(rays["error"], rays["stec_sigma"]) > 0.9


def test_maps_come_each_minute_and_match_the_truth(simulated, cold):
    _, maps = cold
    assert np.all(np.diff([own["time"].values for own in maps]) == np.timedelta64(60, "s"))
    found = maps[135].sel(lat=slice(50, 53), lon=slice(3, 6))
    truth = read_truth(simulated.folder, simulated.day)["vtec"].sel(time=found["time"])
    error = (found["vtec"] - truth).values
    assert error.size >= 4 and rms(error) < 1.5


def test_fixed_double_differences_are_exact(cold):
    rays, _ = cold
    late = rays[(rays["gps_s"] > START_S + 5400) & (rays["elevation"] > 20)]
    fixed = late[late["flags"] & int(Flag.AMBIGUITY_FIXED) > 0]
    assert len(fixed) > 0.4 * len(late)
    errors = fixed.pivot(index=["gps_s", "sv"], columns="station", values="error").dropna()
    singles = errors.diff(axis=1).iloc[:, 1:]
    doubles = singles - singles.groupby("gps_s").transform("median")
    # The nearest wrong integers are 0.24 TECU away.
    assert doubles.groupby("sv").median().abs().max(axis=None) < 0.1


def test_no_slip_stays_within_an_arc(cold):
    rays, _ = cold
    between_solutions = rays[rays["gps_s"] % 60 > 0].index
    steps = rays.groupby(["station", "arc"])["error"].diff()[between_solutions]
    assert (rays["flags"] & int(Flag.SLIP_SPLIT) > 0).sum() > 10
    assert steps.abs().max() < 0.5


def test_roti_is_the_archive_s_over_the_window_that_ends_now(cold):
    rays, _ = cold
    arc = max(rays.groupby(["station", "arc"]), key=lambda group: len(group[1]))[1]
    # Each minute's new offset is no change of the ionosphere, so the truth stands in for the phase.
    expected = roti(arc["truth"].to_numpy(), 30, 300, 30)[5:-5]
    assert rms(arc["roti"].to_numpy()[10:] - expected) < 0.05
    assert (arc["roti_sigma"][10:] < arc["roti"][10:]).all()


def test_a_late_stream_gets_nothing_from_after_its_epoch(simulated, batches):
    def late(others):
        """One station's epochs come two minutes after the others'."""
        for now, before in zip(others[4:40], batches, strict=False):
            yield from (now[1:], before[:1])

    def spoilt(own):
        return replace(
            own, epoch=replace(own.epoch, code_m=own.epoch.code_m + (own.epoch.signal > "2"))
        )

    changed = batches[:30] + [[spoilt(own) for own in batch] for batch in batches[30:40]]
    one, other = (results(simulated, [*batches[:4], *late(own)])[0] for own in (batches, changed))
    before = one["gps_s"] < batches[30][0].gps_s
    assert one[before].equals(other[before]) and not one.equals(other)
    assert one[before].groupby("station")["gps_s"].nunique().min() >= 26


def test_arcs_resume_from_a_checkpoint(simulated, batches, cold, tmp_path):
    results(simulated, batches[:45], network := new_network(simulated))
    checkpoint.save(network, tmp_path)
    checkpoint.save_filters(network, tmp_path)
    network = new_network(simulated)
    assert checkpoint.restore(network, tmp_path)
    both = results(simulated, batches[46:60], network)[0].merge(
        cold[0], on=["gps_s", "station", "sv"]
    )
    assert (both["arc_x"] == both["arc_y"]).mean() > 0.85
    assert rms(both["stec_x"] - both["stec_y"]) < 0.5


@pytest.mark.parametrize("jump_ns", [0, 8])
def test_known_biases_serve_at_once_and_a_stale_one_is_let_go(simulated, batches, cold, jump_ns):
    truth, known = read_truth(simulated.folder, simulated.day), {}
    for kind, sigma_ns in ("satellite_dcb", 0.1), ("receiver_dcb", 0.2):
        for key, dcb_ns in truth[kind].to_series().dropna().items():
            known[" ".join((kind, *key))] = dcb_ns + jump_ns * (key[0] == "S001"), sigma_ns
    network = new_network(
        simulated, KnownBiases(simulated.day - timedelta(1), known, {}, {"S002": 24})
    )
    rays, _ = results(simulated, batches[:40], network)
    rays = rays[rays["gps_s"] >= START_S + 600]
    without = cold[0][cold[0]["gps_s"].isin(rays["gps_s"])]
    assert rms(rays["error"]) < 1
    assert rays["stec_sigma"].median() < without["stec_sigma"].median() / 3
    assert share_within(rays["error"], rays["stec_sigma"]) > 0.9


def test_a_short_lock_time_ends_an_arc_though_no_flag_was_seen(simulated, batches):
    first = batches[0][0]
    slot = sv_slot(results(simulated, batches[:1])[0]["sv"][0])

    def with_lock(batch, lock_s):
        epoch = batch[0].epoch
        locks_s = np.where(epoch.sv == slot, lock_s, 500.0)
        return [replace(batch[0], epoch=replace(epoch, lock_s=locks_s))]

    later = [with_lock(batches[1], 500), with_lock(batches[2], 500), with_lock(batches[8], 20)]
    arcs = results(simulated, [[first], *later])[0].groupby("sv")["arc"].nunique()
    assert arcs[SV_NAMES[slot]] == 2 and arcs.median() == 1


@pytest.mark.parametrize("moved_m", [100e3, 3000e3])
def test_a_station_at_a_wrong_position_is_left_out(simulated, batches, moved_m):
    def moved(own):
        x, y, z = own.header.position_ecef_m
        turned = (x + 1j * y) * np.exp(1j * moved_m / np.hypot(x, y))
        header = replace(own.header, position_ecef_m=(turned.real, turned.imag, z))
        return replace(own, header=header)

    said = []
    network = new_network(simulated, warn=said.append)
    rays, _ = results(simulated, [[moved(first), *rest] for first, *rest in batches[:8]], network)
    assert set(rays["station"][rays["gps_s"] >= START_S + 60]) == {"S002", "S003"}
    assert len(said) == 1 and "S001 gives no TEC: its ranges disagree" in said[0]
