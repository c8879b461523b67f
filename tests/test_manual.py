import re
from pathlib import Path

import numpy as np
import pytest

from tecproc.core.processing_settings import ProcessingSettings
from tests.archive.days import ionosphere, publish

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_one_place(page):
    for link in re.findall(r"\]\((?!https://)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        assert not anchor or anchors(target).count(anchor) == 1, link


def test_the_source_names_only_pages_that_exist():
    texts = (path.read_text("utf-8") for path in ROOT.glob("tecproc*/**/*.py"))
    named = {ROOT / name for text in texts for name in re.findall(r"docs/\w+\.md", text)}
    assert named
    assert named <= set(PAGES)


@pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
def test_the_examples_of_reading_an_archive_run(tmp_path, monkeypatch):
    science = ProcessingSettings()
    fitted = ionosphere(processing=science)
    publish(tmp_path / "archive", ["DELF", "ZEGV"], science=science, fitted=fitted)
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/data.md").read_text("utf-8")
    section = page.partition("\n## Reading an archive\n")[2].partition("\n## ")[0]
    names = {}
    density = re.search(r"```python\n(.*?)```", (ROOT / "docs/density.md").read_text(), re.DOTALL)
    exec(density[1], names)
    assert np.isfinite(names["faraday"].rotation_measure)
    for example in re.findall(r"```python\n(.*?)```", section, re.DOTALL):
        exec(example, names)
    assert names["series"].vtec.count() == 24
    assert np.isfinite(names["delay_m"])
    assert names["sweep"].stec.where(names["sweep"].from_layers).count() == 36
    assert len(names["hourly"]) == 24
    assert names["daily_mean"].count() > 0
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
