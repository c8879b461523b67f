"""The page on a phone: a site's copy, served on loopback, in Chromium with touch."""

import gzip
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

import numpy as np
import pytest
from markupsafe import Markup
from playwright.sync_api import expect

from tecproc.archive.read.reader import open_archive
from tecproc.archive.records import StationStatus
from tecproc.core.geometry import Site
from tecproc.grid import Grid
from tecproc.plots.report import page as report
from tests.archive import days
from tests.archive.days import DAY, GRID, assert_close, maps, products, publish

USED = ["BOR1", "WTZR", "ZIMM"]
NOTE = "<img src=x> " + "a long reason " * 30
FOLDER = f"days/{DAY}"
PHONE = {"width": 390, "height": 760}


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def write_site(root, archive):
    day = report.site_report(open_archive(archive), DAY, Markup('<a id="home" href="/">Home</a>'))
    for folder, contents in ((FOLDER, day), ("assets", report.shared_assets())):
        (root / folder).mkdir(parents=True)
        for name, content in contents.items():
            (root / folder / name).write_bytes(content)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder, and its address."""
    root = tmp_path_factory.mktemp("site")
    (root / "favicon.ico").touch()  # The browser asks for it on the server's own listing.
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=root)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield root, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def visit(browser, url):
    """The page, its errors, and the addresses that it asked for."""
    page = browser.new_page(viewport=PHONE, has_touch=True, is_mobile=True)
    errors, requests = [], []
    page.on("console", lambda m: m.type == "error" and errors.append(m.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda r: r.url.startswith("http") and requests.append(r.url))
    page.goto(url)
    page.wait_for_selector("#waiting", state="detached")
    return page, errors, requests


@pytest.fixture(scope="module")
def opened(browser, site, tmp_path_factory):
    def at_a_cell(name, *more):
        return replace(products(name, *more), site=Site(52, 2 + 3 * USED.index(name), 0))

    def all_satellites(stations, seed, made=days.biases):
        few = made(stations, seed)
        return replace(few, satellites=few.satellites.loc[[0] * 32].assign(sv=np.arange(1, 33)))

    archive = tmp_path_factory.mktemp("archive")
    skipped = [StationStatus(f"SKP{n}", "skipped", NOTE, Site(49, 1 + n, 0)) for n in range(4)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(days, "products", at_a_cell)
        patch.setattr(days, "biases", all_satellites)
        publish(archive, USED, more=skipped)
    write_site(site[0] / "small", archive)
    return visit(browser, f"{site[1]}/small/{FOLDER}/")


@pytest.fixture
def page(opened):
    page, errors, _ = opened
    resize(page, **PHONE)
    yield page
    assert errors == []


def resize(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    fitted = "chart => chart.layout.width === chart.parentNode.clientWidth"
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    assert page.locator("#series").evaluate(fitted)


def boxes(page, selector):
    return page.locator(selector).evaluate_all("all => all.map(e => e.getBoundingClientRect())")


def on_screen(page, x, y):
    """Where a point of the map is, with the map scrolled into view."""
    page.locator("#map").evaluate("map => map.scrollIntoView({block: 'end'})")
    (box,) = boxes(page, "#map .nsewdrag")
    x_range, y_range = page.evaluate("[map.layout.xaxis.range, map.layout.yaxis.range]")
    across = np.interp(x, x_range, [box["left"], box["right"]])
    return float(across), float(np.interp(y, y_range, [box["bottom"], box["top"]]))


def vtec_at(lon, lat, grid=GRID):
    cell = list(grid.lat_deg).index(lat), list(grid.lon_deg).index(lon)
    return pytest.approx(maps(grid=grid).vtec[30][cell], abs=0.011)


def tecu(text):
    return float(text.split(" TECU")[0].split()[-1].removeprefix("BOR1"))


def test_a_tap_or_hover_on_or_near_a_station_gives_the_vtec(page):
    for lon, x in ((2, 2), (3, 2.6)):
        page.mouse.move(*on_screen(page, x, 52))
        expect(page.locator("#map .hovertext")).to_contain_text(f"TECU at 52°N, {lon}°E")
        assert tecu(page.text_content("#map .hovertext")) == vtec_at(lon, 52)
    for lon, lat in ((2, 52), (3, 53)):
        page.touchscreen.tap(*on_screen(page, lon, lat))
        expect(page.locator("#reading")).to_contain_text(f"TECU at {lat}°N, {lon}°E")
        assert tecu(page.text_content("#reading")) == vtec_at(lon, lat)
        expect(page.locator("#map .hovertext")).to_contain_text(f"{lat}°N, {lon}°E")


def test_a_tapped_station_is_announced_in_view(page):
    page.touchscreen.tap(*on_screen(page, 4, 49))
    expect(page.locator("#chosen")).to_contain_text("SKP3 has no series")
    page.touchscreen.tap(*on_screen(page, 5, 52))
    expect(page.locator("#chosen")).to_contain_text("series of WTZR")
    expect(page.locator("#chosen")).to_be_in_viewport(ratio=1)
    page.tap("#chosen")
    expect(page.locator("#series")).to_be_in_viewport(ratio=0.9)
    expect(page.locator("#series .gtitle")).to_contain_text("above WTZR")
    assert_close(page.evaluate("series.data[1].y"), products("WTZR").vtec, step=0.011)


@pytest.mark.parametrize(
    ("width", "height", "least_map_px"), [(320, 640, 245), (390, 760, 310), (844, 390, 250)]
)
def test_all_fits_the_screen_also_after_a_turn(page, width, height, least_map_px):
    resize(page, width, height)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    (area,) = boxes(page, "#map .nsewdrag")
    assert area["width"] >= least_map_px
    assert area["height"] < height
    assert all(title["top"] > area["bottom"] for title in boxes(page, "#map .xtitle"))
    labels = boxes(page, "#satellite .xtick text")
    assert len(labels) >= 10
    assert all(a["right"] <= b["left"] for a, b in pairwise(labels))
    assert all(box["right"] <= width for box in boxes(page, ".gtitle, .cbtitle text"))
    scale = page.locator("#map .colorbar [class$=tick] text").all_text_contents()
    assert len(scale) == len(set(scale)) > 1
    assert page.locator(".modebar-btn").count() == 0


@pytest.mark.parametrize("chart", ["map", "series", "satellite"])
def test_a_swipe_on_a_chart_scrolls_the_page(page, chart):
    page.locator(f"#{chart}").evaluate("chart => chart.scrollIntoView({block: 'center'})")
    (box,) = boxes(page, f"#{chart} .nsewdrag")
    state = f"[scrollY, {chart}.layout.xaxis.range, {chart}.layout.yaxis.range]"
    before, *ranges = page.evaluate(state)
    send = partial(page.context.new_cdp_session(page).send, "Input.dispatchTouchEvent")
    for step, kind in enumerate(["touchStart"] + ["touchMove"] * 5):
        point = {"x": box["left"] + 50 + 6 * step, "y": box["bottom"] - 20 - 24 * step}
        send({"type": kind, "touchPoints": [point]})
    page.wait_for_timeout(150)  # A finger that rests flings nothing.
    send({"type": "touchEnd", "touchPoints": []})
    after, *kept = page.evaluate(state)
    assert after > before + 60
    assert kept == ranges


def test_buttons_zoom_the_map_on_the_tapped_place(page):
    whole = page.evaluate("map.layout.xaxis.range")
    page.touchscreen.tap(*on_screen(page, 6, 51))
    page.tap("#closer")
    west, east = page.evaluate("map.layout.xaxis.range")
    assert ((west + east) / 2, east - west) == pytest.approx((6, np.ptp(whole) / 2), abs=0.1)
    page.tap("#farther")
    assert page.evaluate("map.layout.xaxis.range") == pytest.approx(whole)


def test_the_table_shows_every_row_keeps_its_names_and_sorts(page):
    names, frame = page.locator("#rows th"), page.locator("#stations .scroll")
    assert boxes(page, "#rows tr")[6]["bottom"] <= boxes(page, "#stations .scroll")[0]["bottom"] + 1
    names.last.scroll_into_view_if_needed()
    frame.evaluate("frame => frame.scrollLeft = 400")
    expect(names.last).to_be_in_viewport(ratio=0.9)
    expect(page.locator("#stations thead th").first).to_be_in_viewport(ratio=0.9)
    frame.evaluate("frame => frame.scrollLeft = 0")
    skipped = [f"SKP{n}" for n in range(4)]
    by_rays = sorted(USED, key=lambda name: products(name).quality.n_rays)
    for column, order in (
        ("Station", sorted(USED + skipped)),
        ("Station", sorted(USED + skipped)[::-1]),
        ("Rays", by_rays),
    ):
        page.tap(f"#stations button:text-is('{column}')")
        assert [name for name in names.all_text_contents() if name in order] == order


def test_the_filter_knows_names_as_they_are_typed_and_outlasts_back(page):
    names = page.locator("#rows tr:visible th")
    page.fill("#filter", "<b>none")
    expect(page.locator("#count")).to_have_text("No station matches “<b>none”.")
    for text in ("BOR1 ", " bor1", "BOR100POL", "BOR100POL_R_2021001", "bor10010.21o"):
        page.fill("#filter", text)
        assert names.all_text_contents() == ["BOR1"]
    page.tap("#home")
    page.wait_for_url("**:*/")
    page.go_back()
    page.wait_for_selector("#waiting", state="detached")
    expect(page.locator("#filter")).to_have_value("bor10010.21o")
    expect(names).to_have_text(["BOR1"])
    page.fill("#filter", "")


def test_a_large_polar_network_loads_little_at_first_and_the_rest_on_demand(
    browser, site, tmp_path
):
    root, address = site
    grid, random = Grid.covering((-180, 70, 180, 90), (2.0, 5.0)), np.random.default_rng(0)
    more = [
        StationStatus(
            f"{n:04}", "skipped", random.bytes(30).hex(), Site(*random.uniform(71, 75, 3))
        )
        for n in range(3000)
    ]
    publish(tmp_path, ["AAAA"], grid=grid, more=more)
    write_site(root / "large", tmp_path)
    page, errors, requests = visit(browser, f"{address}/large/{FOLDER}/index.html")
    loaded = [root / url.removeprefix(f"{address}/").split("?")[0] for url in requests]
    assert sum(path.stat().st_size for path in loaded) < 2_000_000

    # Longitude 0 points down from the pole, and 90° east to the right.
    page.touchscreen.tap(*on_screen(page, -10, 0))
    expect(page.locator("#reading")).to_contain_text("TECU at 80°N, 90°W")
    assert tecu(page.text_content("#reading")) == vtec_at(-90, 80, grid)
    expect(page.locator("#count")).to_have_text("50 of 3001 stations shown.")
    page.fill("#filter", "2999 ")
    expect(page.locator("#rows tr:not([hidden]) th").last).to_have_text("2999")
    page.tap("#run summary")
    expect(page.locator("#run-details")).to_contain_text("a.rnx")
    assert errors == []

    # Another run's maps are refused, and then the day's own are taken.
    other = root / "other.bin"
    other.write_bytes(gzip.compress(b'{"stamp": "other"}'))
    page.route("**/maps-0.bin*", lambda route: route.fulfill(path=other), times=1)
    page.fill("#time", "1")
    expect(page.locator("#trouble")).to_contain_text("published again")
    page.fill("#time", "0")
    expect(page.locator("#clock")).to_have_text("00:00:00 GPS")
    expected = maps(grid=grid).vtec[0, 5, list(grid.lon_deg).index(-90)]
    assert tecu(page.text_content("#reading")) == pytest.approx(expected, abs=0.011)
