"""What keeps a commit light with thousands of stations."""

import pickle

import icechunk

from tecproc.archive.read.reader import open_archive
from tecproc.archive.write.changes import merged
from tecproc.archive.write.writer import DayWriter
from tests.archive.days import DAY, GRID, PAIRS, SCIENCE, assert_day, publish

NAMES = [f"{number:04}" for number in range(1100)]


def test_a_stations_target_does_not_grow_with_the_network(tmp_path):
    target = DayWriter(tmp_path, "main", SCIENCE, DAY).begin(NAMES, PAIRS.values(), GRID)
    own = target.for_station(NAMES[-1])
    assert own.slots == {NAMES[-1]: len(NAMES) - 1}
    assert len(pickle.dumps(own)) < len(pickle.dumps(target)) - 5 * len(NAMES)


def test_changes_merged_elsewhere_give_the_same_day(tmp_path, monkeypatch):
    def commit_merged(writer, changes, *records):
        changes = merged(changes)
        assert [bool(change.fork) for change in changes] == [True, False, False]
        return commit(writer, changes, *records)

    DayWriter(tmp_path, "main", SCIENCE, DAY).begin(NAMES, PAIRS.values(), GRID)
    commit, far_apart = DayWriter.commit, [NAMES[0], NAMES[-1]]
    before = set(tmp_path.glob("manifests/*"))
    monkeypatch.setattr(DayWriter, "commit", commit_merged)
    publish(tmp_path, far_apart)
    assert_day(open_archive(tmp_path), far_apart)
    # One for each of nine arrays; Icechunk 2 splits the stations' two.
    expected = 9 if icechunk.__version__.startswith("1.") else 11
    assert len(set(tmp_path.glob("manifests/*")) - before) == expected
