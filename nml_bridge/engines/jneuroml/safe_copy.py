"""The part of a source that jNeuroML needs, without anything that makes it read or write another file.

>>> cell = element("iafCell", element("Include", file="other.xml"), id="cell")
>>> network = element("network", element("population", id="cells", component="cell", size="1"), id="net")
>>> document = Document(element("neuroml"), [cell, element("iafCell", id="unused"), network])
>>> [part.id for item in safe_elements(document, network, None) for part in item.walk()]
['cell', 'net', 'cells']
"""

from __future__ import annotations

import re

from nml_bridge.flatten.reduce.one_segment import single_compartment, with_parts_in_place
from nml_bridge.formats.lems.connection_tables.row_blocks import unpack_rows
from nml_bridge.formats.lems.morphology import ANNOTATED_DIVISIONS, DIVISIONS
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.types import DEFINITION_TAGS
from nml_bridge.graphs import reachable
from nml_bridge.model.element import Element, element


def safe_elements(document: Document, target: Element, segment: str | None) -> list[Element]:
    """Copy the document's own definitions, and the components that `target` refers to, directly or not.

    With `segment`, each <cell> is reduced to that one segment.
    """
    used = _used_components(document, target)
    definitions = [
        item for item in document.elements if item.tag in DEFINITION_TAGS and not _is_core(document, item)
    ]
    components = [
        _adapt_for_jlems(document, unpack_rows(item), segment)
        for item in document.all_components
        if id(item) in used
        and item.tag not in ("morphology", "biophysicalProperties", "Simulation")
        and item is not document.simulation
    ]
    return [_remove_file_access(item) for item in (*definitions, *components)]


def _used_components(document: Document, target: Element) -> set[int]:
    """Return the `id()` of `target`, and of each component that it refers to, directly or not."""
    components = document.all_components
    by_identity = {id(item): item for item in (target, *components)}
    by_id: dict[str, list[Element]] = {}
    for item in components:
        by_id.setdefault(item.id, []).append(item)

    def references(identity: int) -> list[int]:
        parts = by_identity[identity].walk()
        values = {value for part in parts for name, value in part.attributes.items() if name != "id"}
        return [id(item) for value in values for item in by_id.get(value, ())]

    # A path from the root of the document reaches a component by its type, and not by its id.
    paths = (part.get("select") for item in document.elements for part in item.all("DerivedParameter"))
    searched = {name for path in paths for name in re.findall(r"^//?(\w+)", path)}
    selected = [item for item in components if any(type_name(part) in searched for part in item.walk())]
    return reachable(map(id, [target, *selected]), references)


def _is_core(document: Document, item: Element) -> bool:
    return item.tag == "ComponentType" and document.types[item.get("name")].is_core


def _adapt_for_jlems(document: Document, item: Element, segment: str | None) -> Element:
    """Respell what jLEMS does not know: stand-alone parts of a cell, and a plain network's temperature."""
    has_parts = item.get("morphology") or item.get("biophysicalProperties")
    if (has_parts or segment is not None) and document.type_of(item).is_a("cell"):
        whole = with_parts_in_place(document, item)
        if segment is None and _is_branched(whole):
            return whole
        return single_compartment(document, item, segment, [])
    if item.tag == "network" and item.get("temperature") and item.get("type", "network") == "network":
        return item.with_attributes(type="networkWithTemperature")
    return item


def _is_branched(cell: Element) -> bool:
    return any(len(morphology.all("segment")) > 1 for morphology in cell.all("morphology"))


def is_include(item: Element) -> bool:
    """Whether an element includes a file, and not one segment group in another."""
    return item.tag == "Include" or (
        item.tag == "include" and any(n.startswith("href") for n in item.attributes)
    )


def _remove_file_access(item: Element, is_cable: bool = False) -> Element:
    """Return a copy without includes, file names, simulations and notes.

    jLEMS follows an include wherever it stands, and any type or component may ask it to write a file. A
    branched cell keeps the numbers of divisions of its cables: only NEURON runs it, and needs them.
    """
    is_cable = is_cable or _is_branched(item)
    kept = [
        _remove_file_access(child, is_cable)
        for child in item.children
        if child.tag not in (*DESCRIPTIVE_TAGS, "Simulation") and not is_include(child)
    ]
    if is_cable and item.tag == "segmentGroup":
        stated = [child.get("value") for child in item.all("property") if child.get("tag") == DIVISIONS]
        stated += [
            value for child in item.all("annotation") for value in ANNOTATED_DIVISIONS.findall(child.text)
        ]
        if stated:
            kept.insert(0, element("property", tag=DIVISIONS, value=stated[0]))
    return item.with_attributes(fileName=None).with_children(kept)
