"""Numbers and text in a form that is small, and inert inside a page. page.js reverses it."""

import base64
import gzip

import numpy as np
from numpy.typing import ArrayLike

_MISSING = -(2**31)


def pack_text(text: str) -> str:
    return _squeeze(text.encode())


def pack_numbers(values: ArrayLike, step: float = 0.01) -> dict[str, str | float]:
    """Rounds to `step`, in C order. Neighbours differ little, so their differences are kept."""
    steps = np.rint(np.asarray(values, dtype=float).ravel() / step)
    whole = np.where(np.abs(steps) < 2**31, steps, _MISSING).astype("<i4")
    changes = np.diff(whole, prepend=np.int32(0))
    # With the sign in the lowest bit, the high bytes are zero.
    folded = ((changes << 1) ^ (changes >> 31)).astype("<i4")
    return {"step": step, "bytes": _squeeze(folded.view(np.uint8).reshape(-1, 4).T.tobytes())}


def _squeeze(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()
