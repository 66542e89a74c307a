"""From a model with compartments to NeuroML that has been read back and found to be that model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.external_inputs import DEFAULTS, INJECTED
from nml_bridge.formats.lems.connection_tables.row_blocks import run_of, runs_in
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.lifted import Lifted
from nml_bridge.lift.on_sets.checking import Pairing, differences
from nml_bridge.lift.on_sets.geometry import with_two_segments
from nml_bridge.lift.on_sets.recording import Recorder, flattened
from nml_bridge.lift.on_sets.restoring import Restored
from nml_bridge.lift.on_sets.writing import DocumentWriter, known_whereabouts
from nml_bridge.lift.restore.hints import Hints
from nml_bridge.lift.restore.source import Source, source_of
from nml_bridge.lift.write.components import MOST_DOUBTS
from nml_bridge.memory import collector_paused
from nml_bridge.model.element import Element
from nml_bridge.model.flat import TEMPERATURE, Column, FlatModel, OutputFile
from nml_bridge.model.sets import Population
from nml_bridge.sets.members import at_roots

_MOST_RECORDED = 10
_FAILURES = (UnliftableError, BridgeError, ArithmeticError)


class InexactError(BridgeError):
    """NeuroML's cells, populations and projections cannot hold the model."""


@collector_paused()
@np.errstate(all="ignore")
def lift_sets(model: FlatModel, file_name: str, standardize: bool) -> Lifted:
    model = replace(
        model, morphologies={name: with_two_segments(m) for name, m in model.morphologies.items()}
    )
    if not model.outputs:
        columns = tuple(Column(f"v_{number}", name) for number, name in enumerate(_usually_recorded(model)))
        model = replace(model, outputs=(OutputFile("potentials", f"{model.name}.dat", columns),))
    reasons: list[str] = []
    try:
        kept = _restored(model)
    except _FAILURES as error:
        kept = None
        reasons.append(str(error).partition("\n")[0])
    if kept and _returns_as_it_came(kept[1], standardize):
        source = kept[1]
        pairing = Pairing(source.model, source.flattened, known_whereabouts(source.model))
        return _lifted(
            pairing,
            source.document,
            source.text,
            source.model.outline and source.model.outline.target or "",
            kept[0].notices,
            set(),
            file_name,
        )
    has_point_cells = any(
        isinstance(model.sets.get(state.over or ""), Population) for state in model.states.values()
    )
    tries = range(MOST_DOUBTS + 1 if has_point_cells else 2) if kept else ()
    for attempt, doubts in [*((kept, doubts) for doubts in tries), (None, 1)]:
        own = attempt[1].model if attempt else replace(model, outline=None)
        notices = list(attempt[0].notices) if attempt else []
        if not attempt and model.outline:
            notices.append(f"the outline in the nml_bridge block is not used: {reasons[-1]}")
        try:
            return _written(DocumentWriter(own, attempt, standardize, doubts), notices, file_name)
        except _FAILURES as error:
            reasons.append(str(error).partition("\n")[0])
    raise InexactError(
        f"the model cannot be written as NeuroML exactly: {reasons[-2] if model.outline else reasons[-1]}",
        model.where,
        "to-lems writes any model, with its members spelled out",
    )


def _usually_recorded(model: FlatModel) -> list[str]:
    """The potentials of the first few cells of each set, or else any state of theirs."""
    found = at_roots(model)[:_MOST_RECORDED]
    for over, item in model.sets.items():
        own = [name for name, state in model.states.items() if state.over == over and state.origin]
        if own and isinstance(item, Population):
            name = max(own, key=lambda name: model.states[name].of_interest)
            found += [f"{name}@{member}" for member in range(min(item.size, _MOST_RECORDED))]
    return found


def _restored(model: FlatModel) -> tuple[Restored, Source] | None:
    if model.outline is None:
        return None
    restored = Restored(model, model.outline)
    return restored, source_of(model, restored.outline)


def _returns_as_it_came(source: Source, standardize: bool) -> bool:
    """Not if a bare cell now needs a network, for a current or a temperature."""
    hints, values = Hints(source.model, {}), source.model.parameters
    is_bare = hints.target is not None and hints.target.tag != "network"
    usual = {INJECTED: 0.0, TEMPERATURE: DEFAULTS[TEMPERATURE].coherent}
    if is_bare and any(
        values[name].coherent != usual.get(role) for name, role in source.supplied.items() if role in usual
    ):
        return False
    has_custom_parts = any(
        hints.is_custom(part) for item in hints.components.values() for part in item.walk()
    )
    return source.is_unedited and not (standardize and has_custom_parts)


def _written(writer: DocumentWriter, notices: list[str], file_name: str) -> Lifted:
    document, draft = writer.document(), writer.draft
    text = neuroml_text(document)
    read = _with_runs_of(parse_xml(text, "the NeuroML that was written"), document)
    returned = flattened(read, draft.target, writer.model, writer.model.outputs)
    pairing = Pairing(writer.model, returned, writer.where)
    for difference in differences(pairing, draft.reported):
        raise UnliftableError(difference)
    return _lifted(
        pairing, document, text, draft.target, [*draft.notices, *notices], draft.reported, file_name
    )


def _with_runs_of(read: Element, written: Element) -> Element:
    """The text has only the first row of each run."""
    if run_of(written):
        return replace(read, where=written.where)
    return (
        read.with_children(map(_with_runs_of, read.children, written.children))
        if any(runs_in(written))
        else read
    )


def _lifted(
    pairing: Pairing,
    document: Element,
    text: str,
    target: str,
    notices: list[str],
    reported: set[tuple[str, str]],
    file_name: str,
) -> Lifted:
    """With the output columns, which must be flattened again if any has a new path."""
    model = pairing.model
    network = next((item for item in document.all("network") if item.id == target), None)
    recorder = Recorder(pairing, network)
    twins = recorder.twins()
    if paths := recorder.paths(c for file in model.outputs for c in file.columns if c not in twins):
        paths = {**{column: twin.origin for column, twin in twins.items()}, **paths}
        files = [
            replace(file, columns=tuple(replace(c, origin=paths[c]) for c in file.columns if c in paths))
            for file in model.outputs
        ]
        pairing = Pairing(model, flattened(document, target, model, files), pairing.where)
        twins = Recorder(pairing, network).twins()
    outputs = [
        replace(file, columns=tuple(twins[c] for c in file.columns if c in twins)) for file in model.outputs
    ]
    returned = replace(
        pairing.returned, outputs=tuple(f for f in outputs if f.columns), settings=model.settings
    )
    lacking = [
        f"the simulation's {file.file_name} lacks {', '.join(missing)}, for which the NeuroML has no quantity"
        for file in model.outputs
        if (missing := [column.name for column in file.columns if column not in twins])
    ]
    names = {own: name for name, own in reversed(pairing.names.items()) if name not in returned.events}
    events = [c for file in returned.outputs if file.event_format for c in file.columns]
    return Lifted(
        document,
        text,
        tuple(dict.fromkeys([*notices, *lacking])),
        target,
        returned,
        names,
        {name: returned.states[other].origin for name, other in names.items() if other in returned.states},
        frozenset(reported),
        {column.origin: column.port or "spike" for column in events},
        file_name,
    )
