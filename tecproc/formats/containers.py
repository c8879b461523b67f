"""Unwraps gzip, .Z, zip, bzip2 and xz, nested or not, recognised by content."""

import bz2
import codecs
import io
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, BinaryIO, cast

import deflate
import ncompress
from isal import isal_zlib

from tecproc.core.errors import FormatError, memory_for
from tecproc.formats.detect import FileKind, file_kind, is_rtcm

MAX_EXPANDED_BYTES = 4 << 30
MAX_NESTING = 4
# Real files shrink 3 to 30 times. Small ones are allowed any ratio.
MAX_RATIO = 100
ANY_RATIO_BYTES = 128 << 20
_USUAL_RATIO = 30
# For orbits, maps and biases: ten times a day of SP3 at 30 s. Observations have their own limit.
MAX_PRODUCT_LINES = 5_000_000

_INPUT_STEP_BYTES = 1 << 16
_OUTPUT_STEP_BYTES = 1 << 20
_MAX_HEAD_INPUT_BYTES = 16 << 20
_GZIP, _COMPRESS, _BZIP2, _ZIP = b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"PK\x03\x04"
_XZ = b"\xfd7zXZ\0"
# Four times what `xz -9` needs.
_XZ_MEMORY_BYTES = 256 << 20
# In the version, or in a line of numbers. Comments and names may hold commas of their own.
_DECIMAL_COMMA = re.compile(
    rb"(?m)^ *\d,\d+ .*VERS|^[-+>*A-Z]{0,2}[-+ \d.]{4,80},\d{3}.{0,400}$(?<!COMMENT)"
)
DECIMAL_COMMA_NOTE = "decimal commas were read as points"
_ISAL_ERROR = cast(type[Exception], isal_zlib.error)  # Its stub calls it an instance.
# What the decoders raise on damage; zipfile alone uses most of these.
DAMAGE: tuple[type[Exception], ...] = (
    zlib.error, _ISAL_ERROR, zipfile.BadZipFile, struct.error, OSError, EOFError,
    ValueError, RuntimeError, OverflowError, lzma.LZMAError, tarfile.TarError,
)  # fmt: skip


@dataclass(frozen=True)
class Content:
    """A file's expanded bytes, with notes on any damage that was tolerated."""

    name: str
    data: bytes
    notes: tuple[str, ...] = ()


def read_content(path: str | Path) -> Content:
    """Read and expand a local file."""
    path = Path(path)
    try:
        if path.stat().st_size > MAX_EXPANDED_BYTES:
            raise FormatError(path.name, f"is over the limit of {MAX_EXPANDED_BYTES >> 20} MiB")
        with memory_for(path.name):
            raw = path.read_bytes()
    except OSError as error:
        raise FormatError(str(path), f"cannot be read: {error.strerror or error}") from error
    return expand(raw, path.name)


def expand(raw: bytes, name: str) -> Content:
    """Remove every layer of compression. A cut stream gives what it holds, with a note."""
    data, notes = _expand_layers(raw, name, _decoder)
    _require_unwrapped(data, name)
    data = _plain_text(data)
    unlimited = FileKind.OBSERVATIONS, FileKind.RTCM
    limited = len(data) > MAX_PRODUCT_LINES and file_kind(data) not in unlimited
    if limited and data.count(b"\n") > MAX_PRODUCT_LINES:
        raise FormatError(name, f"has more than the limit of {MAX_PRODUCT_LINES:,} lines")
    if _has_decimal_commas(data):
        data, notes = data.replace(b",", b"."), [*notes, DECIMAL_COMMA_NOTE]
    return Content(name, data, tuple(notes))


def uncompressed(raw: bytes, name: str) -> tuple[bytes, list[str]]:
    """The bytes inside any compression, down to a zip or tar archive; and notes on damage."""
    return _expand_layers(raw, name, lambda data: None if is_zip(data) else _decoder(data))


