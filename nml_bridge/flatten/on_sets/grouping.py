"""Which populations, projections and input lists of a network share one set.

Each is a set of its own while there are few, since `exc` and `inh` then read best under their own names. Once
one type would stand `FEWEST_MERGED` times, all that are alike share a set, and are ranges of its members.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from nml_bridge.flatten.on_sets.alike import AlikeComponents, type_of_kind
from nml_bridge.flatten.reduce.one_segment import is_cell
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, POPULATIONS
from nml_bridge.formats.lems.read.document import Document, type_name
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
    If it `shares_pools`, a cable's pools of one type are one pool, with values by segment group.
    """

    populations: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[tuple[str, str], str] = field(default_factory=dict)
    shares_pools: bool = False

    def __bool__(self) -> bool:
        return bool(self.populations or self.tables)


def component_of(holder: Element | None, row: Element) -> str:
    """Return the id of a row's synapse or input. Of a continuous connection, that is the `post` half."""
    items = (row, holder) if holder else (row,)
    return next((item.get(key) for item in items for key in _COMPONENT_ATTRIBUTES if item.get(key)), "")


class NetworkCensus:
    """What a network's populations and projections are made of, read without looking at their rows.

    If it `has_cables`, each <cell> is cut into compartments.
    """

    def __init__(self, document: Document, network: Element, has_cables: bool = False) -> None:
        self.document, self.has_cables = document, has_cables
        self.cells = {c.id: c.get("component") for c in network.children if type_name(c) in POPULATIONS}
        self.holders = [
            (item, component_of(item, item.children[-1] if item.children else item))
            for item in network.children
            if type_name(item) in HOLDERS
        ]
        self._attached = {
            component_of(None, item) for item in network.children if type_name(item) not in POPULATIONS
        }
        self._attached.update(name for _, name in self.holders)
        self.alike = AlikeComponents(document, {*self.cells.values(), *self._attached})

    def kind_of_cell(self, name: str) -> str:
        """Return the kind of a cell, or "" for a spike source that also serves as an input."""
        cell = self.document.components.get(name)
        if (
            cell
            and self.has_cables
            and type_name(cell) in self.document.types
            and is_cell(self.document, cell)
        ):
            return self.alike.kind_of_cable(cell)
        return "" if name in self._attached else self.alike.kind_of(name)

    @property
    def repeats_equations(self) -> bool:
        """Whether some equations would stand many times, if each population and projection were a set."""
        kinds = [self.kind_of_cell(name) or name for name in self.cells.values()]
        for holder, name in self.holders:
            # Inputs with components of their own share a table in any case.
            kinds.append(name if holder.tag == "inputList" else self.alike.kind_of(name) or name)
        return max(Counter(kinds).values(), default=0) >= FEWEST_MERGED

    def shared_populations(self) -> dict[str, str]:
        """Name a set for each population, after its cell, or after the type if several cells have that."""
        by_type = defaultdict[str, set[str]](set)
        for name in self.cells.values():
            by_type[self.kind_of_cell(name)].add(name)
        labels = {
            name: f"{type_of_kind(kind)}s" if kind and len(names) >= FEWEST_AS_COLUMNS else name
            for kind, names in by_type.items()
            for name in names
        }
        return {population: labels[name] for population, name in self.cells.items()}

    def count_sets(self) -> int:
        """Estimate how many sets of cells and of connections the network will have."""
        shared = self.shared_populations() if self.repeats_equations else {}
        ends = ("presynapticPopulation", "postsynapticPopulation")
        tables = {
            (self.alike.kind_of(name) or name, *(shared.get(holder.get(end)) for end in ends))
            if shared
            else id(holder)
            for holder, name in self.holders
            if holder.tag != "inputList"
        }
        return len(set(shared.values()) or self.cells) + len(tables)
