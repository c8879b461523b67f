"""The accuracy targets, and how each is measured."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from statistics import fmean

import accuracy_ambiguities as integers
import accuracy_density as density
import accuracy_live as live
import numpy as np
import pandas as pd
from accuracy_runs import COARSE_MAPS, CODE_MAP, DATA, EUROPE, WORLD, WORLD_DAY, Runs
from radar_passes import SEEDS, corrected_percent, removed_percent, within_two_sigma_percent

import tecproc
from tecproc.archive.read.reader import Archive
from tecproc.formats.observations import Observations
from tecproc.formats.products.ionex import parse_ionex
from tecproc.orbits.orbits import Orbits
from tecproc.simulation.scenario import Scenario
from tecproc.slant.rays import StationRays, station_rays
from tecproc.slant.signals import is_needed
from tecproc.sources.files import read_whole
from tecproc.sources.inventory import Inventory
from tecproc.sources.observation_files import survey_file
from tecproc.sources.station_day import read_station_day
from tecproc.station.days import files_by_day, process_day, solution_span
from tecproc.station.solution import Options
from tecproc.validation.biases import dcb_errors, published_dcbs
from tecproc.validation.day import ScoredDay
from tecproc.validation.references import BiasFiles
from tecproc.validation.report import Report, validate
from tecproc.validation.scores import errors
from tecproc.validation.slips import HARD_SLIPS, injected_slip_outcomes, jump_intactness, retention

_WUHAN = str(WORLD / "reference" / "WUM0MGXRAP_20200010000_01D_01D_ABS.BIA.gz")
_CODE_P1_C1 = str(WORLD / "reference" / "P1C12001.DCB.Z")
_CODE_PAIR = "G:C1W-C2W"
_DUTCH_NETWORK = ("DELF", "EIJS", "ROVN", "WSRA", "ZEGV", "ZIMM")
_DUTCH, _POLISH = ("DELF", "ROVN", "WSRA", "ZEGV"), ("BOGI", "BOR1")
_PARIS_NETWORK = ("BRET", "IGNF", "MELN", "MLVL", "OPMT", "PANA", "SIRT", "VITY")
_PARISIAN = ("BRET", "MELN", "PANA")
_DAYS = {
    "denmark-2020": date(2020, 6, 25),
    "storm-2003": date(2003, 10, 28),
    "equator-2024": date(2024, 1, 10),
}
_FLARE = np.datetime64("2003-10-28T10:59"), np.datetime64("2003-10-28T11:11")

Figures = Mapping[str, float]
Measure = Callable[[Runs], Figures]


@dataclass(frozen=True)
class Row:
    """A target, which is met if every figure is within its bounds, or only reported without any."""

    name: str
    figure: str
    unit: str
    measure: Measure
    most: float | None = None
    least: float | None = None


def _world(runs: Runs) -> Archive:
    return runs.archive(WORLD, [WORLD_DAY], **COARSE_MAPS)


@cache
def _world_score(runs: Runs) -> Report:
    return validate(_world(runs), WORLD_DAY, ionex=[CODE_MAP], colocated=True)


@cache
def _dcb_errors(runs: Runs, *files: str) -> pd.DataFrame:
    ours = ScoredDay(_world(runs), WORLD_DAY).dcb
    theirs = published_dcbs(BiasFiles(files).on(WORLD_DAY)[1], ours, WORLD_DAY)
    return dcb_errors(ours, theirs)


def _satellite_dcb(reference: str, pairs: str) -> Measure:
    def measure(runs: Runs) -> Figures:
        table = _dcb_errors(runs, reference)
        table = table[(table["kind"] == "satellite") & table["pair"].str.startswith(pairs)]
        return {str(pair): errors("", own["error_ns"]).value for pair, own in table.groupby("pair")}

    return measure


def _receiver_dcb(only: tuple[str, ...] = ()) -> Measure:
    def measure(runs: Runs) -> Figures:
        table = _dcb_errors(runs, CODE_MAP, _CODE_P1_C1)
        table = table[(table["kind"] == "receiver") & table["pair"].str.startswith("G")]
        score = errors("", (table[table["owner"].isin(only)] if only else table)["error_ns"])
        return {f"{score.count} receivers": score.value} if score.count else {}

    return measure


def _of_world(name: str, subject: str = "all") -> Measure:
    return lambda runs: {"": _world_score(runs).score(name, subject).value}


def _week(runs: Runs) -> Figures:
    folder, days = DATA / "week-2011", [date(2011, 10, day) for day in range(9, 15)]
    archive = runs.archive(folder, days, **COARSE_MAPS)
    report = validate(archive, days[0], days[-1], ionex=[str(folder / "reference" / "igsg*")])
    return {"": report.score("ionex_ray_vtec").value}


def _lone_station(name: str, files: str, maps: str) -> Measure:
    """RMS of one station's VTEC less a map's. `maps` is a `strftime` pattern for its name."""

    def measure(runs: Runs) -> Figures:
        folder, differences = DATA / name, []
        pieces = (survey_file(str(path), "") for path in (folder / "obs").glob(files))
        days = files_by_day(filter(None, pieces), None)
        for day in days:
            own = process_day(day, *solution_span(day, days), Options((str(folder / "orbits"),)))
            theirs = parse_ionex(read_whole(str(folder / "reference" / day.strftime(maps)))).maps
            above = theirs["vtec"].interp(lat=own.rays.site.lat_deg, lon=own.rays.site.lon_deg)
            differences.append(own.zenith.vtec - above.interp(time=own.rays.time).values)
        return {"": float(np.sqrt(np.nanmean(np.concatenate(differences) ** 2)))}

    return measure


@cache
def _dutch(runs: Runs, station: str, rival: str | None = None) -> Report:
    folder = DATA / "netherlands-2021"
    return runs.left_out(folder, date(2021, 1, 1), _DUTCH_NETWORK, station, rival)


@cache
def _european(runs: Runs, station: str, background: bool = False) -> Report:
    choices = {"background": [CODE_MAP]} if background else {}
    return runs.left_out(WORLD, WORLD_DAY, EUROPE, station, CODE_MAP, **choices)


@cache
def _paris(runs: Runs, station: str) -> Report:
    return runs.left_out(DATA / "paris-2023", date(2023, 11, 9), _PARIS_NETWORK, station)


def _paris_means(runs: Runs) -> Figures:
    return {
        label: fmean(_paris(runs, name).score(key, name).value for name in _PARISIAN)
        for label, key in (("layers", "dstec"), ("thin shell", "dstec_map"))
    }


def _between_satellites(interpolated: bool) -> Measure:
    paris = "paris-2023", _PARIS_NETWORK, _PARISIAN, interpolated
    dutch = "netherlands-2021", _DUTCH_NETWORK, _DUTCH, interpolated
    return lambda runs: (
        integers.left_out_ratio(runs, *paris) | integers.left_out_ratio(runs, *dutch)
    )


def _lone_satellite_dcbs(runs: Runs) -> Figures:
    """Percent of a lone equatorial station's GPS satellite DCBs within 2σ of CAS's."""
    folder, day, inside = DATA / "equator-2024", _DAYS["equator-2024"], []
    cas = BiasFiles([str(folder / "reference" / "CAS*")]).on(day)[1]
    for station in ("BELE", "DGAR"):
        archive = runs.archive(folder, [day], stations=(station,), systems="G", **COARSE_MAPS)
        ours = ScoredDay(archive, day).dcb.sel(pair="G:C1C-C2W")
        error = ours["satellite_dcb"].to_series() - pd.Series(cas.satellite_dcb_ns("G:C1C-C2W"))
        ratio = (error - error.mean()) / ours["satellite_dcb_sigma"].to_series()
        inside += list(ratio.dropna().abs() < 2)
    return {"": 100 * fmean(inside)}


def _dutch_mean(runs: Runs, name: str, rival: str | None = None) -> float:
    return fmean(_dutch(runs, station, rival).score(name, station).value for station in _DUTCH)


def _against_classic(runs: Runs) -> Figures:
    ours, theirs = (_dutch_mean(runs, name, "classic") for name in ("dstec_map", "dstec_map_rival"))
    return {f"{ours:.2f} / {theirs:.2f} TECU": ours / theirs}


def _against_code(stations: tuple[str, ...], background: bool, key: str = "dstec") -> Measure:
    def ratios(runs: Runs) -> Iterator[tuple[str, float]]:
        for station in stations:
            report = _european(runs, station, background)
            ours, theirs = (report.score(n, station).value for n in (key, f"{key}_rival"))
            yield f"{station}, {ours:.2f} / {theirs:.2f} TECU", ours / theirs

    return lambda runs: dict(ratios(runs))


def _dstec_coverage(runs: Runs) -> Figures:
    sets = {
        "Netherlands": {name: _dutch(runs, name, None) for name in _DUTCH},
        "BOGI and BOR1": {name: _european(runs, name, False) for name in _POLISH},
        "CEBR": {"CEBR": _european(runs, "CEBR", False)},
        "Paris": {name: _paris(runs, name) for name in _PARISIAN},
    }
    figures = {}
    for label, reports in sets.items():
        scores = [own.score("dstec_within_2_sigma", name) for name, own in reports.items()]
        figures[label] = fmean([s.value for s in scores], [s.count for s in scores])
    return figures


@cache
def _belarus(runs: Runs, map_fit: str) -> Report:
    return runs.simulated(Scenario(stations=96, hatanaka=False), map_fit=map_fit)


def _of_belarus(names: Mapping[str, str], map_fit: str = "slant") -> Measure:
    return lambda runs: {
        label: _belarus(runs, map_fit).score(name).value for label, name in names.items()
    }


def _coverage_around_the_globe(runs: Runs) -> Figures:
    """Percent of errors within 2σ over many networks, since each one's level error is one draw."""
    reports = [
        runs.simulated(
            Scenario(
                date(2024, 1 + k, 10), 6, region, seed=200 + k, activity=activity, hatanaka=False
            ),
            map_interval_s=7200,
        )
        for k, (region, activity) in enumerate(_AROUND_THE_GLOBE)
    ]
    figures = {}
    for label, name in _SIMULATED_COVERAGE.items():
        scores = [report.score(name) for report in reports]
        figures[label] = fmean([score.value for score in scores])
    return figures


