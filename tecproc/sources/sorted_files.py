"""Sorts files by what they hold: role, station and day."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache

from tecproc.core.errors import TecprocError
from tecproc.sources.files import PinnedFile, file_name, list_files
from tecproc.sources.index import Facts, Index, Survey
from tecproc.sources.names import named_as_observations
from tecproc.sources.observation_files import ObservationFiles
from tecproc.sources.orbit_files import OrbitFiles
from tecproc.sources.product_files import ProductFiles

ROLES = ("obs", "orbits", "biases", "background")


class SortedFiles:
    """The files of some places for each role, as the `index` knows them."""

    def __init__(self, places: Mapping[str, Sequence[str]], index: Index, strict: bool) -> None:
        obs, orbits = list_files(places["obs"], index), list_files(places["orbits"], index)
        self._places, self._listed = places, {"obs": obs, "orbits": orbits}
        self._observations = ObservationFiles(obs, index)
        self._orbits = OrbitFiles(sorted({*orbits, *_bundled_orbits(obs, index)}), index)
        self._products = {
            "biases": ProductFiles(places["biases"], "biases", index, strict),
            "background": ProductFiles(places["background"], "background", index, strict),
        }
        # A day is asked for several times, and choosing may mean reading files.
        self._recent = lru_cache(16)(self._choose)

    def on(self, day: date, stations: Sequence[str]) -> dict[tuple[str, str], list[str]]:
        """Paths by role and station."""
        return dict(self._recent(day, tuple(stations)))

    def _choose(self, day: date, stations: Sequence[str]) -> dict[tuple[str, str], list[str]]:
        paths = {("obs", name): some for name, some in self._observations.on(day, stations).items()}
        paths["orbits", ""] = self._orbits.on(day)
        paths |= {(role, ""): files.covering(day) for role, files in self._products.items()}
        return {key: some for key, some in paths.items() if some}

    def describe(self, role: str, day: date) -> str:
        if self._places[role] and self._listed.get(role) == []:
            return f"there are no files in {', '.join(self._places[role])}"
        if role in self._products:
            return self._products[role].describe()
        return (self._observations if role == "obs" else self._orbits).describe(day)

    def notes(self, day: date, stations: Iterable[str]) -> list[str]:
        return [*self._orbits.problems(day), *self._observations.notes(stations)]


def survey(path: str, role: str, day: date) -> Facts:
    """All that sorting and pinning will ask about a file, or about a bundle's members."""
    index, places = Survey({}), {own: [path] * (own == role) for own in ROLES}
    for location in list_files([path], index):
        PinnedFile.at(location, index)
    with suppress(TecprocError):  # It is among the facts, and is raised again when they are used.
        SortedFiles(places, index, strict=False).on(day, ())
    return index.facts


def _bundled_orbits(obs: Iterable[str], index: Index) -> list[str]:
    """What else came in bundles of observations. `OrbitFiles` picks the orbits out of it."""
    others = (location for location in obs if not named_as_observations(file_name(location)))
    return [location for location in others if str(index.stored_path(location)) != location]
