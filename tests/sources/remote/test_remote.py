"""Templates, presets and protocols, on loopback servers laid out like the real archives."""

import base64
import gc
import gzip
import logging
import os
import shutil
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tecproc.core.errors import NoInputsError, TecprocError, UsageError
from tecproc.settings import Settings, load_settings
from tecproc.sources import files, index
from tecproc.sources.files import UnavailableError
from tecproc.sources.remote import cache
from tecproc_tasks.plan import plan_day, take_inventory
from tests.formats.product_samples import DCB
from tests.sources.remote.servers import ftp_server
from tests.sources.samples import DAY, DAY_S, write_nav, write_obs, write_sp3
from tests.sources.test_product_files import SINEX, WHOLE_IONEX

STATIONS = ("AAAA", "BBBB", "CCCC")
SHORT = "/{year}/{doy}/{station}{doy}0.{yy}o"
LONG = "{S}00NZL_R_20200010000_01D_30S_MO"
BRDC = "2020/001/BRDC00IGS_R_20200010000_01D_MN.rnx.gz"
SECRET = "s3cr3t"


def put(path, write, *args):
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path, *args)
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(path.read_bytes()))


def put_days(folder, stations=STATIONS, days=1):
    for day in range(days):
        for name in stations:
            path = folder / f"2020/{day + 1:03}/{name.lower()}{day + 1:03}0.20o"
            write_obs(path, [day * DAY_S, day * DAY_S + 30], name)


@pytest.fixture
def settings(tmp_path):
    orbits = str(write_sp3(tmp_path / "sp3", 0, 6 * DAY_S))
    usual = {"orbits": orbits, "archive": f"{tmp_path}/archive", "cache": f"{tmp_path}/cache"}
    return lambda **given: Settings(**usual | given)


@pytest.fixture
def plan(settings):
    return lambda **given: plan_day(DAY, chosen := settings(**given), take_inventory(chosen))


def sources(plan):
    return {f.station or f.role: f.source for f in plan.provenance({}, True).inputs}


def cached(tmp_path):
    return list(tmp_path.glob("cache/files/*"))


@pytest.mark.parametrize("stations", [(), ("AAAA", "CCCC", "ZZZZ")])
@pytest.mark.parametrize(
    ("name", "scheme", "obs", "orbits"),
    [
        ("noaa", "s3+", "rinex/2020/001/{s}/{s}0010.20d.gz", "rinex/2020/001/brdc0010.20n.gz"),
        ("noaa", "", "rinex/2020/001/{s}/{s}0010.20d.gz", "rinex/2020/001/brdc0010.20n.gz"),
        ("igs", "", f"IGS/obs/2020/001/{LONG}.crx.gz", f"IGS/BRDC/{BRDC}"),
        ("euref", "", f"EUREF/obs/2020/001/{LONG}.crx.gz", f"IGS/BRDC/{BRDC}"),
        ("epn", "", f"RINEX/2020/001/{LONG.replace('_R_', '_S_')}.crx.gz", None),
        ("ign", "", f"data/2020/001/{LONG}.crx.gz", f"data/{BRDC.replace('IGS', 'IGN')}"),
        ("geonet", "s3+", f"gnss/rinex/2020/001/{LONG}.rnx.gz", None),
        ("geonet", "s3+", "gnss/rinex/2020/001/{s}0010.20o.gz", None),
        ("ga", "s3+", f"public/daily/2020/001/{LONG}.crx.gz", None),
        ("cas", "", f"data/igs/2020/001/{LONG}.crx.gz", None),
    ],
)
def test_presets(web, plan, name, scheme, obs, orbits, stations):
    paths = {station: obs.format(s=station.lower(), S=station) for station in STATIONS}
    for station, path in paths.items():
        put(web.folder / path, write_obs, [0, 30], station)
    if orbits:
        put(web.folder / orbits, write_nav, range(24))
    root, own = scheme + web.url, {"orbits": ()} if orbits else {}
    made = plan(source=name, presets={name: {"root": root}}, stations=stations, **own)
    expected = {s: f"{root}/{path}" for s, path in paths.items() if s in (stations or STATIONS)}
    assert sources(made) == expected | {
        "orbits": f"{root}/{orbits}" if orbits else sources(made)["orbits"]
    }
    assert len(web.downloads()) == len(expected) + bool(orbits)
    assert (made.inputs.missing, made.inputs.unreachable) == (stations[2:], {})
    assert made.inputs.biases == made.inputs.background == ()


