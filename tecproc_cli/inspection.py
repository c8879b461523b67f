"""The command that describes input files."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc.errors import TecprocError
from tecproc_cli.arguments import Config, Positions
from tecproc_cli.terminal import say

if TYPE_CHECKING:
    from tecproc.sources.inspection import Inspection

_LABEL_WIDTH, _TEXT_WIDTH = 12, 86


def inspect(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders or quoted globs.")
    ],
    positions: Positions = None,
    config: Config = None,
) -> None:
    """Say what each file is, and whether it can be used."""
    from tecproc.settings import load_settings
    from tecproc.sources.files import list_files, storable
    from tecproc.sources.inspection import inspect_file

    settings = load_settings(config, positions=positions)
    if not (locations := list_files(files)):
        raise TecprocError(f"there are no files in {', '.join(files)}")
    unusable = 0
    for location in locations:
        found = inspect_file(location, settings)
        unusable += bool(found.problems)
        say("\n".join([storable(location).replace("\n", "?"), *_lines(found), ""]))
    say(f"Usable files: {len(locations) - unusable} of {len(locations)}")
    if unusable:
        raise typer.Exit(1)


def _lines(found: "Inspection") -> list[str]:
    verdict = f"no: {'; '.join(found.problems)}" if found.problems else "yes"
    notes = [("Note", note) for note in found.notes]
    return [
        f"  {label if number == 0 else '':<{_LABEL_WIDTH}}{line}"
        for label, text in [("Kind", found.kind), *found.facts, *notes, ("Usable", verdict)]
        for number, line in enumerate(textwrap.wrap(text, _TEXT_WIDTH, break_on_hyphens=False))
    ]
