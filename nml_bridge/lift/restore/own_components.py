"""Giving a set, or one member of it, its own copy of a component whose numbers it does not share."""

from __future__ import annotations

import re
from dataclasses import replace

from nml_bridge.flatten.on_sets.outline import ROWS, TABLE
from nml_bridge.formats.lems.connection_tables.kinds import KIND_OF, POPULATIONS
from nml_bridge.formats.lems.connection_tables.row_blocks import as_row_block, row_block_of
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.density_groups import at_new_place
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.model.element import Element, reference, references
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated

USES = ("synapse", "component", "input", "postComponent", "preComponent")
PARTS = (*USES, "ionChannel", "concentrationModel", "synapse1", "synapse2", "biophysicalProperties")


def values_in_row(model: FlatModel, item: Element, over: str, row: int) -> dict[str, float]:
    """Give the coherent value, in one row of a set, of each column that an element refers to."""
    found = {}
    for name in references(item):
        value = model.parameters.get(name)
        if isinstance(value, Tabulated) and value.over == over and 0 <= row < len(value.column):
            found[name] = Parameter(value.column[row], value.unit).coherent
    return found


def with_values_of_rows(filler: Filler, item: Element) -> Element:
    """Give a component that stands for some rows of a table the numbers of the first of those."""
    if not item.get(TABLE) or item.tag == "morphology":
        return item
    row = int(item.get(ROWS)) if item.get(ROWS).isdecimal() else -1
    columns = (filler.model.parameters.get(name) for name in references(item))
    over = next((column.over for column in columns if isinstance(column, Tabulated)), None)
    filled = filler.fill_in(item, values_in_row(filler.model, item, over or "", row))
    return filled.with_attributes(**{TABLE: None, ROWS: None})


def with_component(network: Element, population: str, component: str) -> Element:
    """Give a population another component, also in the paths that lead to its cells."""
    to_cell = re.compile(rf"^((?:[./]*){re.escape(population)}/[^/]+/)[^/]+")

    def change(item: Element) -> Element:
        if type_name(item) in POPULATIONS:
            return item.with_attributes(component=component) if item.id == population else item
        if type_name(item) not in KIND_OF:
            return item.with_children(map(change, item.children))
        cells = [end.cell for end in KIND_OF[type_name(item)].ends]
        if block := row_block_of(item):
            pattern = {
                n: to_cell.sub(rf"\g<1>{component}", text) if n in cells else text
                for n, text in block.pattern.items()
            }
            return as_row_block(item, pattern, block.columns, block.size)
        return item.with_attributes(
            **{name: to_cell.sub(rf"\g<1>{component}", item.get(name)) for name in cells}
        )

    return change(network)


class OwnComponents:
    """Copies a component for each set that has a value of its own for it, such as `tau_exc` for `tau`."""

    def __init__(self, model: FlatModel, document: Element, notices: list[str]) -> None:
        self.model, self.notices = model, notices
        self.components = {item.id: item for item in document.children if item.id}
        self.ids, self.added = Ids(self.components), list[Element]()
        self._copies: dict[tuple[str, str], str] = {}
        self._owners = {
            item.over
            for name, item in model.parameters.items()
            if item.over and name.endswith(f"_{item.over}")
        }

    def network(self, network: Element) -> Element:
        """Return the network with each such set using its copies, which are then in `added`."""
        network = network.with_children(map(self._redirect_user, network.children))
        for name in sorted(self._owners):
            origins = self.model.sets[name].origin.split()
            own = [item for item in network.children if type_name(item) in POPULATIONS and item.id in origins]
            is_spatial = self.model.layout.is_spatial(name)
            for population in own if len(own) == 1 or not is_spatial else ():
                if copy := self._copy(population.get("component"), name):
                    network = with_component(network, population.id, copy)
        return network

    def _redirect_user(self, item: Element) -> Element:
        tables = {part.get(TABLE) for part in (item, *item.children)} - {""}
        return self._with_copies(item, tables.pop()) if len(tables) == 1 and tables <= self._owners else item

    def _with_copies(self, item: Element, over: str) -> Element:
        changes = {name: self._copy(item.get(name), over) for name in PARTS}
        for attribute, text in item.attributes.items():
            own = self.model.parameters.get(f"{reference(item, attribute)}_{over}")
            if own and own.over == over and type_name(item) not in KIND_OF:
                changes[attribute] = re.sub(r"^=\s*\w+", lambda name: f"{name[0]}_{over}", text)
        children = tuple(self._with_copies(child, over) for child in item.children)
        return replace(
            item.with_attributes(**{name: text for name, text in changes.items() if text}), children=children
        )

    def _copy(self, name: str, over: str) -> str:
        """Return the id of the set's own copy, or "" if it needs none."""
        if name in self.components and (name, over) not in self._copies:
            self._copies[name, over] = ""
            if (copy := self._with_copies(self.components[name], over)) != self.components[name]:
                self._copies[name, over] = new = self.ids.new(f"{name}_{over}")
                self.added.append(at_new_place(copy).with_attributes(id=new))
                self.notices.append(f"'{over}' has values of its own, so it gets '{new}', a copy of '{name}'")
        return self._copies.get((name, over), "")
