"""A cache of facts about local files, each kept until its file changes."""

import json
import os
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tecproc.core.errors import TecprocError

# Raise this when a remembered fact comes to be worked out differently.
_FILE_NAME = "index-3.sqlite"
_MOST_FACTS = 10_000_000
_BATCH = 1000
# File times are coarse: a file this young could change again and keep its stamp.
SETTLING_S = 2.0

# By location and topic: a fact, or the error that came in its place.
Facts = dict[str, dict[str, Any]]


def stored_path(location: str) -> Path:
    """The file on disk: for a member such as `day.zip/brux0010.20o`, its bundle."""
    path = Path(location)
    try:
        path.stat()
    except NotADirectoryError:
        return next((parent for parent in path.parents if parent.is_file()), path)
    except OSError:
        pass
    return path


def local_stamp(path: str) -> str:
    """A text that changes when the file does. Empty if the file is too new to be sure."""
    try:
        stat = stored_path(path).stat()
    except OSError:
        return ""
    if time.time() - stat.st_ctime < SETTLING_S:
        return ""
    return f"{stat.st_size}-{stat.st_mtime_ns}-{stat.st_ctime_ns}"


class Index:
    """The cache, in SQLite. Without a folder, or with a broken one, nothing is cached."""

    def __init__(self, folder: Path | None = None) -> None:
        self._lock = threading.Lock()
        self._unsaved: dict[bytes, tuple[str, str]] = {}
        self._database = _open(folder) if folder else None

    def about(self, location: str, topic: str, learn: Callable[[], Any]) -> Any:
        """What `learn` gives for a local file, which must be JSON. Errors are not remembered."""
        if not self._database or not (stamp := local_stamp(location)):
            return learn()
        if known := self.recall(f"{topic} {location}", stamp):
            return json.loads(known)
        fact = learn()
        self.remember(f"{topic} {location}", stamp, json.dumps(fact))
        return fact

    def vouches_for(self, path: str) -> bool:
        """Whether this is known to be a file, which then need not be on this machine."""
        return False

    def stored_path(self, location: str) -> Path:
        return stored_path(location)

    def recall(self, subject: str, stamp: str) -> str | None:
        key, query = os.fsencode(subject), "SELECT stamp, fact FROM facts WHERE subject = ?"
        with self._lock, suppress(sqlite3.Error):
            row = self._unsaved.get(key)
            if not row and self._database:
                row = self._database.execute(query, (key,)).fetchone()
            return row[1] if row and row[0] == stamp else None
        return None

    def remember(self, subject: str, stamp: str, fact: str) -> None:
        with self._lock:
            self._unsaved[os.fsencode(subject)] = stamp, fact
        if len(self._unsaved) >= _BATCH:
            self.save()

    def save(self) -> None:
        with self._lock:
            rows = [(key, *row) for key, row in self._unsaved.items()]
            self._unsaved.clear()
            if rows and self._database:
                with suppress(sqlite3.Error), self._database as database:
                    database.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?, ?)", rows)
                    oldest = "DELETE FROM facts WHERE rowid <= (SELECT max(rowid) FROM facts) - ?"
                    database.execute(oldest, (_MOST_FACTS,))


class Survey(Index):
    """All that is learnt about some downloads. It answers for them on any other machine."""

    def __init__(self, facts: Facts) -> None:
        super().__init__()
        self.facts = facts

    def about(self, location: str, topic: str, learn: Callable[[], Any]) -> Any:
        if topic not in (known := self.facts.setdefault(location, {})):
            try:
                known[topic] = learn()
            except TecprocError as error:
                known[topic] = error
        if isinstance(known[topic], TecprocError):
            raise known[topic]
        return known[topic]

    def vouches_for(self, path: str) -> bool:
        return "members" in self.facts.get(path, ())

    def stored_path(self, location: str) -> Path:
        bundles = (path for path in Path(location).parents if self.vouches_for(str(path)))
        return next(bundles, Path(location))


def _open(folder: Path) -> sqlite3.Connection | None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(folder / _FILE_NAME, check_same_thread=False)
        database.execute("CREATE TABLE IF NOT EXISTS facts (subject PRIMARY KEY, stamp, fact)")
    except (OSError, sqlite3.Error):
        return None
    return database
