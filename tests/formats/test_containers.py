import bz2
import gzip
import io
import lzma
import random
import tracemalloc
import zipfile

import ncompress
import pytest

from tecproc.core.errors import FormatError
from tecproc.formats import containers
from tecproc.formats.containers import Content, expand, expand_head, read_content
from tests.formats.obs_samples import sample

TEXT = sample(3).encode() + random.Random(0).randbytes(150_000).hex().encode()


def zipped(data, *others, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in [*others, ("data", data)]:
            archive.writestr(name, content)
    return stream.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": zipped,
    "stored": lambda data: zipped(data, method=zipfile.ZIP_STORED),
    "Z": ncompress.compress,
}


@pytest.mark.parametrize("outer", PACKERS)
@pytest.mark.parametrize("inner", [*PACKERS, "none"])
def test_any_nesting_expands(outer, inner):
    raw = PACKERS[outer](PACKERS.get(inner, bytes)(TEXT))
    assert expand(raw, "x") == Content("x", TEXT)
    assert expand_head(io.BytesIO(raw), "x", 1000) == TEXT[:1000]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_members_are_joined_and_padding_is_ignored(pack):
    assert expand(pack(TEXT) + pack(b"more") + bytes(9), "x") == Content("x", TEXT + b"more")
    assert "ignored" in expand(pack(TEXT) + b"junk", "x").notes[0]
    assert expand(pack(TEXT) * 2, "x") == Content("x", TEXT * 2)
    assert expand(pack(b"first") + pack(TEXT), "x") == Content("x", b"first" + TEXT)


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip", "stored"])
def test_a_cut_stream_keeps_what_it_gave(kind):
    raw = PACKERS[kind](TEXT)
    content = expand(raw[: len(raw) // 2], "x")
    assert len(content.data) > len(TEXT) / 4
    assert TEXT.startswith(content.data)
    assert "cut short" in content.notes[0]


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip", "stored"])
def test_a_changed_byte_is_an_error(kind):
    raw = bytearray(PACKERS[kind](TEXT))
    raw[5000] ^= 1
    with pytest.raises(FormatError, match="x: cannot be expanded"):
        expand(bytes(raw), "x")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_text_encodings_are_undone(encoding):
    raw = TEXT.decode().encode(encoding)
    assert expand(raw, "x").data == TEXT
    assert expand_head(io.BytesIO(raw), "x", 999) == TEXT[:999]


def test_a_zip_holds_one_data_file():
    raw = zipped(TEXT, ("readme.txt", "Hello"), ("__MACOSX/._data", "x"))
    assert expand(raw, "x").data == TEXT
    assert expand_head(io.BytesIO(raw), "x") == TEXT[:65536]
    with pytest.raises(FormatError, match=r"2 data files \(other, data\)"):
        expand(zipped(TEXT, ("other", gzip.compress(TEXT))), "x")


def test_nesting_is_limited():
    raw = TEXT
    for _ in range(4):
        raw = gzip.compress(raw, 1)
    assert expand(raw, "x").data == TEXT
    with pytest.raises(FormatError, match="more than 4 layers"):
        expand(gzip.compress(raw), "x")


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip", "Z"])
def test_oversized_content_is_refused_in_bounded_memory(kind, monkeypatch):
    monkeypatch.setattr(containers, "ANY_RATIO_BYTES", 1 << 20)
    raw = PACKERS[kind](bytes(20 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match="beyond the limit"):
            expand(raw, "x")
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()
    assert expand_head(io.BytesIO(raw), "x") == bytes(65536)


def test_very_repetitive_content_within_the_limit_expands(monkeypatch):
    monkeypatch.setattr(containers, "ANY_RATIO_BYTES", 1000)
    text = TEXT[-5000:] * 100
    raw = gzip.compress(text)
    assert 30 < len(text) / len(raw) < containers.MAX_RATIO
    assert expand(raw, "x").data == text


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip"])
def test_a_bomb_is_refused_by_its_start_whatever_the_size_of_the_file(kind, monkeypatch):
    monkeypatch.setattr(containers, "ANY_RATIO_BYTES", 1 << 20)
    raw = PACKERS[kind](bytes(12 << 20) + random.Random(0).randbytes(200_000))
    assert containers.MAX_RATIO * len(raw) > 13 << 20
    with pytest.raises(FormatError, match="100 times its compressed size"):
        expand(raw, "x")


def test_the_head_costs_little_of_the_stream():
    stream = io.BytesIO(gzip.compress(TEXT))
    expand_head(stream, "x", 4096)
    assert stream.tell() == 4096


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FormatError, match="absent: cannot be read"):
        read_content(tmp_path / "absent")


@pytest.mark.parametrize("kind", PACKERS)
def test_mutated_containers_fail_only_with_a_message(kind):
    rng, raw, failures = random.Random(1), PACKERS[kind](TEXT[:600]), 0
    for _ in range(400):
        damaged = bytearray(raw[: rng.choice([len(raw), rng.randrange(1, len(raw))])])
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        for read in (expand, lambda data, name: expand_head(io.BytesIO(data), name)):
            try:
                read(bytes(damaged), "x")
            except FormatError:
                failures += 1
    assert failures
