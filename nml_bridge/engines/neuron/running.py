"""One run in NEURON: of a source as it is, or of the NeuroML that we write for a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from nml_bridge.engines.neuron.program import check_recordable, compiled
from nml_bridge.engines.neuron.source import Source
from nml_bridge.engines.neuron.toolchain import missing_tools
from nml_bridge.lems.document import Document, load_document
from nml_bridge.lems.xml import parse_xml
from nml_bridge.lift import lift
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.simulate.recording import plan, unit_of
from nml_bridge.simulate.trace import Trace

_ASKED_FOR = "nml_bridge_recorded"


def run_neuron(
    model: FlatModel,
    path: Path | None = None,
    *,
    record: Sequence[str] | None = None,
    record_every: float | None = None,
    time_limit: float | None = None,
    notify: Callable[[Iterable[str]], None] = lambda notices: None,
) -> Trace:
    """`path` is the XML that the model was flattened from, if it has not been edited since.

    By default every state that NEURON keeps is recorded. `time_limit` is in seconds.
    """
    if missing := missing_tools():
        raise missing
    recording = plan(model, record, record_every)
    wanted = [*recording.variables, *recording.events]
    if path is None:
        source, names = _lifted(model, wanted)
    else:
        source, names = Source(load_document(path), model), {name: name for name in wanted}

    def can_record(name: str) -> bool:
        return name in names and source.can_record(names[name])

    if record is None:
        wanted = [name for name in wanted if can_record(name)] or wanted
    check_recordable(can_record, wanted)
    notify(source.notices)
    with compiled(source, time_limit=time_limit) as program:
        settled = replace(source.model, settings=model.settings)
        trace = program.run(settled, [names[name] for name in wanted], record_every)
    columns = {name: trace[names[name]] for name in recording.variables if name in wanted}
    units = {name: unit_of(model, name) for name in columns}
    return Trace(trace.time, columns, units, {name: trace[names[name]] for name in recording.events})


def _lifted(model: FlatModel, wanted: Sequence[str]) -> tuple[Source, dict[str, str]]:
    """With the NeuroML's name for each that it has. An output file of one column finds what is no state."""
    files = [
        OutputFile(
            f"{_ASKED_FOR}_{n}", f"{n}.dat", (Column("0", name),), "ID_TIME" if name in model.events else None
        )
        for n, name in enumerate(wanted)
        if name not in model.states
    ]
    lifted = lift(replace(model, outputs=tuple(files)))
    returned = {file.id: column.name for file in lifted.returned.outputs for column in file.columns}
    found = {file.columns[0].name: returned[file.id] for file in files if file.id in returned}
    root = parse_xml(lifted.neuroml, f"the NeuroML of {model.name}")
    ran = (
        parse_xml(lifted.simulation, "its simulation").all("Simulation")
        if model.events.keys() & found
        else []
    )
    document = Document(root, [*root.children, *ran])
    return Source(document, lifted.returned, is_edited=False), {**lifted.names, **found}
