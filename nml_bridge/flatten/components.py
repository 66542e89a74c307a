"""Elements checked against their LEMS types: values read, children placed, references followed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean
from nml_bridge.flatten.compartments import single_compartment
from nml_bridge.lems.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.lems.types import ComponentType, Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element

TOO_LARGE_HINT = "convert one cell with --component ID"
_ATTRIBUTES = ("Parameter", "IndexParameter", "Text", "Path", "Link", "ComponentReference", "Constant")
# NeuroML's schema allows these, and they have no bearing on a single compartment's equations.
_DESCRIPTIVE_ATTRIBUTES = frozenset(
    {"id", "type", "name", "metaid", "neuroLexId", "description", "segment", "segmentGroup", "species", "ion"}
    | {"i", "j", "k", "region", "space", "preSegmentId", "postSegmentId", "preFractionAlong"}
    | {"postFractionAlong", "segmentId", "fractionAlong", "destination"}
)
_LAYOUT_TAGS = frozenset({"space", "layout", "cellSet", "inhomogeneousParameter", "path", "subTree"})
_CAPACITANCES = (units.CAPACITANCE, units.CAPACITANCE.per(units.AREA))
_WITHOUT_CURRENT = (
    "channelDensityNonUniform",
    "channelDensityNonUniformNernst",
    "channelDensityNonUniformGHK",
)


@dataclass(eq=False)
class Component:
    """`top` is the id of the top-level component that this one is, or lies in."""

    element: Element
    type: ComponentType
    top: str
    values: dict[str, Quantity] = field(default_factory=dict)
    children: list[tuple[str, Component]] = field(default_factory=list)
    references: dict[str, Component] = field(default_factory=dict)


class Resolver:
    """Reads components on demand. Faults are collected in `problems`, so that all are reported together."""

    def __init__(self, document: Document, segment: str | None = None) -> None:
        self.document, self.segment = document, segment
        self.problems: list[Problem] = []
        self.notices: list[str] = []
        self.top_level: dict[int, Component] = {}
        self._count = 0

    @contextmanager
    def _collecting(self, element: Element, context: str = "") -> Iterator[None]:
        try:
            yield
        except BridgeError as error:
            if self._count > limits.INSTANCES:
                raise
            collect(self.problems, error.located(element.where, context))

    def resolve(self, element: Element, depth: int = 0) -> Component:
        """A top-level component, read once however often it is used."""
        if id(element) not in self.top_level:
            kind = self.document.type_of(_with_implied_type(element))
            prepared = _with_implied_type(element)
            if kind.is_a("cell") and self.document.types["cell"].is_core:
                prepared = single_compartment(self.document, element, self.segment, self.notices)
            component = self.top_level[id(element)] = Component(prepared, kind, element.id)
            self._read(component, depth)
        return self.top_level[id(element)]

    def _read(self, component: Component, depth: int) -> None:
        element, kind = component.element, component.type
        self._count += 1
        if self._count > limits.INSTANCES:
            cause = f"the model has more than the limit of {limits.INSTANCES} elements"
            raise BridgeError(cause, element.where, TOO_LARGE_HINT)
        if depth > limits.NESTING:
            raise BridgeError(f"components nest deeper than the limit of {limits.NESTING}", element.where)
        if kind.is_a(*_WITHOUT_CURRENT):
            cause = f"{element.label} is not supported: LEMS defines no current for it"
            raise BridgeError(cause, element.where, "use a uniform density for this compartment")
        for name, text in element.attributes.items():
            with self._collecting(element, f"{name} of {element.label}: "):
                self._read_attribute(component, name, text, depth)
        ids: dict[tuple[str, str], Element] = {}
        for child in element.children:
            if child.tag in DESCRIPTIVE_TAGS or self._is_inert(child):
                continue
            with self._collecting(child):
                slot, part = self._place(component, _with_implied_type(child))
                is_single = slot in kind.declared("Child")
                first = ids.setdefault((slot, "" if is_single else child.id), child)
                if first is not child and (is_single or (child.id and not _may_repeat(part.type))):
                    cause = f"a second {child.label}" if is_single else f"duplicate id '{child.id}'"
                    raise BridgeError(f"{cause} in {element.label}", hint=f"the first is at {first.where}")
                component.children.append((slot, part))
                self._read(part, depth + 1)

    def _is_inert(self, child: Element) -> bool:
        if type_name(child) in self.document.types and not self.document.type_of(child).is_core:
            return False
        is_empty = all(item.tag in DESCRIPTIVE_TAGS for item in child.children)
        return child.tag in _LAYOUT_TAGS or (child.tag == "extracellularProperties" and is_empty)

    def _read_attribute(self, component: Component, name: str, text: str, depth: int) -> None:
        element, known = component.element, component.type.declared(*_ATTRIBUTES)
        declaration = known.get(name)
        if declaration is None:
            if name in _DESCRIPTIVE_ATTRIBUTES:
                return
            hint = did_you_mean(
                name, (n for n, item in known.items() if item.tag != "Constant" and not element.get(n)), 0.75
            )
            if hint:
                raise BridgeError(f"{element.label} has the unknown attribute '{name}'", element.where, hint)
            self.notices.append(
                f"{element.where}: the type '{component.type.name}' has no attribute '{name}',"
                " so it has no effect, here or in jNeuroML"
            )
        elif declaration.tag == "ComponentReference" and declaration.get("local") != "true":
            target = self.document.component(text, declaration.get("type"), element)
            component.references[name] = self.resolve(target, depth + 1)
        elif declaration.tag in ("Parameter", "Constant"):
            component.values[name] = self._value(text, declaration)
            _check_range(component.type, name, component.values[name], text)

    def _value(self, text: str, declaration: Element) -> Quantity:
        wanted = self.document.types.dimension(declaration.get("dimension"))
        quantity = self.document.types.quantity(text, wanted)
        given = quantity.dimension if quantity.unit or quantity.value == 0 else units.NONE
        if wanted is not None and given != wanted:
            found = "has the wrong dimension" if quantity.unit else "has no unit"
            hint = "a plain number" if wanted == units.NONE else f"a unit of {declaration.get('dimension')}"
            raise BridgeError(f"'{text}' {found}", hint=f"it needs {hint}")
        return quantity

    def _place(self, parent: Component, child: Element) -> tuple[str, Component]:
        """By its tag if that names one of the parent's slots, and else by its type."""
        slots, types = parent.type.declared("Child", "Children"), self.document.types
        if child.tag in slots and (child.get("type") or child.tag not in types):
            kind = self.document.type_of(
                child.with_attributes(type=child.get("type") or slots[child.tag].get("type"))
            )
            matches = [child.tag] if kind.is_a(slots[child.tag].get("type")) or _fits_loosely(kind) else []
        elif type_name(child) in types or child.get("type"):
            is_known = child.tag in types or child.tag in (
                "Component",
                "plasticityMechanism",
                "blockMechanism",
            )
            if parent.type.is_core and not is_known and (hint := did_you_mean(child.tag, slots, 0.8)):
                raise BridgeError(f"<{child.tag}> in {parent.element.label} is unknown", hint=hint)
            kind = self.document.type_of(child)
            matches = [name for name, slot in slots.items() if kind.is_a(slot.get("type"))]
            matches.sort(key=lambda name: name != child.tag)
        else:
            hint = did_you_mean(child.tag, [*slots, *types.names])
            raise BridgeError(
                f"{child.label} in {parent.element.label} is unknown or not supported", hint=hint
            )
        if not matches and parent.type.name == "gate":
            raise BridgeError(
                f"{parent.element.label} lacks its type", parent.element.where, 'such as type="gateHHrates"'
            )
        if not matches:
            raise BridgeError(
                f"{child.label} of type '{kind.name}' is not supported in {parent.element.label}"
            )
        return matches[0], Component(child, kind, parent.top)


