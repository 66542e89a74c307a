"""One run in NEURON: of a source as it is, or of the NeuroML that we write for a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from nml_bridge.engines.neuron.program import check_recordable, compile_export
from nml_bridge.engines.neuron.source import SourceForNeuron
from nml_bridge.engines.neuron.toolchain import missing_tools
from nml_bridge.formats.lems.read.document import Document, load_document
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.driver import lift
from nml_bridge.model.flat import Column, FlatModel, OutputFile, unit_of
from nml_bridge.model.sets import variable_of
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.trace import Trace

_ASKED_FOR = "nml_bridge_recorded"


def run_neuron(
    model: FlatModel,
    path: Path | None = None,
    *,
    record: Sequence[str],
    skip_missing: bool = False,
    record_every: float | None = None,
    time_limit: float | None = None,
    notify: Callable[[Iterable[str]], None] = lambda notices: None,
) -> Trace:
    """Run a model in NEURON.

    `path` is the XML that the model was flattened from, if it has not been edited since. Without it, the
    model is lifted to NeuroML. With `skip_missing`, what NEURON does not keep is left out of the trace.
    `time_limit` is in seconds.
    """
    if missing := missing_tools():
        raise missing
    recording = plan(model, record, record_every)
    wanted = [*recording.variables, *recording.events]
    if path is None:
        source, names = _lift_to_source(model, wanted)
    else:
        source, names = SourceForNeuron(load_document(path), model), {name: name for name in wanted}

    def can_record(name: str) -> bool:
        return name in names and source.can_record(names[name])

    if skip_missing:
        wanted = [name for name in wanted if can_record(name)] or wanted
    check_recordable(can_record, wanted)
    notify(source.notices)
    with compile_export(source, time_limit=time_limit) as program:
        settled = replace(source.model, settings=model.settings)
        trace = program.run(settled, [names[name] for name in wanted], record_every)
    columns = {name: trace[names[name]] for name in recording.variables if name in wanted}
    units = {name: unit_of(model, name) for name in columns}
    return Trace(trace.time, columns, units, {name: trace[names[name]] for name in recording.events})


def _lift_to_source(model: FlatModel, wanted: Sequence[str]) -> tuple[SourceForNeuron, dict[str, str]]:
    """Lift a model to NeuroML. Return that as a source, with its name for each wanted one that it has."""
    # Lifting looks for a quantity that is no state only if an output file records it.
    unknown = [name for name in wanted if name not in (*model.states, *model.recorded) and not model.sets]
    files = [_file_of(model, name, f"{_ASKED_FOR}_{number}") for number, name in enumerate(unknown)]
    lifted = lift(replace(model, outputs=(*model.outputs, *files)))
    names = {
        name: lifted.names[variable] + name.removeprefix(variable)
        for name in wanted
        if (variable := variable_of(name)) in lifted.names
    }
    returned = {file.id: file.columns for file in lifted.returned.outputs}
    for file in (*model.outputs, *files):
        counterparts = {column.id: column.name for column in returned.get(file.id, ())}
        names |= {
            column.name: counterparts[column.id] for column in file.columns if column.id in counterparts
        }
    simulation = parse_xml(lifted.simulation, "the simulation").all("Simulation")
    has_events = any(file.event_format for file in lifted.returned.outputs)
    root = parse_xml(lifted.neuroml, f"the NeuroML of {model.name}")
    document = Document(root, [*root.children, *(simulation if has_events else ())])
    return SourceForNeuron(document, lifted.returned, is_edited=False), names


def _file_of(model: FlatModel, name: str, identifier: str) -> OutputFile:
    if event := model.events.get(name):
        return OutputFile(
            identifier, identifier, (Column("0", name, event.origin.rpartition("/")[0]),), "ID_TIME"
        )
    origin = model.derived[name].origin if name in model.derived else ""
    return OutputFile(identifier, identifier, (Column("0", name, origin),))
