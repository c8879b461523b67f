"""What the header of a RINEX navigation file says about the records after it."""

import re
from dataclasses import dataclass

from tecproc.errors import FormatError
from tecproc.formats.containers import Content

_FIRST_LINE = re.compile(rb"(?:\xef\xbb\xbf)?\s*(\d)(?:\.\d*)? +([A-Z])[^\n]*RINEX VERSION")
_END = re.compile(rb"END OF HEADER[^\n]*\n?")
# RINEX 2 has a file type per system, and most of its records carry no system letter.
_SYSTEM_OF_TYPE = {b"N": "G", b"G": "R", b"E": "E", b"L": "E", b"J": "J", b"C": "C", b"H": "S"}


@dataclass(frozen=True)
class NavigationHeader:
    major_version: int
    default_system: str
    body_offset: int


def parse_navigation_header(content: Content) -> NavigationHeader:
    first = _FIRST_LINE.match(content.data[:1024])
    if first is None or first[2] not in _SYSTEM_OF_TYPE:
        raise FormatError(content.name, "not a RINEX navigation or SP3 file", 1)
    end = _END.search(content.data)
    if end is None:
        last_line = content.data.rstrip().count(b"\n") + 1
        raise FormatError(content.name, "the header has no END OF HEADER line", last_line)
    return NavigationHeader(int(first[1]), _SYSTEM_OF_TYPE[first[2]], end.end())
