"""What ends before a cluster would start, run in this process."""

import signal
import subprocess
import sys
from datetime import date

import pytest

from tecproc.cli import main
from tecproc.cli.processing import day_summary
from tecproc.core.dates import parse_day
from tecproc.core.errors import UsageError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.station.solution import Options
from tecproc_tasks.results import DayResult
from tests.sources.samples import write_obs


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main, "silence_libraries", lambda: None)
    monkeypatch.setattr(
        "tecproc_flows.runtime.runtime", lambda *_: pytest.fail("the runtime was started")
    )
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["tecproc", *map(str, arguments)])
        with pytest.raises(SystemExit) as raised:
            main.main()
        return raised.value.code, *capsys.readouterr()

    yield command
    for number, handler in handlers.items():
        signal.signal(number, handler)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, tecproc.cli.main as m; m.app(['run', '--help'], standalone_mode=False);"
        "print(sorted({'numpy', 'prefect', 'xarray', 'dask'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "--orbits" in out
    assert out.endswith("[]\n")


def test_version(command):
    from importlib.metadata import version

    assert command("--version")[:2] == (0, f"tecproc {version('tecproc')}\n")


def test_days():
    assert parse_day("2024-080") == parse_day("2024-03-20") == date(2024, 3, 20)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run 02/03/2024", 2, "ambiguous"),
        ("run 2023-366", 2, "not a day"),
        ("run 2024-03-20 --obs .", 2, "give --orbits and --archive"),
        ("run 2024-03-20 --nonsense", 2, "--nonsense"),
        ("run 2024-03-20 --region=1,2,3", 2, "--region is '1,2,3': must be four numbers"),
        ("run 2024-03-20 --systems [/b]", 2, "--systems is '[/b]'"),
        ("run 2024-03-20 --obs [/red]\x1b[2J --orbits . --archive a", 1, "[/red]?[2J matches no"),
        ("run 2024-03-21 --obs {} --orbits {} --archive a", 1, "no observations for 2024-03-21"),
        ("run 2024-03-20 --obs {} --orbits {}/obs --archive a", 1, "no navigation or SP3 file"),
        ("simulate --out a --stations 0", 2, "stations must be between"),
        ("simulate --out a --region=here", 2, "four numbers"),
    ],
)
def test_refusals(command, small_network, tmp_path, arguments, status, message):
    code, out, errors = command(*arguments.replace("{}", str(small_network.folder)).split())
    assert (code, out) == (status, "")
    assert message in errors
    assert not list(tmp_path.iterdir())


SETTINGS = """
orbits = "orbits"
archive = "tec"
version = "v2"
method = "classic"
systems = "GE"
elevation_mask_deg = 20
biases = "source:cas"
positions = { S001 = [3920000, 343000, 5003000] }
"""