def uncompressed_head(stream: IO[bytes]) -> bytes:
    """Enough of the start of `uncompressed` to tell a zip or tar archive."""
    raw = b""
    while True:
        data = raw = raw + (more := stream.read(max(4096, 3 * len(raw))))
        for _ in range(MAX_NESTING):
            data = data if is_zip(data) else _start_of_layer(data, 4096)
        if len(data) >= 512 or not more or len(raw) > _MAX_HEAD_INPUT_BYTES:
            return data


def size_limit(raw: bytes) -> int:
    """The most bytes that a file may expand to."""
    return min(MAX_EXPANDED_BYTES, max(ANY_RATIO_BYTES, MAX_RATIO * len(raw)))


def _expand_layers(
    raw: bytes, name: str, is_packed: Callable[[bytes], object]
) -> tuple[bytes, list[str]]:
    trusted = max(ANY_RATIO_BYTES, _USUAL_RATIO * len(raw))
    data, notes = raw, []
    for _ in range(MAX_NESTING):
        if is_packed(data):
            with memory_for(name):
                data, note = _expand_layer(data, name, size_limit(raw), trusted)
            notes += [note] if note else []
    return data, notes


def expand_head(stream: BinaryIO, name: str, size: int = 65536) -> bytes:
    """The first `size` expanded bytes, reading little more of the stream than they need."""
    try:
        raw = stream.read(size)
        if raw.startswith(_ZIP) and stream.seekable() and zipfile.is_zipfile(stream):
            with zipfile.ZipFile(stream) as archive, _open_member(archive) as member:
                return _head(member.read(size), member.read, name, size)
        if raw.startswith(_ZIP) and stream.seekable():
            stream.seek(len(raw))
        return _head(raw, stream.read, name, size)
    except DAMAGE as error:
        raise FormatError(name, f"cannot be expanded: {error}") from error


def _head(raw: bytes, read: Callable[[int], bytes], name: str, size: int) -> bytes:
    # bzip2 gives nothing until it has a whole block, so the input grows until it is enough.
    while len(head := _expand_start(raw, name)) < size and len(raw) < _MAX_HEAD_INPUT_BYTES:
        if not (more := read(3 * len(raw))):
            break
        raw += more
    return (head.replace(b",", b".") if _has_decimal_commas(head) else head)[:size]


def _expand_start(data: bytes, name: str) -> bytes:
    enough = 2 * len(data) + _OUTPUT_STEP_BYTES
    for _ in range(MAX_NESTING):
        data = _start_of_layer(data, enough)
    _require_unwrapped(data, name)
    return _plain_text(data)


def _start_of_layer(data: bytes, enough: int) -> bytes:
    if not (decode := _decoder(data)):
        return data
    sink = _Sink(enough, enough + _OUTPUT_STEP_BYTES)
    with suppress(_SinkFullError):
        decode(data, sink)
    return sink.kept.getvalue()


def _require_unwrapped(data: bytes, name: str) -> None:
    if _decoder(data):
        raise FormatError(name, f"has more than {MAX_NESTING} layers of compression")


def _plain_text(data: bytes) -> bytes:
    """Bytes with no byte-order mark, whose lines end in LF or CRLF. A stream stays as it is."""
    if is_rtcm(data):
        return data
    data = _from_utf16(data)
    head = data[:4096]
    if b"\r\r\n" in head:  # CRLF that was converted to CRLF once more.
        return data.replace(b"\r\r\n", b"\n")
    if head.count(b"\r") > 1 and b"\n" not in head:
        return data.replace(b"\r", b"\n")
    return data


def _has_decimal_commas(data: bytes) -> bool:
    """Whether observations or orbits were written in a locale that has commas for points."""
    kinds = FileKind.OBSERVATIONS, FileKind.NAVIGATION, FileKind.SP3
    head = data[:65536]
    return b"," in head and file_kind(head) in kinds and bool(_DECIMAL_COMMA.search(head))


def _from_utf16(data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "ignore").encode()
    if data[1:8:2] == bytes(4) and all(data[0:8:2]):
        return data.decode("utf-16-le", "ignore").encode()
    return data.removeprefix(codecs.BOM_UTF8)


