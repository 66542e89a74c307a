"""Reading back a model without sets: to check it, and to find its output columns in the NeuroML."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from nml_bridge.biophysics.conservation import reopen_schemes
from nml_bridge.equivalence.comparison import TOLERANCE, Comparison, Difference, hold_other_states
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.flatten.interpretation import Interpretation, interpret
from nml_bridge.flatten.pipeline import flatten_instances
from nml_bridge.flatten.target import choose_target
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.check.reading import Reading, copy_differences, merge_copies
from nml_bridge.lift.emit.draft import COPY, Draft
from nml_bridge.lift.restore.source import Source
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import Column, FlatModel, OutputFile


def read_back(
    model: FlatModel, draft: Draft, document: Element, text: str
) -> tuple[Reading, list[Difference]]:
    """Flatten the written NeuroML, and list how it differs from the model.

    Only the `text` is read, so that a fault in writing it shows too.
    """
    reader = _Reader(model, draft, text)
    columns = [column for file in model.outputs if not file.event_format for column in file.columns]
    guesses = {column: [draft.paths.get(column.name, ""), draft.prefix + column.origin] for column in columns}
    reading, differences = reader.read(guesses)
    lost = [column for column in columns if column not in reading.recorded]
    if lost and not differences:  # look for them among all that the NeuroML exposes
        found = reader.read({**guesses, **dict.fromkeys(lost, reader.every_path())})[0].recorded
        return reader.read({column: [found[column][0]] for column in columns if column in found})
    return reading, differences


def read_source(source: Source, draft: Draft) -> Reading:
    """Return the reading of an unedited source, which is flattened again only to find a column or a port."""
    model, info = source.model, draft.source_info
    is_in_network = info.target is None or any(item.tag == "network" for item in info.target.walk())
    draft.supplied = {} if is_in_network else dict(source.supplied)
    reading = _reading_of_source(source, draft)
    is_complete = all(column in reading.recorded for file in model.outputs for column in file.columns)
    # A part that was simulated by itself is bare in NeuroML, and a column may have been typed in.
    if is_complete and (is_in_network or source.is_bare):
        return reading
    draft.paths = {name: origin for name, origin in info.origins.items() if name not in model.events}
    try:
        return read_back(model, draft, source.document, source.text)[0]
    except NotApplicable:  # it records an event that no cell sends
        return reading


def _reading_of_source(source: Source, draft: Draft) -> Reading:
    model, returned = source.model, source.flattened
    names = {
        name: old
        for name, old in source.names.items()
        if name in model.states or name in model.derived or name in draft.supplied
    }
    recorded: dict[Column, tuple[str, str]] = {}
    outputs = []
    for file in model.outputs:
        found = {
            column: counterpart
            for column in file.columns
            if (counterpart := _column_in_source(source, column))
        }
        usual_port = "spike" if file.event_format else ""
        recorded |= {
            column: (counterpart.origin, counterpart.port or usual_port)
            for column, counterpart in found.items()
        }
        if found or not file.columns:
            outputs.append(replace(file, columns=tuple(found.values())))
    return Reading(replace(returned, outputs=tuple(outputs), settings=model.settings), names, recorded)


def _column_in_source(source: Source, column: Column) -> Column | None:
    """Find the column that records the same in the source: by its own path, or else by its variable's."""
    returned, name = source.flattened, source.names.get(column.name, "")
    if any((c.name, c.origin) == (name, column.origin) for file in returned.outputs for c in file.columns):
        return replace(column, name=name)
    item = returned.states.get(name) or returned.derived.get(name)
    return Column(column.id, name, item.origin) if item and item.origin else None


