"""Columns of numbers as delimited text or as a NumPy archive."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from nml_bridge.errors import BridgeError, Location

_NUMBERS_PER_WRITE = 1 << 16
_WRITES_PER_GATHERING = 16


def table_format(path: Path) -> str:
    """Return ".csv" or ".npz", by a file's name. Any other name is refused."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".npz"):
        raise BridgeError("cannot tell the format from this name", Location(str(path)), "use .csv or .npz")
    return suffix


def heading(name: str, unit: str) -> str:
    """Return a column's heading, such as "v (mV)"."""
    return name if unit in ("", "dimensionless") else f"{name} ({unit})"


def csv_line(texts: Iterable[str]) -> str:
    """Return a line of CSV whose cells a spreadsheet reads as text, never as formulas."""
    cells = ["'" + text if text.lstrip()[:1] in tuple("=+-@") else text for text in texts]
    quoted = ['"' + c.replace('"', '""') + '"' if set(c) & set(',;"\t\r\n') else c for c in cells]
    return ",".join(quoted) + "\n"


def write_rows(stream: BinaryIO, columns: Sequence[NDArray[Any]], separator: str, digits: int = 15) -> None:
    row = (separator.join([f"%.{digits}g"] * len(columns)) + "\n").encode()
    rows_per_write = max(1, _NUMBERS_PER_WRITE // len(columns))
    # Each gathering visits every column, so with thousands of them it must take many rows at once.
    rows_gathered = rows_per_write * _WRITES_PER_GATHERING
    for first in range(0, len(columns[0]), rows_gathered):
        gathered = np.column_stack([column[first : first + rows_gathered] for column in columns])
        for block in np.split(gathered, range(rows_per_write, len(gathered), rows_per_write)):
            stream.write(row * len(block) % tuple(block.ravel().tolist()))


def write_npz(stream: BinaryIO, arrays: Mapping[str, NDArray[Any]], units: Mapping[str, str]) -> None:
    """Write an archive like numpy.savez, which cannot take every name. `.units` holds (name, unit) pairs."""
    import zipfile

    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in {**arrays, ".units": np.array(list(units.items()), dtype=str)}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
