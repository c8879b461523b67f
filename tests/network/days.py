"""Runs the estimator on files without Prefect or the archive."""

from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from tecproc import open_archive
from tecproc.archive.records import Provenance
from tecproc.archive.write.changes import write_maps
from tecproc.archive.write.writer import DayWriter
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.containers import read_content
from tecproc.formats.rinex.reader import parse_observations
from tecproc.network.calibrate import calibrate_station
from tecproc.network.maps.draw import draw_maps, join_maps
from tecproc.network.solve import solve_network
from tecproc.network.thinning import thin_rays
from tecproc.orbits.orbits import parse_orbits
from tecproc.slant.signals import is_needed
from tecproc.slant.station_day import load_rays
from tests.measures import rms, share_within

EUROPE = ("BOGI", "BOR1", "BRST", "BRUX", "CEBR")


@dataclass
class Day:
    day: date
    processing: ProcessingSettings
    rays: dict

    @classmethod
    def read(cls, day, observation_files, orbit_folder, fixing=True, **settings):
        processing = ProcessingSettings(**settings)
        orbits = parse_orbits([read_content(path) for path in orbit_folder.iterdir()])
        rays = {}
        for path in observation_files:
            obs = parse_observations(read_content(path), is_needed)
            # Not every receiver tracks every system.
            if set(obs.systems) & set(processing.systems):
                rays[path.name[:4].upper()] = load_rays(
                    obs, orbits, processing, with_carriers=fixing
                )
        return cls(day, processing, rays)

    def thinned(self, names=None):
        return {
            name: thin_rays(self.rays[name], self.day, self.processing)
            for name in names or self.rays
        }

    def solve(self, names=None, **options):
        return solve_network(self.thinned(names), self.day, self.processing, **options)

    def archive_of_maps(self, solution, grid, folder):
        """An archive of the solution's maps and layers, with no station."""
        maps = join_maps(draw_maps(solution.field, grid, self.processing))
        writer, biases = DayWriter(folder, "main", self.processing, self.day), solution.biases
        changes = write_maps(writer.begin([], solution.pairs, grid), maps)
        biases = replace(biases, receivers=biases.receivers[:0], links=biases.links[:0])
        writer.commit([changes], biases, [], Provenance([], "", self.processing))
        return open_archive(folder)

    def products(self, solution, name):
        return calibrate_station(
            self.rays[name], solution.stations[name], self.day, self.processing
        )


def satellite_dcbs(solution, pair):
    table = solution.biases.satellites.query("pair == @pair")
    return table.set_index(pd.Index(SV_NAMES[table["sv"]]))


def receiver_dcbs(solution, pair):
    return solution.biases.receivers.query("pair == @pair").set_index("station")


def assert_sigmas_fit(errors, sigmas, least_rms):
    """Sigmas are neither too narrow nor too wide.

    Exact sigmas give an RMS of error / sigma of 1. A network's level error is one draw, and the
    sigmas allow for a bad one, so each test gives a `least_rms` somewhat under what it measures.
    """
    assert share_within(errors, sigmas) > 0.9
    assert rms(errors / sigmas) > least_rms
