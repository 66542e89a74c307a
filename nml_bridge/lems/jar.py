"""The jNeuroML jar that pyNeuroML ships, found without the second that importing pyNeuroML takes."""

from __future__ import annotations

import importlib.util
import mmap
import struct
import zlib
from functools import cache
from pathlib import Path

from nml_bridge.errors import BridgeError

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
    """The text of each file of core type definitions, by its name.

    The entries are searched for directly, because zipfile takes 0.2 s to list all of the jar's classes.
    """
    found = {}
    with jar_path().open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as jar:
        (position,) = _END_RECORD.unpack_from(jar, jar.rfind(b"PK\x05\x06"))
        while (position := jar.find(_CORE_FOLDER, position + 1)) > 0:
            entry = _DIRECTORY_ENTRY.unpack_from(jar, position - _DIRECTORY_ENTRY.size)
            signature, is_deflated, size, name_length, header = entry
            name = jar[position + len(_CORE_FOLDER) : position + name_length]
            if signature == b"PK\x01\x02" and name.endswith(b".xml"):
                start = header + _FILE_HEADER.size + sum(_FILE_HEADER.unpack_from(jar, header))
                data = jar[start : start + size]
                found[name.decode()] = (
                    zlib.decompress(data, -zlib.MAX_WBITS) if is_deflated else data
                ).decode()
    if not found:
        raise BridgeError(
            f"{jar_path().name} holds no core types", hint="reinstall pyNeuroML, which ships it"
        )
    return dict(sorted(found.items()))
