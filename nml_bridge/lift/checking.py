"""Reading written NeuroML back, to check it against the model and to find what the outputs now record."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from nml_bridge.biophysics.conservation import reopened
from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.equivalence.comparison import TOLERANCE, Comparison, Difference
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.flatten.target import choose_target
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.write.draft import COPY, Draft
from nml_bridge.model.expr import ZERO, Expr, Name, Num, substitute
from nml_bridge.model.flat import Column, FlatModel, OutputFile


@dataclass
class Reading:
    """In `returned`, the copies of states that NeuroML needed are merged again.

    `names` gives its name for each of the model's, and `recorded` each output column's path and port.
    """

    returned: FlatModel
    names: dict[str, str]
    recorded: dict[Column, tuple[str, str]]
    differences: list[Difference]


def read_back(model: FlatModel, draft: Draft, text: str) -> Reading:
    reader = _Reader(model, draft, text)
    columns = [column for file in model.outputs if not file.event_format for column in file.columns]
    guesses = {column: [draft.paths.get(column.name, ""), draft.prefix + column.origin] for column in columns}
    reading = reader.read(guesses)
    lost = [column for column in columns if column not in reading.recorded]
    if lost and not reading.differences:
        wider = reader.read({**guesses, **dict.fromkeys(lost, reader.every_path())})
        reading = reader.read(
            {column: [wider.recorded[column][0]] for column in columns if column in wider.recorded}
        )
    return reading


class _Reader:
    def __init__(self, model: FlatModel, draft: Draft, text: str) -> None:
        root = parse_xml(text, "the NeuroML that was written")
        self.model, self.draft, self.document = model, draft, Document(root, root.children)

    def _flattening(self) -> Flattening:
        return Flattening(self.document, choose_target(self.document, self.draft.target, False), None, None)

    def every_path(self) -> list[str]:
        flattening = self._flattening()
        equations = flattening.equations
        found = [
            (i, name) for i in flattening.tree.instances for name in equations.dynamics(i).exposures.values()
        ]
        probed = {
            i.path_to(name): flattening.variable(i.path_to(name))
            for i, name in found
            if "[" not in i.path.rpartition("/")[2] or "/" not in i.path
        }
        return flattening.sound(probed)

    def read(self, guesses: dict[Column, list[str]]) -> Reading:
        """`guesses` are the paths at which each column may now be found."""
        model, draft, flattening = self.model, self.draft, self._flattening()
        recorded = self._event_sources(flattening)
        returned = self._flattened(
            flattening, [path for paths in guesses.values() for path in paths], recorded
        )
        found = {column.origin: column.name for column in returned.outputs[0].columns}
        new_names = {
            column: twin.name for column, twin in zip(recorded, returned.outputs[1].columns, strict=True)
        }
        names = {
            n: found[path] for n, path in draft.paths.items() if path in found and n not in model.parameters
        }
        copies = {names.pop(name): name.rstrip(COPY) for name in list(names) if name.endswith(COPY)}
        returned, names = reopened(returned, names, draft.hints.model, model)
        returned, copied_slopes = _merged(model, returned, names, copies)
        names |= {name: role for name, role in draft.supplied.items() if role in returned.parameters}

        free = {name: role for name, role in draft.free.items() if role in returned.parameters}
        events = {column.name: twin for column, twin in new_names.items()}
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
        differences = [d for d in comparison.differences() if (d.kind, d.name) not in draft.reported]
        for name, slope in copied_slopes:
            if shown := comparison.contrast(
                model.states[name].derivative if name in model.states else ZERO, slope
            ):
                differences.append(Difference("derivative", name, f"a copy of '{name}' changes by {shown}"))
        returned = replace(returned, outputs=outputs, settings=model.settings)
        return Reading(returned, names, recorded, differences)

    def _flattened(
        self, flattening: Flattening, paths: list[str], events: dict[Column, tuple[str, str]]
    ) -> FlatModel:
        """Its two output files hold the paths that lead somewhere, and the events."""
        placed, probes = self.draft.paths, {}
        for path in dict.fromkeys([*placed.values(), *paths]):
            with suppress(BridgeError):
                probes[path] = flattening.variable(path)
        for path in (placed[name] for name in self.model.states if placed.get(name) in probes):
            flattening.keep_state(path)
        values = tuple(Column(path, probes[path], path) for path in flattening.sound(probes))
        spikes = tuple(Column(column.id, flattening.event(*source)) for column, source in events.items())
        return flattening.model(
            (OutputFile("values", "values", values), OutputFile("events", "events", spikes, "TIME_ID"))
        )

    def _event_sources(self, flattening: Flattening) -> dict[Column, tuple[str, str]]:
        sources = {}
        for column in (column for file in self.model.outputs if file.event_format for column in file.columns):
            if column.name in self.draft.ports:
                sources[column] = self.draft.ports[column.name]
            elif column.origin and self.draft.hints.target:
                path = (self.draft.prefix + column.origin).rstrip("/")
                sources[column] = (
                    path,
                    flattening.events.port(flattening.tree.root.find(path), "out", column.port),
                )
            else:
                raise UnliftableError(
                    f"the recorded event '{column.name}' is not the spike of one of its cells"
                )
        return sources


def _merged(
    model: FlatModel, returned: FlatModel, names: dict[str, str], copies: dict[str, str]
) -> tuple[FlatModel, list[tuple[str, Expr]]]:
    """With each copy replaced by the state or number that it copies, and what its derivative then is."""
    originals = {
        copy: Name(names[name]) if name in names else Num(model.start_values()[name])
        for copy, name in copies.items()
    }
    merged = returned.mapped(lambda expr: substitute(expr, originals)) if copies else returned
    slopes = [
        (name, merged.states[copy].derivative) for copy, name in copies.items() if copy in merged.states
    ]
    states = {name: state for name, state in merged.states.items() if name not in copies}
    events = {n: e for n, e in merged.events.items() if not any(state in copies for state, _ in e.affect)}
    return replace(merged, states=states, events=events), slopes
