"""One model as YAML, LEMS or NeuroML."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, Unpack

from nml_bridge import limits
from nml_bridge.api.loading import Options, PathName, Source, load_and_warn
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import check_outputs, optional_path, refuse_other_format
from nml_bridge.errors import BridgeError, Location, NotApplicable
from nml_bridge.files import path_from, write_files
from nml_bridge.model.flat import FlatModel

if TYPE_CHECKING:
    from nml_bridge.lift.lifted import Lifted

Format = Literal["yaml", "lems", "neuroml"]
FORMAT_OF_SUFFIX: dict[str, Format] = {
    ".yaml": "yaml",
    ".yml": "yaml",
    ".xml": "lems",
    ".nml": "neuroml",
    ".h5": "neuroml",
    ".hdf5": "neuroml",
}
_FORMAT_NAMES = {"yaml": "YAML", "lems": "LEMS", "neuroml": "NeuroML"}


def to_yaml(
    source: Source, *, output: PathName | None = None, plain: bool = False, **options: Unpack[Options]
) -> str:
    """The model as YAML, also written to `output` if given. `plain` keeps to what TVBO reads."""
    return _convert_and_warn(
        load_and_warn(source, options, whole_file=not plain).model, "yaml", optional_path(output), plain
    )


def to_lems(source: Source, *, output: PathName | None = None, **options: Unpack[Options]) -> str:
    """The model as one LEMS file that jNeuroML runs, also written to `output` if given."""
    return _convert_and_warn(load_and_warn(source, options).model, "lems", optional_path(output))


def to_neuroml(
    source: Source,
    *,
    output: PathName | None = None,
    sim: PathName | None = None,
    standardize: bool = False,
    like: PathName | None = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> str:
    """The model as one NeuroML file, also written to `output` if given.

    A name that ends in .h5 gets HDF5, and no text is returned. Large cells and custom types then go to
    NAME.components.nml beside it.

    sim          where to write the LEMS file that runs it
    standardize  rewrite custom types that equal standard elements as those
    like         the file that the model came from: `output` is then a folder, and gets that file and its
                 includes, changed only by the edits
    overwrite    lets `output` be the folder that holds them
    """
    if like is not None and (output is None or sim is not None):
        cause = "--like writes the source's own files into a folder"
        raise BridgeError(cause, hint="name it with -o" if sim is None else "leave out --sim")
    if overwrite and like is None:
        raise BridgeError("--overwrite is for --like", hint="name the source with --like")
    if sim is not None and output is None:
        hint = "give an output, with -o"
        raise BridgeError("the LEMS file must include the NeuroML file by name", hint=hint)
    model, path = load_and_warn(source, options, whole_file=True).model, optional_path(output)
    if path and like is not None:
        return _write_like(model, Path(like), path, standardize, overwrite)
    if path is None or sim is None:
        return _convert_and_warn(model, "neuroml", path, standardize=standardize)
    check_outputs([path, Path(sim)], model.source_files)
    _check_name(path, "neuroml")
    _check_name(Path(sim), "lems")
    included = path_from(Path(sim).resolve().parent, path.resolve())
    lifted = _lift_for_file(model, standardize, included.as_posix())
    written = _render_neuroml(lifted, path, Path(sim))
    check_outputs([path, Path(sim), *written.beside], model.source_files)
    warn(written.notices)
    write_files({path: written.data, **written.beside, Path(sim): written.simulation.encode()})
    return written.text


def _lift_for_file(model: FlatModel, standardize: bool, file_name: str = "model.nml") -> Lifted:
    """Lift a model whose places need not keep their names, since nothing is looked up in the result."""
    from nml_bridge.lift.cells.uniform_cables import with_uniform_cables
    from nml_bridge.lift.driver import lift

    model, notices = with_uniform_cables(model)
    lifted = lift(model, file_name=file_name, standardize=standardize)
    return replace(lifted, notices=(*notices, *lifted.notices))


def _like_its_source(lifted: Lifted, model: FlatModel) -> Lifted:
    """Leave out again what the source left to a file that it did not include."""
    if not (model.outline and model.outline.borrowed):
        return lifted
    from nml_bridge.formats.lems.borrowed import without_borrowed
    from nml_bridge.formats.lems.neuroml_file import neuroml_text

    document, notices = without_borrowed(lifted.packed, model.outline.borrowed)
    return replace(
        lifted, packed=document, sample=neuroml_text(document), notices=(*lifted.notices, *notices)
    )


def _lems_file(model: FlatModel) -> tuple[str, tuple[str, ...]]:
    """Return flat LEMS and notices, or LEMS with NeuroML's own components if that would be too large."""
    from nml_bridge.formats.lems.write.flat_lems import flat_lems, readable

    try:
        return flat_lems(model)
    except NotApplicable as too_large:
        reason = str(too_large)
    try:
        lifted = _lift_for_file(model, standardize=False)
    except BridgeError as error:
        raise BridgeError(f"{reason}; and {error.problems[0].message}", model.where) from None
    readable(lifted.sample)
    text = lifted.whole_lems
    if len(text) > limits.NETWORK_BYTES:
        cause = f"the LEMS would be larger than the limit of {limits.NETWORK_BYTES >> 20} MB for reading it"
        raise BridgeError(cause, hint="to-neuroml writes HDF5, to a name that ends in .nml.h5")
    is_branched = any(len(item.segments) > 1 for item in model.morphologies.values())
    runner = "`jnml FILE -neuron` exports it to NEURON, which runs it" if is_branched else "jNeuroML runs it"
    return text, (f"the file has NeuroML's own components, because {reason}; {runner}", *_notices_on(lifted))


