"""Checks on where results go, made before the work starts so that none of it is wasted."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from nml_bridge.api.arguments import check_types
from nml_bridge.api.loading import PathName
from nml_bridge.errors import BridgeError, Location
from nml_bridge.files import refuse_input

PICTURES = (".png", ".svg", ".pdf")
_KNOWN_SUFFIXES = (
    *(".yaml", ".yml", ".xml", ".nml", ".h5", ".hdf5", ".py", ".mod", ".hoc"),
    *(".csv", ".npz", ".json", ".html", *PICTURES),
)


def optional_path(name: PathName | None, suffixes: Sequence[str] = ()) -> Path | None:
    """Turn a name, if there is one, into a path, which must end in one of `suffixes` if there are any."""
    if name is None:
        return None
    check_types(**{"plot" if suffixes == PICTURES else "output": name})
    path = Path(name)
    if suffixes and path.suffix.lower() not in suffixes:
        raise BridgeError(
            "cannot tell the format from this name", Location(str(path)), f"use {' or '.join(suffixes)}"
        )
    return path


def refuse_other_format(path: Path | None, content: str, suffixes: Sequence[str]) -> None:
    """Refuse a name whose suffix is that of another format. One that means nothing here may stay."""
    if path and path.suffix.lower() in _KNOWN_SUFFIXES and path.suffix.lower() not in suffixes:
        cause = f"this would be {content} under a name that ends in {path.suffix}"
        raise BridgeError(cause, Location(str(path)), f"choose a name that ends in {suffixes[0]}")


def check_reachable(path: Path) -> None:
    """Refuse a path that could never be made: one below a file, too long, or in a loop of links."""
    try:
        path.stat()
    except FileNotFoundError:
        return
    except OSError as error:
        raise BridgeError(f"cannot write there: {error.strerror}", Location(str(path))) from None


def check_outputs(paths: Iterable[Path | None], inputs: Sequence[str]) -> None:
    """Refuse an output that is an input, a folder, out of reach, or the same file as another output."""
    seen = set()
    for path in filter(None, paths):
        where, real = Location(str(path)), os.path.realpath(path)
        check_reachable(path)
        refuse_input(path, inputs)
        if path.is_dir():
            raise BridgeError("this is a folder", where, "name the file to write")
        if real in seen:
            raise BridgeError("two different outputs would go to this one file", where)
        seen.add(real)
