"""Tells what a file is from its first expanded bytes; names cannot be trusted."""

import re
from enum import StrEnum


class FileKind(StrEnum):
    OBSERVATIONS = "observations"
    NAVIGATION = "navigation"
    SP3 = "sp3"
    IONEX = "ionex"
    BIAS_SINEX = "bias-sinex"
    DCB = "dcb"
    # Observations, ephemerides or both.
    RTCM = "rtcm"
    UNKNOWN = "unknown"


_RINEX = rb" *\d[\d.,]* +%b[^\n]{0,70}RINEX VERSION / TYPE"
_OPENINGS = (
    (FileKind.OBSERVATIONS, rb"[^\n]{0,70}CRINEX VERS"),
    (FileKind.OBSERVATIONS, _RINEX % b"[Oo]"),
    # RINEX 2 has a type letter for each system's navigation data.
    (FileKind.NAVIGATION, _RINEX % b"[NnGHELJ]"),
    (FileKind.NAVIGATION, _RINEX % b"[^\n]{0,20}NAV"),
    (FileKind.IONEX, rb"[^\n]{0,70}IONEX VERSION / TYPE"),
    (FileKind.BIAS_SINEX, rb"%=BIA"),
    (FileKind.SP3, rb"#[a-z ][PV ]\d{4} [^\n]*\n##"),
    (FileKind.DCB, rb"(?is)(?!\s*<).{0,1000}PRN / STATION NAME +VALUE"),
)


def file_kind(head: bytes) -> FileKind:
    """The kind of file that starts with these bytes."""
    opening = re.sub(rb"\A\s*\n", b"", head[:4096].removeprefix(b"\xef\xbb\xbf"))
    kind = next((kind for kind, start in _OPENINGS if re.match(start, opening)), None)
    return kind or (FileKind.RTCM if is_rtcm(head) else FileKind.UNKNOWN)


def is_rtcm(head: bytes) -> bool:
    """Whether an RTCM 3 message with a right checksum is among the first bytes."""
    head = head[:65536]
    if not re.search(rb"\xd3[\0-\3]", head):
        return False
    from tecproc.formats.rtcm.frames import find_frames  # It loads numba, which text never needs.

    return bool((find_frames(head).numbers > 1000).any())
