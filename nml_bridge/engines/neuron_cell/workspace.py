"""Copies of a model's files to work in, since compiling writes files, and so may the model's scripts."""

from __future__ import annotations

import shutil
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from nml_bridge.errors import BridgeError, Location, listed

_MOST_FILES, _MOST_BYTES, _LARGEST_INCLUDE = 10_000, 500 << 20, 1 << 20
_COMPILED = ("x86_64", "arm64", "aarch64", "i686", "__pycache__", "nrnmech.dll")


def mod_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.[mM][oO][dD]") if not path.name.startswith("."))


def find_mechanisms(first_file: Path) -> Path | None:
    """Return the folder of .mod files: the first file's own, or else the only one below it."""
    folder = first_file.parent
    if mod_files(folder):
        return folder
    found = [path for path in sorted(folder.iterdir()) if _belongs_to_model(path) and mod_files(path)]
    if len(found) > 1:
        cause = f"several folders have .mod files: {listed([path.name for path in found])}"
        raise BridgeError(cause, Location(str(folder)), "choose one with --mechanisms")
    return found[0] if found else None


def model_folder(files: Sequence[Path], mechanisms: Path | None) -> Path:
    """Return the first file's folder, or the one above it if other parts of the model lie there."""
    folder = files[0].parent
    others = [*(path.parent for path in files), *filter(None, [mechanisms])]
    beside = (path for path in others if not path.is_relative_to(folder))
    return folder.parent if any(folder.parent in (path, path.parent) for path in beside) else folder


def _belongs_to_model(path: Path) -> bool:
    return not (path.name.startswith(".") or path.name in _COMPILED or (path / "pyvenv.cfg").is_file())


def copy_model(folder: Path, target: Path, workspace: Path) -> None:
    """Copy a model's folder, without hidden files and compiled mechanisms. A link is copied as its target."""
    pending, seen, count, size = deque([(folder, target)]), {workspace.resolve()}, 0, 0
    while pending:
        source, copy = pending.popleft()
        if source.resolve() in seen:
            continue
        seen.add(source.resolve())
        copy.mkdir(parents=True)
        try:
            entries = [path for path in source.iterdir() if _belongs_to_model(path)]
        except PermissionError:
            continue  # nor could the scripts read it
        pending += ((path, copy / path.name) for path in entries if path.is_dir())
        for path in filter(Path.is_file, entries):
            count, size = count + 1, size + path.stat().st_size
            if count > _MOST_FILES or size > _MOST_BYTES:
                cause = f"the model runs in a copy of its folder, which may hold {_MOST_FILES:,} files and"
                hint = "put the model in a folder of its own"
                raise BridgeError(f"{cause} {_MOST_BYTES >> 20} MB", Location(str(folder)), hint)
            shutil.copyfile(path, copy / path.name)


def copy_mechanisms(folder: Path, target: Path) -> None:
    """Copy the .mod files to where they are compiled, with the small files that they may include."""
    for path in filter(Path.is_file, folder.iterdir()):
        if path in mod_files(folder):
            shutil.copyfile(path, target / f"{path.stem}.mod")
        elif _belongs_to_model(path) and path.stat().st_size <= _LARGEST_INCLUDE:
            shutil.copyfile(path, target / path.name)
