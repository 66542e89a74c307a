"""Merging a cell's channel densities into one for each channel, with values by segment group.

Densities of one channel are merged if they have the same equations. If they do not, as with a fixed and a
Nernst reversal potential, each kind stays, and is zero where the other replaces it. `flatten/overlaps.py` has
the rule for which holds. A notice says where jNeuroML's export to NEURON would do otherwise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nml_bridge.errors import BridgeError, misspelt_as
from nml_bridge.flatten.on_sets.gradients import Gradients, needs_brackets
from nml_bridge.flatten.on_sets.values import (
    CONDUCTANCE_DENSITY,
    SI_UNITS,
    GroupedElement,
    Layer,
    read_quantity,
)
from nml_bridge.flatten.overlaps import (
    DENSITY_ORDER,
    PLACING_ATTRIBUTES,
    STRENGTHS,
    find_rivals,
    group_of,
    in_order_of_effect,
    replaced_density_notice,
)
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.morphology import Morphology
from nml_bridge.morphology.discretisation_warnings import DIFFERS

CALCIUM = ("ca", "ca2")
# The type whose equations each of these has.
UNIFORM = {
    **dict.fromkeys(
        ("channelDensityVShift", "channelDensityNonUniform", "channelPopulation"), "channelDensity"
    ),
    **dict.fromkeys(
        ("channelDensityNonUniformNernst", "channelDensityNernstCa2", "channelPopulationNernst"),
        "channelDensityNernst",
    ),
    "channelDensityNonUniformGHK": "channelDensityGHK",
}
_OF_CALCIUM = ("channelDensityNernst", "channelDensityGHK", "channelDensityGHK2")


@dataclass(frozen=True, eq=False)
class _Density:
    """One density of the source, and the groups that it lies on.

    `key` is the same for those that share their equations: the channel, the type, and the ion if it is
    calcium. A population of channels or a custom density has a key of its own. `layers` are by attribute.
    """

    source: Element
    key: tuple[str, ...]
    groups: tuple[str, ...]
    layers: dict[str, list[Layer]]


class Densities:
    """Reads the densities and populations of channels of one cell."""

    def __init__(
        self, document: Document, morphology: Morphology, gradients: Gradients, notices: list[str]
    ) -> None:
        self.document, self.morphology = document, morphology
        self.gradients, self.notices = gradients, notices

    def merge(self, items: Sequence[Element]) -> list[GroupedElement]:
        """Return one element for each set of densities that share their equations, in the file's order."""
        others = [item for item in items if item.tag not in DENSITY_ORDER]
        read = [self._read(item) for item in (*in_order_of_effect(items), *others)]
        placed = [density for density in read if density.groups]
        position = {id(item): number for number, item in enumerate(items)}
        by_key: dict[tuple[str, ...], list[_Density]] = {}
        for density in placed:
            by_key.setdefault(density.key, []).append(density)
        by_source = {id(density.source): density for density in placed}
        by_channel = {
            setting.name: [by_source[id(item)] for item in rivals]
            for setting, rivals in find_rivals([density.source for density in placed]).items()
        }
        for rivals in by_channel.values():
            self.notices += self._overlap_notices(rivals)
        channels = [key[0] for key in by_key]
        merged = [
            self._merge_alike(same, by_channel.get(key[0], []), is_alone=channels.count(key[0]) == 1)
            for key, same in by_key.items()
        ]
        return sorted(merged, key=lambda grouped: min(position[id(item)] for item in grouped.sources))

    def _channel(self, item: Element) -> Element:
        if not item.get("ionChannel"):
            hint = misspelt_as("ionChannel", item.attributes)
            raise BridgeError(f"{item.label} lacks the attribute 'ionChannel'", item.where, hint)
        return self.document.component(item.get("ionChannel"), "baseIonChannel", item)

    def _read(self, item: Element) -> _Density:
        name = type_name(item)
        kind, ion = UNIFORM.get(name, name), self._ion(item)
        allowed = CALCIUM if kind == "channelDensityNernst" else ("ca",)
        if kind in _OF_CALCIUM and ion not in allowed:
            raise BridgeError(f"{item.label} is defined only for calcium, and not for '{ion}'", item.where)
        if kind == "channelDensityNernst" and ion == "ca2":
            kind = "channelDensityNernstCa2"
        declared = self.document.types[name if name == "channelDensityVShift" else kind].declared("Parameter")
        dimensions = {
            attribute: self.document.types.dimension(declaration.get("dimension")) or units.NONE
            for attribute, declaration in declared.items()
        }
        layers = self._read_formulas(item, dimensions) if "NonUniform" in name else {}
        groups = [layer.group for attribute in STRENGTHS for layer in layers.get(attribute, ())]
        if "NonUniform" in name and not groups:
            wanted = next(attribute for attribute in STRENGTHS if attribute in dimensions)
            raise BridgeError(f"{item.label} has no <variableParameter> for its {wanted}", item.where)
        groups = [
            g
            for g in groups or [group_of(item, self.morphology.membership)]
            if self.morphology.segments_in(g)
        ]
        is_population = name.startswith("channelPopulation")
        if is_population and groups:
            layers["condDensity"] = [self._population_as_density(item, groups[0])]
        for attribute, dimension in dimensions.items():
            if groups and (attribute not in layers or (item.get(attribute) and attribute not in STRENGTHS)):
                value = read_quantity(self.document.types, item, attribute, dimension)
                layers[attribute] = [*(Layer(g, value, item) for g in groups), *layers.get(attribute, ())]
        if item.get("segment") and not is_population:
            self.notices.append(
                f"{item.where}: {item.label} is on segment {item.get('segment')} alone, as the file says. The"
                " export to NEURON cannot do that"
            )
        own = () if item.tag in DENSITY_ORDER else (item.id,)
        key = (self._channel(item).id, kind, ion if ion in CALCIUM else "", *own)
        return _Density(item, key, tuple(groups), layers)

    def _ion(self, item: Element) -> str:
        """Return the ion whose pool it feeds. NEURON goes by the channel's, and LEMS by the density's."""
        species, ion = self._channel(item).get("species", "non_specific"), item.get("ion", "non_specific")
        if species == "non_specific":
            if ion != species and item.get("erev"):
                self.notices.append(
                    f"{item.where}: {item.label} has the erev that the file says. The export to NEURON"
                    f" loses it, since '{item.get('ionChannel')}' names no species, {DIFFERS}"
                )
            return "ca" if not item.get("ion") and not item.get("erev") else ion
        if species != ion and (species in CALCIUM or ion in CALCIUM):
            self.notices.append(
                f"{item.where}: {item.label} carries '{species}', the species of its channel, as in"
                f" NEURON, and not '{ion}'"
            )
        return species

    def _read_formulas(self, item: Element, dimensions: dict[str, units.Dimension]) -> dict[str, list[Layer]]:
        """Read the <variableParameter>s of a non-uniform density, as layers by attribute."""
        layers: dict[str, list[Layer]] = {}
        for varied in item.all("variableParameter"):
            attribute, value = varied.get("parameter"), varied.first("inhomogeneousValue")
            if dimensions.get(attribute) not in SI_UNITS:
                cause = f"{item.label} has no parameter '{attribute}' to vary"
                raise BridgeError(cause, varied.where, f"it has {' and '.join(dimensions)}")
            if value is None:
                raise BridgeError(f"{varied.label} lacks its <inhomogeneousValue>", varied.where)
            group = group_of(varied, self.morphology.membership)
            layers.setdefault(attribute, []).append(
                Layer(group, self.gradients.formula(value, group), varied)
            )
            owner, _ = self.gradients.find(value, group)
            if self.morphology.segments_in(owner) != self.morphology.segments_in(group):
                otherwise = f"evaluates it on '{owner}' and not on '{group}'"
            elif attribute not in STRENGTHS or len(layers[attribute]) > 1:
                otherwise = "ignores it"
            elif item.tag != "channelDensityNonUniform" and needs_brackets(value):
                otherwise = "converts the units of its first term only"
            else:
                continue
            self.notices.append(
                f"{value.where}: the formula of {item.label} applies as the file says. The export to NEURON"
                f" {otherwise}, {DIFFERS}"
            )
        return layers

    def _population_as_density(self, item: Element, group: str) -> Layer:
        """Turn a number of channels into the density that they make when spread evenly over a group."""
        types, cable = self.document.types, self.morphology.cable
        number = read_quantity(types, item, "number", units.NONE).value
        single = read_quantity(types, self._channel(item), "conductance", units.CONDUCTANCE).value
        area = sum(share * cable.areas[index] for index, share in cable.cover(group).items())
        self.notices.append(
            f"{item.where}: the {number:g} channels of {item.label} are spread evenly over its {area:.6g}"
            f" um2. The export to NEURON leaves them out, {DIFFERS}"
        )
        return Layer(group, Quantity(number * single / area, CONDUCTANCE_DENSITY))

    def _overlap(self, a: _Density, b: _Density) -> list[str]:
        """List the groups of `b` that overlap those of `a`."""
        held = frozenset[int]().union(*map(self.morphology.segments_in, a.groups))
        return [group for group in b.groups if not held.isdisjoint(self.morphology.segments_in(group))]

    def _overlap_notices(self, rivals: list[_Density]) -> Iterator[str]:
        holder: dict[int, _Density] = {}
        for later in rivals:
            segments = frozenset[int]().union(*map(self.morphology.segments_in, later.groups))
            for earlier in dict.fromkeys(holder[segment] for segment in sorted(segments & holder.keys())):
                yield replaced_density_notice(earlier.source, later.source)
            holder.update(dict.fromkeys(segments, later))
        first = rivals[0]
        is_specific = self._channel(first.source).get("species", "non_specific") != "non_specific"
        for other in rivals:
            if other.key[1] != first.key[1] or (is_specific and _reversal(other) != _reversal(first)):
                yield (
                    f"{other.source.where}: {other.source.label} has its own reversal potential, as the file"
                    f" says. The export to NEURON gives it that of '{first.source.id}', {DIFFERS}"
                )
                return

    def _merge_alike(self, same: list[_Density], rivals: list[_Density], *, is_alone: bool) -> GroupedElement:
        """Merge densities with the `same` key. `rivals` are all of their channel, in order of effect.

        The result takes the channel's id if it `is_alone`, that is, if the channel has no other key.
        """
        first, (channel, kind, ion, *_) = same[0], same[0].key
        layers: dict[str, list[Layer]] = {name: [] for density in same for name in density.layers}
        for density in rivals if first in rivals else same:
            for name, found in layers.items():
                if density.key == first.key and name in density.layers:
                    found += density.layers[name]
                elif density.key == first.key:  # it has no vShift, where another has
                    found += (Layer(group, Quantity(0.0, units.VOLTAGE)) for group in density.groups)
                elif name in STRENGTHS and found:  # a rival with other equations replaces it
                    zero = self.document.types.quantity(f"0 {STRENGTHS[name]}", None)
                    found += (Layer(group, zero) for own in same for group in self._overlap(own, density))
        kept = {
            name: text
            for name, text in first.source.attributes.items()
            if name not in (*PLACING_ATTRIBUTES, "number")
        }
        stand_ins = dict.fromkeys(layers, "0")
        attributes = {
            **kept,
            **stand_ins,
            "id": channel if is_alone else first.source.id,
            "ion": ion or "other",
        }
        children = (child for child in first.source.children if child.tag != "variableParameter")
        tag = "channelDensityVShift" if kind == "channelDensity" and "vShift" in layers else kind
        stand_in = Element(tag, attributes, tuple(children), where=first.source.where).with_attributes(
            type=None
        )
        groups = tuple(dict.fromkeys(group for density in same for group in density.groups))
        return GroupedElement(stand_in, groups, layers, [density.source for density in same])


def _reversal(density: _Density) -> list[object]:
    values = (layer.value for layer in density.layers.get("erev", ())[:1])
    return [value.value if isinstance(value, Quantity) else value for value in values]
