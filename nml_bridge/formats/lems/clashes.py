"""Resolving clashes between the definitions of a self-contained LEMS file and NeuroML's core types."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.types import DEFINITION_TAGS, Definitions, definition_name
from nml_bridge.model.element import Element

_QUANTITY = re.compile(r"(=\w+ |[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?\s*)(\w+)")
_REFERRING_ATTRIBUTES = {
    "ComponentType": ("type", "extends", "componentType"),
    "Dimension": ("dimension",),
    "Unit": (),
}


def beside_core_types(document: Document, elements: Iterable[Element]) -> list[Element]:
    """Return a model's elements in a form that can be loaded together with the core types.

    Those that only run or describe the model are left out. jNeuroML refuses a name that is defined twice. So
    a definition of a LEMS file that repeats a core one is left out too, and one that gives a core name
    another meaning is renamed, with all its uses.
    """
    core, kept, new = Definitions(), [], dict[tuple[str, str], str]()
    taken = {definition_name(item) for item in document.elements}
    for item in elements:
        if item.tag in (*DESCRIPTIVE_TAGS, "Target", "Assertion") or _runs_a_model(document, item):
            continue
        name = definition_name(item)
        if (
            item.tag in _REFERRING_ATTRIBUTES
            and document.root_of(item).tag == "Lems"
            and name in _defined_names(core, item.tag)
        ):
            if _repeats_core(document.types, core, item.tag, name):
                continue
            new[item.tag, name] = next(n for k in count() if (n := f"{name}_own{k or ''}") not in taken)
        kept.append(item)
    return [rename_elements(item, new) for item in kept] if new else kept


def _runs_a_model(document: Document, item: Element) -> bool:
    """Whether it is a simulation, or a type by which a file defines its own simulations and displays."""
    if item.tag in DEFINITION_TAGS:
        return item.first("Simulation") is not None
    try:
        kind = document.types[type_name(item)]
    except BridgeError:
        return False
    return any(ancestor.element.first("Simulation") for ancestor in kind.lineage)


def _defined_names(core: Definitions, tag: str) -> Iterable[str]:
    return {"ComponentType": core.names, "Dimension": core.dimensions, "Unit": core.units}[tag]


def _repeats_core(own: Definitions, core: Definitions, tag: str, name: str) -> bool:
    try:
        if tag == "ComponentType":
            return own[name].is_core
        if tag == "Unit":
            return own.unit(name) == core.unit(name)
        return own.dimension(name) == core.dimension(name)
    except BridgeError:
        return False


def rename_elements(item: Element, new: Mapping[tuple[str, str], str]) -> Element:
    """Rename types, dimensions and units throughout an element. `new` is keyed by (tag, old name)."""

    def text(attribute: str, given: str) -> str:
        kinds = [kind for kind, attributes in _REFERRING_ATTRIBUTES.items() if attribute in attributes]
        if item.tag in _REFERRING_ATTRIBUTES and attribute == ("symbol" if item.tag == "Unit" else "name"):
            kinds = [item.tag]
        if kinds:
            return new.get((kinds[0], given), given)
        quantity = _QUANTITY.fullmatch(given)
        return quantity[1] + new.get(("Unit", quantity[2]), quantity[2]) if quantity else given

    return replace(
        item,
        tag=item.tag if item.get("type") else new.get(("ComponentType", item.tag), item.tag),
        attributes={attribute: text(attribute, given) for attribute, given in item.attributes.items()},
        children=tuple(rename_elements(child, new) for child in item.children),
    )
