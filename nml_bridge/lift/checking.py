"""Reading written NeuroML back, to check it against the model and to find what the outputs now record."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.flatten.target import choose_target
from nml_bridge.lems.document import Document
from nml_bridge.lems.xml import parse_xml
from nml_bridge.lift.draft import Draft
from nml_bridge.lift.scope import UnliftableError
from nml_bridge.model.equivalence import TOLERANCE, Comparison, Difference
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import Column, FlatModel, OutputFile


@dataclass
class Reading:
    """`names` maps the model's names to the returned one's. `recorded` has each output's path and port."""

    returned: FlatModel
    names: dict[str, str]
    differences: list[Difference]
    recorded: dict[Column, tuple[str, str]] = field(default_factory=dict)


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
        model, draft, flattening = self.model, self.draft, self._flattening()
        probes: dict[str, str] = {}
        for path in dict.fromkeys(
            [*draft.paths.values(), *(path for paths in guesses.values() for path in paths)]
        ):
            try:
                probes[path] = flattening.variable(path)
            except BridgeError:
                continue
        for path in (draft.paths[name] for name in model.states if draft.paths.get(name) in probes):
            flattening.keep_state(path)
        sources = self._event_sources(flattening)
        files = (
            OutputFile(
                "values",
                "values",
                tuple(Column(path, probes[path], path) for path in flattening.sound(probes)),
            ),
            OutputFile(
                "events",
                "events",
                tuple(Column(c.id, flattening.event(*source), source[0]) for c, source in sources.items()),
                "TIME_ID",
            ),
        )
        returned = flattening.model(files)
        found = {column.id: column.name for column in returned.outputs[0].columns}
        names = {
            name: found[path]
            for name, path in draft.paths.items()
            if path in found and name not in model.parameters
        }
        names |= {name: role for name, role in draft.supplied.items() if role in returned.parameters}
        comparison = Comparison(model, returned, names, TOLERANCE)
        differences = [d for d in comparison.differences() if (d.kind, d.name) not in draft.reported]
        reading = Reading(returned, names, differences, dict(sources))
        for column, paths in guesses.items():
            equal = (
                p for p in paths if p in found and not comparison.contrast(Name(column.name), Name(found[p]))
            )
            if path := next(equal, ""):
                reading.recorded[column] = (path, "")
        events = iter(returned.outputs[1].columns)
        renamed = {
            c: next(events).name if c in sources else found.get(reading.recorded.get(c, ("",))[0])
            for c in {**sources, **guesses}
        }
        outputs = tuple(
            replace(
                file,
                columns=tuple(Column(c.id, renamed[c] or "", reading.recorded[c][0]) for c in file.columns),
            )
            for file in model.outputs
            if all(column in reading.recorded for column in file.columns)
        )
        reading.returned = replace(returned, outputs=outputs, settings=model.settings)
        return reading

    def _event_sources(self, flattening: Flattening) -> dict[Column, tuple[str, str]]:
        sources = {}
        for column in (column for file in self.model.outputs if file.event_format for column in file.columns):
            if column.name in self.draft.ports:
                sources[column] = self.draft.ports[column.name]
            elif column.origin and self.draft.hints.target:
                path = (self.draft.prefix + column.origin).rstrip("/")
                sources[column] = (path, flattening.events.port(flattening.tree.root.find(path), "out", ""))
            else:
                raise UnliftableError(
                    f"the recorded event '{column.name}' is not the spike of one of its cells"
                )
        return sources
