"""The NeuroML document while it is put together, and the custom types that it needs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from itertools import count

from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.formats.lems.portability.names import HOC_NAMES
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.lems.write.component_type import EmittedType, Interface, emit_type
from nml_bridge.lift.emit.rescaling import rescale_states
from nml_bridge.lift.restore.source_info import SourceInfo, descriptive_children
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Symbol

_HEAD_ORDER = ("Property", "Parameter", "DerivedParameter", "Constant", "Exposure", "Requirement")


# Ends the name of a state that only the NeuroML has: a copy of that state, or one that holds that constant.
COPY = "'"

# An element, and by the model's name for each of its states, the path from it to that state.
Placed = tuple[Element, dict[str, str]]


class Level(IntEnum):
    """How much of a component is written anew. It goes up by one each time the component fails the check."""

    KEEP_POOLS = 0  # as PATCH, but a pool is taken to have changed only in the currents that fill it
    PATCH = 1  # only the smallest parts around the edits
    REUSE_PARTS = 2  # the whole component, with those of the source's gates and pools that were not edited
    REWRITE = 3  # the whole component, from the equations alone
    CUSTOM = 4  # as a custom ComponentType


class TemperatureNeededError(Exception):
    """The model must be lifted again at this temperature, for its Nernst and GHK currents to be exact."""

    def __init__(self, kelvin: float) -> None:
        self.kelvin, self.celsius = kelvin, f"{kelvin - 273.15:.6g} degC"


@dataclass
class SetPlaces:
    """Where the variables of a model with sets went.

    `names` has the model's name by the set (for a region, its compartments) and the path within the part.
    `populations` has the model's set, and its cells, by the id of each new population or of a bare cell.
    `holders` has, by the id of each new projection or input list, the model's set and its rows.
    `stimuli` has, by the id of each input list that was found in a cell's own equation, those cells.
    """

    names: dict[tuple[str, str], str] = field(default_factory=dict)
    populations: dict[str, tuple[str, Sequence[int]]] = field(default_factory=dict)
    holders: dict[str, tuple[str, Sequence[int]]] = field(default_factory=dict)
    stimuli: dict[str, tuple[str, Sequence[int]]] = field(default_factory=dict)


def with_copies(paths: Mapping[str, str], more: Mapping[str, str]) -> dict[str, str]:
    """Merge two maps of paths. A NeuroML gate belongs to one channel, so a state that is in both is copied.

    >>> with_copies({"n": "k/n/q"}, {"n": "ka/n/q"})
    {'n': 'k/n/q', "n'": 'ka/n/q'}
    """
    merged = dict(paths)
    for name, path in more.items():
        while name in merged:
            name += COPY
        merged[name] = path
    return merged


def origins_below(origins: Mapping[str, str], steps: str) -> dict[str, str]:
    """Select the names whose origin passes through these steps, with their origins from there."""
    found = ((name, f"/{origin}".partition(f"/{steps}/")) for name, origin in origins.items())
    return {name: rest for name, (_, passes, rest) in found if passes}


def origins_in_channel(origins: Mapping[str, str], density: Element) -> dict[str, str]:
    """Select the names that came from a density's channel, with their origins from there."""
    return origins_below(origins, f"{density.id}/{density.get('ionChannel')}")


def states_below(origins: Mapping[str, str], steps: str, scope: Scope) -> dict[str, str]:
    """As `origins_below`, but only the states."""
    return {name: rest for name, rest in origins_below(origins, steps).items() if name in scope.model.states}


