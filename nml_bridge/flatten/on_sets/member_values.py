"""Replacing the stand-in's numbers with those of all the members that it stands for."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.flatten.equations.parameters import total_of
from nml_bridge.flatten.instantiate.component import Component
from nml_bridge.flatten.on_sets.alike import free_numbers
from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.flatten.on_sets.connections import ConnectionTable, tabulate
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.flatten.on_sets.outline import FORMULA, Skeleton
from nml_bridge.flatten.on_sets.pools import OF_POOL
from nml_bridge.flatten.on_sets.populations import Cells
from nml_bridge.flatten.on_sets.values import GroupedElement, Layer, parameter_of, visible_layers
from nml_bridge.flatten.renaming import Attributes
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.layout import Layout
from nml_bridge.model.sets import Compartments, Region, Set, pack_column
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated


@dataclass
class MemberValues:
    """The parameters that may differ between members, by provisional name.

    Each has the attribute that it came from, and what gave its values: the elements on segment groups, the
    rows of a table of connections, or the components of a set that has several.
    """

    by_group: dict[str, tuple[str, list[Layer]]] = field(default_factory=dict)
    by_row: dict[str, tuple[str, ConnectionTable]] = field(default_factory=dict)
    by_component: dict[str, tuple[str, list[Component]]] = field(default_factory=dict)

    def columns(self, live: Collection[str]) -> dict[tuple[str, str], str]:
        """Name the weights and delays that the model still needs, by the table's name and the attribute."""
        return {(table.name, attribute): n for n, (attribute, table) in self.by_row.items() if n in live}

    def of_pools(self, live: Collection[str]) -> list[tuple[Element, str]]:
        """List each species, with its attribute, that holds a number of its pool which the model needs."""
        found = (item for name, item in self.by_group.items() if name in live and item[0].startswith(OF_POOL))
        return [(layer.source, attribute) for attribute, layers in found for layer in layers if layer.source]


def fill_in_member_values(interpretation: SetInterpretation) -> MemberValues:
    """Give the parameters the values of all members, in place, and say where they came from."""
    tree, parameters = interpretation.tree, interpretation.equations.parameters
    named, sources, found = parameters.named, parameters.sources, MemberValues()
    for instance in tree.instances:
        grouped, table, host = tree.grouped_element_of(instance), tree.table_of(instance), tree.host(instance)
        element = instance.element
        for attribute in element.attributes:
            if (id(element), attribute) not in parameters.attributes:
                continue
            name, _ = parameters.attributes[id(element), attribute]
            if grouped and host and attribute in grouped.layers:
                kind = PROPERTIES.get(element.tag)
                dimension = kind.dimension if kind else named[name].dimension or units.NONE
                value, layers = _by_group(host[1], grouped, attribute, dimension)
                named[name], found.by_group[name] = replace(value, where=element.where), (attribute, layers)
                if kind and kind.name:
                    sources[name] = replace(sources[name], instance=host[0], name=kind.name)
            elif table and attribute in table.kind.numbers:
                named[name] = table.column(attribute)
                found.by_row[name] = attribute, table
    for name, (pool, attribute) in interpretation.equations.of_pools.items():
        grouped, host, first = tree.shared_pool_of(pool), tree.host(pool), named[name]
        assert grouped and host
        value, layers = _by_group(host[1], grouped, attribute, first.dimension or units.NONE, first.unit)
        named[name], found.by_group[name] = replace(value, where=first.where), (attribute, layers)
    for over in interpretation.plan.own_components:
        _fill_in_columns(interpretation, over, found)
    return found


