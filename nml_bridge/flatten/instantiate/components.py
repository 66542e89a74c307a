"""Checking elements against their LEMS types: reading values, placing children and following references."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean
from nml_bridge.flatten.instantiate.component import Component, selected_component
from nml_bridge.flatten.instantiate.ranges import check_range
from nml_bridge.flatten.reduce.one_segment import single_compartment
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.types import ComponentType, Quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element

__all__ = ["TOO_LARGE_HINT", "Component", "Resolver"]

TOO_LARGE_HINT = "convert one cell with --component ID"
_ATTRIBUTES = ("Parameter", "IndexParameter", "Text", "Path", "Link", "ComponentReference", "Constant")
# NeuroML's schema allows these, and they have no bearing on a single compartment's equations.
_DESCRIPTIVE_ATTRIBUTES = frozenset(
    {"id", "type", "name", "metaid", "neuroLexId", "description", "segment", "segmentGroup", "species", "ion"}
    | {"i", "j", "k", "region", "space", "preSegmentId", "postSegmentId", "preFractionAlong"}
    | {"postFractionAlong", "segmentId", "fractionAlong", "destination"}
)
# By these, a <Structure> names attributes of the component, which its type need not declare.
_NAMED_BY_STRUCTURE = ("sourcePort", "targetPort", "receiverContainer", "instance", "instances", "list")
_LAYOUT_TAGS = frozenset({"space", "layout", "cellSet", "inhomogeneousParameter", "path", "subTree"})
_WITHOUT_CURRENT = (
    "channelDensityNonUniform",
    "channelDensityNonUniformNernst",
    "channelDensityNonUniformGHK",
)


class Resolver:
    """Reads components on demand. Faults are collected in `problems`, so that all are reported together.

    A <cell> is first reduced to one compartment: `segment`, or else its only one. `top_level` has each
    component that was read, by id() of its element.
    """

    def __init__(self, document: Document, segment: str | None = None) -> None:
        self.document, self.segment = document, segment
        self.problems: list[Problem] = []
        self.notices = Notices()
        self.top_level: dict[int, Component] = {}
        self._count = 0
        self._selecting: list[Component] = []

    @contextmanager
    def _collect_errors(self, element: Element, context: str = "") -> Iterator[None]:
        try:
            yield
        except BridgeError as error:
            if self._count > limits.INSTANCES:
                raise
            collect(self.problems, error.located(element.where, context))

    def resolve(self, element: Element, depth: int = 0) -> Component:
        """Read a top-level component, once however often it is used."""
        if id(element) not in self.top_level:
            kind = self.document.type_of(_with_implied_type(element))
            prepared = _with_implied_type(element)
            if kind.is_a("cell") and "biophysicalProperties" in self.document.types["cell"].declared("Child"):
                prepared = single_compartment(self.document, element, self.segment, self.notices)
            component = self.top_level[id(element)] = Component(prepared, kind, element.id)
            self._read(component, depth)
        while depth == 0 and self._selecting:  # a path may lead to what is read only later
            self._select_parameters(self._selecting.pop())
        return self.top_level[id(element)]

    def _select_parameters(self, component: Component) -> None:
        for name, declaration in component.type.values.items():
            if declaration.get("select"):
                with self._collect_errors(declaration, f"{declaration.label}: "):
                    path = declaration.get("select").rpartition("/")[0]
                    component.selected[name] = selected_component(component, path, self._of_type)

    def _of_type(self, name: str) -> Iterator[Component]:
        for item in self.document.all_components:
            if any(type_name(part) == name for part in item.walk()):
                yield from (part for part in self.resolve(item, 1).walk() if part.type.name == name)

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
            with self._collect_errors(element, f"{name} of {element.label}: "):
                self._read_attribute(component, name, text, depth)
        if withheld := self.document.withheld.get((element.where, element.id)):
            self.notices.add(element.where, withheld, "state them again")
        if any(item.get("select") for item in kind.declared("DerivedParameter").values()):
            self._selecting.append(component)
        ids: dict[tuple[str, str], Element] = {}
        last = {child.tag: child for child in element.children if child.tag in kind.declared("Child")}
        for child in element.children:
            if child.tag in DESCRIPTIVE_TAGS or self._is_inert(child, kind):
                continue
            if last.get(child.tag, child) is not child:
                text = (
                    f"{child.label} has no effect, here or in jNeuroML: a later one in {element.label}"
                    " replaces it"
                )
                self.notices.add(child.where, text, "remove one")
                continue
            with self._collect_errors(child):
                slot, part = self._place(component, _with_implied_type(child))
                is_single = slot in kind.declared("Child")
                first = ids.setdefault((slot, "" if is_single else child.id), child)
                if first is not child and (is_single or (child.id and not _may_repeat(part.type))):
                    cause = f"a second {child.label}" if is_single else f"duplicate id '{child.id}'"
                    raise BridgeError(f"{cause} in {element.label}", hint=f"the first is at {first.where}")
                component.children.append((slot, part))
                self._read(part, depth + 1)

    def _is_inert(self, child: Element, holder: ComponentType) -> bool:
        """Whether a child has no bearing on the equations, as with a layout."""
        if not holder.is_core and child.tag in holder.declared("Child"):
            return False
        if type_name(child) in self.document.types and not self.document.type_of(child).is_core:
            return False
        if child.tag in ("About", "Meta"):
            return True
        is_empty = all(item.tag in DESCRIPTIVE_TAGS for item in child.children)
        return child.tag in _LAYOUT_TAGS or (child.tag == "extracellularProperties" and is_empty)

    def _read_attribute(self, component: Component, name: str, text: str, depth: int) -> None:
        element, known = component.element, component.type.declared(*_ATTRIBUTES)
        declaration = known.get(name)
        if declaration is None:
            if name not in _DESCRIPTIVE_ATTRIBUTES:
                self._note_undeclared(component, name)
        elif declaration.tag == "ComponentReference" and declaration.get("local") != "true":
            target = self.document.component(text, declaration.get("type"), element)
            component.references[name] = self.resolve(target, depth + 1)
        elif declaration.tag in ("Parameter", "Constant"):
            component.values[name] = self._read_value(text, declaration)
            check_range(component.type, name, component.values[name], text)

    def _note_undeclared(self, component: Component, name: str) -> None:
        element, kind = component.element, component.type
        rules = kind.block("Structure").walk()
        if any(rule.get(key) == name for rule in rules for key in _NAMED_BY_STRUCTURE):
            return
        unset = {
            n: item
            for n, item in kind.declared(*_ATTRIBUTES).items()
            if item.tag != "Constant" and not element.get(n)
        }
        needed = (n for n, item in unset.items() if item.tag != "Text" and n not in kind.declared("Fixed"))
        if hint := did_you_mean(name, needed, 0.75):
            raise BridgeError(f"{element.label} has the unknown attribute '{name}'", element.where, hint)
        other = kind.declared("Property", "DerivedParameter").get(name)
        advice = f"a <{other.tag}> is not set by an attribute" if other else did_you_mean(name, unset, 0.75)
        text = f"the type '{kind.name}' has no attribute '{name}', so it has no effect, here or in jNeuroML"
        self.notices.add(element.where, text, advice or "remove it", topic=(kind, name))

    def _read_value(self, text: str, declaration: Element) -> Quantity:
        wanted = self.document.types.dimension(declaration.get("dimension"))
        quantity = self.document.types.quantity(text, wanted)
        given = quantity.dimension if quantity.unit or quantity.value == 0 else units.NONE
        if wanted is not None and given != wanted:
            found = "has the wrong dimension" if quantity.unit else "has no unit"
            hint = "a plain number" if wanted == units.NONE else f"a unit of {declaration.get('dimension')}"
            raise BridgeError(f"'{text}' {found}", hint=f"it needs {hint}")
        return quantity

    def _place(self, parent: Component, child: Element) -> tuple[str, Component]:
        """Find a child's slot in its parent, and its type.

        It goes by its tag if that names a <Child>, and else by its type, into the last list that takes it.
        """
        slots, types = parent.type.declared("Child", "Children"), self.document.types
        is_single = child.tag in parent.type.declared("Child")
        if child.tag in slots and (is_single or child.get("type") or child.tag not in types):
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
        else:
            hint = did_you_mean(child.tag, [*slots, *types.names])
            raise BridgeError(
                f"{child.label} in {parent.element.label} is unknown or not supported", hint=hint
            )
        if not is_single:
            matches = self._last_list(parent, child, kind) or matches
        if not matches and parent.type.name == "gate":
            raise BridgeError(
                f"{parent.element.label} lacks its type", parent.element.where, 'such as type="gateHHrates"'
            )
        if not matches:
            raise BridgeError(
                f"{child.label} of type '{kind.name}' is not supported in {parent.element.label}"
            )
        return matches[0], Component(child, kind, parent.top, parent=parent)

    def _last_list(self, parent: Component, child: Element, kind: ComponentType) -> list[str]:
        lists = parent.type.declared("Children")
        fitting = {name: item.get("type") for name, item in lists.items() if kind.is_a(item.get("type"))}
        if len(fitting) > 1 and not parent.type.is_core:
            nearest = next(
                name
                for ancestor in kind.lineage
                for name in fitting
                if fitting[name] in (ancestor.name, "Component")
            )
            meant, chosen = child.tag if child.tag in fitting else nearest, list(fitting)[-1]
            if meant != chosen:
                text = (
                    f"{child.label} goes into '{chosen}' and not '{meant}': as in jNeuroML, the last"
                    " <Children> that fits its type takes it"
                )
                self.notices.add(
                    child.where,
                    text,
                    "give each list a type of its own, the narrowest last",
                    topic=(parent.type, kind, meant),
                )
        return list(fitting)[-1:]


def _fits_loosely(kind: ComponentType) -> bool:
    """Whether a type may fill any named slot, as in jLEMS. Published rates do extend the wrong base."""
    return not kind.is_core or kind.is_a("baseVoltageDepRate")


def _may_repeat(kind: ComponentType) -> bool:
    """Whether siblings may share an id. Nothing refers to these by id, and published files do repeat them."""
    return not kind.is_a(
        "baseGate", "KSState", "basePopulation", "instance", "baseChannelDensity", "baseChannelPopulation"
    )


def _with_implied_type(element: Element) -> Element:
    """Add the type that NeuroML's schema lets a network or a population leave unsaid."""
    if type_name(element) == "network" and element.get("temperature"):
        return element.with_attributes(type="networkWithTemperature")
    if type_name(element) == "population" and element.first("instance"):
        return element.with_attributes(type="populationList")
    return element
