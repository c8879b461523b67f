"""Whether a day is sound, and which of its stations are at fault."""

from dataclasses import dataclass
from datetime import date

from tecproc.archive.read.caveats import DayCaveats
from tecproc.archive.read.checks import day_flags, station_faults
from tecproc.archive.read.reader import Archive, caveats_on, provisional_days, snapshot_of
from tecproc.archive.schema import day_number
from tecproc.core.caveats import PROVISIONAL
from tecproc.settings import MIN_STATION_SHARE


@dataclass(frozen=True)
class Verdict:
    caveats: DayCaveats
    flags: list[str]
    # What is wrong, by station.
    faults: dict[str, list[str]]
    provisional: bool = False

    @classmethod
    def of(cls, archive: Archive, day: date) -> "Verdict":
        snapshot, number = snapshot_of(archive), day_number(day)
        faults = station_faults(snapshot.record(number, "status"))
        provisional = bool(provisional_days(archive, day, day))
        return cls(caveats_on(archive, day), flags_on(archive, day), faults, provisional)

    @property
    def sentences(self) -> list[str]:
        return self.caveats.sentences() + [PROVISIONAL] * self.provisional

    @property
    def grade(self) -> str:
        if self.flags or self.caveats.partial:
            return "unsound"
        return "usable" if self.faults else "sound"

    @property
    def headline(self) -> str:
        if self.grade == "sound":
            return "This day is sound: it is whole, passed its checks, and no station is at fault."
        findings = ["it is partial"] * self.caveats.partial
        if n := len(self.flags):
            findings.append(f"it failed {n} check{'s' * (n > 1)}")
        if n := len(self.faults):
            findings.append(f"{n} {'stations are' if n > 1 else 'station is'} at fault")
        opening = "usable, but" if self.grade == "usable" else "not sound:"
        return f"This day is {opening} {'; '.join(findings)}."


def flags_on(archive: Archive, day: date) -> list[str]:
    share = archive.provenance(day).details.get("min_station_share", MIN_STATION_SHARE)
    return day_flags(snapshot_of(archive), day_number(day), share)