@pytest.mark.parametrize(
    ("name", "role", "path", "text"),
    [
        ("code", "background", "CODE/2020/CODG0010.20I.Z", WHOLE_IONEX),
        ("code", "background", "CODE/COD0OPSRAP_20200010000_01D_01H_GIM.INX.gz", WHOLE_IONEX),
        ("code", "biases", "CODE/2020/P1P22001.DCB.Z", DCB),
        ("cas", "biases", "product/bias/2020/CAS0MGXRAP_20200010000_01D_01D_DCB.BSX.gz", SINEX),
    ],
    ids=["final", "rapid", "monthly", "cas"],
)
def test_products_through_a_redirect_and_without_listings(web, plan, name, role, path, text):
    put_days(web.folder)
    put(web.folder / path, lambda file: file.write_text(text))
    presets = {name: {"root": f"{web.url}/moved"}}
    made = plan(obs=str(web.folder / "2020"), presets=presets, **{role: f"source:{name}"})
    assert sources(made)[role] == f"{web.url}/moved/{path}"
    assert getattr(made.published, role)
    assert not any(request.endswith("/") for request in web.requests)


@pytest.mark.parametrize("place", [SHORT, "/{year}/{doy}", "/", "/2020/001/*.20o", "/2020"])
def test_every_protocol_gives_the_files_of_the_folder(web, plan, place):
    put_days(web.folder, days=2)
    expected = plan(obs=str(web.folder)).provenance({}, True).fingerprint
    with ftp_server(web.folder, SECRET) as ftp:
        for root in (str(web.folder), web.url, f"ftp://{ftp}"):
            assert plan(obs=root + place).provenance({}, True).fingerprint == expected
    assert len(web.downloads()) == 3


def test_a_real_s3_server(tmp_path, plan, s3_url, monkeypatch):
    import s3fs

    put_days(tmp_path / "obs", days=2)
    s3fs.S3FileSystem(skip_instance_cache=True).put(f"{tmp_path}/obs/", s3_url, recursive=True)
    expected = plan(obs=f"{tmp_path}/obs").provenance({}, True).fingerprint
    for place, stations in ((SHORT, ()), (SHORT, STATIONS), ("", ())):
        made = plan(obs=s3_url + place, stations=stations)
        assert made.provenance({}, True).fingerprint == expected
    with pytest.raises(NoInputsError):
        plan(obs=f"{s3_url}/elsewhere{SHORT}")
    with pytest.raises(UnavailableError, match="no such bucket"):
        plan(obs=f"s3://misspelt{SHORT}")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    with pytest.raises(UnavailableError, match="access denied"):
        plan(obs=s3_url + SHORT)


def test_fall_backs_go_station_by_station_and_mirrors_hide_an_outage(web, plan):
    put_days(web.folder / "first", ["AAAA"])
    put_days(web.folder / "second")
    made = plan(obs=f"{web.url}/first{SHORT} | {web.url}/second{SHORT}")
    assert [sources(made)[name].split("/")[3] for name in STATIONS] == ["first", *["second"] * 2]
    web.faults = {"/first": [503]}
    mine = {"root": [f"{web.url}/first", f"{web.url}/second"], "obs": SHORT[1:]}
    made = plan(source="mine", presets={"mine": mine})
    assert (tuple(made.inputs.stations), made.inputs.outages) == (STATIONS, ())


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(503, "status 503"), (401, "access denied"), ("login", "login"), ("cut", "broke")],
)
def test_out_of_reach_is_not_absent_and_is_never_cached(web, plan, tmp_path, fault, reason):
    put_days(web.folder, STATIONS[:2])
    web.faults = {"GET /2020/001/bbbb": [fault]}
    made = plan(obs=web.url + SHORT, stations=STATIONS)
    reasons = {status.station: status.reason for status in made.missing_statuses()}
    assert reasons["BBBB"].startswith("could not be reached") and reason in reasons["BBBB"]
    assert reasons["CCCC"] == "no observation file for the day"
    assert not made.provenance({}, True).fingerprint
    assert len(cached(tmp_path)) == 1
    web.faults = {"/2020": [fault]}
    with pytest.raises(UnavailableError, match=f"could not be reached.*{reason}"):
        plan(obs=web.url + SHORT)
    web.faults = {}
    assert not plan(obs=web.url + SHORT).inputs.outages
    with pytest.raises(NoInputsError, match=r"nothing for the day at http.*/none/2020/001/"):
        plan(obs=f"{web.url}/none{SHORT}")


