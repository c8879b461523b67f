"""The real flow, on the session's Prefect server and two Dask workers."""

import gzip
import json
import shutil
from functools import partial

import intake
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from tecproc import open_archive
from tecproc.cli.main import app
from tecproc.cli.processing import day_summary
from tecproc.core.errors import ArchiveError, UnusableDataError, UsageError
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tests.station.test_monitor import first_station


def load(archive, entry):
    return intake.open_catalog(f"{archive}/catalog.yaml")[entry].to_dask().load()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def process(process):
    """With few and coarse maps, for speed."""
    return partial(process, map_interval_s=3600, map_step_deg=(2.5, 5))


@pytest.fixture(scope="module")
def published(process, small_network, tmp_path_factory):
    archive = tmp_path_factory.mktemp("archive")
    return archive, process(small_network.day, small_network.obs, small_network.orbits, archive)


@pytest.fixture
def obs(small_network, tmp_path):
    return shutil.copytree(small_network.obs, tmp_path / "obs")


def test_every_station_is_published(published, small_network):
    archive, result = published
    names = sorted(small_network.observation_files)
    assert (result.published, list(result.used), result.skipped) == (True, names, {})
    assert load(archive, "status")["state"].values.tolist() == [["ok"] * 3]
    assert load(archive, "stec")["stec"].count(["time", "sv"]).min() > 1000
    assert np.isfinite(load(archive, "vtec")["vtec"]).any()


def test_fixing_is_reported_and_can_be_switched_off_in_the_same_version(process, tmp_path):
    scenario = Scenario(stations=2, region=(24, 52, 25, 53), hours=4, hatanaka=False)
    files, url = simulate_network(scenario, tmp_path), str(tmp_path / "tec")
    result = process(files.day, files.obs, files.orbits, url)
    rays = open_archive(url).rays().dropna()
    fixed = rays["flags"] & 256 > 0
    assert result.fixed_share == pytest.approx(fixed.mean(), abs=1e-3) and fixed.mean() > 0.8
    shares = load(url, "status")["fixed_share"].values[0]
    assert shares == pytest.approx(fixed.groupby(rays["station"], observed=True).mean().values)
    assert f"Ambiguities fixed: {fixed.mean():.0%} of rays" in day_summary(result, url, "main")
    shown = CliRunner().invoke(app, ["status", "--archive", url, "--json"]).stdout
    assert json.loads(shown)["days"][0]["fixed_share"] == result.fixed_share
    own = first_station(files, observable="phase", archive=url)
    assert (own.table["flags"] & 256 > 0).mean() == pytest.approx(shares[0], abs=0.01)
    assert any("have the network's integer ambiguities" in note for note in own.notes)

    assert process(files.day, files.obs, files.orbits, url, fix_ambiguities=False).published
    assert not (open_archive(url).rays()["flags"] & 256).any()
    assert open_archive(url).provenance(files.day).details["fix_ambiguities"] is False


def test_prefect_saw_the_flow(published):
    from prefect import get_client

    with get_client(sync_client=True) as client:
        assert client.api_url.host == "127.0.0.1"
        runs = client.read_flow_runs()
    assert any(run.name == "2024-03-20 main" and run.state.is_completed() for run in runs)


def test_workers_are_lean_and_local(published, cluster):
    def inspect():
        import sys

        from threadpoolctl import threadpool_info

        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        return blas, "prefect" in sys.modules

    found = cluster.run(inspect)
    assert list(found.values()) == [({1}, False)] * 2
    assert all(address.startswith("tcp://127.0.0.1:") for address in found)


def test_a_rerun_changes_nothing_and_other_settings_are_refused(published, process, small_network):
    archive, first = published
    before = contents(archive)
    arguments = small_network.day, small_network.folder, small_network.folder, archive
    again = process(*arguments)
    assert (again.published, again.used) == (False, first.used)
    with pytest.raises(ArchiveError, match=r"elevation_mask_deg.*--version"):
        process(*arguments, elevation_mask_deg=20)
    assert contents(archive) == before


def test_names_order_pieces_and_workers_do_not_change_a_number(
    published, process, cluster, small_network, tmp_path
):
    import dask
    from distributed import get_task_stream

    pieces = []
    for number, path in enumerate(reversed(small_network.observation_files.values())):
        header, *epochs = gzip.decompress(path.read_bytes()).split(b"\n>")
        for half, some in enumerate((epochs[200:], epochs[:200])):
            pieces.append(tmp_path / f"{number}-{half}")
            pieces[-1].write_bytes(b"\n>".join([header, *some]).rstrip(b"\n") + b"\n")
    only = min(cluster.nthreads())
    with dask.annotate(workers=[only]), get_task_stream(cluster) as stream:
        process(small_network.day, pieces, small_network.orbits, tmp_path / "archive")
    assert {task["worker"] for task in stream.data} == {only}
    for entry in ("vtec", "stec", "dcb", "station_vtec"):
        xr.testing.assert_equal(load(tmp_path / "archive", entry), load(published[0], entry))


