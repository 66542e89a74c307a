"""Elements that were taken from a file which their source does not include.

An unedited file returns as it was, and so without them. Each is remembered by a checksum, since the outline
cannot tell whether one of its numbers was edited.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import PurePath
from zlib import crc32

from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.types import meaning
from nml_bridge.model.element import Element
from nml_bridge.model.units import split_quantity


def files_by_checksum(borrowed: Iterable[Element]) -> dict[str, str]:
    """Give the name of each element's file."""
    return {_checksum(item): PurePath(item.where.file).name for item in borrowed if item.where}


def without_borrowed(document: Element, files: Mapping[str, str]) -> tuple[Element, list[str]]:
    """Leave out the borrowed elements that were not edited. Return the document, and any notice."""
    kept, needed = [], dict[str, None]()
    for item in document.children:
        if item.tag != "network" and (file := files.get(_checksum(item))):
            needed[file] = None
        else:
            kept.append(item)
    notice = (
        f"like its source, the NeuroML needs {listed(list(needed))} and has no include for that"
        " (with --sim, it holds all that it needs)"
    )
    return document.with_children(kept), [notice] if needed else []


def _checksum(item: Element) -> str:
    return f"crc-{crc32(_canonical(meaning(item)).encode()):08x}"


def _canonical(item: Element) -> str:
    """Spell an element so that the order of its parts and the form of its numbers do not matter."""
    attributes = sorted((name, _canonical_value(text)) for name, text in item.attributes.items())
    return f"{item.tag}{attributes}({','.join(sorted(map(_canonical, item.children)))})"


def _canonical_value(text: str) -> str:
    try:
        number, unit = split_quantity(text)
    except BridgeError:
        return "".join(text.split())
    return f"{number + 0:.13g}{unit}"
