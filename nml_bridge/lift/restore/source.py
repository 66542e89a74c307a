"""The source that a model's outline keeps, flattened again to find which of its parts were edited.

Nothing in the outline is trusted. A part counts as unedited only if flattening it with the model's
numbers gives the model's own expressions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

from nml_bridge.biophysics.roles import DEFAULTS
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.alike import counterparts
from nml_bridge.flatten.on_sets.source_groups import all_groups, cable_groups, grouping_of
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.neuroml_file import in_schema_order, neuroml_text
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.lems.usage import needed_by
from nml_bridge.formats.lems.write.simulation import simulation
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.harness.network import network_at_temperature
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.matching import Matching, items_of
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import names
from nml_bridge.model.flat import TEMPERATURE, Column, FlatModel, Outline
from nml_bridge.model.sets import Attached
from nml_bridge.model.variables import Derived, Event, Parameter, State

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_Traced = TypeVar("_Traced", Derived, State, Event)
# Flattening puts none of these in an outline, and a NeuroML file that had them would reach for other files.
FOREIGN = ("include", "Include", "Target", "Simulation")


@dataclass(frozen=True)
class SourceVariable:
    """A variable or parameter of the source. `name` is the model's for it, if it has one."""

    name: str
    origin: str
    is_edited: bool

    @property
    def local(self) -> str:
        """What its type calls it."""
        return self.origin.rpartition("/")[2]


class Source:
    """A model's outline as a `document` with the model's numbers, and which of its elements were edited.

    `flattened` comes from the document's `text`. `model` is the given one, with the origins that renaming had
    lost, and `names` leads from its names to those of `flattened`. `supplied` is the same for its external
    inputs, and `added` are its states and events that the source lacks. `groups` say which members of the
    model's sets each population and projection has, and `grouping` which of them share a set.

    Elements are known by their keys, so one of the outline stands for its filled copy.
    """

    def __init__(self, model: FlatModel, outline: Outline) -> None:
        given = model.parameters.keys() - {name for _, name in _references(outline.document)}
        kelvin = model.parameters[TEMPERATURE].coherent if TEMPERATURE in given else None
        filler = Filler(model, outline.document, Definitions(outline.document.children))
        filled = filler.fill(outline.document)
        elements = [item for item in filled.children if item.tag not in FOREIGN]
        networks = [item for item in elements if (item.tag, item.id) == ("network", outline.target)]
        # A network of cables that states no temperature was given NEURON's.
        is_assumed = model.morphologies and kelvin == DEFAULTS[TEMPERATURE].coherent
        if networks and kelvin is not None and not is_assumed:
            elements = [
                network_at_temperature(item, kelvin) if item is networks[0] else item for item in elements
            ]
        self.document: Element = filled.with_children(in_schema_order(elements))
        self.lost_values, self.text = filler.lost_values, neuroml_text(self.document)
        self._elements = {item.key: item for item in self.document.walk()}
        # Only a part that nothing simulates is given external inputs and ports.
        has_ports = any(not (e.condition or e.after or e.after_pre) for e in model.events.values())
        self.is_bare = not networks and (has_ports or bool(given - {TEMPERATURE}) or not model.outputs)
        self.grouping, self.groups = grouping_of(model), [*cable_groups(model), *all_groups(model)]
        self.flattened = self._flatten(model, outline.target, kelvin) if outline.target else FlatModel("")

        old, fresh = items_of(self.flattened), self.flattened.outline
        held = dict(_references(outline.document))
        numbers = [
            (name, held[key]) for key, name in _references(fresh.document if fresh else None) if key in held
        ]
        free = [
            n for n, p in self.flattened.parameters.items() if not p.where or (n == TEMPERATURE and kelvin)
        ]
        self._matching = Matching(self.flattened, model, [*numbers, *_columns(self.flattened, model)], free)
        pairs, self.added = self._matching.names, self._matching.added
        self.names = {new: name for name, new in pairs.items()}
        self.supplied = {pairs[name]: name for name in free if name in pairs}
        self.renamed = {
            was: pairs[n] for n, was in numbers if n in pairs and was in self.lost_values.values()
        }
        self._variables: dict[int, list[SourceVariable]] = defaultdict(list)
        origins = {name: item.origin for name, item in old.items() if not isinstance(item, Parameter)}
        for name, item in old.items():
            variable = SourceVariable(
                pairs.get(name, ""), origins.get(name, ""), name in self._matching.edited
            )
            self._variables[id(item.where)].append(variable)
        self._variables |= {key: self._variables[first] for key, first in self._stand_in_keys()}
        in_model = {new: origins.get(name, "") for name, new in pairs.items()}
        self.model = replace(
            model,
            derived=_with_origins(model.derived, in_model),
            states=_with_origins(model.states, in_model),
            events=_with_origins(model.events, in_model),
            outline=outline,
        )

    def _flatten(self, model: FlatModel, target: str, kelvin: float | None) -> FlatModel:
        """Flatten with the model's outputs, since recording keeps variables that would else be dropped."""
        read = _with_keys_of(parse_xml(self.text, "the NeuroML that was written"), self.document)
        ids, on_sets = [item.id for item in read.children], bool(model.sets)
        if not self.is_bare:
            outputs = [
                replace(file, columns=tuple(c for c in file.columns if c.origin or file.event_format))
                for file in model.outputs
            ]
            for files in (outputs, []):
                with suppress(BridgeError):
                    name, settings = Identifiers(ids).new("simulation"), model.settings
                    run = simulation(name, target, settings, files, lambda c: c.origin, _event_source)
                    return flatten_document(
                        Document(read, [*read.children, run]),
                        temperature=kelvin,
                        on_sets=on_sets,
                        grouping=self.grouping,
                    )
        chosen = target if ids.count(target) == 1 else None
        return flatten_document(
            Document(read, read.children), chosen, temperature=kelvin, on_sets=on_sets, grouping=self.grouping
        )

    def _stand_in_keys(self) -> Iterator[tuple[int, int]]:
        """Pair each element of a cell that shares a set with the one that was flattened in its place."""
        components = {item.id: item for item in self.document.children if item.id and item.tag != "network"}
        groups = (*cable_groups(self.flattened), *all_groups(self.flattened))
        of_cells = [group for group in groups if not isinstance(self.flattened.sets[group.over], Attached)]
        for over in {group.over for group in of_cells}:
            own = dict.fromkeys(group.component for group in of_cells if group.over == over)
            first = over if over in own else next(iter(own))
            for name in own.keys() - {first}:
                pairs = counterparts(components[first], components[name], components)
                yield from ((other.key, item.key) for item, other in pairs if item.where and other.where)

    @property
    def is_unedited(self) -> bool:
        """Whether the document is the model, but for the values of its external inputs."""
        matching = self._matching
        is_same = (
            not (matching.edited or matching.added or self.lost_values) and matching.has_same_order_of_events
        )
        return is_same and matching.members.is_whole

    @property
    def edited_origins(self) -> set[str]:
        """The origins of the edited variables, or for one without, those of the states that it drives."""
        model = self.flattened
        totals = {
            name for name in self._matching.edited if name in model.derived and not model.derived[name].origin
        }
        driven = (state for state in model.states.values() if not totals.isdisjoint(names(state.derivative)))
        own = (v for variables in self._variables.values() for v in variables if v.is_edited)
        return {*(v.origin for v in own), *(state.origin for state in driven)}

    def members_as_in_source(self, over: str) -> NDArray[np.bool_] | None:
        """Mark the members of a set that start as in the source, if only starts were edited in it."""
        import numpy as np

        from nml_bridge.sets.evaluation import Evaluation

        old, matching = self.flattened, self._matching
        edited = [name for name in matching.edited if old.set_of(name) == over]
        is_added = any(self.model.set_of(name) == over for name in self.added)
        if is_added or not edited or not all(map(matching.differs_only_in_start, edited)):
            return None
        ours, theirs = Evaluation(self.model), Evaluation(old)
        same = [
            ours.of(self.model.states[matching.names[name]].initial, over)
            == theirs.of(old.states[name].initial, over)
            for name in edited
        ]
        return np.asarray(np.all(same, axis=0))

    def filled_copy(self, item: Element) -> Element:
        """Return the document's copy of an element of the outline, which has the model's numbers."""
        return self._elements.get(item.key, item)

    def variables(self, item: Element, among: Collection[str] | None = None) -> list[SourceVariable]:
        """List an element's own variables.

        If it has several instances, `among` are the model's names in one.
        """
        found = self._variables.get(item.key, []) if item.where else []
        return [v for v in found if among is None or v.name in among or not (v.name and v.origin)]

    def is_edited(self, item: Element, among: Collection[str] | None = None) -> bool:
        """Whether the element's own equations or numbers are not the model's."""
        return item.key in self.lost_values or any(v.is_edited for v in self.variables(item, among))

    def holds_edit(self, item: Element, among: Collection[str] | None = None) -> bool:
        """Whether anything in the element was edited, or any component or type that it needs."""
        whole = self.filled_copy(item)
        parts = (part for needed in (whole, *self.needed_by(whole)) for part in needed.walk())
        return item.where is None or any(self.is_edited(part, among) for part in parts)

    def needed_by(self, item: Element) -> list[Element]:
        return needed_by([item], self.document.children)


