"""Reading the core types and the schema from the jNeuroML jar that pyNeuroML ships.

The jar is found without importing pyNeuroML, which would take a second.
"""

from __future__ import annotations

import importlib.util
import mmap
import struct
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from nml_bridge.errors import BridgeError

SCHEMA = "Schemas/NeuroML2/NeuroML_v2.3.1.xsd"
_CORE_FOLDER = b"NeuroML2CoreTypes/"
# Records of the ZIP format, with only the fields that are needed here.
_END_RECORD = struct.Struct("<16xI")
_DIRECTORY_ENTRY = struct.Struct("<4s6xH8xI4xH12xI")
_FILE_HEADER = struct.Struct("<26xHH")


@cache
def jar_path() -> Path:
    package = importlib.util.find_spec("pyneuroml")
    jars = sorted(Path(package.origin).parent.glob("lib/jNeuroML*.jar")) if package and package.origin else []
    if not jars:
        raise BridgeError("the jNeuroML jar was not found", hint="reinstall pyNeuroML, which ships it")
    return jars[-1]


@cache
def core_files() -> dict[str, str]:
    """Return the text of each file of core type definitions, by its name."""
    found = {name: text for name, text in _read_entries(_CORE_FOLDER) if name.endswith(".xml")}
    if not found:
        raise BridgeError(
            f"{jar_path().name} holds no core types", hint="reinstall pyNeuroML, which ships it"
        )
    return dict(sorted(found.items()))


def schema_text() -> str:
    return dict(_read_entries(SCHEMA.encode()))[""]


def _read_entries(start: bytes) -> Iterator[tuple[str, str]]:
    """Yield each file whose name has a given start, as the rest of its name and its text.

    The entries are searched for directly, because zipfile takes 0.2 s to list all of the jar's classes.
    """
    with jar_path().open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as jar:
        (position,) = _END_RECORD.unpack_from(jar, jar.rfind(b"PK\x05\x06"))
        while (position := jar.find(start, position + 1)) > 0:
            entry = _DIRECTORY_ENTRY.unpack_from(jar, position - _DIRECTORY_ENTRY.size)
            signature, is_deflated, size, name_length, header = entry
            if signature == b"PK\x01\x02" and size:
                first = header + _FILE_HEADER.size + sum(_FILE_HEADER.unpack_from(jar, header))
                data = jar[first : first + size]
                data = zlib.decompress(data, -zlib.MAX_WBITS) if is_deflated else data
                yield jar[position + len(start) : position + name_length].decode(), data.decode()
