"""A source whose equations were not edited returns as it came, with the model's numbers."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.flatten.equations.external_inputs import DEFAULTS, INJECTED
from nml_bridge.lift.attempts import Attempt
from nml_bridge.lift.checking import Reading, read_back
from nml_bridge.lift.restore.hints import Hints
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write.draft import Draft
from nml_bridge.model.flat import TEMPERATURE, Column, FlatModel


def as_it_came(source: Source, standardize: bool) -> Attempt | None:
    """None if there is something to recognise, or if a bare cell now needs a network around it."""
    model = source.model
    values = {name: model.parameters[name].coherent for name in source.supplied}
    hints = Hints(model, values, source)
    has_custom_parts = any(
        hints.is_custom(part) for item in hints.components.values() for part in item.walk()
    )
    is_in_network = hints.target is None or any(item.tag == "network" for item in hints.target.walk())
    if not source.is_unedited or (standardize and has_custom_parts):
        return None
    usual = {INJECTED: 0.0, TEMPERATURE: DEFAULTS[TEMPERATURE].coherent}
    is_cell = hints.target is not None and hints.is_a(hints.target, "baseCell")
    if is_cell and any(
        values[name] != usual.get(role, values[name]) for name, role in source.supplied.items()
    ):
        return None
    draft = Draft(hints, target=hints.target.id if hints.target else "")
    draft.supplied = {} if is_in_network else dict(source.supplied)
    reading = _as_flattened(source, draft)
    is_complete = all(column in reading.recorded for file in model.outputs for column in file.columns)
    # A part that was simulated by itself is bare in NeuroML, and a column may have been typed in.
    if not (is_complete and (is_in_network or source.is_bare)):
        draft.paths = {name: origin for name, origin in hints.origins.items() if name not in model.events}
        reading = replace(read_back(model, draft, source.text), differences=[])
    return Attempt(draft, source.document, source.text, reading)


def _as_flattened(source: Source, draft: Draft) -> Reading:
    model, returned = source.model, source.flattened
    names = {
        name: old
        for name, old in source.names.items()
        if name in model.states or name in model.derived or name in draft.supplied
    }
    recorded: dict[Column, tuple[str, str]] = {}
    outputs = []
    for file in model.outputs:
        found = {column: twin for column in file.columns if (twin := _twin(source, returned, column))}
        recorded |= {
            c: (twin.origin, twin.port or "spike" * bool(file.event_format)) for c, twin in found.items()
        }
        outputs += [replace(file, columns=tuple(found.values()))] * bool(found or not file.columns)
    return Reading(replace(returned, outputs=tuple(outputs), settings=model.settings), names, recorded, [])


def _twin(source: Source, returned: FlatModel, column: Column) -> Column | None:
    """The column that records the same in the source: by its own path, or else by its variable's."""
    variable, at, place = column.name.partition("@")
    name = source.names.get(variable, "") + at + place
    if any((c.name, c.origin) == (name, column.origin) for file in returned.outputs for c in file.columns):
        return replace(column, name=name)
    item = returned.states.get(name) or returned.derived.get(name)
    return Column(column.id, name, item.origin) if item and item.origin else None
