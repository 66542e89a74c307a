"""Converting many files, or whole folders, past any that fail."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from nml_bridge.api.converting import FORMAT_OF_SUFFIX, Format, convert
from nml_bridge.api.loading import Options, PathName, check_options, file_of, load_quietly
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import check_outputs, check_reachable
from nml_bridge.api.progress import Progress, show_progress
from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.sources import is_xml

_SEARCHED = (".nml", ".xml", ".yaml", ".yml")  # other HDF5 files are mostly recordings
_SUFFIX_OF_FORMAT = {"yaml": ".yaml", "lems": ".xml", "neuroml": ".nml"}


@dataclass(frozen=True)
class Conversion:
    """What became of one file: `output` was written, unless there is an `error`."""

    source: Path
    output: Path
    error: BridgeError | None = None


def convert_many(
    sources: PathName | Iterable[PathName],
    folder: PathName,
    *,
    to: Format = "yaml",
    plain: bool = False,
    standardize: bool = False,
    progress: Progress | bool | None = None,
    **options: Unpack[Options],
) -> list[Conversion]:
    """Convert files, and the models in and below folders, into `folder`. A bad file does not stop it."""
    check_options(options)
    if to not in _SUFFIX_OF_FORMAT:
        raise BridgeError(f"unknown format '{to}'", hint=f"use {', '.join(_SUFFIX_OF_FORMAT)}")
    destination = Path(folder)
    check_reachable(destination)
    if destination.exists() and not destination.is_dir():
        raise BridgeError("several files need a folder as their output", Location(str(destination)))
    is_one = isinstance(sources, str | os.PathLike) or not isinstance(sources, Iterable)
    given = [
        file_of(source) for source in (sources if isinstance(sources, Iterable) and not is_one else [sources])
    ]
    found = _find_model_files(given, destination)
    # YAML that lies in a folder beside the XML needs no converting to YAML, but is still never overwritten.
    wanted = {
        path: name
        for path, name in found.items()
        if path in given or not to == "yaml" == FORMAT_OF_SUFFIX.get(path.suffix.lower())
    }
    if not wanted:
        raise BridgeError(f"there are no models to convert in {', '.join(map(str, given))}")
    outputs = [destination / name for name in _output_names(list(wanted.values()), _SUFFIX_OF_FORMAT[to])]
    inputs = _with_includes(found) if any(output.exists() for output in outputs) else []

    done: list[Conversion] = []
    with show_progress(progress) as watch:
        for source, output in zip(wanted, outputs, strict=True):
            error = None
            try:
                check_outputs([output], inputs)
                model = load_quietly(source, options, whole_file=to != "lems" and not plain).model
                _, notices = convert(model, to, output, plain, standardize)
            except BridgeError as refusal:
                error = _attribute_to(source, refusal)
            except Exception as fault:  # a fault of ours on one file must not cost the others
                error = BridgeError(f"internal error: {fault!r}", Location(str(source)))
                error.__cause__ = fault
            else:
                warn(
                    n if n.startswith(f"{source}:") else f"{source}: {n}" for n in (*model.notices, *notices)
                )
            done.append(Conversion(source, output, error))
            if watch:
                watch(len(done) / len(outputs))
    return done


def _find_model_files(given: Sequence[Path], destination: Path) -> dict[Path, Path]:
    """Find each file once, with its name below the output folder.

    Hidden files and earlier output are left out. So are the .mod files of a folder that has other models,
    from which they are often generated.
    """
    found: dict[str, tuple[Path, Path]] = {}
    earlier_output = destination.resolve()
    for path in given:
        if not path.is_dir():
            found.setdefault(os.path.realpath(path), (path, Path(path.name)))
        files: list[Path] = []
        for parent, folders, names in os.walk(path):
            visible = (name for name in folders if not name.startswith("."))
            folders[:] = sorted(name for name in visible if Path(parent, name).resolve() != earlier_output)
            files += (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        models = [file for file in files if file.suffix.lower() in _SEARCHED or file.name.endswith(".nml.h5")]
        mechanisms = [file for file in files if file.suffix.lower() == ".mod"]
        if models and any(file not in given for file in mechanisms):
            warn([f"{path} has other models, so its .mod files are left alone (name them to convert them)"])
        for file in models or mechanisms:
            found.setdefault(os.path.realpath(file), (file, file.relative_to(path)))
    return dict(found.values())


def _output_names(names: Sequence[Path], suffix: str) -> list[Path]:
    """Give the names a new suffix, and number those that would be the same on any file system."""
    taken: Counter[str] = Counter()
    unique = []
    for name in names:
        stem = str(name.with_suffix(""))
        candidate = stem
        while taken[candidate.casefold()]:
            taken[stem.casefold()] += 1
            candidate = f"{stem}-{taken[stem.casefold()]}"
        taken[candidate.casefold()] = 1
        unique.append(Path(candidate + suffix))
    return unique


def _with_includes(files: Iterable[Path]) -> list[str]:
    from nml_bridge.formats.lems.read.document import load_document

    names = []
    for file in files:
        names.append(str(file))
        with suppress(BridgeError):  # it is reported when the file's turn comes
            names += load_document(file).files if is_xml(file) else ()
    return list(dict.fromkeys(names))


def _attribute_to(source: Path, error: BridgeError) -> BridgeError:
    """Make an error say which of the files it belongs to, even where its cause lies in another."""
    error = error.located(Location(str(source)))
    if any(problem.where and problem.where.file == str(source) for problem in error.problems):
        return error
    return BridgeError([_heading(source), *error.problems])


def _heading(source: Path) -> Problem:
    return Problem("not converted, because of:", Location(str(source)))


def main_problem(source: Path, error: BridgeError) -> Problem:
    """Choose one problem to say why a file was not converted: its first, or the last of those elsewhere."""
    return error.problems[-1 if error.problems[0] == _heading(source) else 0]
