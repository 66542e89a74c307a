"""Which of a source's numbers become named parameters, and where each flat name came from."""

from __future__ import annotations

from dataclasses import dataclass

from nml_bridge.errors import BridgeError, misspelt_as
from nml_bridge.flatten.equations.scaled import SI, Scale, Scaled
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.formats.lems.types import Definitions, Quantity, definition_name
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ONE, Expr, Name, Num
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Parameter

_PER_AREA = (
    units.CONDUCTANCE.per(units.AREA),
    units.CAPACITANCE.per(units.AREA),
    units.LENGTH.per(units.TIME),
)


@dataclass(frozen=True)
class ParameterOrigin:
    """A shared value serves every instance of its component; `instance` is the first to ask for it."""

    instance: Instance
    name: str
    is_shared: bool = False
    is_recording: bool = False


class Sources(dict[str, ParameterOrigin]):
    """Provisional names, and what each stands for."""

    def __init__(self) -> None:
        self._names: dict[tuple[int, str, bool], str] = {}

    def name(self, instance: Instance, name: str, shared: object = False, recorded: bool = False) -> str:
        """`shared` is True to share among a component's instances, or any object that the sharers share."""
        holder = instance.component if shared is True else shared or instance
        flat_name = self._names.setdefault((id(holder), name, recorded), f"{len(self._names)}:{name}")
        self.setdefault(flat_name, ParameterOrigin(instance, name, bool(shared), recorded))
        return flat_name


def scale_of(dimension: Dimension) -> Scale:
    return Scale(dimension.si_exponent)


def total_of(density: float, size: float) -> float:
    """Rounded to the digits that a product of two doubles can be trusted to."""
    return float(f"{density * size:.15g}")


def named_parameter(value: float, dimension: Dimension, unit: str = "") -> Parameter:
    if unit == "degC":
        return Parameter(units.parse_unit(unit).from_coherent(value), unit)
    return Parameter(value, units.unit_name(dimension))


class Parameters:
    """`attributes` maps (id of an element, attribute) to the flat name that took its number, and its unit."""

    def __init__(self, types: Definitions) -> None:
        self.types, self.sources = types, Sources()
        self.named: dict[str, Parameter] = {}
        self.attributes: dict[tuple[int, str], tuple[str, str]] = {}
        self.size_dimensions: dict[Expr, Dimension] = {}

    def with_units(self, sizes: tuple[tuple[Expr, int], ...]) -> Scale:
        """The scale of these sizes, each of which is in coherent units."""
        return Scale(sum(n * self.size_dimensions[size].si_exponent for size, n in sizes), sizes)

    def is_density(self, instance: Instance, name: str) -> bool:
        quantity = instance.component.values.get(name)
        is_per_area = quantity is not None and quantity.dimension in _PER_AREA
        return is_per_area and instance.type.is_a("baseChannelDensity", "specificCapacitance")

    def area(self, cell: Instance, value: float) -> Scaled:
        name = self.sources.name(cell, "area", shared=True)
        self.named[name] = Parameter(total_of(value, 1), "um2")
        self.attributes[id(cell.element), "area"] = (name, "")
        self.size_dimensions[Name(name)] = units.AREA
        return Scaled(ONE, self.with_units(((Name(name), 1),)))

    def value(self, instance: Instance, declaration: Element, area: Scaled | None) -> Scaled:
        """A <Parameter>, <Property> or <Constant>. A density comes with the area that makes it a total."""
        name, element = declaration.get("name"), instance.element
        quantity = instance.component.values.get(name)  # an attribute overrides even a constant
        fixed = instance.type.declared("Fixed").get(name)
        is_fixed = fixed and instance.type.owner(fixed) is not instance.type.owner(declaration)
        if quantity is None and declaration.tag == "Constant" and not is_fixed:
            return self.constant(instance, declaration)
        if quantity is None and fixed:
            return _literal(self._declared(fixed, "value", declaration))
        if quantity is None and declaration.get("defaultValue"):
            return _literal(self._declared(declaration, "defaultValue", declaration))
        if quantity is None and declaration.tag == "Property":
            cause = f"the <Property> '{name}' of {element.label} has no value"
            raise BridgeError(cause, element.where, "only an <Assign> or a defaultValue gives it one")
        if quantity is None:
            hint = misspelt_as(name, element.attributes)
            raise BridgeError(f"{element.label} lacks the attribute '{name}'", element.where, hint)
        if instance.type.is_a("point3DWithDiam") or (name == "instances" and instance.type.is_a("baseGate")):
            return _literal(quantity)
        # A population's number of channels is stored as their total conductance.
        if name == "conductance" and instance.parent and (size := self._single_channel(instance.parent)):
            return Scaled(ONE, self.with_units(((size, 1),)))
        size = (
            area.scale.sizes[0][0] if area else self._single_channel(instance) if name == "number" else None
        )
        flat_name = self.sources.name(instance, name, shared=True)
        self.attributes[id(element), name] = (flat_name, quantity.unit)
        return self._name(flat_name, quantity, size, element)

    def _single_channel(self, population: Instance) -> Expr | None:
        channel = population.component.references.get("ionChannel")
        conductance = channel.values.get("conductance") if channel else None
        if not population.type.is_a("baseChannelPopulation") or not conductance or conductance.value <= 0:
            return None
        self.size_dimensions[Num(conductance.value)] = units.CONDUCTANCE
        return Num(conductance.value)

    def _name(self, flat_name: str, quantity: Quantity, size: Expr | None, element: Element) -> Scaled:
        value, dimension, scale = quantity.value, quantity.dimension, SI
        if size is not None:
            amount = self.named[size.name].value if isinstance(size, Name) else evaluate(size, {})
            value, dimension = total_of(value, amount), dimension.times(self.size_dimensions[size])
            scale = self.with_units(((size, -1),))
        parameter = named_parameter(value, dimension, quantity.unit)
        self.named[flat_name] = Parameter(parameter.value, parameter.unit, where=element.where)
        return Scaled(Name(flat_name), scale.times(scale_of(dimension)))

    def _declared(self, item: Element, attribute: str, declaration: Element) -> Quantity:
        try:
            return self.types.quantity(
                item.get(attribute), self.types.dimension(declaration.get("dimension"))
            )
        except BridgeError as error:
            raise error.located(item.where, f"{item.label}: ") from None

    def constant(self, instance: Instance, declaration: Element) -> Scaled:
        """Constants that only carry a unit, such as MVOLT, vanish. A user's others become parameters."""
        is_global = declaration is self.types.constants.get(definition_name(declaration))
        name = definition_name(declaration) if is_global else declaration.get("name")
        quantity = self._declared(declaration, "value", declaration)
        mantissa, _, exponent = f"{quantity.value:.15e}".partition("e")
        is_one_unit = quantity.unit and units.split_quantity(declaration.get("value"))[0] == 1
        names_a_unit = name == quantity.unit or (name.isupper() and len(name) > 1)
        if is_one_unit and names_a_unit and float(mantissa) == 1:
            return Scaled(ONE, Scale(quantity.dimension.si_exponent + int(exponent)))
        if not is_global and instance.type.owner(declaration).is_core:
            return _literal(quantity)
        flat_name = self.sources.name(instance, name, shared=declaration)
        self.attributes[id(declaration), "value"] = (flat_name, quantity.unit)
        return self._name(flat_name, quantity, None, declaration)


def _literal(quantity: Quantity) -> Scaled:
    return Scaled(Num(quantity.value), scale_of(quantity.dimension))
