"""Replacing the stand-in's numbers with those of all the members that it stands for."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.flatten.on_sets.connections import ConnectionTable, tabulate
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.flatten.on_sets.outline import FORMULA, Skeleton
from nml_bridge.flatten.on_sets.values import Layer, parameter_of, read_quantity, visible_layers
from nml_bridge.flatten.renaming import Attributes
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element


@dataclass
class MemberValues:
    """The parameters that may differ between members, by provisional name.

    Each has the attribute that it came from, and what gave its values: the elements on segment groups, the
    rows of a table of connections, or the components of a set that has several.
    """

    by_group: dict[str, tuple[str, list[Layer]]] = field(default_factory=dict)
    by_row: dict[str, tuple[str, ConnectionTable]] = field(default_factory=dict)
    by_component: dict[str, tuple[str, list[Element]]] = field(default_factory=dict)

    def columns(self, live: Collection[str]) -> dict[tuple[str, str], str]:
        """Name the weights and delays that the model still needs, by the table's name and the attribute."""
        return {(table.name, attribute): n for n, (attribute, table) in self.by_row.items() if n in live}


def fill_in_member_values(interpretation: SetInterpretation) -> MemberValues:
    """Give the parameters the values of all members, in place, and say where they came from."""
    tree, parameters = interpretation.tree, interpretation.equations.parameters
    named, sources, found = parameters.named, parameters.sources, MemberValues()
    own_components = interpretation.plan.own_components()
    for instance in tree.instances:
        grouped, table, host = tree.grouped_element_of(instance), tree.table_of(instance), tree.host(instance)
        element = instance.element
        for attribute in element.attributes:
            if (id(element), attribute) not in parameters.attributes:
                continue
            name, _ = parameters.attributes[id(element), attribute]
            if grouped and host and host[1].cable and attribute in grouped.layers:
                layers, cable = grouped.layers[attribute], host[1].cable.cable
                is_whole = all(share == 1 for share in cable.cover(*grouped.groups).values())
                kind = PROPERTIES.get(element.tag)
                dimension = kind.dimension if kind else named[name].dimension or units.NONE
                named[name] = replace(parameter_of(layers, dimension, is_whole=is_whole), where=element.where)
                found.by_group[name] = attribute, visible_layers(layers)
                if kind and kind.name:
                    sources[name] = replace(sources[name], instance=host[0], name=kind.name)
            elif table and attribute in table.kind.numbers:
                named[name] = table.column(attribute)
                found.by_row[name] = attribute, table
            elif element.id in own_components and (instance in tree.attached or tree.cells_of(instance)):
                if name in found.by_component:  # both halves of a gap junction lead here
                    continue
                components, sizes = zip(*own_components[element.id], strict=True)
                dimension, types = named[name].dimension or units.NONE, interpretation.stand_in.document.types
                values = [read_quantity(types, item, attribute, dimension).value for item in components]
                named[name] = tabulate(np.repeat(values, sizes), units.unit_name(dimension), element.where)
                found.by_component[name] = attribute, list(components)
    return found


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
        for item in components:
            unit = units.split_quantity(item.get(attribute))[1]
            attributes[id(skeleton.copy_of(item)), attribute] = name, unit
    return attributes