def _observations(name: str) -> Iterator[tuple[str, Observations, Orbits]]:
    folder, day = DATA / name, _DAYS[name]
    orbits = tecproc.read_orbits(folder / "orbits")
    inputs = Inventory([str(folder / "obs")], [str(folder / "orbits")]).inputs(day)
    for station, files in inputs.stations.items():
        yield station, read_station_day(files, day, 30, is_needed), orbits


@cache
def _rays(name: str) -> dict[str, StationRays]:
    return {station: station_rays(obs, orbits) for station, obs, orbits in _observations(name)}


def _slips(runs: Runs) -> Figures:
    _, obs, orbits = next(_observations("denmark-2020"))
    handled = {
        f"{a},{b}": injected_slip_outcomes(obs, orbits, (a, b), seed=seed)["outcome"].isin(
            ["repaired", "split"]
        )
        for seed, (a, b) in enumerate(HARD_SLIPS)
    }
    named = {cycles: handled[cycles] for cycles in ("1,0", "1,1", "5,4")}
    figures = {"all six kinds": pd.concat(handled.values()), **named}
    return {label: 100 * own.mean() for label, own in figures.items()}


def _kept(name: str) -> Measure:
    return lambda runs: {s: 100 * retention(own).kept_share for s, own in _rays(name).items()}