def _check_range(kind: ComponentType, name: str, quantity: Quantity, text: str) -> None:
    """Values that LEMS takes without a word, though no model can be meant to have them."""
    if quantity.dimension in _CAPACITANCES and name in ("C", "value") and quantity.value <= 0:
        raise BridgeError(f"a capacitance must be greater than zero, not {text}")
    if (
        name in ("temperature", "experimentalTemp")
        and quantity.dimension == units.TEMPERATURE
        and quantity.value <= 0
    ):
        raise BridgeError(f"'{text}' is not above absolute zero")
    if kind.is_core and name in ("q10Factor", "fixedQ10") and quantity.value <= 0:
        raise BridgeError(f"it must be greater than zero, not {text}")
    if kind.is_core and (
        (name == "scale" and quantity.value == 0) or (name == "instances" and quantity.value < 0)
    ):
        raise BridgeError(f"it cannot be {text}")


def _fits_loosely(kind: ComponentType) -> bool:
    """jLEMS takes any type in a named slot, and published rates do extend the wrong base."""
    return not kind.is_core or kind.is_a("baseVoltageDepRate")


def _may_repeat(kind: ComponentType) -> bool:
    """Nothing refers to these by id, and published files do repeat them."""
    return kind.is_core and not kind.is_a(
        "baseGate", "KSState", "basePopulation", "instance", "baseChannelDensity", "baseChannelPopulation"
    )


def _with_implied_type(element: Element) -> Element:
    """NeuroML's schema lets these types go unsaid."""
    if type_name(element) == "network" and element.get("temperature"):
        return element.with_attributes(type="networkWithTemperature")
    if type_name(element) == "population" and element.first("instance"):
        return element.with_attributes(type="populationList")
    return element
