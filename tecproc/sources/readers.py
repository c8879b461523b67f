"""The readers of observation files that a run can choose between."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from tecproc.errors import FormatError
from tecproc.formats.containers import Content
from tecproc.formats.obs_join import select_epochs
from tecproc.formats.obs_reader import parse_observations
from tecproc.formats.observations import Observations, SystemRecords, Wanted

Reader = Literal["tecproc", "georinex"]

# georinex cuts times short to the microsecond or the millisecond.
_SAME_EPOCH = np.timedelta64(2, "ms")
_SCALED = re.compile(rb"(?m)^[A-Z ] *10+ [^\n]*SCALE FACTOR")


def _parse_with_georinex(content: Content, wanted: Wanted | None = None) -> Observations:
    """georinex decodes the measurements. It keeps no events or channels, so those are ours."""
    frame = parse_observations(content, lambda system, code: False)
    if frame.header_changes or _SCALED.search(content.data):
        problem = "has scale factors or header changes, which georinex ignores"
        raise FormatError(content.name, f"{problem}; use the default reader")
    text, systems = _plain_rinex(content), {}
    seen = np.zeros(frame.time.size, bool)
    for system, declared in frame.header.codes.items():
        codes = [code for code in declared if wanted is None or wanted(system, code)]
        if codes and system in (part := _load(text, system, frame)).systems:
            systems[system] = _on_epochs_of(frame, part, system, codes)
            seen[systems[system].epoch] = True
    lost = np.count_nonzero(~seen)
    notes = [f"epochs for which georinex gave nothing: {lost}"] if lost else []
    return replace(frame, systems=systems, notes=(*frame.notes, *notes))


def _plain_rinex(content: Content) -> str:
    import hatanaka

    # One character for each byte, so that columns stay put.
    data = re.sub(rb"[\x80-\xff]", b"?", content.data).replace(b"\r\n", b"\n")
    try:
        return str((hatanaka.crx2rnx(data) if b"CRINEX VERS" in data[:200] else data).decode())
    except hatanaka.HatanakaException as error:
        raise _failure(content.name, error) from error


def _load(text: str, system: str, frame: Observations) -> Observations:
    """One system at a time, which georinex does much faster than all at once."""
    import georinex

    from tecproc.formats.obs_dataset import from_dataset

    try:
        with warnings.catch_warnings(action="ignore"):
            ds = georinex.load(io.StringIO(text), use={system}, useindicators=True, fast=False)
    except MemoryError:
        raise
    except Exception as error:
        raise _failure(frame.name, error) from error
    if not ds.sizes.get("sv"):
        return frame
    return from_dataset(ds.assign_attrs(filename=frame.name, time_system=frame.header.time_system))


def _on_epochs_of(
    frame: Observations, part: Observations, system: str, codes: list[str]
) -> SystemRecords:
    """Without what georinex made of an event block or of an epoch that is cut short."""
    slot = np.searchsorted(frame.time, part.time - _SAME_EPOCH).clip(max=frame.time.size - 1)
    known = np.abs(frame.time[slot] - part.time) <= _SAME_EPOCH
    if (records := select_epochs(part, known).systems.get(system)) is None:
        raise FormatError(frame.name, "georinex misreads its epochs; use the default reader")
    return SystemRecords(
        records.prn,
        slot[known][records.epoch].astype(np.int32),
        {code: values for code, values in records.values.items() if code in codes},
        {code: locks for code, locks in records.loss_of_lock.items() if code in codes},
    )


def _failure(name: str, error: Exception) -> FormatError:
    cause = " ".join(str(error).split())[:200]
    return FormatError(name, f"georinex cannot read it ({cause}); try the default reader")


READERS: dict[Reader, Callable[[Content, Wanted | None], Observations]] = {
    "tecproc": parse_observations,
    "georinex": _parse_with_georinex,
}