def _flare(runs: Runs) -> Figures:
    tracks = [jump_intactness(station, *_FLARE) for station in _rays("storm-2003").values()]
    intact, tracked = sum(own.intact for own in tracks), sum(own.tracked for own in tracks)
    return {f"{intact} of {tracked}": 100 * intact / tracked}


def _radar(source: str, *parts: str) -> Measure:
    return lambda runs: {p: removed_percent(runs, source, p) for p in parts}


def _radar_gain(runs: Runs) -> Figures:
    return {
        label: removed_percent(runs, "density", "day", seeds)
        - removed_percent(runs, "receivers", "day", seeds)
        for label, seeds in {"all seeds": SEEDS, "seeds 5 to 8": SEEDS[4:]}.items()
    }


def _radar_spread(runs: Runs) -> Figures:
    return {
        f"{source}, {label}": pick(removed_percent(runs, source, "day", [seed]) for seed in SEEDS)
        for source in ("receivers", "density")
        for label, pick in (("worst", min), ("best", max))
    }


_SIMULATED_COVERAGE = {
    "maps": "truth_map_within_2_sigma",
    "satellite DCBs": "truth_satellite_dcb_within_2_sigma",
    "receiver DCBs": "truth_receiver_dcb_within_2_sigma",
}
# fmt: off
# Regions, and their factors on the F layer.
_AROUND_THE_GLOBE = (
    ((20, 50, 30, 56), 0.5), ((-122, 44, -112, 50), 1.5), ((-76, -14, -68, -6), 1.0),
    ((-150, 60, -138, 66), 1.0), ((112, 24, 120, 30), 0.7), ((168, -46, 176, -39), 0.4),
    ((30, -4, 38, 4), 2.0), ((8, 38, 17, 45), 1.2), ((20, -33, 29, -26), 0.8),
    ((-84, 26, -76, 33), 0.3), ((74, 16, 82, 23), 1.5), ((136, 36, 144, 43), 1.0),
)
ROWS = (
    Row("dcb-gps", "GPS satellite DCB against CODE", "ns RMS",
        _satellite_dcb(CODE_MAP, _CODE_PAIR), 0.10),
    Row("dcb-galileo", "Galileo satellite DCB against Wuhan", "ns RMS",
        _satellite_dcb(_WUHAN, "E"), 0.3),
    Row("dcb-beidou", "BeiDou satellite DCB against Wuhan", "ns RMS",
        _satellite_dcb(_WUHAN, "C"), 0.6),
    Row("dcb-receivers", "GPS receiver DCB against CODE", "ns RMS",
        _receiver_dcb(), 0.7),
    Row("dcb-europe", "GPS receiver DCB against CODE, in Europe", "ns RMS",
        _receiver_dcb(EUROPE), 0.35),
    Row("vtec-code", "VTEC against CODE's map, rays above 30°", "TECU RMS",
        _of_world("ionex_ray_vtec"), 2.0),
    Row("vtec-igs", "VTEC against the IGS map, `week-2011`", "TECU RMS", _week, 2.5),
    Row("station-igs", "One-station VTEC at BRUS against the IGS map, `week-2011`", "TECU RMS",
        _lone_station("week-2011", "brus*", "igsg%j0.11i.gz"), 2.5),
    Row("station-code", "One-station VTEC at BRUX against CODE's map, two days", "TECU RMS",
        _lone_station("global-2020", "BRUX*", "codg%j0.20i.Z"), 1.5),
    Row("negative", "Negative STEC", "%", _of_world("negative_stec"), 0.1),
    Row("colocated", "STEC between AREG and AREQ, above 20°", "TECU RMS",
        _of_world("colocated_stec", "AREG-AREQ"), 0.7),
    Row("dstec-netherlands", "Mean dSTEC of DELF, ROVN, WSRA and ZEGV, `netherlands-2021`", "TECU",
        lambda runs: {"": _dutch_mean(runs, "dstec")}, 0.11),
    Row("dstec-europe", "dSTEC left out of the European five, as a share of CODE's", "",
        _against_code(_POLISH, background=False), 0.24),
    Row("dstec-far", "The same for CEBR, 900 km from the others", "",
        _against_code(("CEBR",), background=False), 0.70),
    Row("dstec-background", "The same with CODE's map as `--background`", "",
        _against_code(("BOR1", "CEBR"), background=True), 0.70),
    Row("dstec-paris", "Mean dSTEC of BRET, MELN and PANA, `paris-2023`", "TECU", _paris_means),
    Row("shell-netherlands", "`dstec-netherlands` through the `slant` maps", "TECU",
        lambda runs: {"": _dutch_mean(runs, "dstec_map")}, 0.25),
    Row("shell-classic", "The same, as a share of `classic`'s", "", _against_classic, 0.5),
    Row("shell-europe", "`dstec-europe` through the `slant` maps", "",
        _against_code(_POLISH, background=False, key="dstec_map"), 0.55),
    Row("shell-background", "`dstec-background` through the `slant` maps", "",
        _against_code(("BOR1", "CEBR"), background=True, key="dstec_map"), 1.05),
    Row("fixed-paris", "Samples above 20° with fixed ambiguities, `paris-2023`", "%",
        lambda runs: integers.fixed_percent(runs, "paris-2023"), least=90),
    Row("fixed-netherlands", "The same for `netherlands-2021`", "%",
        lambda runs: integers.fixed_percent(runs, "netherlands-2021"), least=70),
    Row("fixed-storms", "Wrong fixes in four simulated storms", "%",
        integers.wrong_in_storms_percent, 0.1),
    Row("fixed-rtklib", "Fixes that differ from RTKLIB's, `paris-2023`", "%",
        integers.wrong_against_rtklib_percent, 1),
    Row("fixed-left-out", "Left-out error of STEC between satellites, fixed over float", "",
        _between_satellites(interpolated=False), 1),
    Row("fixed-interpolated", "The same, predicted by a plane through the stations' STEC", "",
        _between_satellites(interpolated=True), 1),
    Row("fixed-simulated", "`fixed-left-out` against the truth of simulated networks", "",
        integers.simulated_left_out_ratio, 1),
    Row("sigma-lone", "Lone equatorial stations' GPS satellite DCBs within 2σ of CAS's", "%",
        _lone_satellite_dcbs, 98, 90),
    Row("sigma-dstec", "Left-out dSTEC within 2σ", "%", _dstec_coverage, 98, 90),
    Row("sigma-colocated", "AREG less AREQ within 2σ, full `stec_sigma`", "%",
        _of_world("colocated_within_2_full_sigma", "AREG-AREQ"), 98, 90),
    Row("sigma-colocated-unshared", "AREG less AREQ within 2σ, phase noise alone", "%",
        _of_world("colocated_within_2_unshared_sigma", "AREG-AREQ")),
    Row("sigma-simulated", "Simulated maps and DCBs within 2σ, 96 stations over Belarus", "%",
        _of_belarus(_SIMULATED_COVERAGE), 98, 90),
    Row("sigma-networks", "The same over twelve simulated networks of six stations", "%",
        _coverage_around_the_globe, 98, 90),
    Row("slips", "Injected slips above 20° repaired or split, `denmark-2020`", "%",
        _slips, least=99),
    Row("kept-denmark", "Samples above 20° kept, `denmark-2020`", "%",
        _kept("denmark-2020"), least=98),
    Row("kept-storm", "Samples above 20° kept, `storm-2003`", "%", _kept("storm-2003"), least=90),
    Row("flare", "Tracks that keep the flare's jump in one unaltered arc", "%", _flare, least=90),
    Row("kept-equator", "Samples above 20° kept, `equator-2024`", "%", _kept("equator-2024")),
    Row("maps-simulated", "Simulated 96 stations over Belarus, maps inside the network", "TECU RMS",
        _of_belarus({"": "truth_map_vtec"}), 1.0),
    Row("maps-vertical", 'The same with `map_fit = "vertical"`', "TECU RMS",
        _of_belarus({"": "truth_map_vtec"}, "vertical"), 1.0),
    Row("live-cold", "Replayed `netherlands-2021` less the daily STEC, from the third hour",
        "TECU RMS", live.cold_tecu, 1.5),
    Row("live-active", "The same for `paris-2023`, near solar maximum", "TECU RMS",
        live.active_tecu),
    Row("live-warm", "The same in Europe on 2020-01-02, started from the day before", "TECU RMS",
        live.warm_tecu, 0.7),
    Row("live-sigma", "Those differences within 2σ", "%", live.warm_percent, 98, 90),
    Row("live-simulated", "Live STEC less simulated truth, cold, from the third hour", "TECU RMS",
        live.simulated_tecu),
    Row("live-fixed", "GPS samples above 20° that are fixed live", "%", live.fixed_percent),
    Row("live-wrong", "Wrong live fixes in those simulations", "%", live.wrong_percent, 0.1),
    Row("density-peak", "Simulated NmF2's RMS error inside a network, over the climatology's", "",
        density.peak_ratio, 0.5),
    Row("density-height", "Simulated hmF2's error, without an ionosonde", "km RMS",
        density.height_km),
    Row("density-ionosonde", "The same within 500 km of one", "km RMS",
        density.sounded_height_km, 15),
    Row("density-sigma", "Simulated errors within 2σ", "%", density.within_percent, 98, 90),
    Row("density-sigma-others", "The same of other values", "%", density.others_within_percent),
    Row("density-integral", "Rays whose summed density is within 3% or 0.3 TECU of `stec_at`", "%",
        density.agreeing_percent, least=100),
    Row("radar-day", "Simulated radar at 143 MHz, RMS range-rate error removed by day", "%",
        _radar("receivers", "day"), least=68),
    Row("radar-night", "The same by night, and on all passes", "%",
        _radar("receivers", "night", "all")),
    Row("radar-density", "The same with an archive's density, by day", "%",
        _radar("density", "day"), least=85),
    Row("radar-density-night", "And by night", "%", _radar("density", "night"), least=65),
    Row("radar-sigma", "What is left, within 2σ", "%", within_two_sigma_percent, 98, 90),
    Row("radar-maps", "Removed with maps and `--share-below 0.9`", "%",
        _radar("maps", "day", "night", "all")),
    Row("radar-gain", "Removed by day with an archive, less with one receiver per site", "points",
        _radar_gain, least=0),
    Row("radar-seeds", "Removed by day, for single seeds", "%", _radar_spread),
    Row("radar-corrected", "Simulated radar samples that get a correction", "%", corrected_percent),
)
# fmt: on
