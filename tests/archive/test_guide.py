import re
from pathlib import Path

import numpy as np
import pytest

from tecproc.science import Science
from tests.archive.days import publish

GUIDE = Path(__file__).parents[2] / "docs/guide.md"


@pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
def test_the_guides_examples_run(tmp_path, monkeypatch):
    publish(tmp_path / "archive", ["DELF", "ZEGV"], science=Science())
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert names["series"].vtec.count() == 24
    assert np.isfinite(names["delay_m"])
    assert len(names["hourly"]) == 24
    assert names["daily_mean"].count() > 0