def test_station_reads_the_settings(command, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr("tecproc.station.monitor.Monitor.run_once", lambda self: True)
    monkeypatch.setattr("tecproc.station.monitor.Monitor.__init__", lambda *a: seen.append(a[2]))
    station = ("station", "obs", "--out", "out")
    assert "give --orbits" in command(*station)[2]
    assert not command(*station, "--orbits", "nav")[0]
    assert seen.pop() == Options(("nav",))

    (tmp_path / "tecproc.toml").write_text(SETTINGS)
    monkeypatch.setenv("TECPROC_SYSTEMS", "G")
    assert "biases are not used" in command(*station)[1]
    options = seen.pop()
    assert options.processing == ProcessingSettings(systems="G", elevation_mask_deg=20)
    assert (options.orbits, options.archive, options.biases) == (("orbits",), None, ())
    assert options.positions["S001"].ecef_m == pytest.approx([3920000, 343000, 5003000])

    config = (tmp_path / "tecproc.toml").rename(tmp_path / "other.toml")
    command(*station, "--config", config, "--observable=phase", "--elevation-mask-deg=10")
    assert (seen[0].archive, seen[0].version) == (str(tmp_path / "tec"), "v2")
    assert seen[0].processing.elevation_mask_deg == 10
    assert command(*station, "--shell-height-km=nan")[0] == 2


def test_radar_reads_the_settings(command, tmp_path, monkeypatch):
    def show(track, *, archive, version, orbits, shell_height_km, **others):
        raise UsageError(f"{archive} {version} {list(orbits)} {shell_height_km}")

    monkeypatch.setattr("tecproc.radar.api.radar_correction", show)
    radar = ("radar", "a.csv", "--frequency-mhz=143", "--transmitter=47,5,180", "--out=b.csv")
    (tmp_path / "other.toml").write_text(SETTINGS)
    assert "tec v2 [] None" in command(*radar, "--config=other.toml")[2]
    (tmp_path / "other.toml").rename(tmp_path / "tecproc.toml")
    monkeypatch.setenv("TECPROC_VERSION", "v3")
    assert "mine v3 [] None" in command(*radar, "--archive=mine")[2]
    assert "None v3 ['orbits'] None" in command(*radar, "--transmitter-obs=obs")[2]
    monkeypatch.setenv("TECPROC_ORBITS", "source:igs")
    assert "not URLs or templates" in command(*radar, "--transmitter-obs=obs")[2]


def test_simulate_writes_a_day_that_run_finds(command):
    from tecproc.sources.inventory import Inventory

    flags = "--out sim --day 2022-032 --stations 2 --hours 0.2 --region=-5,40,0,45"
    code, out, _ = command("simulate", *flags.split())
    assert code == 0
    assert "tecproc run 2022-02-01 --obs sim/obs --orbits sim/orbits" in out
    assert len(Inventory(["sim/obs"], ["sim/orbits"]).inputs(date(2022, 2, 1)).stations) == 2


def test_summary_gives_reasons_and_code_that_parses():
    result = DayResult(date(2024, 3, 20), True, ("AAAA",), {"BBBB": "no phase"}, ("CCCC",))
    text = day_summary(result, "it's here", "v2")
    for part in ("used (1): AAAA", "BBBB: no phase", "no file (1): CCCC", "vtec(version='v2')"):
        assert part in text
    assert 'open_catalog("it\'s here/catalog.yaml")' in text


def test_inspect_describes_files_without_prefect_or_dask(small_network):
    code = (
        "import sys, tecproc.cli.main as m;"
        "m.app(['inspect', *sys.argv[1:]], standalone_mode=False);"
        "print(sorted({'prefect', 'dask', 'distributed'} & set(sys.modules)))"
    )
    arguments = [sys.executable, "-c", code, small_network.obs, small_network.orbits]
    out = subprocess.run(arguments, capture_output=True, text=True).stdout
    assert out.count("2024-03-20 00:00:00 to 2024-03-20 03:59:30 (GPS time)") == 3
    assert "30 s; 480 epochs; gaps: 0" in out
    assert "-C2W and L1C-L2W" in out
    assert "Kind        navigation" in out
    assert out.endswith("Usable files: 4 of 4\n[]\n")


def test_inspect_says_why_not_and_keeps_text_as_text(command, tmp_path):
    path = write_obs(tmp_path / "test0010.20o", [18, 55, 55, 97], "[red]\x1b[2J", x_m=0)
    (tmp_path / "page\n.gz").write_text("<html>")
    status, out, _ = command("inspect", tmp_path)
    words = " ".join(out.split())
    assert status == 1
    assert "[red]?[2J" in out and "page?.gz" in out
    for part in ("repeated epochs", "from the Earth's surface", "multiple of 30 s", "not RINEX"):
        assert part in words
    (tmp_path / "sites.csv").write_text("id,lat,lon,h\nTEST,50.5,4,100")
    out = command("inspect", path, "--positions", "sites.csv")[1]
    assert "lat 50.50000, lon 4.00000, height 100 m (as given)" in out
    assert "surface" not in out


def test_inspect_knows_each_public_sample(command, shared):
    for folder, name, status, fact in [
        ("ionex", "CKMG0080.09I.gz", 0, "lat -87.5 to 87.5, lon -180 to 180; 71 by 73"),
        ("bias", "P1C1_ALL.DCB", 0, "G:C1C-C1W"),
        ("sp3", "igl15253.sp3", 0, "900 s; 96 epochs"),
        ("sp3", "truncated.sp3", 1, "no: truncated.sp3, line"),
        ("obs", "GEOP092I.24o.gz", 1, "two frequencies"),
    ]:
        code, out, _ = command("inspect", shared / "formats" / folder / name)
        assert code == status and fact in out, out
