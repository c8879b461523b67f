"""Keeps the mirror current, if the settings name one. Its libraries are imported only then."""

from logging import getLogger

from tecproc.archive.read.reader import Archive
from tecproc.core.errors import TecprocError
from tecproc.settings import Settings
from tecproc_tasks.quality import newest_snapshot

_log = getLogger("tecproc.stages")


def check_mirror(settings: Settings) -> None:
    if settings.mirror:
        from tecproc.publishing import require_possible

        require_possible(settings.mirror, settings.mirror_entries)


def update_mirror(settings: Settings) -> None:
    snapshot = settings.mirror and newest_snapshot(settings.archive or "", settings.version)
    if not (settings.mirror and snapshot and snapshot.days.size):
        return
    from tecproc.publishing import publish

    _log.info("Updating the mirror")
    archive = Archive(snapshot, settings.version)
    try:
        done = publish(archive, settings.mirror, settings.mirror_entries, settings.mirror_site)
    except TecprocError as error:
        raise TecprocError(
            f"the archive is sound, but its mirror is out of date: {error}"
        ) from None
    if done.rebuilt:
        _log.warning("The mirror's readers must open these again: %s", ", ".join(done.rebuilt))
