"""The part of a source that jNeuroML needs, without anything that makes it read or write another file."""

from __future__ import annotations

import re

from nml_bridge.flatten.reduce.one_segment import single_compartment, with_parts_in_place
from nml_bridge.formats.lems.connection_tables.row_blocks import unpack_rows
from nml_bridge.formats.lems.morphology import ANNOTATED_DIVISIONS, DIVISIONS
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.types import DEFINITION_TAGS
from nml_bridge.model.element import Element, element


def safe_elements(document: Document, target: Element, segment: str | None) -> list[Element]:
    """The document's own definitions, and the components that `target` refers to, directly or not."""
    by_id: dict[str, list[Element]] = {}
    for item in document.all_components:
        by_id.setdefault(item.id, []).append(item)
    # A path from the root of the document reaches a component by its type, and not by its id.
    paths = (part.get("select") for item in document.elements for part in item.all("DerivedParameter"))
    searched = {name for path in paths for name in re.findall(r"^//?(\w+)", path)}
    pending = [
        target,
        *(c for c in document.all_components if any(type_name(p) in searched for p in c.walk())),
    ]
    used = set(map(id, pending))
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
        _whole(document, unpack_rows(item), segment)
        for item in document.all_components
        if id(item) in used
        and item.tag not in ("morphology", "biophysicalProperties", "Simulation")
        and item is not document.simulation
    ]
    return [_disarmed(item) for item in (*definitions, *components)]


def _is_core(document: Document, item: Element) -> bool:
    return item.tag == "ComponentType" and document.types[item.get("name")].is_core


def _whole(document: Document, item: Element, segment: str | None) -> Element:
    """jLEMS knows neither stand-alone parts of a cell nor a plain network's temperature."""
    has_parts = item.get("morphology") or item.get("biophysicalProperties")
    if (has_parts or segment is not None) and document.type_of(item).is_a("cell"):
        whole = with_parts_in_place(document, item)
        return (
            whole
            if segment is None and _is_branched(whole)
            else single_compartment(document, item, segment, [])
        )
    if item.tag == "network" and item.get("temperature") and item.get("type", "network") == "network":
        return item.with_attributes(type="networkWithTemperature")
    return item


def _is_branched(cell: Element) -> bool:
    return any(len(morphology.all("segment")) > 1 for morphology in cell.all("morphology"))


def is_include(item: Element) -> bool:
    """Of a file, and not of one segment group in another."""
    return item.tag == "Include" or (
        item.tag == "include" and any(n.startswith("href") for n in item.attributes)
    )


def _disarmed(item: Element, is_cable: bool = False) -> Element:
    """jLEMS follows an include wherever it stands, and any type or component may ask it to write a file.

    Only NEURON runs a branched cell, and needs to know how its cables are divided.
    """
    is_cable = is_cable or _is_branched(item)
    kept = [
        _disarmed(child, is_cable)
        for child in item.children
        if child.tag not in (*DESCRIPTIVE_TAGS, "Simulation") and not is_include(child)
    ]
    if is_cable and item.tag == "segmentGroup":
        stated = [child.get("value") for child in item.all("property") if child.get("tag") == DIVISIONS]
        stated += [
            value for child in item.all("annotation") for value in ANNOTATED_DIVISIONS.findall(child.text)
        ]
        kept[:0] = [element("property", tag=DIVISIONS, value=value) for value in stated[:1]]
    return item.with_attributes(fileName=None).with_children(kept)
