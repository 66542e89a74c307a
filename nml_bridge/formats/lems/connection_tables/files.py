"""Reading one NeuroML or LEMS file, as XML or HDF5, with long blocks of rows read apart from the rest."""

from __future__ import annotations

from mmap import ACCESS_READ, mmap
from pathlib import Path

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.files import read_text
from nml_bridge.formats.lems.connection_tables.row_blocks import unpack_rows
from nml_bridge.formats.lems.connection_tables.text import BlockInText, extract_blocks, restore_blocks
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model.element import Element

_HDF5_MARK = b"\x89HDF"
_WORTH_PACKING = 200_000  # bytes


def _head(path: Path) -> tuple[bytes, int]:
    """Return a file's first bytes and its size, or nothing if reading it as text will say what is wrong."""
    try:
        if not path.is_file():
            return b"", 0
        with path.open("rb") as stream:
            return stream.read(4096).removeprefix(b"\xef\xbb\xbf").lstrip(), path.stat().st_size
    except OSError:
        return b"", 0


def is_hdf5(path: Path) -> bool:
    return _head(path)[0].startswith(_HDF5_MARK)


def is_neuroml(path: Path) -> bool:
    """Whether a file is XML or HDF5, and so not YAML."""
    return _head(path)[0].startswith((b"<", _HDF5_MARK)) or read_text(path).lstrip().startswith("<")


class SourceFile:
    """One file that has been read. `text` is its XML, without the rows that were read as blocks."""

    def __init__(self, path: Path, notices: list[str]) -> None:
        self.path, (head, size) = path, _head(path)
        self._network: Element | None = None
        self._blocks: list[BlockInText] = []
        if size > limits.NETWORK_BYTES:
            cause = f"the file is larger than the limit of {limits.NETWORK_BYTES >> 20} MB"
            raise BridgeError(cause, Location(str(path)))
        if head.startswith(_HDF5_MARK):
            from nml_bridge.formats.lems.connection_tables.hdf5 import read_hdf5

            self.text, self._network = read_hdf5(path)
            return
        is_huge = size > limits.FILE_BYTES and head.startswith(b"<") and b"\0" not in head
        self.text = "" if is_huge else read_text(path, notices)
        if is_huge or (size > _WORTH_PACKING and "<network" in self.text):
            if is_huge:
                with path.open("rb") as stream, mmap(stream.fileno(), 0, access=ACCESS_READ) as data:
                    rest, self._blocks = extract_blocks(data, Location(str(path)))
            else:
                rest, self._blocks = extract_blocks(self.text.encode("utf-8", "replace"), Location(str(path)))
            self.text = rest.decode("utf-8-sig", "replace")

    def count_elements(self) -> int:
        """Count the elements of the XML and the cells that an HDF5 file lists, but not the rows in blocks."""
        populations = self._network.all("population") if self._network else []
        cells = sum(len(population.children) for population in populations)
        return self.text.count("<") - self.text.count("</") + cells

    def root(self, *, packed: bool) -> Element:
        """Parse the file. With `packed` the blocks stay blocks, and otherwise each row is an element."""
        root = parse_xml(self.text, str(self.path))
        if self._blocks:
            root = restore_blocks(root, self._blocks) or parse_xml(read_text(self.path), str(self.path))
        if self._network:
            position = next(
                (n for n, c in enumerate(root.children) if c.tag == "ComponentType"), len(root.children)
            )
            root = root.with_children([*root.children[:position], self._network, *root.children[position:]])
        return root if packed else unpack_rows(root)