def test_bad_stations_are_rows_and_a_mended_one_redoes_the_day(
    published, process, small_network, obs, tmp_path
):
    names, archive = sorted(small_network.observation_files), tmp_path / "archive"
    good = small_network.observation_files[names[0]]
    (obs / good.name).write_text("<html>Please log in</html>")

    def run():
        listed = [*names, "NONE"]
        return process(small_network.day, obs, small_network.orbits, archive, stations=listed)

    result = run()
    assert (list(result.used), result.missing) == (names[1:], ("NONE",))
    status = load(archive, "status")[["state", "reason"]].isel(day=0).to_dataframe()
    assert status.loc[[*names, "NONE"], "state"].tolist() == ["skipped", "ok", "ok", "missing"]
    assert status.loc[names[0], "reason"] == result.skipped[names[0]]
    assert "not a RINEX observation file" in result.skipped[names[0]]
    assert (run().published, run().skipped) == (False, result.skipped)
    shutil.copy(good, obs)
    assert run().published
    xr.testing.assert_equal(load(archive, "stec"), load(published[0], "stec"))


def test_an_unexpected_failure_skips_its_station_and_is_tried_again(
    process, cluster, small_network, tmp_path
):
    unlucky = min(small_network.observation_files)

    def sabotage():
        from tecproc.slant import station_day as station

        def failing(obs, *args, **options):
            if obs.name.startswith(unlucky):
                raise RuntimeError("no room")
            return failing.real(obs, *args, **options)

        failing.real, station.station_rays = station.station_rays, failing

    def mend():
        from tecproc.slant import station_day as station

        station.station_rays = station.station_rays.real

    arguments = small_network.day, small_network.obs, small_network.orbits, tmp_path / "archive"
    cluster.run(sabotage)
    try:
        assert process(*arguments).skipped == {unlucky: "unexpected RuntimeError: no room"}
    finally:
        cluster.run(mend)
    again = process(*arguments)
    assert (again.published, again.skipped) == (True, {})


def test_values_that_the_archive_refuses_skip_their_station(
    process, cluster, small_network, tmp_path
):
    unlucky, *others = sorted(small_network.observation_files)

    def sabotage():
        from tecproc_tasks import station

        def inflating(target, name, products):
            if name == unlucky:
                products.rays["stec"] = 1e12
            return inflating.real(target, name, products)

        inflating.real, station.write_station = station.write_station, inflating

    def mend():
        from tecproc_tasks import station

        station.write_station = station.write_station.real

    archive = tmp_path / "archive"
    cluster.run(sabotage)
    try:
        result = process(small_network.day, small_network.obs, small_network.orbits, archive)
    finally:
        cluster.run(mend)
    assert (result.published, list(result.used)) == (True, others)
    status = load(archive, "status").sel(station=unlucky)
    assert status["state"].item() == "skipped"
    assert "stec reaches 1e+12" in status["reason"].item()
    without = tmp_path / "without"
    process(small_network.day, small_network.obs, small_network.orbits, without, stations=others)
    for entry in ("vtec", "stec", "dcb", "station_vtec"):
        xr.testing.assert_equal(load(archive, entry), load(without, entry))


@pytest.mark.parametrize("version", ["two words", "a/b", ".hidden", "v" * 65])
def test_a_malformed_version_is_wrong_usage(process, small_network, tmp_path, version):
    arguments = small_network.day, small_network.obs, small_network.orbits, tmp_path / "archive"
    with pytest.raises(UsageError, match="cannot name a version"):
        process(*arguments, version=version)
    assert not (tmp_path / "archive").exists()


def test_no_usable_station_leaves_the_archive_unchanged(published, process, small_network, obs):
    for path in obs.iterdir():
        path.write_bytes(path.read_bytes()[:300])
    before = contents(published[0])
    with pytest.raises(UnusableDataError, match="no usable station for 2024-03-20") as raised:
        process(small_network.day, obs, small_network.orbits, published[0])
    assert all(path.name in str(raised.value) for path in obs.iterdir())
    assert contents(published[0]) == before


def test_orbits_without_a_valid_record_create_no_archive(process, small_network, tmp_path):
    from tecproc.formats.containers import read_content

    lines = read_content(small_network.navigation_file).data.splitlines(keepends=True)
    end = next(i for i, line in enumerate(lines) if b"END OF HEADER" in line) + 1
    first_lines = [line for line in lines[end:] if line.startswith(b"G")]
    (orbits := tmp_path / "nav").write_bytes(b"".join(lines[:end] + first_lines))
    with pytest.raises(UnusableDataError, match="no orbits for 2024-03-20"):
        process(small_network.day, small_network.obs, orbits, tmp_path / "archive")
    assert not (tmp_path / "archive").exists()
