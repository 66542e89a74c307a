"""One model as YAML, LEMS or NeuroML."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal, Unpack

from nml_bridge.api.loading import Options, PathName, Source, load, told_model, warn
from nml_bridge.api.outputs import check_outputs, optional_path
from nml_bridge.errors import BridgeError
from nml_bridge.files import write_text
from nml_bridge.model.flat import FlatModel

Format = Literal["yaml", "lems", "neuroml"]
FORMAT_OF_SUFFIX: dict[str, Format] = {".yaml": "yaml", ".yml": "yaml", ".xml": "lems", ".nml": "neuroml"}


def to_yaml(
    source: Source, *, output: PathName | None = None, plain: bool = False, **options: Unpack[Options]
) -> str:
    """The model as YAML, also written to `output` if given. `plain` keeps to what TVBO reads."""
    return _convert(told_model(source, options, whole_file=not plain), "yaml", optional_path(output), plain)


def to_lems(source: Source, *, output: PathName | None = None, **options: Unpack[Options]) -> str:
    """The model as one LEMS file that jNeuroML runs, also written to `output` if given."""
    return _convert(load(source, **options), "lems", optional_path(output))


def to_neuroml(
    source: Source, *, output: PathName | None = None, sim: PathName | None = None, **options: Unpack[Options]
) -> str:
    """The model as NeuroML, also written to `output` if given. `sim` is for the LEMS file that runs it."""
    if sim is None:
        return _convert(told_model(source, options, whole_file=True), "neuroml", optional_path(output))
    if output is None:
        raise BridgeError(
            "the LEMS file must include the NeuroML file by name", hint="give an output, with -o"
        )
    from nml_bridge.lift import lift

    model, neuroml_path, lems_path = load(source, **options), Path(output), Path(sim)
    check_outputs([neuroml_path, lems_path], model.source_files)
    included = Path(os.path.relpath(neuroml_path.resolve(), lems_path.resolve().parent))
    lifted = lift(model, file_name=included.as_posix())
    warn(lifted.notices)
    write_text(neuroml_path, lifted.neuroml)
    write_text(lems_path, lifted.simulation)
    return lifted.neuroml


def save(model: Source, path: PathName) -> None:
    """Write YAML (.yaml, .yml), LEMS (.xml) or NeuroML (.nml), but never over a file the model came from."""
    target = optional_path(path, list(FORMAT_OF_SUFFIX))
    _convert(load(model), FORMAT_OF_SUFFIX[Path(path).suffix.lower()], target)


def _convert(model: FlatModel, to: Format, output: Path | None, plain: bool = False) -> str:
    check_outputs([output], model.source_files)
    text, notices = text_and_notices(model, to, plain)
    warn(notices)
    if output:
        write_text(output, text)
    return text


def text_and_notices(model: FlatModel, to: Format, plain: bool) -> tuple[str, tuple[str, ...]]:
    if to == "yaml":
        from nml_bridge.flat_yaml import write_model

        return write_model(model, plain=plain), ()
    if to == "lems":
        from nml_bridge.lems.writer import write_lems

        return write_lems(model), ()
    from nml_bridge.lift import lift

    lifted = lift(model)
    return lifted.neuroml, tuple(lifted.notices)
