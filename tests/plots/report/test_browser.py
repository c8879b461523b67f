"""The page in headless Chromium, against the values that were put in the archive."""

import numpy as np
import pytest

from tecproc.archive.read.reader import open_archive
from tecproc.archive.records import StationStatus
from tecproc.core.geometry import Site
from tecproc.plots.report.page import write_report
from tests.archive.days import DAY, GRID, assert_close, maps, products, publish

NAME = "<b>A</b>&lt;%{x}"
REASON = '</script><img src="x.png" onerror="document.title=1"> <!-- {{ 7*7 }} \u202e'


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    skipped = StationStatus("SKIP", "skipped", REASON, Site(50, 5, 0), notes=[REASON])
    publish(folder / "archive", [NAME, "BBBB"], more=[skipped, StationStatus("GONE", "missing")])
    path = folder / "day.html"
    write_report(open_archive(folder / "archive"), DAY, path)
    page, complaints, requests = browser.new_page(), [], []
    page.on("console", lambda m: m.type in ("error", "warning") and complaints.append(m.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("#waiting", state="detached")
    return page, complaints, requests, path


@pytest.fixture
def page(opened):
    """Whatever a test does, the console stays clean and nothing else is requested."""
    page, complaints, requests, path = opened
    yield page
    assert complaints == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def drawn(page, chart, what):
    return page.locator(f"#{chart}").evaluate(f"chart => chart.data{what}")


def test_the_slider_changes_the_map_and_not_its_scale(page):
    pictures = set()
    for frame, time in ((0, "00:00:00"), (59, "23:36:00")):
        page.fill("#time", str(frame))
        assert page.text_content("#map .gtitle") == f"{DAY} {time} GPS"
        assert_close(drawn(page, "map", "[0].z"), maps().vtec[frame], step=0.011)
        assert (drawn(page, "map", "[0].zmin"), drawn(page, "map", "[0].zmax")) == (0, 100)
        pictures.add(page.get_attribute("#map .hm image", "href"))
    assert len(pictures) == 2
    assert drawn(page, "map", "[0].x") == list(GRID.lon_deg)
    assert drawn(page, "map", "[0].y") == list(GRID.lat_deg)
    assert page.text_content("#map .cbtitle") == "VTEC (TECU)"
    page.select_option("#field", "vtec_sigma")
    assert_close(drawn(page, "map", "[0].z"), maps().vtec_sigma[59], step=0.011)
    assert page.locator(".thinned, .warning").count() == 0


def test_series_and_biases_are_the_archives(page):
    page.select_option("#station", "BBBB")
    assert_close(drawn(page, "series", "[1].y"), products("BBBB").vtec, step=0.011)
    assert_close(drawn(page, "series", "[1].x"), np.arange(288) / 12, step=0)
    for chart, names, values, sigma in (
        ("satellite", ["G07"], [1.25], 0.1),
        ("link", ["R02"], [-1], 0.3),
    ):
        assert page.locator(f"#{chart} .xtick text").all_text_contents() == names
        assert drawn(page, chart, "[0].y") == pytest.approx(values)
        assert drawn(page, chart, "[0].error_y.array") == pytest.approx([sigma])
    assert drawn(page, "receiver", "[0].y") == pytest.approx([0, 1])


def test_text_from_files_stays_text(page):
    page.select_option("#station", NAME)
    assert page.text_content("#series .gtitle") == f"VTEC above {NAME}, ±1 sigma"
    assert page.locator("#receiver .xtick text").all_text_contents() == [NAME, "BBBB"]
    page.locator("#map").evaluate("m => Plotly.Fx.hover(m, [{curveNumber: 4, pointNumber: 0}])")
    assert page.text_content("#map .hovertext").startswith(NAME)
    rows = page.locator("#stations tbody tr:visible")
    assert rows.locator("th").all_text_contents() == ["SKIP", "GONE", NAME, "BBBB"]
    page.fill("#filter", "onerror")
    shown = REASON.replace("\u202e", "\\u202e")
    assert rows.locator("div").all_text_contents() == [shown, "", shown]
    assert page.locator("img").count() == 0


def test_the_policy_refuses_other_scripts_and_requests(opened):
    page, complaints, *_ = opened
    page.evaluate("""() => {
        const script = document.createElement("script");
        script.textContent = "window.ran = true";
        document.head.append(script);
    }""")
    assert page.evaluate("window.ran") is None
    assert page.evaluate("fetch('data:,x').then(() => 'allowed', () => 'refused')") == "refused"
    complaints.clear()


def test_a_zoom_outlasts_the_slider(page):
    def longitudes():
        return page.locator("#map").evaluate("map => map.layout.xaxis.range")

    whole, area = longitudes(), page.locator("#map .nsewdrag")
    corners = {"source_position": {"x": 50, "y": 50}, "target_position": {"x": 200, "y": 200}}
    area.drag_to(area, force=True, **corners)  # Plotly covers the page during a drag.
    zoomed = longitudes()
    page.fill("#time", "7")
    assert longitudes() == zoomed != whole
    page.click("#map [data-title='Reset axes']")
    assert longitudes() == pytest.approx(whole)


@pytest.mark.parametrize("width", [320, 1280])
def test_the_toolbar_covers_no_title(page, width):
    page.set_viewport_size({"width": width, "height": 720})
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    for chart in ("map", "series", "satellite"):
        bar, title = (page.locator(f"#{chart} .{c}").bounding_box() for c in ("modebar", "gtitle"))
        assert bar["y"] + bar["height"] <= title["y"] + 1
        assert title["x"] + title["width"] <= width