def source_of(model: FlatModel, outline: Outline) -> Source:
    """Make the Source. A parameter that was renamed in the equations alone is renamed in the outline too."""
    source = Source(model, outline)
    if not source.renamed:
        return source
    return Source(model, replace(outline, document=_with_new_names(outline.document, source.renamed)))


def _columns(source: FlatModel, model: FlatModel) -> list[tuple[str, str]]:
    """Pair the names that the two models record under the same id and path."""
    in_model = {(file.id, c.id, c.origin): c.name for file in model.outputs for c in file.columns}
    return [
        (c.name, in_model.get((file.id, c.id, c.origin), "")) for file in source.outputs for c in file.columns
    ]


def _event_source(column: Column) -> tuple[str, str]:
    return column.origin, column.port or "spike"


def _with_origins(items: Mapping[str, _Traced], origins: Mapping[str, str]) -> dict[str, _Traced]:
    return {name: replace(item, origin=origins.get(name) or item.origin) for name, item in items.items()}


def _references(document: Element | None) -> Iterator[tuple[tuple[int, str], str]]:
    for item in document.walk() if document else ():
        for attribute in item.attributes:
            if name := reference(item, attribute):
                yield (item.key, attribute), name


def _with_new_names(item: Element, new: Mapping[str, str]) -> Element:
    changes = {
        attribute: text.replace(name, new[name], 1)
        for attribute, text in item.attributes.items()
        if (name := reference(item, attribute)) in new
    }
    return item.with_attributes(**changes).with_children(_with_new_names(c, new) for c in item.children)


def _with_keys_of(read: Element, written: Element) -> Element:
    """Give the elements that were read from text the keys of those that the text was written from."""
    children = tuple(map(_with_keys_of, read.children, written.children))
    return replace(read, children=children, where=written.where)
