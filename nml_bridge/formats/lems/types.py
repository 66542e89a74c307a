"""LEMS ComponentTypes with their inheritance resolved, and the dimensions and units that they use.

>>> types = Definitions()
>>> types["iafRefCell"].is_a("baseCell"), "thresh" in types["iafRefCell"].declared("Parameter")
(True, True)
>>> types.quantity("-0.065 V", None).value  # in the coherent system, which has mV
-65.0
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property

from nml_bridge import limits
from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.formats.lems.jar import core_files
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.units import Dimension, Unit

DEFINITION_TAGS = frozenset({"ComponentType", "Dimension", "Unit", "Constant"})
DESCRIPTIVE_TAGS = frozenset({"notes", "annotation", "property"})


class ComponentType:
    """A <ComponentType>, linked to the type that it extends.

    `lineage` is the type itself and then its ancestors. It `is_core` if it equals NeuroML's own definition.
    """

    def __init__(
        self, element: Element, parent: ComponentType | None, is_core: bool, definitions: Definitions
    ) -> None:
        self.definitions = definitions
        self.element, self.parent, self.is_core = element, parent, is_core
        self.name = element.get("name")
        self.lineage: tuple[ComponentType, ...] = (self, *(parent.lineage if parent else ()))
        self._names = frozenset({"Component", *(ancestor.name for ancestor in self.lineage)})
        self._declared: dict[tuple[str, ...], dict[str, Element]] = {}
        self._blocks: dict[str, Element] = {}

    def is_a(self, *names: str) -> bool:
        """Whether it is, or extends, any of the named types."""
        return not self._names.isdisjoint(names)

    def declared(self, *tags: str) -> dict[str, Element]:
        """Return its declarations with these tags, by name: its own, then inherited ones not hidden."""
        if tags not in self._declared:
            found: dict[str, Element] = {}
            for ancestor in self.lineage:
                for item in ancestor.element.all(*tags):
                    found.setdefault(_declared_name(item), item)
            self._declared[tags] = found
        return self._declared[tags]

    @cached_property
    def values(self) -> dict[str, Element]:
        """Its parameters, derived parameters and constants by name, in the order of jLEMS.

        A parameter hides whatever is inherited, and whatever is inherited hides a constant.
        """
        found: dict[str, Element] = {}
        own = (*self.element.all("Parameter"), *self.element.all("DerivedParameter"))
        for item in (
            *own,
            *(self.parent.values.values() if self.parent else ()),
            *self.element.all("Constant"),
        ):
            found.setdefault(item.get("name"), item)
        return found

    def owner(self, declaration: Element) -> ComponentType:
        """Return the type in its lineage that holds a declaration."""
        return next(a for a in self.lineage if any(item is declaration for item in a.element.children))

    def author(self, tag: str) -> ComponentType:
        """Return the nearest type in its lineage that has a block with this tag, or else itself."""
        return next((ancestor for ancestor in self.lineage if ancestor.element.first(tag)), self)

    def block(self, tag: str) -> Element:
        """Return its <Dynamics>, <Structure> or other such block, which may be empty.

        A type's own block replaces its parent's, unless a <Super> in it appends the parent's.
        """
        if tag not in self._blocks:
            self._blocks[tag] = self._merge_blocks(tag)
        return self._blocks[tag]

    def _merge_blocks(self, tag: str) -> Element:
        author = self.author(tag)
        blocks = author.element.all(tag)
        if len(blocks) > 1 and tag == "Dynamics":
            raise BridgeError(f"{author.element.label} has a second <{tag}>", blocks[1].where)
        if blocks and blocks[0].first("Super") and author.parent:
            blocks.append(author.parent.block(tag))
        if len(blocks) > 1:
            return blocks[0].with_children(child for block in blocks for child in block.children)
        return blocks[0] if blocks else Element(tag)


@dataclass(frozen=True)
class Quantity:
    """A value in the coherent system, and the unit in which it was written."""

    value: float
    dimension: Dimension
    unit: str = ""


class Definitions:
    """The types, dimensions, units and constants of one document, over the core ones that they may hide."""

    def __init__(self, elements: Iterable[Element] = (), hints: Mapping[str, str] | None = None) -> None:
        self.hints = hints or {}
        self._elements = {tag: dict(named) for tag, named in _core_definitions().items()}
        for item in elements:
            if item.tag in DEFINITION_TAGS:
                self._elements[item.tag][definition_name(item)] = item
        self._types: dict[str, ComponentType] = {}
        self._dimensions: dict[str, Dimension] = {}

    @property
    def names(self) -> Iterable[str]:
        return self._elements["ComponentType"]

    @property
    def constants(self) -> dict[str, Element]:
        return self._elements["Constant"]

    @property
    def dimensions(self) -> dict[str, Element]:
        return self._elements["Dimension"]

    @property
    def units(self) -> dict[str, Element]:
        return self._elements["Unit"]

    def __contains__(self, name: str) -> bool:
        return name in self._elements["ComponentType"]

    def __getitem__(self, name: str) -> ComponentType:
        return self._resolve(name, ())

    def _resolve(self, name: str, subtypes: tuple[str, ...]) -> ComponentType:
        if name not in self._types:
            if name not in self:
                hint = self.hints.get(name) or did_you_mean(name, self.names)
                raise BridgeError(f"unknown type '{name}'", hint=hint)
            element = self._elements["ComponentType"][name]
            if name in subtypes or len(subtypes) > limits.NESTING:
                raise BridgeError(f"'{name}' extends itself, or too long a chain of types", element.where)
            try:
                base = element.get("extends")
                parent = self._resolve(base, (*subtypes, name)) if base else None
            except BridgeError as error:
                raise error.located(element.where, f"{element.label} extends an ") from None
            is_core = element == _core_definitions()["ComponentType"].get(name)
            self._types[name] = ComponentType(element, parent, is_core, self)
        return self._types[name]

    def dimension(self, name: str) -> Dimension | None:
        """Look up a dimension by name. Return None where a declaration leaves it open."""
        if name in ("", "*"):
            return None
        if name not in self._dimensions:
            known = self._elements["Dimension"]
            if name != "none" and name not in known:
                raise BridgeError(f"unknown dimension '{name}'", hint=did_you_mean(name, known))
            element = known.get(name, Element("Dimension"))
            self._dimensions[name] = Dimension(
                *(int(_read_number(element, base, 9)) for base in Dimension._fields)
            )
        return self._dimensions[name]

    def unit(self, symbol: str) -> Unit:
        """Look up a unit by its symbol, first among the definitions and then among the units that we know."""
        element = self._elements["Unit"].get(symbol)
        if element is None:
            try:
                return units.parse_unit(symbol)
            except BridgeError:
                hint = did_you_mean(symbol, self._elements["Unit"])
                raise BridgeError(f"unknown unit '{symbol[:80]}'", hint=hint) from None
        power = _read_number(element, "power", 100)
        scale = _read_number(element, "scale") if "scale" in element.attributes else Decimal(1)
        dimension = self.dimension(element.get("dimension")) or units.NONE
        factor = scale.scaleb(int(power))
        offset = _read_number(element, "offset") * factor  # LEMS gives it in the unit itself
        return Unit(dimension, factor, offset)

    def quantity(self, text: str, dimension: Dimension | None) -> Quantity:
        """Read text such as `-65mV`. A bare number is in SI, and has the given dimension."""
        number, symbol = units.split_quantity(text)
        unit = self.unit(symbol) if symbol else Unit(dimension or units.NONE)
        value = unit.to_coherent(number)
        if not math.isfinite(value):
            raise BridgeError(f"'{text[:80]}' is too large for double precision")
        return Quantity(value, unit.dimension, symbol)


def definition_name(element: Element) -> str:
    return element.get("symbol") or element.get("name")


def type_name(element: Element) -> str:
    """Return the name of a component's type: its `type` attribute, or else its tag."""
    return element.get("type") or element.tag


