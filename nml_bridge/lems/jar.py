"""The jNeuroML jar that pyNeuroML ships, found without the second that importing pyNeuroML takes."""

from __future__ import annotations

import importlib.util
import zipfile
from functools import cache
from pathlib import Path

from nml_bridge.errors import BridgeError

_CORE_FOLDER = "NeuroML2CoreTypes/"


@cache
def jar_path() -> Path:
    package = importlib.util.find_spec("pyneuroml")
    jars = sorted(Path(package.origin).parent.glob("lib/jNeuroML*.jar")) if package and package.origin else []
    if not jars:
        raise BridgeError("the jNeuroML jar was not found", hint="reinstall pyNeuroML, which ships it")
    return jars[-1]


@cache
def core_files() -> dict[str, str]:
    """The text of each file of core type definitions, by its name."""
    with zipfile.ZipFile(jar_path()) as jar:
        members = [name for name in jar.namelist() if name.startswith(_CORE_FOLDER) and name.endswith(".xml")]
        return {name.removeprefix(_CORE_FOLDER): jar.read(name).decode("utf-8") for name in sorted(members)}