def _by_group(
    cells: Cells, grouped: GroupedElement, attribute: str, dimension: units.Dimension, unit: str | None = None
) -> tuple[Parameter, list[Layer]]:
    """Make one parameter of an attribute's values on segment groups, and list the layers that give them.

    It is a table of compartments if the cells of the set differ in it.
    """
    assert cells.cable
    is_whole = all(share == 1 for share in cells.cable.cable.cover(*grouped.groups).values())
    values, layers = dict[str, Parameter](), list[Layer]()
    for name, cable in cells.cables.items():
        own = cable.grouped_elements[grouped.element.tag, grouped.element.id].layers[attribute]
        values[name] = parameter_of(own, dimension, is_whole=is_whole, unit=unit)
        unit, layers = values[name].unit, [*layers, *visible_layers(own)]
    first = values[cells.component.id]
    if all(value == first for value in values.values()):
        return first, layers
    one_cell: dict[str, Set] = {"all": Compartments("shape"), "region": Region("all", grouped.groups)}
    layout = Layout(one_cell, {"shape": cells.cable.morphology})
    rows = {name: layout.written(replace(value, over="region")) for name, value in values.items()}
    column = np.concatenate([np.tile(rows[p.component.id], p.size) for p in cells.populations])
    return Tabulated(unit=unit, column=pack_column("d", column)), layers


def _fill_in_columns(interpretation: SetInterpretation, over: str, found: MemberValues) -> None:
    """Make a column of each number of a set's components, at whatever depth it stands in them."""
    parameters = interpretation.equations.parameters
    components, sizes = zip(*interpretation.plan.own_components[over], strict=True)
    for part, by_id in _parts_in_stand_in(interpretation, over):
        for attribute in free_numbers(part):
            if held := parameters.attributes.get((id(part.element), attribute)):
                name, old = held[0], parameters.named[held[0]]
                values = [by_id[item.id].values[attribute].value for item in components]
                if name in parameters.sizes:
                    values = [total_of(value, parameters.sizes[name]) for value in values]
                if old.unit == "degC":
                    values = list(map(units.parse_unit(old.unit).from_coherent, values))
                parameters.named[name] = tabulate(np.repeat(values, sizes), old.unit or "", old.where)
                found.by_component[name] = attribute, list(by_id.values())


def _parts_in_stand_in(
    interpretation: SetInterpretation, over: str
) -> Iterator[tuple[Component, dict[str, Component]]]:
    """Yield each part of the component that stands in for a set's, with the same part of each of those."""
    plan, used = interpretation.plan, interpretation.stand_in.resolver.top_level
    distinct = {item.id: item for item, _ in plan.own_components[over]}
    wholes = [plan.alike.with_own_parts(item) for item in (plan.first_component(over), *distinct.values())]
    for first, *others in zip(*wholes, strict=True):
        if in_stand_in := used.get(id(plan.stand_ins.get(id(first), first))):
            resolved = (found.walk() for found in map(plan.alike.resolved, others) if found)
            for part, *own in zip(in_stand_in.walk(), *resolved, strict=True):
                yield part, dict(zip(distinct, own, strict=True))


def source_attributes(
    interpretation: SetInterpretation, values: MemberValues, skeleton: Skeleton, live: Collection[str]
) -> Attributes:
    """Map the attributes of the source to the parameters that hold their numbers.

    Flattening ran on the stand-in, so what differs between members is moved from there to the original
    elements, as the `skeleton` has copied them.
    """
    parameters = interpretation.equations.parameters
    moved = {*values.by_group, *values.by_row, *values.by_component}
    attributes = {key: held for key, held in parameters.attributes.items() if held[0] not in moved}
    for name, (attribute, layers) in values.by_group.items():
        for layer in layers:
            if layer.source and isinstance(layer.value, Quantity):
                attributes[id(skeleton.copy_of(layer.source)), attribute] = name, layer.value.unit
            elif layer.source:
                unit = parameters.named[name].unit or ""
                attributes[id(skeleton.copy_of(layer.source)), FORMULA] = name, unit
    for (table_name, attribute), name in values.columns(live).items():
        for pattern, unit in skeleton.patterns(interpretation.plan.tables[table_name], attribute):
            attributes[id(pattern), attribute] = name, unit
    for name, (attribute, components) in values.by_component.items():
        for part in components:
            for item in (part.element, skeleton.copy_of(part.element)):
                attributes[id(item), attribute] = name, part.values[attribute].unit
    return attributes
