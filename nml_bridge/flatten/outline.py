"""The outline of a source: its elements without formulas, and with references where numbers were."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from nml_bridge.flatten.components import Component
from nml_bridge.flatten.naming import identifier
from nml_bridge.lems.document import DESCRIPTIVE_TAGS, Document
from nml_bridge.lems.types import ComponentType
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Outline

References = Mapping[tuple[int, str], str]


def outline_of(
    document: Document, used: Mapping[int, Component], target: Element, name: str, references: References
) -> Outline:
    """`used` is by the id of each top-level element; `references` by that of an element, and an attribute."""
    components = [used[id(item)] for item in document.elements if id(item) in used]
    # A simulation may only wrap what one NeuroML file holds.
    others = [document.root_of(part.element) for part in components if part.element.id != target.id]
    is_wrapper = (
        others and all(root is others[0] for root in others) and document.root_of(target).tag == "Lems"
    )
    root = others[0] if is_wrapper else document.root_of(target)
    kinds = dict.fromkeys(kind for component in components for kind in _own_types(component))
    children = [
        *root.all(*DESCRIPTIVE_TAGS),
        *(_described(component, references) for component in components),
        *(_skeleton(kind, references) for kind in kinds),
        *(item for item in document.elements if item.tag in ("Dimension", "Unit")),
    ]
    return Outline(Element("neuroml", {"id": root.id or identifier(name)}, tuple(children)), target.id)


def _described(component: Component, references: References) -> Element:
    element = component.element
    parts = iter(part for _, part in component.children)
    children, part = [], next(parts, None)
    for child in element.children:
        # A part's element may be a copy with its implied type spelled out.
        if part and part.element.children is child.children and part.element.where is child.where:
            children.append(_described(part, references))
            part = next(parts, None)
        else:
            children.append(child)
    changes: dict[str, str | None] = {
        name: references[id(element), name]
        for name in (*element.attributes, "area")
        if (id(element), name) in references
    }
    if component.type.is_a("baseGate"):
        changes["instances"] = None  # the power in the current's equation says it
    return element.with_attributes(**changes).with_children(children)


def _own_types(component: Component) -> Iterable[ComponentType]:
    yield from (kind for kind in component.type.lineage if not kind.is_core)
    for _, part in component.children:
        yield from _own_types(part)


def _skeleton(kind: ComponentType, references: References) -> Element:
    constants = (
        Element("Constant", {"name": item.get("name"), "value": references[id(item), "value"]})
        for item in kind.element.all("Constant")
        if (id(item), "value") in references
    )
    return kind.element.with_children(constants)
