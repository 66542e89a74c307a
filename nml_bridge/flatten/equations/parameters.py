"""Which of a source's numbers become named parameters, and where each provisional name came from.

In a cell of one compartment, a density is multiplied by the area and stored as a total, so `g_na` is in nS.
The area is then a "size" in the value's Scale, where it cancels against the area in the cell's equations. The
conductance of a single channel is a size in the same way, for a population of channels.
"""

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
    """The instance and the local name that a provisional name stands for.

    A shared value serves every instance of its component, and `instance` is the first to ask for it. A
    recording is the variable that an output column reads.
    """

    instance: Instance
    name: str
    is_shared: bool = False
    is_recording: bool = False


class Sources(dict[str, ParameterOrigin]):
    """Provisional names, and what each stands for."""

    def __init__(self) -> None:
        self._names: dict[tuple[int, str, bool], str] = {}

    def name(self, instance: Instance, name: str, shared: object = False, recorded: bool = False) -> str:
        """Return the provisional name for an instance's local name, making it on first use.

        `shared` is True to share it among a component's instances, or any object that those who share it have
        in common.
        """
        holder = instance.component if shared is True else shared or instance
        flat_name = self._names.setdefault((id(holder), name, recorded), f"{len(self._names)}:{name}")
        self.setdefault(flat_name, ParameterOrigin(instance, name, bool(shared), recorded))
        return flat_name


def scale_of(dimension: Dimension) -> Scale:
    """Return the factor that turns a value of this dimension from coherent units into SI."""
    return Scale(dimension.si_exponent)


def total_of(density: float, size: float) -> float:
    """Multiply a density by a size, rounded to the digits that a product of two doubles can be trusted to."""
    return float(f"{density * size:.15g}")


def named_parameter(value: float, dimension: Dimension, unit: str = "") -> Parameter:
    """Make a parameter of a value in coherent units. A temperature stays in degC if that is its `unit`."""
    if unit == "degC":
        return Parameter(units.parse_unit(unit).from_coherent(value), unit)
    return Parameter(value, units.unit_name(dimension))


class Parameters:
    """The parameters that have been read from the source so far.

    `named` has them by provisional name. `attributes` maps id() of an element, and an attribute, to the name
    that took its number and the unit in which that was written. `sizes` has, for each total, what
    its number was multiplied by.
    """

    def __init__(self, types: Definitions) -> None:
        self.types, self.sources = types, Sources()
        self.named: dict[str, Parameter] = {}
        self.attributes: dict[tuple[int, str], tuple[str, str]] = {}
        self.sizes: dict[str, float] = {}
        self.size_dimensions: dict[Expr, Dimension] = {}

    def with_units(self, sizes: tuple[tuple[Expr, int], ...]) -> Scale:
        """Return the scale of these sizes, each of which is in coherent units."""
        return Scale(sum(n * self.size_dimensions[size].si_exponent for size, n in sizes), sizes)

    def is_density(self, instance: Instance, name: str) -> bool:
        quantity = instance.component.values.get(name)
        is_per_area = quantity is not None and quantity.dimension in _PER_AREA
        return is_per_area and instance.type.is_a("baseChannelDensity", "specificCapacitance")

    def area(self, cell: Instance, value: float) -> Scaled:
        """Add a cell's area in um2 as a parameter, and return it as a size."""
        name = self.sources.name(cell, "area", shared=True)
        self.named[name] = Parameter(total_of(value, 1), "um2")
        self.attributes[id(cell.element), "area"] = (name, "")
        self.size_dimensions[Name(name)] = units.AREA
        return Scaled(ONE, self.with_units(((Name(name), 1),)))

    def value(self, instance: Instance, declaration: Element, area: Scaled | None) -> Scaled:
        """Resolve a <Parameter>, <Property> or <Constant>. A density needs the area that makes it a total."""
        name, element = declaration.get("name"), instance.element
        quantity = instance.component.values.get(name)  # an attribute overrides even a constant
        fixed = instance.type.declared("Fixed").get(name)
        is_fixed = fixed and instance.type.owner(fixed) is not instance.type.owner(declaration)
        if quantity is None and declaration.tag == "Constant" and not is_fixed:
            return self.constant(instance, declaration)
        if quantity is None and fixed:
            return _literal(self._read_declared(fixed, "value", declaration))
        if quantity is None and declaration.get("defaultValue"):
            return _literal(self._read_declared(declaration, "defaultValue", declaration))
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
        if area:
            size = area.scale.sizes[0][0]
        else:
            size = self._single_channel(instance) if name == "number" else None
        flat_name = self.sources.name(instance, name, shared=True)
        self.attributes[id(element), name] = (flat_name, quantity.unit)
        return self._add_parameter(flat_name, quantity, size, element)

    def _single_channel(self, population: Instance) -> Expr | None:
        """Return the conductance of one channel as a size, if the instance is a population of them."""
        channel = population.component.references.get("ionChannel")
        conductance = channel.values.get("conductance") if channel else None
        if not population.type.is_a("baseChannelPopulation") or not conductance or conductance.value <= 0:
            return None
        self.size_dimensions[Num(conductance.value)] = units.CONDUCTANCE
        return Num(conductance.value)

    def _add_parameter(
        self, flat_name: str, quantity: Quantity, size: Expr | None, element: Element
    ) -> Scaled:
        value, dimension, scale = quantity.value, quantity.dimension, SI
        if size is not None:
            amount = self.sizes[flat_name] = (
                self.named[size.name].value if isinstance(size, Name) else evaluate(size, {})
            )
            value, dimension = total_of(value, amount), dimension.times(self.size_dimensions[size])
            scale = self.with_units(((size, -1),))
        parameter = named_parameter(value, dimension, quantity.unit)
        self.named[flat_name] = Parameter(parameter.value, parameter.unit, where=element.where)
        return Scaled(Name(flat_name), scale.times(scale_of(dimension)))

    def _read_declared(self, item: Element, attribute: str, declaration: Element) -> Quantity:
        try:
            return self.types.quantity(
                item.get(attribute), self.types.dimension(declaration.get("dimension"))
            )
        except BridgeError as error:
            raise error.located(item.where, f"{item.label}: ") from None

    def constant(self, instance: Instance, declaration: Element) -> Scaled:
        """Resolve a <Constant>.

        One that only carries a unit, such as MVOLT, vanishes. A core type's others become plain numbers, and
        the rest become parameters.
        """
        is_global = declaration is self.types.constants.get(definition_name(declaration))
        name = definition_name(declaration) if is_global else declaration.get("name")
        quantity = self._read_declared(declaration, "value", declaration)
        mantissa, _, exponent = f"{quantity.value:.15e}".partition("e")
        is_one_unit = quantity.unit and units.split_quantity(declaration.get("value"))[0] == 1
        names_a_unit = name == quantity.unit or (name.isupper() and len(name) > 1)
        if is_one_unit and names_a_unit and float(mantissa) == 1:
            return Scaled(ONE, Scale(quantity.dimension.si_exponent + int(exponent)))
        if not is_global and instance.type.owner(declaration).is_core:
            return _literal(quantity)
        flat_name = self.sources.name(instance, name, shared=declaration)
        self.attributes[id(declaration), "value"] = (flat_name, quantity.unit)
        return self._add_parameter(flat_name, quantity, None, declaration)


def _literal(quantity: Quantity) -> Scaled:
    return Scaled(Num(quantity.value), scale_of(quantity.dimension))
