"""A model's <OutputFile>s and <EventOutputFile>s, as jNeuroML writes them: in SI, with tabs between."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.files import output_path, refuse_input, write_files
from nml_bridge.model.flat import FlatModel, OutputFile
from nml_bridge.model.units import NONE, TIME, Dimension
from nml_bridge.simulate.float_format import write_scientific
from nml_bridge.simulate.trace import Trace


def output_paths(model: FlatModel, folder: str | os.PathLike[str]) -> list[Path]:
    """Return where the files go. A name may not leave the folder, be an input's, or be used twice."""
    paths = [output_path(Path(folder), file.file_name) for file in model.outputs]
    contents: dict[Path, object] = {}
    for file, path in zip(model.outputs, paths, strict=True):
        refuse_input(path, model.source_files)
        content = (file.event_format, [column.name for column in file.columns])
        if contents.setdefault(path, content) != content:
            raise BridgeError(f"two different output files are both named '{file.file_name}'")
    return paths


def write_output_files(model: FlatModel, trace: Trace, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the files, all of them whole or none, from a trace that holds `model.recorded`."""
    paths = output_paths(model, folder)
    writers = (partial(_write_file, model, file, trace) for file in model.outputs)
    write_files(dict(zip(paths, writers, strict=True)), model.source_files)
    return paths


def _write_file(model: FlatModel, file: OutputFile, trace: Trace, stream: BinaryIO) -> None:
    if file.event_format:
        _write_events(stream, file, trace)
    else:
        names = ["t", *(column.name for column in file.columns)]
        scales = [_to_si(model.dimension_of(name)) for name in names]
        write_scientific(stream, [trace[name] for name in names], scales)


def _to_si(dimension: Dimension | None) -> float:
    return 10.0 ** (dimension or NONE).si_exponent


def _write_events(stream: BinaryIO, file: OutputFile, trace: Trace) -> None:
    times = [trace[column.name] for column in file.columns]
    ids = [" ".join(column.id.split()) for column in file.columns]
    sources = np.repeat(np.arange(len(times)), list(map(len, times)))
    seconds = np.concatenate([np.empty(0), *times]) * _to_si(TIME)
    line = "{0:.12g}\t{1}\n" if file.event_format == "TIME_ID" else "{1}\t{0:.12g}\n"
    for place in np.argsort(seconds, kind="stable"):
        stream.write(line.format(seconds[place], ids[sources[place]]).encode())