@dataclass
class Draft:
    """The elements that have been written so far, and how they correspond to the model.

    The rates of the `literal_gates` keep the model's formulas, even where they look like standard ones.
    `paths` say where the model's states and currents are in the draft, or with sets `on_sets` does.
    `prefix` leads from the target to what the model was flattened from.
    `owners` has the component that each variable belongs to, and `attached` are those of synapses and inputs.
    `supplied` maps the parameters that a bare part takes from outside to NeuroML's names for them.
    `free` maps those that NeuroML holds, but that must not be taken at their value when it is checked.
    `rescaled` has the size of each state that NeuroML counts in another unit.
    `new_inputs` pair the path of a cell with an input that was found in its equation.
    `remarks` are notes, by component, that its new element cannot hold itself.
    `shared_sets` has the set of each component that is written together with others, which names their type.
    `reported` holds the (kind, name) of each difference that a notice explains.
    If it `keeps_starts`, a gate that NeuroML would start elsewhere than the model does becomes a custom type.
    `remainders` were made states to close a kinetic scheme, and a custom type is to have them as formulas.
    """

    source_info: SourceInfo
    literal_gates: frozenset[str] = frozenset()
    target: str = ""
    prefix: str = ""
    temperature: float | None = None
    new_inputs: list[tuple[str, str]] = field(default_factory=list)
    elements: dict[tuple[bool, str], Element] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    ports: dict[str, tuple[str, str]] = field(default_factory=dict)
    on_sets: SetPlaces = field(default_factory=SetPlaces)
    owners: dict[str, str] = field(default_factory=dict)
    attached: set[str] = field(default_factory=set)
    adds_refractory_step: bool = False
    rescaled: dict[str, float] = field(default_factory=dict)
    keeps_starts: bool = False
    remainders: frozenset[str] = frozenset()
    supplied: dict[str, str] = field(default_factory=dict)
    free: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)
    shared_sets: dict[str, str] = field(default_factory=dict)
    reported: set[tuple[str, str]] = field(default_factory=set)

    @contextmanager
    def undone_on(self, failure: type[Exception]) -> Iterator[None]:
        """Put the draft back as it was if the block raises `failure`, which is then raised again."""
        before = {name: copy(value) for name, value in vars(self).items() if name != "source_info"}
        try:
            yield
        except failure:
            vars(self).update(before)
            raise

    @cached_property
    def kept_types(self) -> set[str]:
        """The names of the source's own types, which a new type keeps clear of."""
        is_whole = self.source_info.model.outline and not self.source_info.model.outline.abridged
        return {item.get("name") for item in self.source_info.document.all("ComponentType") if is_whole}

    def model_to_equal(self, model: FlatModel) -> FlatModel:
        """Return the model, or its prepared form where NeuroML needs another temperature or unit."""
        values = self.source_info.values
        is_shifted = any(values[n] != model.parameters[n].coherent for n in (*self.supplied, *self.free))
        model = self.source_info.model if is_shifted else model
        return rescale_states(model, self.rescaled) if self.rescaled else model

    def require_temperature(self, kelvin: float) -> None:
        """Fix the network's temperature, from which NeuroML computes the RT/2F of Nernst and GHK currents."""
        if not self.source_info.target:
            self.free = {}  # a paper's RT/F is often a number, where NeuroML's follows the temperature
        if self.temperature is None:
            self.temperature = kelvin
            self.notices.append(
                f"the temperature is set to {kelvin - 273.15:.6g} degC, which its calcium currents imply"
            )
        elif not math.isclose(kelvin, self.temperature, rel_tol=1e-11):
            raise TemperatureNeededError(kelvin)

    def report(self, kind: str, name: str, notice: str) -> None:
        """Excuse one difference from the check, with the notice that explains it."""
        self.reported.add((kind, name))
        self.notices.append(notice)

    def add(self, item: Element, is_new: bool = False) -> str:
        """Add a component or type unless an equal one is there, and return its id or name, made unique.

        No component takes the id of an unused one of the source. One that `is_new` also keeps clear of the
        ids of the others, and of hoc's names.
        """
        is_type = item.tag == "ComponentType"
        attribute = "name" if is_type else "id"
        wanted = name = item.get(attribute) or f"{item.tag}_{len(self.elements)}"
        unused = {part.id for part in self.source_info.unused} - self.source_info.components.keys()
        for number in count(2):
            named = item.with_attributes(**{attribute: name}) if item.get(attribute) else item
            is_core = is_type and name in Definitions()
            is_taken = name in unused or (
                is_new and (name in self.source_info.components or name in HOC_NAMES)
            )
            is_reserved = (is_core or name in self.kept_types) if is_type else is_taken
            if not is_reserved and self.elements.setdefault((is_type, name), named) == named:
                break
            name = f"{wanted}_{number}"
        return name

    def type_name_for(self, original: Element, otherwise: str) -> str:
        """Name a custom type as the original's was, if that was custom too."""
        return (
            type_name(original)
            if original.tag and self.source_info.is_custom(original)
            else plain_identifier(otherwise)
        )

    def add_type(
        self,
        part: FlatModel,
        interface: Interface,
        given: Mapping[str, Symbol],
        original: Element,
        local_names: Mapping[str, str],
        extra: tuple[Element, ...] = (),
    ) -> tuple[str, EmittedType]:
        """Write part of the model as a type. Return its name, and its exposures by the model's names.

        `given` come from outside, through the base type or new requirements. `local_names` are what variables
        are to be called in the type, and `extra` are more declarations.
        """
        base = self.source_info.types[interface.extends] if interface.extends else None
        child_declarations = base.declared("Child", "Children") if base else {}
        missing = dict.fromkeys(
            item.tag for item in descriptive_children(original) if item.tag not in child_declarations
        )
        extra += tuple(
            element("Children" if tag == "property" else "Child", name=tag, type=tag) for tag in missing
        )
        local_names = {**self.source_info.local_names(original), **local_names}
        declared = {
            *(base.declared("Requirement", "Parameter") if base else ()),
            *(e.get("name") for e in extra),
        }
        new = _unambiguous(part, local_names, {*given, *interface.selections})

        emitted = emit_type(
            part.renamed(new),
            replace(
                interface,
                inherited={name: symbol for name, symbol in given.items() if symbol.name in declared},
                required={name: symbol for name, symbol in given.items() if symbol.name not in declared},
                exposures={new.get(name, name): symbol for name, symbol in interface.exposures.items()},
                exposed=[new.get(name, name) for name in interface.exposed],
                inherited_ports=list(base.declared("EventPort")) if base else (),
                reserved=[*declared, *(base.declared("Exposure", "Text") if base else ())],
            ),
        )
        *head, dynamics = emitted.element.children
        rank = {tag: position for position, tag in enumerate(_HEAD_ORDER)}
        head = sorted([*head, *extra], key=lambda item: rank.get(item.tag, len(rank)))
        old = {local: name for name, local in new.items()}
        exposures = {old.get(name, name): exposure for name, exposure in emitted.exposures.items()}
        kind = self.add(emitted.element.with_children([*head, dynamics]))
        return kind, replace(emitted, exposures=exposures)


def _unambiguous(part: FlatModel, wanted: Mapping[str, str], outside: set[str]) -> dict[str, str]:
    """Keep the renamings that clash with no other name."""
    own = [*part.parameters, *part.derived, *part.states]
    new = {
        name: local for name, local in wanted.items() if name in own and name not in outside and local != "t"
    }
    while True:
        counts = Counter(new.get(name, name) for name in {*own, *part.events, *outside})
        clear = {name: local for name, local in new.items() if counts[local] == 1}
        if len(clear) == len(new):
            return new
        new = clear
