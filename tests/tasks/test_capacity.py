from types import SimpleNamespace

import pytest

from tecproc.core.processing_settings import ProcessingSettings
from tecproc.sources.day_inputs import DayInputs
from tecproc_tasks.capacity import DaySize, WorkerSize, days_at_once
from tests.flows.days import DAYS

GIB = 1 << 30


def size(stations, interval_s=30):
    inputs = DayInputs(DAYS[0], dict.fromkeys(map(str, range(stations)), ()), (), ())
    processing = ProcessingSettings(interval_s=interval_s)
    return DaySize.of(SimpleNamespace(inputs=inputs, processing=processing))


@pytest.mark.parametrize(
    ("workers", "gib", "day", "flow_gib", "days"),
    [
        (2, 3, size(16), 8, 4),
        (100, 4, size(16), 8, 102),
        (100, 0, size(16), 8, 102),
        (100, 4, size(16), 1, 31),
        (100, 4, size(5000), 8, 8),
        (100, 4, size(100, interval_s=1), 8, 14),
        (2, 3, size(5000), 8, 2),
        (0, 3, size(16), 8, 2),
        (100, 4, None, 8, 2),
    ],
)
def test_days_at_once_follow_the_cluster_and_the_network(workers, gib, day, flow_gib, days):
    assert days_at_once([WorkerSize(1, gib * GIB)] * workers, day, flow_gib * GIB) == days