def core_definition(item: Element) -> Element | None:
    """Return the core definition that has the same tag and name, if there is one."""
    return _core_definitions().get(item.tag, {}).get(definition_name(item))


def meaning(item: Element) -> Element:
    """Strip an element of what only describes it, so that two definitions can be compared."""
    if item.tag in ("Unit", "Dimension"):
        descriptive = {"description", "name"} if item.tag == "Unit" else {"description"}
        stated = {
            name: text.removesuffix(".0") for name, text in item.attributes.items() if name not in descriptive
        }
        return Element(
            item.tag, {n: text for n, text in stated.items() if text != ("1" if n == "scale" else "0")}
        )
    children = (meaning(child) for child in item.children if child.tag not in DESCRIPTIVE_TAGS)
    return item.with_attributes(description=None).with_children(children)


def _declared_name(item: Element) -> str:
    """Return the name of a declaration. A list of children without one is called after its type."""
    kind = item.get("type") if item.tag == "Children" else ""
    return item.get("name") or item.get("parameter") or f"{kind[:1].lower()}{kind[1:]}s"


def _read_number(element: Element, attribute: str, largest_whole: int | None = None) -> Decimal:
    try:
        value, rest = units.split_quantity(element.get(attribute, "0"))
        if rest or (largest_whole and (not value.is_integer() or abs(value) > largest_whole)):
            raise BridgeError(f"'{element.get(attribute)}' is not a number in the range allowed here")
    except BridgeError as error:
        raise error.located(element.where, f"{attribute} of <{element.tag}>: ") from None
    return Decimal(repr(value))


@cache
def _core_definitions() -> dict[str, dict[str, Element]]:
    found: dict[str, dict[str, Element]] = {tag: {} for tag in DEFINITION_TAGS}
    for name, text in core_files().items():
        for item in parse_xml(text, name).all(*DEFINITION_TAGS):
            found[item.tag][definition_name(item)] = item
    return found
