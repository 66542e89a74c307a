"""Very large tables, as NumPy arrays in a .npz file beside the YAML.

The array `SET.COLUMN` is a column of that set's table. A column of places is three arrays: the cells, and
`SET.COLUMN.segment` and `SET.COLUMN.fraction`.
"""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.files import leaves_its_folder
from nml_bridge.formats.yaml.keys import Keys
from nml_bridge.formats.yaml.node_reader import NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.model.layout import Layout
from nml_bridge.model.sets import Link

ARCHIVE = Keys(read="file rows checksum")
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, NotImplementedError, RuntimeError)


def link_arrays(key: str, link: Link) -> dict[str, Any]:
    arrays: dict[str, Any] = {key: link.members}
    if len(link.segments):
        arrays |= {f"{key}.segment": link.segments, f"{key}.fraction": link.fractions}
    return arrays


def write_archive(stream: BinaryIO, tables: Mapping[str, Mapping[str, Any]]) -> None:
    """Write the arrays, with whole numbers in as few bytes as they need. Equal tables give equal bytes."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, columns in tables.items():
            for key, column in columns.items():
                with archive.open(zipfile.ZipInfo(f"{name}.{key}.npy"), "w", force_zip64=True) as entry:
                    _write_column(entry, column)


def _write_column(stream: IO[bytes], column: Any) -> None:
    array = np.asarray(column)
    if array.dtype.kind == "i":
        array = array.astype(np.min_scalar_type(array.max(initial=0)))
    np.lib.format.write_array(stream, array, allow_pickle=False)


def checksum_of(columns: Mapping[str, Any]) -> str:
    """Return the checksum that one table will have in the file."""
    sums = {}
    for key, column in columns.items():
        entry = io.BytesIO()
        _write_column(entry, column)
        sums[f"{key}.npy"] = zlib.crc32(entry.getbuffer())
    return _combine_checksums(sums)


def _combine_checksums(sums: Mapping[str, int]) -> str:
    """Make one checksum of the CRC-32 of each array, which a ZIP file lists, and checks as it is read."""
    listing = "".join(f"{key} {sums[key]}\n" for key in sorted(sums))
    return f"crc-{zlib.crc32(listing.encode()):08x}"


class Archive:
    """One set's table in a .npz file.

    The YAML states its `rows` and, unless it is older or typed, a checksum, so that another model's file is
    noticed.
    """

    def __init__(self, reader: NodeReader, node: YamlNode, name: str, known: Collection[str]) -> None:
        what, self.name, self.where = f"the table of '{name}'", name, reader.at(node)
        fields = reader.fields(node, ARCHIVE, what)
        self.file = reader.text(reader.required(fields, "file", node, what), "'file'")
        self.rows = reader.integer(reader.required(fields, "rows", node, what), "'rows'")
        folder = Path(reader.file).parent
        self.path = folder / self.file
        if leaves_its_folder(self.file) or "\0" in self.file:
            raise self.error("must lie in the YAML file's folder, or below it")
        if not 0 <= self.rows <= limits.MEMBERS:
            raise self.error(f"cannot have {self.rows} rows: the limit is {limits.MEMBERS:,}")
        try:
            if not self.path.is_file():
                raise self.error("is missing", "keep it beside the YAML file")
            with zipfile.ZipFile(self.path) as archive:
                own = (entry for entry in archive.infolist() if entry.filename.startswith(f"{name}."))
                sums = {entry.filename.removeprefix(f"{name}."): entry.CRC for entry in own}
        except (OSError, *_DAMAGE):
            raise self.error("is no .npz file, or is cut off") from None
        if "checksum" in fields and reader.text(fields["checksum"], "'checksum'") != _combine_checksums(sums):
            hint = "is it another model's? If you changed its arrays yourself, delete 'checksum' here"
            raise self.error("is not the one that was written with this YAML file", hint)
        self.headings = [key.partition(".")[0] for key in sums if key.count(".") == 1]
        if unused := sorted(set(self.headings) - set(known)):
            reader.notices.append(f"{self.where}: nothing uses the column '{unused[0][:80]}' of {what}")

    def error(self, cause: str, hint: str = "") -> BridgeError:
        return BridgeError(
            f"the file '{self.file[:200]}', with the table of '{self.name}', {cause}", self.where, hint
        )

    def array(self, key: str, kinds: str) -> Any:
        """Read a column whose NumPy kind is among `kinds`. Its size is checked before it is read."""
        try:
            with zipfile.ZipFile(self.path) as archive, archive.open(f"{self.name}.{key}.npy") as entry:
                is_version_1 = np.lib.format.read_magic(entry) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if is_version_1
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, kind = header(entry)
                if shape != (self.rows,) or kind.kind not in kinds:
                    wanted = "numbers" if "f" in kinds else "whole numbers"
                    raise self.error(
                        f"does not have {self.rows:,} {wanted} in '{key}'", "is it another model's?"
                    )
                array = np.frombuffer(entry.read(self.rows * kind.itemsize + 1), kind)
        except KeyError:
            raise self.error(f"has no column '{key}'") from None
        except (OSError, *_DAMAGE):
            raise self.error(f"is damaged in '{key}'") from None
        if len(array) != self.rows or not np.isfinite(array).all():
            raise self.error(f"is cut off, or is not finite, in '{key}'")
        return array

    def numbers(self, key: str) -> Any:
        return self.array(key, "fiu")

    def link(self, key: str, layout: Layout, to: str) -> Link:
        members, is_spatial = self.array(key, "iu"), layout.is_spatial(to)
        count = layout.cells(to) if is_spatial else layout.size(to)
        self._check(key, members, (members >= 0) & (members < count), f"'{to}' has {count}, counted from 0")
        if not is_spatial:
            return Link(to, members)
        segments, fractions = self.array(f"{key}.segment", "iu"), self.numbers(f"{key}.fraction")
        self._check(
            f"{key}.segment",
            segments,
            np.isin(segments, list(layout.morphology(to).by_id)),
            "there is no such segment",
        )
        self._check(
            f"{key}.fraction", fractions, (fractions >= 0) & (fractions <= 1), "it must lie from 0 to 1"
        )
        return Link(to, members, segments, fractions)

    def _check(self, key: str, column: Any, is_right: Any, hint: str) -> None:
        if not is_right.all():
            row = int(is_right.argmin())
            raise self.error(f"has {column[row]} in row {row} of '{key}'", hint)
