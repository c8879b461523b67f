import re
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from tecproc.science import Science
from tests.archive.days import publish

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page):
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(example, names)
    return names


@pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
def test_the_guides_examples_run(tmp_path, monkeypatch):
    publish(tmp_path / "archive", ["DELF", "ZEGV"], science=Science())
    monkeypatch.chdir(tmp_path)
    names = run_examples("guide.md")
    assert names["series"].vtec.count() == 24
    assert np.isfinite(names["delay_m"])
    assert len(names["hourly"]) == 24
    assert names["daily_mean"].count() > 0


def test_the_example_of_a_picture_runs(tmp_path, monkeypatch):
    publish(tmp_path / "tec", ["DELF"], date(2024, 3, 20))
    monkeypatch.chdir(tmp_path)
    run_examples("plots.md")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
