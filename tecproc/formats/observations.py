"""A receiver's observations in memory, whichever format they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tecproc.core.arrays import Floats, Ints, Times

# Given a system letter and an observable's code, whether to decode it.
Wanted = Callable[[str, str], bool]


@dataclass(frozen=True)
class ObservationHeader:
    """What a file says about itself."""

    version: float
    marker_name: str = ""
    receiver_type: str = ""
    # As written, even 0 0 0; None when absent.
    position_ecef_m: tuple[float, float, float] | None = None
    # The scale that the file's epochs were written in.
    time_system: str = "GPS"
    glonass_channels: Mapping[str, int] = field(default_factory=dict)
    # Every declared observable by system, decoded or not.
    codes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # A comment begins with SIMULATED DATA, as in the files of `tecproc simulate`.
    simulated: bool = False
    receiver_number: str = ""
    receiver_firmware: str = ""
    # Its number and type.
    antenna: str = ""
    # It was decoded from RTCM 3 messages, and is not a RINEX file's.
    from_stream: bool = False

    @property
    def equipment(self) -> dict[str, str]:
        """The stated parts on which the code biases depend, in one spelling."""
        parts = {
            "receiver": self.receiver_type,
            "receiver's number": self.receiver_number,
            "firmware": self.receiver_firmware,
            "antenna": self.antenna,
        }
        return {part: " ".join(name.upper().split()) for part, name in parts.items() if name}


@dataclass(frozen=True)
class SystemRecords:
    """One constellation's measurements: a row per satellite and epoch, sorted in that order.

    Codes are as the file names them (`P2`, `C2W`), except that BeiDou B1I is always band 2.
    Code is in metres and phase in cycles; missing is NaN.
    """

    prn: Ints
    epoch: Ints
    values: Mapping[str, Floats]
    # The loss-of-lock digit of each phase code in `values`; 0 where blank.
    loss_of_lock: Mapping[str, Ints]


@dataclass(frozen=True)
class Observations:
    """Measurements at strictly increasing epochs, in GPS time."""

    name: str
    header: ObservationHeader
    time: Times
    systems: Mapping[str, SystemRecords]
    # Epochs at which all phases may have broken: a power failure, a new site, a header change.
    restarts: tuple[int, ...] = ()
    # Header records from inside the file, as the whole header in force from an epoch onward.
    header_changes: tuple[tuple[int, ObservationHeader], ...] = ()
    # What was dropped or repaired while reading, for the user.
    notes: tuple[str, ...] = ()
    # When each epoch was measured, if some were moved onto a sampling grid that they miss.
    measured_at: Times | None = None