class _Reader:
    """Flattens the text of a draft, and compares the result with the model."""

    def __init__(self, model: FlatModel, draft: Draft, text: str) -> None:
        root = parse_xml(text, "the NeuroML that was written")
        self.model, self.draft, self.document = model, draft, Document(root, root.children)

    def _interpret(self) -> Interpretation:
        return interpret(self.document, choose_target(self.document, self.draft.target, False), None, None)

    def every_path(self) -> list[str]:
        """List the paths of all exposures that can be computed."""
        interpretation = self._interpret()
        equations = interpretation.equations
        found = [
            (i, name)
            for i in interpretation.tree.instances
            for name in equations.dynamics(i).exposures.values()
        ]
        probed = {
            i.path_to(name): interpretation.variable(i.path_to(name))
            for i, name in found
            if "[" not in i.path.rpartition("/")[2] or "/" not in i.path
        }
        return interpretation.computable(probed)

    def read(self, guesses: dict[Column, list[str]]) -> tuple[Reading, list[Difference]]:
        """Compare the models, and find each output column among its `guesses`, which are paths."""
        model, draft, interpretation = self.model, self.draft, self._interpret()
        recorded = self._event_sources(interpretation)
        returned = self._flatten(
            interpretation, [path for paths in guesses.values() for path in paths], recorded
        )
        found = {column.origin: column.name for column in returned.outputs[0].columns}
        new_names = {
            column: counterpart.name
            for column, counterpart in zip(recorded, returned.outputs[1].columns, strict=True)
        }
        names = {
            n: found[path] for n, path in draft.paths.items() if path in found and n not in model.parameters
        }
        copies = {names.pop(name): name.rstrip(COPY) for name in list(names) if name.endswith(COPY)}
        returned, names = reopen_schemes(returned, names, draft.source_info.model, model)
        returned, copied = merge_copies(
            returned, {c: names.get(n) for c, n in copies.items() if c in returned.states}
        )
        names |= {name: role for name, role in draft.supplied.items() if role in returned.parameters}

        free = {name: role for name, role in draft.free.items() if role in returned.parameters}
        events = {column.name: counterpart for column, counterpart in new_names.items()}
        comparison = Comparison(model, returned, {**names, **free, **events}, TOLERANCE)
        for column, paths in guesses.items():
            equal = (
                p for p in paths if p in found and not comparison.contrast(Name(column.name), Name(found[p]))
            )
            if path := next(equal, ""):
                recorded[column], new_names[column] = (path, ""), found[path]
        outputs = tuple(
            replace(file, columns=tuple(Column(c.id, new_names[c], recorded[c][0]) for c in columns))
            for file in model.outputs
            if (columns := [column for column in file.columns if column in recorded]) or not file.columns
        )
        differences = comparison.differences(draft.reported)
        differences += copy_differences(
            comparison, [(copies[c], state) for c, state in copied.items()], draft.reported
        )
        if draft.adds_refractory_step and not differences:
            # What the notice excuses must still be equal at all other times.
            held = hold_other_states(returned, set(names.values()))
            differences = Comparison(model, held, names, TOLERANCE).differences()
        returned = replace(returned, outputs=outputs, settings=model.settings)
        return Reading(returned, names, recorded), differences

    def _flatten(
        self, interpretation: Interpretation, paths: list[str], events: dict[Column, tuple[str, str]]
    ) -> FlatModel:
        """Flatten with two output files: one of the paths that lead to a variable, and one of the events."""
        placed, probes = self.draft.paths, {}
        for path in dict.fromkeys([*placed.values(), *paths]):
            with suppress(BridgeError):
                probes[path] = interpretation.variable(path)
        for path in (placed[name] for name in self.model.states if placed.get(name) in probes):
            interpretation.keep_state(path)
        values = tuple(Column(path, probes[path], path) for path in interpretation.computable(probes))
        spikes = tuple(Column(column.id, interpretation.event(*source)) for column, source in events.items())
        return flatten_instances(
            interpretation,
            (OutputFile("values", "values", values), OutputFile("events", "events", spikes, "TIME_ID")),
        )

    def _event_sources(self, interpretation: Interpretation) -> dict[Column, tuple[str, str]]:
        """Give the path and the port that send each recorded event."""
        sources = {}
        for column in (column for file in self.model.outputs if file.event_format for column in file.columns):
            if column.name in self.draft.ports:
                sources[column] = self.draft.ports[column.name]
            elif column.origin and self.draft.source_info.target:
                path = (self.draft.prefix + column.origin).rstrip("/")
                sources[column] = (
                    path,
                    interpretation.events.port(interpretation.tree.root.find(path), "out", column.port),
                )
            else:
                raise NotApplicable(
                    f"the recorded event '{column.name}' is not the spike of one of its cells"
                )
        return sources