class _SinkFullError(Exception):
    pass


class _Sink:
    """Counts output up to `limit` bytes, and holds it only while it is within `keep` bytes."""

    def __init__(self, limit: int, keep: int) -> None:
        self.limit, self.keep, self.size = limit, keep, 0
        self.kept = io.BytesIO()

    def check_ratio(self, input_bytes: int) -> None:
        """Stop as soon as the input read so far has grown as no real file does."""
        if self.size > max(ANY_RATIO_BYTES, MAX_RATIO * input_bytes):
            raise _SinkFullError

    def write(self, chunk: bytes) -> int:
        self.size += len(chunk)
        if self.size <= self.keep:
            self.kept.write(chunk)
        if self.size > self.limit:
            raise _SinkFullError
        return len(chunk)


def _expand_layer(data: bytes, name: str, limit: int, keep: int) -> tuple[bytes, str | None]:
    # Its output is copied once, so large files are left to the streaming decoder.
    if whole := _gunzip_at_once(data, min(limit, ANY_RATIO_BYTES // 4)):
        return whole, None
    decode, sink = _decoder(data), _Sink(limit, keep)
    assert decode is not None
    try:
        note = decode(data, sink)
        if sink.size > keep:  # Suspiciously large output was only measured; it is within bounds.
            sink = _Sink(limit, limit)
            decode(data, sink)
    except _SinkFullError:
        problem = f"expands beyond the limit of {limit >> 20} MiB for a file of its size"
        if sink.size <= limit:
            problem = f"expands beyond the limit of {MAX_RATIO} times its compressed size"
        raise FormatError(name, problem) from None
    except DAMAGE as error:
        raise FormatError(name, f"cannot be expanded: {error}") from error
    return sink.kept.getvalue(), note


def _gunzip_at_once(data: bytes, most_bytes: int) -> bytes | None:
    """The contents of a sound gzip file of one member, by the fastest decoder; else None."""
    size = int.from_bytes(data[-4:], "little")
    if not (data.startswith(_GZIP) and 0 < size <= most_bytes):
        return None
    try:
        first_member = deflate.gzip_decompress(data, size)
    except (deflate.DeflateError, ValueError):
        return None
    # libdeflate ignores all that follows the first member's checksum and size.
    trailer = struct.pack("<II", deflate.crc32(first_member), len(first_member))
    return bytes(first_member) if data.find(trailer) == len(data) - len(trailer) else None


def _decoder(data: bytes) -> Callable[[bytes, _Sink], str | None] | None:
    """The function that writes this container's contents to a sink and returns any note."""
    decoders = {_GZIP: _gunzip, _COMPRESS: _uncompress, _BZIP2: _bunzip, _XZ: _unxz, _ZIP: _unzip}
    return next((decode for magic, decode in decoders.items() if data.startswith(magic)), None)


def _gunzip(data: bytes, sink: _Sink) -> str | None:
    return _members(data, "gzip", _GZIP, lambda at: _inflate(data, at, sink, 16 + zlib.MAX_WBITS))


def _bunzip(data: bytes, sink: _Sink) -> str | None:
    return _members(
        data, "bzip2", _BZIP2, lambda at: _stream(bz2.BZ2Decompressor(), data, at, sink)
    )


def _unxz(data: bytes, sink: _Sink) -> str | None:
    def decode(at: int) -> int | None:
        return _stream(lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES), data, at, sink)

    return _members(data, "xz", _XZ, decode)


def _members(
    data: bytes, kind: str, magic: bytes, decode: Callable[[int], int | None]
) -> str | None:
    start = 0
    while data.startswith(magic, start):
        if (end := decode(start)) is None:
            return f"the {kind} stream is cut short"
        start = end
    if data.count(0, start) < len(data) - start:
        return f"{len(data) - start} bytes after the {kind} stream were ignored"
    return None


def _inflate(data: bytes, at: int, sink: _Sink, window_bits: int) -> int | None:
    """Decode one deflate stream; where it ends, or None if it is cut."""
    decoder = isal_zlib.decompressobj(window_bits)  # Nearly twice as fast as zlib.
    while not decoder.eof:
        chunk = decoder.unconsumed_tail
        if not chunk:
            chunk = data[at : at + _INPUT_STEP_BYTES]
            at += len(chunk)
        written = sink.write(decoder.decompress(chunk, _OUTPUT_STEP_BYTES))
        sink.check_ratio(at)
        if not (written or chunk or decoder.eof):
            return None
    return at - len(decoder.unused_data)


def _stream(
    decoder: bz2.BZ2Decompressor | lzma.LZMADecompressor, data: bytes, at: int, sink: _Sink
) -> int | None:
    while not decoder.eof:
        chunk = data[at : at + _INPUT_STEP_BYTES] if decoder.needs_input else b""
        at += len(chunk)
        written = sink.write(decoder.decompress(chunk, _OUTPUT_STEP_BYTES))
        sink.check_ratio(at)
        if not (written or decoder.eof) and decoder.needs_input and at == len(data):
            return None
    return at - len(decoder.unused_data)


def _uncompress(data: bytes, sink: _Sink) -> None:
    # The format has neither checksum nor end mark: a cut shows only in the text.
    ncompress.decompress(data, sink)


def _unzip(data: bytes, sink: _Sink) -> str | None:
    source = io.BytesIO(data)
    try:
        archive = zipfile.ZipFile(source)
    except zipfile.BadZipFile:
        return _unzip_first(data, sink)
    with archive, _open_member(archive) as member:
        while chunk := member.read(_INPUT_STEP_BYTES):
            sink.write(chunk)
            sink.check_ratio(source.tell())
    return None


def _unzip_first(data: bytes, sink: _Sink) -> str:
    """A cut archive has lost its directory, but its first member's own header is enough."""
    method, checksum, size, name_size, extra_size = struct.unpack_from("<8xH4xII4xHH", data)
    start = 30 + name_size + extra_size
    if method == zipfile.ZIP_STORED:
        for at in range(start, min(start + size, len(data)), _OUTPUT_STEP_BYTES):
            sink.write(data[at : min(at + _OUTPUT_STEP_BYTES, start + size)])
        whole = start + size <= len(data)
    else:
        whole = _inflate(data, start, sink, -zlib.MAX_WBITS) is not None
    if whole and sink.size <= sink.keep and checksum not in (0, zlib.crc32(sink.kept.getvalue())):
        raise zipfile.BadZipFile("wrong checksum")
    return "the zip archive is cut short"


def _open_member(archive: zipfile.ZipFile) -> zipfile.ZipExtFile:
    """The archive's one data file; read-me files and the like may lie beside it."""
    members = zip_files(archive)
    if len(members) > 1:
        members = [member for member in members if holds_data(_start(archive, member))]
    if not members:
        raise ValueError("the zip archive holds no data file")
    if len(members) > 1:
        names = ", ".join(member.filename for member in members[:3])
        raise ValueError(f"the zip archive holds {len(members)} data files ({names}); unpack it")
    stream = archive.open(members[0])
    assert isinstance(stream, zipfile.ZipExtFile)
    return stream


def _start(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        return stream.read(4096)


def zip_files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The members that are neither empty nor hidden."""
    files = [file for file in archive.infolist() if file.file_size and is_visible(file.filename)]
    # zipfile cannot bound the output of the other methods.
    if any(file.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for file in files):
        raise ValueError("the zip archive uses a method other than deflate; unpack it first")
    return files


def is_visible(member: str) -> bool:
    return not member.rpartition("/")[2].startswith(".")


def holds_data(head: bytes) -> bool:
    """Whether a member that starts so is packed in turn, or of a kind that can be read."""
    packed = _decoder(head) is not None or is_tar(head)
    return packed or file_kind(_plain_text(head)) is not FileKind.UNKNOWN


def is_zip(head: bytes) -> bool:
    return head.startswith(_ZIP)


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")
