"""Writing millions of numbers quickly, as -6.50000000e-02: nine digits, two more than jNeuroML's.

Python's own formatting would take longer than the simulation, so JIT-compiled code puts the text together
from tables of digit groups. The row "formatting a million numbers" of `python benchmarks/run.py commands`
times this against `numpy.savetxt`. The rows "`run` of ..., files written" in docs/performance.md time the
whole commands that depend on it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from nml_bridge.simulate.kernel.frame import Frame
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Memory, Module, Value
from nml_bridge.simulate.kernel.jit import compile_kernel
from nml_bridge.simulate.trace import Array

_NUMBERS_PER_WRITE = 1 << 15
_MOST_BYTES_PER_NUMBER = 24
# Smaller numbers are written as zero. Larger ones, with inf and NaN, are left to Python.
_DECADES = range(-290, 291)


class _Port(IntEnum):
    QUADS = 0  # the text of 0000 to 9999
    ENDINGS = 1  # by decade: the text of its exponent and a tab
    ENDING_LENGTHS = 2
    TOPS = 3  # by decade: the least number that rounds up into the next
    SCALES = 4  # by decade: the factor that leaves nine digits before the point
    NUMBERS = 5  # column after column
    COLUMNS = 6
    ROWS = 7


def write_scientific(stream: BinaryIO, columns: Sequence[Array], scales: Sequence[float]) -> None:
    """Write each column times its scale, with tabs between."""
    code, tables = compile_kernel(_formatter_ir()), _tables()
    rows_per_write = max(1, _NUMBERS_PER_WRITE // len(columns))
    text = np.empty(rows_per_write * len(columns) * _MOST_BYTES_PER_NUMBER, dtype=np.uint8)
    factors = np.array(scales)[:, None]
    for first in range(0, len(columns[0]), rows_per_write):
        block = np.array([column[first : first + rows_per_write] for column in columns], dtype=float)
        with np.errstate(all="ignore"):
            block *= factors
        ports = np.array([*(array.ctypes.data for array in (*tables, block)), *block.shape], dtype=np.int64)
        if length := code.function("format")(text.ctypes.data, ports.ctypes.data):
            stream.write(text[:length].data)
        else:
            np.savetxt(stream, block.T, "%.8e", "\t")


@cache
def _tables() -> tuple[NDArray[Any], ...]:
    """Return the lookup tables, in the order of their ports."""
    endings = [f"e{decade:+03}\t".encode() for decade in _DECADES]
    return (
        (np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8),
        np.array(endings, dtype="S8"),
        np.array(list(map(len, endings)), dtype=np.int64),
        np.array([float(f"9.999999995e{decade}") for decade in _DECADES]),
        np.array([float(f"1e{8 - decade}") for decade in _DECADES]),
    )


@cache
def _formatter_ir() -> str:
    """Return the IR of `format`, which fills its first argument with text.

    That function returns the text's length, or 0 if a number is too large.
    """
    module = Module(1)
    frame = Frame(module)
    ports, text, length = frame.ports, Memory(frame.arguments[0], "i8"), frame.local(frame.index(0))
    numbers, rows, columns = ports.array_at(_Port.NUMBERS, REAL), ports[_Port.ROWS], ports[_Port.COLUMNS]
    tables = [
        ports.array_at(port, element)
        for port, element in enumerate(("i32", INDEX, INDEX, REAL, REAL), start=_Port.QUADS)
    ]
    with frame.each(rows) as row:
        with frame.each(columns) as column:
            number = numbers[column * rows + row]
            with frame.when(~(number.intrinsic("fabs") < 10.0 ** _DECADES[-1])):
                frame.leave(frame.index(0))
            length[0] = length[0] + _emit_number(text.at(length[0]), number, *tables)
        text[length[0] - 1] = ord("\n")
    frame.export("format", length[0])
    return module.text()


def _emit_number(
    text: Memory, number: Value, quads: Memory, endings: Memory, lengths: Memory, tops: Memory, scales: Memory
) -> Value:
    """Emit the code that writes one number and a tab, and return how many bytes that takes."""
    size = number.intrinsic("fabs")
    negligible = size < 10.0 ** _DECADES[0]
    # The binary exponent gives the decade, or the one below it.
    binary = (negligible.choose(size.coerce(1), size).cast("bitcast", INDEX) >> 52) - 1023
    decade = (binary.cast("sitofp", REAL) * math.log10(2) - _DECADES[0]).cast("fptosi", INDEX)
    decade = decade + size.compare(">=", tops[decade]).cast("zext", INDEX)
    digits = size.intrinsic("fmuladd", scales[decade], 0.5).cast("fptosi", INDEX)
    digits = (digits < 10**9).choose(digits, 10**9 - 1)
    upper, lead = digits / 10**4, digits / 10**8

    text[0] = ord("-")
    signs = ((number < 0) & ~negligible).cast("zext", INDEX)
    text = text.at(signs)
    text[0], text[1] = (lead + ord("0")).cast("trunc", "i8"), ord(".")
    text[2], text[6], text[10] = quads[upper - lead * 10**4], quads[digits - upper * 10**4], endings[decade]
    return signs + lengths[decade] + 10
