"""Making one parameter of what several elements say about a quantity, each for its segment group.

Each element gives a layer, and where groups overlap a later layer covers an earlier one. A single number
serves where all layers agree.

>>> def at(group, millivolts):
...     return Layer(group, Quantity(millivolts, units.VOLTAGE, "mV"))
>>> parameter_of([at("soma", -65.0), at("axon", -65.0)], units.VOLTAGE, is_whole=True).value
-65.0
>>> varying = parameter_of([at("all", -65.0), at("axon", -70.0)], units.VOLTAGE, is_whole=True)
>>> [(group, number.value) for group, number in varying.groups]
[('all', -65.0), ('axon', -70.0)]
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from nml_bridge.errors import BridgeError, misspelt_as
from nml_bridge.formats.lems.types import Definitions, Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Expr, Num
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup

CONDUCTANCE_DENSITY = units.CONDUCTANCE.per(units.AREA)
SPECIFIC_CAPACITANCE = units.CAPACITANCE.per(units.AREA)
PERMEABILITY = units.LENGTH.per(units.TIME)
RESISTIVITY = units.LENGTH.per(units.CONDUCTANCE)
SI_UNITS = {CONDUCTANCE_DENSITY: "S_per_m2", PERMEABILITY: "m_per_s", units.VOLTAGE: "V"}
# The coherent units of these are in no paper, so they keep their author's.
AS_WRITTEN = {
    **{CONDUCTANCE_DENSITY: "mS_per_cm2", PERMEABILITY: "cm_per_s"},
    **{SPECIFIC_CAPACITANCE: "uF_per_cm2", RESISTIVITY: "ohm_cm"},
}


@dataclass(frozen=True)
class Layer:
    """The value on one group, and the element that gives it: a quantity, or a formula in SI."""

    group: str
    value: Quantity | Expr
    source: Element | None = None


@dataclass(eq=False)
class GroupedElement:
    """One `element` of the stand-in, which stands for all the `sources` on their segment `groups`.

    `layers` has the values of each of its attributes. Where they overlap, the last wins.
    """

    element: Element
    groups: tuple[str, ...]
    layers: dict[str, list[Layer]]
    sources: list[Element] = field(default_factory=list)


def read_quantity(types: Definitions, item: Element, attribute: str, dimension: units.Dimension) -> Quantity:
    """Read an attribute that must be there, and must have this dimension."""
    text = item.get(attribute)
    if not text:
        hint = misspelt_as(attribute, item.attributes)
        raise BridgeError(f"{item.label} lacks the attribute '{attribute}'", item.where, hint)
    try:
        quantity = types.quantity(text, dimension)
        if dimension == RESISTIVITY and quantity.unit:  # NeuroML declares it with the wrong powers
            unit = units.parse_unit(quantity.unit)
            quantity = Quantity(
                unit.to_coherent(units.split_quantity(text)[0]), unit.dimension, quantity.unit
            )
        if (quantity.dimension if quantity.unit or not quantity.value else units.NONE) != dimension:
            usual = AS_WRITTEN.get(dimension) or units.unit_name(dimension)
            found = "has the wrong dimension" if quantity.unit else "has no unit"
            raise BridgeError(f"'{text}' {found}", hint=f"it needs a unit like {usual}")
    except BridgeError as error:
        raise error.located(item.where, f"{attribute} of {item.label}: ") from None
    return quantity


def visible_layers(layers: Sequence[Layer]) -> list[Layer]:
    """Drop the layers that a later one on the same group hides."""
    last = {layer.group: layer for layer in layers}
    return [layer for layer in layers if last[layer.group] is layer]


def parameter_of(
    layers: Sequence[Layer], dimension: units.Dimension, *, is_whole: bool, unit: str | None = None
) -> Parameter:
    """Make a parameter with a value by group, or a single number if all layers agree on it.

    A density or resistivity is a single number only if the groups hold whole compartments (`is_whole`).
    """
    layers = visible_layers(layers)
    name = unit or _unit_for(layers, dimension)
    to_unit = units.parse_unit(name).from_coherent
    groups = tuple(
        (
            layer.group,
            Num(to_unit(layer.value.value)) if isinstance(layer.value, Quantity) else layer.value,
        )
        for layer in layers
    )
    first = groups[0][1]
    is_uniform = all(value == first for _, value in groups) and (is_whole or dimension not in AS_WRITTEN)
    if is_uniform and isinstance(first, Num):
        return Parameter(first.value, name)
    return ByGroup(unit=name, groups=groups)


def _unit_for(layers: Sequence[Layer], dimension: units.Dimension) -> str:
    written = [layer.value.unit for layer in layers if isinstance(layer.value, Quantity)]
    if len(written) < len(layers):
        return SI_UNITS[dimension]
    if dimension not in AS_WRITTEN:
        return units.unit_name(dimension)
    return next(filter(_is_known, written), AS_WRITTEN[dimension])


def _is_known(unit: str) -> bool:
    try:
        return bool(unit and units.parse_unit(unit))
    except BridgeError:
        return False
