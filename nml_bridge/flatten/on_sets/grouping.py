"""Which populations, projections and input lists of a network share one set.

Each is a set of its own while there are few, since `exc` and `inh` then read best under their own names. Once
one type would stand `FEWEST_MERGED` times, all that are alike share a set, and are ranges of its members.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, POPULATIONS
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.model.element import Element

FEWEST_MERGED = 8
# Two components of one type, such as AMPA and GABA, read better by name than as columns of numbers.
FEWEST_AS_COLUMNS = 3
# The attributes by which a holder or a row names its synapse or input.
_COMPONENT_ATTRIBUTES = ("synapse", "component", "input", "postComponent")


@dataclass(frozen=True)
class Grouping:
    """The names of the shared sets. What is not listed has a set of its own.

    `populations` is by id. `tables` is by the id of a projection or input list and that of its component, or
    "" for any other component. Those with one name still get separate sets if their equations differ.
    """

    populations: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[tuple[str, str], str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.populations or self.tables)


def component_of(holder: Element | None, row: Element) -> str:
    """Return the id of a row's synapse or input. Of a continuous connection, that is the `post` half."""
    items = (row, holder) if holder else (row,)
    return next((item.get(key) for item in items for key in _COMPONENT_ATTRIBUTES if item.get(key)), "")


def is_only_numbers(document: Document, component: Element) -> bool:
    """Whether a component is of a core type and has nothing but its parameters, which can then be columns."""
    if type_name(component) not in document.types:
        return False
    kind = document.type_of(component)
    return (
        kind.is_core
        and all(child.tag in DESCRIPTIVE_TAGS for child in component.children)
        and component.attributes.keys() - {"metaid"} == {"id", *kind.declared("Parameter")}
    )


class NetworkCensus:
    """What a network's populations and projections are made of, read without looking at their rows."""

    def __init__(self, document: Document, network: Element) -> None:
        self.document = document
        self.cells = {c.id: c.get("component") for c in network.children if type_name(c) in POPULATIONS}
        self.holders = [
            (item, component_of(item, item.children[-1] if item.children else item))
            for item in network.children
            if type_name(item) in HOLDERS
        ]
        # What another component refers to must stay in the stand-in as it is.
        self._parts = {
            text
            for top in document.all_components
            if top.tag != "network"
            for item in (top, *top.children)
            for key, text in item.attributes.items()
            if key != "id"
        }
        self._attached = {
            component_of(None, item) for item in network.children if type_name(item) not in POPULATIONS
        }
        self._types: dict[str, str] = {}

    def type_for_columns(self, name: str) -> str:
        """Return a component's type if its numbers can be columns of a table, and else ""."""
        if name not in self._types:
            item = self.document.components.get(name)
            is_fit = item and name not in self._parts and is_only_numbers(self.document, item)
            self._types[name] = type_name(item) if item and is_fit else ""
        return self._types[name]

    def type_of_cell(self, name: str) -> str:
        """Do as `type_for_columns`, but for a spike source that also serves as an input."""
        return "" if name in self._attached else self.type_for_columns(name)

    @property
    def repeats_equations(self) -> bool:
        """Whether some equations would stand many times, if each population and projection were a set."""
        kinds = [self.type_of_cell(name) or name for name in self.cells.values()]
        for holder, name in self.holders:
            # Inputs with components of their own share a table in any case.
            kinds.append(name if holder.tag == "inputList" else self.type_for_columns(name) or name)
        return max(Counter(kinds).values(), default=0) >= FEWEST_MERGED

    def shared_populations(self) -> dict[str, str]:
        """Name a set for each population, after its cell, or after the type if several cells have that."""
        by_type = defaultdict[str, set[str]](set)
        for name in self.cells.values():
            by_type[self.type_of_cell(name)].add(name)
        labels = {
            name: f"{kind}s" if kind and len(names) >= FEWEST_AS_COLUMNS else name
            for kind, names in by_type.items()
            for name in names
        }
        return {population: labels[name] for population, name in self.cells.items()}

    def count_sets(self) -> int:
        """Estimate how many sets of cells and of connections the network will have."""
        shared = self.shared_populations() if self.repeats_equations else {}
        ends = ("presynapticPopulation", "postsynapticPopulation")
        tables = {
            (self.type_for_columns(name) or name, *(shared.get(holder.get(end)) for end in ends))
            if shared
            else id(holder)
            for holder, name in self.holders
            if holder.tag != "inputList"
        }
        return len(set(shared.values()) or self.cells) + len(tables)
