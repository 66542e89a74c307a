"""Writing millions of numbers quickly, as -6.50000000e-02: nine digits, two more than jNeuroML's.

Python's own formatting would take longer than the simulation, so the text is put together by NumPy from
tables of four-character groups.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from nml_bridge.simulate.trace import Array

_NUMBERS_PER_WRITE = 1 << 13  # few enough to stay in the processor's cache
_LARGEST_EXPONENT = 99


def write_scientific(stream: BinaryIO, columns: Sequence[Array], scales: Sequence[float]) -> None:
    """Write each column times its scale, with tabs between."""
    rows_per_write = max(1, _NUMBERS_PER_WRITE // len(columns))
    for first in range(0, len(columns[0]), rows_per_write):
        block = np.column_stack([column[first : first + rows_per_write] for column in columns])
        with np.errstate(all="ignore"):
            stream.write(_text(block * scales))


def _groups(texts: Iterable[str]) -> NDArray[np.uint32]:
    return np.frombuffer("".join(texts).encode(), dtype=np.uint32)


@cache
def _tables() -> tuple[NDArray[Any], ...]:
    exponents = range(-_LARGEST_EXPONENT, _LARGEST_EXPONENT + 1)
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")
    return (
        _groups(f"{sign}{n / 10:.1f}" for sign in "\0-" for n in range(100)),
        digits.astype(np.uint8).view(np.uint32).ravel(),
        _groups(f"{n:03}e" for n in range(1000)),
        _groups(f"{n:+03}{end}" for end in "\t\n" for n in exponents),
        np.array([float(f"1e{8 - n}") for n in exponents]),
    )


def _text(block: Array) -> bytes:
    leads, middles, lasts, endings, powers = _tables()
    size = np.abs(block)
    # The factor moves a number that rounds up to the next power of ten into that power's decade.
    exponent = np.floor(np.log10(np.where(size == 0, 1, size * (1 + 5e-10))))
    if not np.abs(exponent).max() <= _LARGEST_EXPONENT:
        row = "\t".join(["%.8e"] * block.shape[1]) + "\n"
        return (row * len(block) % tuple(block.ravel().tolist())).encode()
    decade = exponent.astype(np.intp) + _LARGEST_EXPONENT
    digits = np.minimum(size * powers.take(decade) + 0.5, 999_999_999).astype(np.int32)
    upper = digits // 1000
    lead = upper // 10_000
    decade[:, -1] += len(powers)
    text = np.empty((*block.shape, 4), dtype=np.uint32)
    text[..., 0] = leads.take(lead + (block < 0) * 100)
    text[..., 1] = middles.take(upper - lead * 10_000)
    text[..., 2] = lasts.take(digits - upper * 1000)
    text[..., 3] = endings.take(decade)
    return text.tobytes().replace(b"\0", b"")
