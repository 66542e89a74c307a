"""The part of a source that jNeuroML needs, without anything that makes it read or write another file."""

from __future__ import annotations

from nml_bridge.flatten.compartments import single_compartment
from nml_bridge.lems.document import DESCRIPTIVE_TAGS, Document
from nml_bridge.lems.types import DEFINITION_TAGS
from nml_bridge.model.element import Element


def safe_elements(document: Document, target: Element, segment: str | None) -> list[Element]:
    """The document's own definitions, and the components that `target` refers to, directly or not."""
    by_id: dict[str, list[Element]] = {}
    for item in document.all_components:
        by_id.setdefault(item.id, []).append(item)
    used, pending = {id(target)}, [target]
    while pending:
        values = {
            value for part in pending.pop().walk() for name, value in part.attributes.items() if name != "id"
        }
        found = [item for value in values for item in by_id.get(value, ()) if id(item) not in used]
        used.update(map(id, found))
        pending += found
    definitions = [
        item for item in document.elements if item.tag in DEFINITION_TAGS and not _is_core(document, item)
    ]
    components = [
        _whole(document, item, segment)
        for item in document.all_components
        if id(item) in used and item.tag not in ("morphology", "biophysicalProperties", "Simulation")
    ]
    return [_disarmed(item) for item in (*definitions, *components)]


def _is_core(document: Document, item: Element) -> bool:
    return item.tag == "ComponentType" and document.types[item.get("name")].is_core


def _whole(document: Document, item: Element, segment: str | None) -> Element:
    """jLEMS knows neither stand-alone parts of a cell nor a plain network's temperature."""
    has_parts = item.get("morphology") or item.get("biophysicalProperties")
    if (has_parts or segment is not None) and document.type_of(item).is_a("cell"):
        return single_compartment(document, item, segment, [])
    if item.tag == "network" and item.get("temperature") and item.get("type", "network") == "network":
        return item.with_attributes(type="networkWithTemperature")
    return item


def _disarmed(item: Element) -> Element:
    """jLEMS follows an include wherever it stands, and any type or component may ask it to write a file."""
    kept = (
        child
        for child in item.children
        if child.tag not in (*DESCRIPTIVE_TAGS, "Include", "Simulation")
        and not (child.tag == "include" and any(name.startswith("href") for name in child.attributes))
    )
    return item.with_attributes(fileName=None).with_children(map(_disarmed, kept))