class _Rendered(NamedTuple):
    """NeuroML that is ready to write. HDF5 has no `text`, and may include files `beside` it."""

    text: str
    data: bytes
    beside: dict[Path, bytes]
    simulation: str
    notices: tuple[str, ...]


def _render_neuroml(lifted: Lifted, path: Path | None, sim: Path | None = None) -> _Rendered:
    """Make XML or HDF5, as the name says. A file that nml_bridge would refuse to read is refused here."""
    from nml_bridge.formats.lems.write.flat_lems import readable

    readable(lifted.sample)
    simulation = lifted.simulation if sim else ""
    notices = _notices_on(lifted, simulation)
    if path and path.suffix.lower() in (".h5", ".hdf5"):
        from nml_bridge.formats.lems.connection_tables.hdf5_simulation import simulation_for
        from nml_bridge.formats.lems.connection_tables.hdf5_writer import Hdf5Writer

        written = Hdf5Writer(lifted.packed, path.name)
        beside = {path.with_name(name): data for name, data in written.files.items() if name != path.name}
        simulation, on_paths = simulation_for(written, simulation) if simulation else ("", [])
        return _Rendered(
            "", written.files[path.name], beside, simulation, (*notices, *written.notices, *on_paths)
        )
    data = lifted.neuroml.encode()
    if len(data) > limits.NETWORK_BYTES:
        cause = (
            f"the NeuroML would be larger than the limit of {limits.NETWORK_BYTES >> 20} MB for reading it"
        )
        raise BridgeError(cause, hint="write HDF5, to a name that ends in .nml.h5")
    return _Rendered(lifted.neuroml, data, {}, simulation, notices)


def _write_like(model: FlatModel, like: Path, folder: Path, standardize: bool, overwrite: bool) -> str:
    """Write the source `like` and its includes into a folder, changed only by the model's edits."""
    from nml_bridge.formats.lems.connection_tables.files import is_hdf5
    from nml_bridge.formats.lems.read.document import load_document
    from nml_bridge.lift.driver import lift
    from nml_bridge.lift.patch_source_files import like_source

    if folder.is_file() or (folder.suffix.lower() in FORMAT_OF_SUFFIX and not folder.is_dir()):
        raise BridgeError("--like writes several files, so its output is a folder", Location(str(folder)))
    source = load_document(Path(os.path.normpath(like.absolute())))
    if binary := [name for name in source.files if is_hdf5(Path(name))]:
        cause = "--like changes a file's text, and this is HDF5"
        raise BridgeError(
            cause, Location(binary[0]), "leave out --like, and name an output that ends in .nml.h5"
        )
    lifted = lift(model, standardize=standardize)
    files, notices = like_source(model, lifted, source)
    written = {folder / name: data for name, data in files.items()}
    inputs = [*model.source_files, *source.files]
    if overwrite:
        written = {p: data for p, data in written.items() if not p.is_file() or p.read_bytes() != data}
        inputs = [name for name in inputs if not any(Path(name).samefile(own) for own in source.files)]
    elif any(path.exists() and path.samefile(name) for path in written for name in source.files):
        cause = "this would overwrite the source"
        raise BridgeError(cause, Location(str(folder)), "choose another folder, or add --overwrite")
    check_outputs(list(written), inputs)
    warn([*_notices_on(lifted), *notices])
    write_files(written)
    return lifted.neuroml


def _notices_on(lifted: Lifted, simulation: str = "") -> tuple[str, ...]:
    from nml_bridge.formats.lems.portability.notices import portability_notices, schema_notices

    texts = filter(None, [lifted.sample, simulation])
    portability = portability_notices(*texts, target=lifted.target, networks=lifted.packed.all("network"))
    return (*lifted.notices, *schema_notices(lifted.packed), *portability)


def save(model: Source, path: PathName) -> None:
    """Write YAML (.yaml, .yml), LEMS (.xml) or NeuroML (.nml, .h5), but never over the model's own source."""
    target = optional_path(path, list(FORMAT_OF_SUFFIX))
    _convert_and_warn(load_and_warn(model, {}).model, FORMAT_OF_SUFFIX[Path(path).suffix.lower()], target)


def _convert_and_warn(
    model: FlatModel, to: Format, output: Path | None, plain: bool = False, standardize: bool = False
) -> str:
    check_outputs([output], model.source_files)
    _check_name(output, to)
    text, notices = convert(model, to, output, plain, standardize)
    warn(notices)
    return text


def _check_name(output: Path | None, to: Format) -> None:
    suffixes = [suffix for suffix, kind in FORMAT_OF_SUFFIX.items() if kind == to]
    if to == "neuroml":
        suffixes.append(".xml")  # which is any XML
    refuse_other_format(output, _FORMAT_NAMES[to], suffixes)


def convert(
    model: FlatModel, to: Format, output: Path | None, plain: bool, standardize: bool
) -> tuple[str, tuple[str, ...]]:
    """Return the model's text in a format, and notices. It is also written to `output` if given."""
    if to == "yaml":
        from nml_bridge.formats.yaml.write.model import save_model, write_model

        return save_model(model, output, plain=plain) if output else write_model(model, plain=plain), ()
    if to == "lems":
        text, notices = _lems_file(model)
        data, beside = text.encode(), dict[Path, bytes]()
    else:
        lifted = _like_its_source(_lift_for_file(model, standardize), model)
        text, data, beside, _, notices = _render_neuroml(lifted, output)
    if output:
        check_outputs([output, *beside], model.source_files)
        write_files({output: data, **beside})
    return text, notices
