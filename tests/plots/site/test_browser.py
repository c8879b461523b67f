import threading
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

from tecproc import open_archive
from tecproc.archive.records import StationStatus
from tecproc.exports.mirror.files import open_mirror
from tecproc.grid import Grid
from tecproc.live.network import Map
from tecproc.plots.site.histories import Histories, folder_of
from tecproc.plots.site.live import LiveMaps
from tecproc.publishing import publish
from tests.archive import days
from tests.plots.report.conftest import browser  # noqa: F401
from tests.plots.site.test_update import broken_links

ODD_NAME, ODD_REASON = "../../<i>x</i>", "<img src=x onerror=alert(1)>"
PAGES = (
    *("", "calendar/", "calendar/2020/", "downloads/", "cite/", "stations/", "satellites/"),
    *("stations/DELF/", "satellites/G07/", f"stations/{folder_of(ODD_NAME)}/", "days/2021-01-01/"),
)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its folder, and its address below the top of a plain server."""
    top = tmp_path_factory.mktemp("site")
    archive, out = str(top / "archive"), top / "pub" / "tec"
    for n in (-2, -1, 0, 3):
        more = [StationStatus(ODD_NAME, "skipped", ODD_REASON)] * (n == 0)
        days.publish(archive, ["BRUX", "DELF"], days.DAY + timedelta(n), n + 2, more=more)
    publish(open_archive(archive), str(out), ["vtec"])
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=top)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield out, f"http://127.0.0.1:{server.server_port}/pub/tec/"
        server.shutdown()


@pytest.fixture
def visit(browser, site):  # noqa: F811
    """Opens a page on a phone, without a cache, and checks what every page must keep to."""
    context = browser.new_context(viewport={"width": 320, "height": 700}, has_touch=True)
    page, faults, sizes = context.new_page(), [], []
    page.route("**", lambda r: r.continue_() if r.request.url.startswith(site[1]) else foreign(r))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("response", lambda answer: sizes.append(int(answer.headers.get("content-length", 0))))

    def foreign(route):
        faults.append(route.request.url)
        route.abort()

    def opened(folder):
        sizes.clear()
        page.goto(f"{site[1]}{folder}index.html", wait_until="networkidle")
        assert 0 < sum(sizes) < 2_000_000, folder
        assert page.evaluate("document.documentElement.scrollWidth") <= 320, folder
        return page

    yield opened
    context.close()
    assert not faults


def test_every_page_is_light_fits_a_phone_and_keeps_text_as_text(site, visit):
    assert not broken_links(site[0])
    for folder in PAGES:
        page = visit(folder)
        assert not page.locator("i, img[src=x]").count()
        if "x-" in folder:
            expect(page.locator("h1")).to_have_text(f"Station {ODD_NAME}")
            expect(page.locator("#caveats")).to_contain_text(ODD_REASON)


def test_from_the_first_page_to_a_day_of_a_station(site, visit):
    page = visit("")
    expect(page.locator("pre")).to_contain_text(f'xr.open_zarr("{site[1]}vtec.zarr")')
    expect(page.locator("#departure")).to_contain_text("has 3 of the past 27 days")
    page.get_by_role("link", name="Stations").tap()
    page.fill("#find", "delf00nld ")
    page.locator("#names a:visible").tap()
    page.locator("canvas").last.tap(position={"x": 55, "y": 50})
    expect(page.locator(".reading").last).to_contain_text("2020-12-30: 1 ± 0.2 ns")
    page.select_option("#period", "2021")
    expect(page.locator(".reading").last).to_contain_text("2021-01-04: 6 ± 0.2 ns")
    page.locator(".reading a").last.tap()
    page.locator("[rel=prev]").tap()
    expect(page).to_have_url(f"{site[1]}days/2021-01-01/index.html")


def test_ten_years_of_a_station_are_light(site, visit):
    pairs = {f"{system}:C1C-C{band}Q": [-12.345, 0.123] for system in "GECJ" for band in "25"}
    values = pairs | {"vtec": [10.1, 45.6, 101.2], "notes": "simulated, partial, provisional"}
    with open_mirror(str(site[0])) as files:
        for year in range(2010, 2020):
            new = {date(year, 1, 1) + timedelta(n): {"LONG": values} for n in range(365)}
            Histories(files, "stations").update(year, new, new)
    page = visit("stations/LONG/")
    expect(page.locator("canvas")).to_have_count(9)
    expect(page.locator("#caveats")).to_contain_text("3650 days are simulated")


def test_the_first_page_shows_the_live_map_once_there_is_one(visit, site):
    expect(visit("").locator("#live")).to_be_hidden()
    grid = Grid.covering((0, 50, 4, 53), (1, 1))
    values = {"vtec": np.arange(20.0).reshape(4, 5), "vtec_sigma": np.full((4, 5), 1.25)}
    # The mirror's own writer does not hold it up.
    with open_mirror(str(site[0])), closing(LiveMaps(str(site[0]), pytest.fail)) as maps:
        maps.show(Map(1_300_000_020, grid, values).dataset())
    section = visit("").locator("#live")
    expect(section).to_contain_text("Live: 2021-03-17 07:07 GPS time")
    expect(section.locator(".warning")).to_be_visible()
    assert section.locator("img").evaluate("image => image.naturalWidth") > 300
    (site[0] / "live/now.js").write_bytes(b"")
