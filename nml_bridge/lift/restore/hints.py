"""What a model's outline and origins say about the NeuroML that it came from. All of it may be stale."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.errors import BridgeError
from nml_bridge.lems.document import DESCRIPTIVE_TAGS, type_name
from nml_bridge.lems.quantities import Quantities
from nml_bridge.lems.types import DEFINITION_TAGS, Definitions
from nml_bridge.lift.recognise.scope import UnliftableError
from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Derived, Event, State

NOTHING = Element("")


def references(item: Element) -> set[str]:
    return {reference(part, attribute) for part in item.walk() for attribute in part.attributes} - {""}


def quantity(
    value: float, dimension: Dimension, hint: Element = NOTHING, attribute: str = "", usual: str = ""
) -> str:
    """A coherent value as text, in the unit that the source used for it if that is known."""
    unit = hint.get(attribute).partition(" ")[2].strip() if reference(hint, attribute) else ""
    return Quantities().text(value, dimension, unit or usual or None)


def descriptive(item: Element) -> list[Element]:
    return item.all(*DESCRIPTIVE_TAGS)


def restated(hint: Element, tag: str, *children: Element, **attributes: str | None) -> Element:
    """An element with its hint's notes, and with those of its attributes that only describe it."""
    kept = ("id", "metaid", "neuroLexId", "species", "segmentGroup", "segment")
    merged = {
        name: attributes.get(name, hint.get(name)) for name in hint.attributes if name in (*kept, *attributes)
    }
    merged = {"id": None, **merged, **attributes} if "id" not in merged else {**merged, **attributes}
    return Element(tag, children=(*descriptive(hint), *children)).with_attributes(**merged)


class Hints:
    def __init__(self, model: FlatModel, values: Mapping[str, float]) -> None:
        self.model, self.values = model, values
        self.document = model.outline.document if model.outline else Element("neuroml")
        parts = [
            item for item in self.document.children if item.tag not in (*DEFINITION_TAGS, *DESCRIPTIVE_TAGS)
        ]
        self.components = {item.id: item for item in parts}
        self.target = self.components.get(model.outline.target) if model.outline else None
        self.types = Definitions(self.document.children)
        items: dict[str, State | Derived | Event] = {**model.states, **model.derived, **model.events}
        self.origins = {name: item.origin for name, item in items.items() if item.origin and self.target}
        self.weights = {reference(item, "weight") for item in self.document.walk()} & model.parameters.keys()
        self.named = {origin: name for name, origin in self.origins.items()}

    def is_a(self, item: Element, *kinds: str) -> bool:
        try:
            return self.types[type_name(item)].is_a(*kinds)
        except BridgeError:
            return False

    def is_custom(self, item: Element) -> bool:
        name = type_name(item)
        return self.types[name].is_core is False if name in self.types else bool(item.get("type"))

    def component(self, user: Element, attribute: str) -> Element:
        return self.components.get(user.get(attribute), NOTHING)

    def value(self, item: Element, attribute: str) -> float | None:
        """The coherent value of an attribute, from the model if it is a reference."""
        if name := reference(item, attribute):
            return (
                self.values.get(name) if name in self.model.parameters or name in self.model.states else None
            )
        return self.types.quantity(item.get(attribute), None).value if item.get(attribute) else None

    def filled(self, item: Element) -> Element:
        """A standard element with the model's numbers in place of its references."""
        if item.tag in DESCRIPTIVE_TAGS:
            return item
        if self.is_custom(item):
            raise UnliftableError(f"its type '{type_name(item)}' is not one of NeuroML's own")
        declared = (
            self.types[type_name(item)].declared("Parameter", "Constant")
            if type_name(item) in self.types
            else {}
        )
        changes: dict[str, str | None] = {}
        for attribute in item.attributes:
            if name := reference(item, attribute):
                value = self.value(item, attribute)
                if value is None or attribute not in declared:
                    raise UnliftableError(f"the model no longer has '{name}', which was its {attribute}")
                dimension = self.types.dimension(declared[attribute].get("dimension")) or units.NONE
                usual = "degC" if dimension == units.TEMPERATURE else ""
                changes[attribute] = quantity(value, dimension, item, attribute, usual)
        return item.with_attributes(**changes).with_children(map(self.filled, item.children))

    def local_names(self, item: Element) -> dict[str, str]:
        """What the element and its custom type called the model's parameters."""
        found = {reference(item, attribute): attribute for attribute in item.attributes}
        for kind in self.types[type_name(item)].lineage if type_name(item) in self.types else ():
            found |= {reference(c, "value"): c.get("name") for c in kind.element.all("Constant")}
        return {name: local for name, local in found.items() if name in self.model.parameters}