DAMAGE = {
    "checksum": lambda raw: raw[:-8] + bytes(4) + raw[-4:],
    "cut stream": lambda raw: raw[:-12],
    "cut text": lambda raw: gzip.compress(gzip.decompress(raw)[:-5]),
    "zeros": lambda raw: bytes(len(raw)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_download_is_fetched_again_then_falls_back(web, plan, tmp_path, damage):
    name = "aaaa0010.20o.gz"
    for source in ("first", "second"):
        put(web.folder / source / name, write_obs, [0, 30], "AAAA")
    good = (web.folder / "first" / name).read_bytes()
    first, second = (f"{web.url}/{source}" for source in ("first", "second"))
    mirrors = {"source": "m", "presets": {"m": {"root": [first, second], "obs": name}}}
    chain = {"obs": f"{first}/|{second}/"}
    bad = DAMAGE[damage](good)
    for answers, places, source, expected in [
        ([bad, None], chain, first, good),
        ([bad], chain, second, good),
        ([bad], mirrors, second, good),
        ([bad], {"obs": f"{first}/|{web.url}/none/"}, first, bad),
    ]:
        shutil.rmtree(tmp_path / "cache", ignore_errors=True)
        web.faults, web.requests = {f"GET /first/{name}": list(answers)}, []
        made = plan(**places)
        [file] = made.inputs.stations["AAAA"]
        assert (file.source, file.raw(), made.inputs.outages) == (f"{source}/{name}", expected, ())
        assert web.downloads().count(f"GET /first/{name}") == 2
        assert {path.read_bytes() for path in cached(tmp_path)} == {expected} - {bad}
        lasting = answers == [bad]
        assert any("came damaged" in note for note in made.inputs.notes) == lasting
        assert not (lasting and made.stamps)


def test_damaged_orbits_fall_back_and_other_files_are_no_damage(web, plan):
    put_days(web.folder / "obs")
    (web.folder / "obs/MD5SUMS").write_text("no data")
    whole = write_sp3(web.folder / "whole.sp3").read_bytes()
    (web.folder / "cut.sp3").write_bytes(whole[: len(whole) // 2])
    places = {"obs": f"{web.url}/obs/", "orbits": f"{web.url}/cut.sp3|{web.url}/whole.sp3"}
    assert [file.name for file in plan(**places).inputs.orbits] == ["whole.sp3"]
    assert web.requests.count("GET /obs/MD5SUMS") == 1
    web.faults = {"whole": [503]}
    assert "503" in plan(**places).inputs.outage_of("orbits", None)


def test_retries_time_outs_and_the_limit_on_requests(web, plan, settings):
    put_days(web.folder, days=4)
    web.faults = {"GET /2020/001/aaaa": [503, "cut", 429, None], "HEAD /2020/001/b": [405]}
    assert tuple(plan(obs=web.url + SHORT).inputs.stations) == STATIONS
    web.delay_s, web.most_at_once = 0.03, 0
    inventory = take_inventory(chosen := settings(obs=web.url + SHORT, parallel_requests=2))
    with ThreadPoolExecutor(4) as pool:
        days = pool.map(lambda n: plan_day(DAY + timedelta(n), chosen, inventory), range(4))
        assert [len(day.inputs.stations) for day in days] == [3] * 4
    assert web.most_at_once == 2
    web.delay_s = 0.5
    with pytest.raises(UnavailableError, match=r"no answer in 0\.05 s"):
        plan(obs=web.url + SHORT, request_timeout_s=0.05, request_retries=1)


def test_a_message_is_no_file_and_a_listed_page_is_no_outage(web, plan):
    put(web.folder / "aaaa0010.20o.gz", write_obs, [0, 30], "AAAA")
    (web.folder / "about.html").write_text("<html>")
    assert not plan(obs=web.url).inputs.outages
    web.faults = {"aaaa": ["text"]}
    with pytest.raises(UnavailableError, match="login"):
        plan(obs=web.url)


def test_the_next_days_sp3_closes_the_day_but_does_not_stand_in(web, plan):
    put_days(web.folder)
    places = {"obs": web.url + SHORT, "orbits": web.url + "/igs{week}{dow}.sp3"}
    write_sp3(web.folder / "igs20864.sp3", DAY_S, 2 * DAY_S - 900)
    with pytest.raises(NoInputsError, match="no orbits"):
        plan(**places)
    assert not web.downloads()
    write_sp3(web.folder / "igs20863.sp3")
    assert {f.name for f in plan(**places).inputs.orbits} == {"igs20863.sp3", "igs20864.sp3"}


def test_places_in_a_settings_file(tmp_path):
    (config := tmp_path / "tecproc.toml").write_text('obs = "a/{doy} | source:igs | b"')
    assert load_settings(config).obs == (f"{tmp_path}/a/{{doy}}|source:igs|{tmp_path}/b",)


def test_a_dead_server_is_not_asked_for_every_station(web, plan):
    web.faults = {"/": [503]}
    with pytest.raises(UnavailableError):
        plan(obs=web.url + SHORT, stations=[f"S{n:03}" for n in range(200)])
    assert len(web.requests) < 50


def test_credentials_are_used_and_never_shown(web, plan, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    put_days(web.folder)
    web.faults = {"bbbb": [500]}
    url = web.url.replace("//", f"//user:{SECRET}@")
    with ftp_server(web.folder, SECRET) as ftp:
        made = [plan(obs=f"{url}{SHORT}?key={SECRET}"), plan(obs=f"ftp://user:{SECRET}@{ftp}/")]
        shown = [repr((m.provenance({}, True), m.missing_statuses(), m.inputs)) for m in made]
        wrong = [f"ftp://user:{SECRET}x@{ftp}/", f"{url}/none/", f"{url}/{{nope}}"]
        wrong += [url.replace(SECRET, f"{SECRET}{sign}{SECRET}") for sign in "/|"]
        for place in wrong:
            with pytest.raises(TecprocError) as caught:
                plan(obs=place)
            shown += traceback.format_exception(caught.value)
    with pytest.raises(UsageError) as caught:
        load_settings(obs=[url, ""])
    shown += [str(caught.value), caplog.text, *map(str, tmp_path.glob("cache/**/*"))]
    assert web.logins == {"Basic " + base64.b64encode(f"user:{SECRET}".encode()).decode()}
    assert SECRET not in "".join(shown)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"source": "nooa"}, "no source 'nooa'; there are cas"),
        ({"source": "code"}, "--biases source:code"),
        ({"source": "ga", "orbits": ()}, "give --orbits.*ga has none"),
        ({"obs": "x/{YYYY}"}, "unknown field {YYYY}; the fields are {year}"),
        ({"obs": "gopher://127.0.0.1/x"}, "must begin with"),
        ({"obs": "x/{doy}|"}, "nothing on one side"),
    ],
)
def test_wrong_places(settings, given, message):
    with pytest.raises(UsageError, match=message):
        take_inventory(settings(**given))


def test_the_cache_is_bounded_but_spares_running_days(web, settings, tmp_path, monkeypatch):
    put_days(web.folder, days=3)
    size = (web.folder / "2020/001/aaaa0010.20o").stat().st_size
    inventory = take_inventory(chosen := settings(obs=web.url + SHORT, cache_gb=3.5 * size / 1e9))
    first = plan_day(DAY, chosen, inventory)
    # Another process, which allows the cache nothing, and dies while it holds a file.
    other = (
        "import os, pathlib, sys; from tecproc.sources.remote import cache;"
        "cache.ABANDONED_AFTER_S = 0;"
        "lease = cache.Lease(pathlib.Path(sys.argv[1]), 0);"
        "lease.hold('k', 'n', pathlib.Path.touch, False); lease.trim(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", other, chosen.cache], check=True)
    monkeypatch.setattr(cache, "ABANDONED_AFTER_S", 0)
    for later in (1, 2):
        plan_day(DAY + timedelta(later), chosen, inventory)
    assert (
        first.inputs.stations["AAAA"][0].raw()
        == (web.folder / "2020/001/aaaa0010.20o").read_bytes()
    )
    carried = first.inputs.stations["BBBB"][0].carrying()
    del first
    gc.collect()
    assert len(cached(tmp_path)) == 3
    assert not list(tmp_path.glob("cache/held/*"))
    assert b"BBBB" in carried.read().data


def test_a_folder_is_opened_once_until_a_file_changes(tmp_path, plan, monkeypatch):
    monkeypatch.setattr(index, "SETTLING_S", 0)
    put_days(tmp_path / "obs", days=5)
    first = plan(obs=f"{tmp_path}/obs").provenance({}, True).fingerprint
    opened, real_open = [], files.Path.open
    monkeypatch.setattr(
        files.Path, "open", lambda p, *a, **k: opened.append(p) or real_open(p, *a, **k)
    )
    assert plan(obs=f"{tmp_path}/obs").provenance({}, True).fingerprint == first
    assert not [path for path in opened if tmp_path in path.parents]
    before = (path := tmp_path / "obs/2020/001/aaaa0010.20o").stat()
    write_obs(path, [0, 30], "AAAA", value=2.1e7)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    changed = plan(obs=f"{tmp_path}/obs").provenance({}, True).fingerprint
    assert changed != first
    assert {path for path in opened if tmp_path in path.parents} == {path}
    next(tmp_path.glob("cache/index*")).write_text("damaged" * 100)
    assert plan(obs=f"{tmp_path}/obs").provenance({}, True).fingerprint == changed
