"""A whole cell from NEURON, as a flat model."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nml_bridge.api.converting import FORMAT_OF_SUFFIX, save
from nml_bridge.api.loaded_model import LoadedModel
from nml_bridge.api.loading import PathName
from nml_bridge.api.names import Names
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import check_outputs, optional_path
from nml_bridge.api.progress import Progress, show_progress
from nml_bridge.api.running import check_time_limit
from nml_bridge.errors import BridgeError, Location
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.quantities import as_text

if TYPE_CHECKING:
    from nml_bridge.formats.neuron_cell.built import BuiltCell

_TIME_LIMIT = 600.0  # s
_SHARE_OF_NEURON = 0.85  # of the work, for the display of progress


class CellDiffersError(BridgeError):
    """The imported cell does not behave as it does in NEURON."""


def from_neuron(
    source: PathName | Sequence[PathName] | Any,
    *,
    mechanisms: PathName | None = None,
    hoc: str | Sequence[str] | None = None,
    temperature: float | str | None = None,
    v_init: float | str | None = None,
    output: PathName | None = None,
    time_limit: float | None = None,
    progress: Progress | bool | None = None,
) -> FlatModel:
    """The cell that a NEURON model builds, checked against NEURON. This runs the model's code.

    source       hoc or Python files, which are loaded in order; or a section that is already built.
                 The cell is the tree of that section, or of the accessed one
    mechanisms   the folder of .mod files; by default the first file's, or the only one below that
    hoc          statements to run after the files
    temperature  in place of the model's celsius, in degC or as text with a unit
    v_init       in place of the model's, in mV or as text with a unit
    output       a .yaml file for the model; .nml and .xml give NeuroML and LEMS
    time_limit   the seconds that compiling, and then NEURON, may each take; by default, 600

    `info["description"]` says how close the model is to NEURON. If they differ, a BridgeError is raised, and
    the equations go to NAME.differs.yaml instead of `output`.
    """
    from nml_bridge.engines.neuron_cell.process import Job, build_from_files, copy_from_section
    from nml_bridge.formats.neuron_cell.assembly import assemble_cell
    from nml_bridge.formats.yaml import read_model
    from nml_bridge.verify.imported_cell import check_imported_cell

    check_time_limit(time_limit)
    temperature, v_init = as_text(temperature), as_text(v_init)
    path, statements = optional_path(output, list(FORMAT_OF_SUFFIX)), _as_statements(hoc)
    is_built = hasattr(source, "wholetree")
    if is_built and (mechanisms is not None or statements):
        raise BridgeError("mechanisms and hoc are for files, and this section is already built")
    files = [] if is_built else _as_files(source)
    folder = _mechanisms_folder(mechanisms, files[0]) if files else None
    check_outputs([path], list(map(str, files)))
    start = None if v_init is None else units.coherent_value(v_init, units.VOLTAGE, "v_init")

    with tempfile.TemporaryDirectory(prefix="nml_bridge_") as name, show_progress(progress) as display:
        work, show = Path(name).resolve(), display or (lambda _: None)
        (work / "neuron").mkdir()
        job = Job(
            work / "neuron",
            _as_celsius(temperature),
            start,
            time_limit or _TIME_LIMIT,
            lambda share: show(_SHARE_OF_NEURON * share),
        )
        cell = (
            copy_from_section(source, job) if is_built else build_from_files(files, folder, statements, job)
        )
        assembled = assemble_cell(cell, _mechanism_files(cell, folder, work))
        # What is checked is what a user will load.
        save(replace(assembled.model, notices=()), work / "cell.yaml")
        check = check_imported_cell(
            read_model(work / "cell.yaml"),
            assembled,
            cell,
            lambda share: show(_SHARE_OF_NEURON + (1 - _SHARE_OF_NEURON) * share),
        )
        show(1.0)
        notices = [notice.replace(f"{work}{os.sep}", "") for notice in assembled.model.notices]
    warn([*notices, *_check_start(cell, start)])
    sections, soma = cell.sections, cell.sections[cell.soma.section].name
    size = f"sections: {len(sections)}, segments: {sum(section.nseg for section in sections)}"
    description = f"The cell of {soma} ({size}) {check.summary}."
    model = replace(assembled.model, info={"description": description}, notices=())
    model = model.with_settings(dt=check.step, method="adaptive")
    if not check.agrees:
        aside = path and path.with_name(f"{path.stem}.differs.yaml")
        if aside:
            save(model, aside)
        raise CellDiffersError(description, hint=f"its equations are in {aside}" if aside else "")
    if path:
        save(model, path)
    return LoadedModel.of(Names(model))


def _as_files(source: Any) -> list[Path]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not (isinstance(given, Sequence) and given and all(isinstance(n, str | os.PathLike) for n in given)):
        raise BridgeError(
            f"the source cannot be {source!r:.60}", hint="it is files, or a section of NEURON's"
        )
    for path in map(Path, given):
        if not path.is_file():
            raise BridgeError("there is no such file", Location(str(path)))
        if path.suffix.lower() == ".mod":
            hint = "name the hoc or Python file, and the folder of .mod files with --mechanisms"
            raise BridgeError("a mechanism builds no cell", Location(str(path)), hint)
    return [Path(os.path.normpath(Path(name).absolute())) for name in given]


def _as_statements(hoc: Any) -> list[str]:
    given = [hoc] if isinstance(hoc, str) else () if hoc is None else hoc
    if not (isinstance(given, Sequence) and all(isinstance(statement, str) for statement in given)):
        raise BridgeError(f"hoc cannot be {hoc!r:.60}", hint="it is a statement, or a list of them")
    return list(given)


def _as_celsius(temperature: float | str | None) -> float | None:
    if temperature is None:
        return None
    number, unit = units.split_quantity(str(temperature))
    kelvin = units.coherent_value(f"{number!r} {unit or 'degC'}", units.TEMPERATURE, "the temperature")
    return round(kelvin - 273.15, 10)


def _mechanisms_folder(given: PathName | None, first_file: Path) -> Path | None:
    from nml_bridge.engines.neuron_cell.workspace import find_mechanisms, mod_files

    if given is None:
        return find_mechanisms(first_file)
    if not mod_files(Path(given)):
        raise BridgeError("this is no folder with .mod files", Location(str(given)))
    return Path(os.path.normpath(Path(given).absolute()))


def _mechanism_files(cell: BuiltCell, folder: Path | None, work: Path) -> dict[str, Path]:
    """Give each mechanism the user's own file, for messages to name, or else the text that NEURON kept."""
    files = {}
    for name, mechanism in cell.mechanisms.items():
        if folder and name not in ("pas", "hh") and (folder / mechanism.file_name).is_file():
            files[name] = folder / mechanism.file_name
        else:
            files[name] = work / f"{name}.mod"
            files[name].write_text(mechanism.code, "utf-8")
    return files


def _check_start(cell: BuiltCell, wanted: float | None) -> list[str]:
    from nml_bridge.formats.neuron_cell.built import CABLE, Variable

    found = cell.sections[cell.soma.section].values[Variable(CABLE, "v")][cell.soma.position]
    if wanted in (None, found):
        return []
    return [f"the model's own initialisation starts the soma at {found:g} mV, and not at v_init"]
