"""Notices for the author of a file that jNeuroML, or NEURON through its export, cannot take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.connection_tables.row_blocks import COUNT, row_block_of
from nml_bridge.formats.lems.portability.cables import CellParts
from nml_bridge.formats.lems.portability.networks import has_own_spikes, neuron_differences, obstacles
from nml_bridge.formats.lems.portability.paths import exported_path, place_of, populations
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.validity import first_schema_error
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model.element import Element

_EXPORT = "the export to NEURON (jnml -neuron)"
_MOST_CAUSES = 3
# The schema has them, and no core type does.
_UNKNOWN_TO_JLEMS = ("extracellularProperties", "space", "cellSet", "layout")


def schema_notices(document: Element) -> list[str]:
    """Say why NeuroML that is being written does not validate. Its rows may be in blocks."""
    error = first_schema_error(_with_first_rows(document))
    if not error:
        return []
    types = {item.get("name") for item in document.all("ComponentType")}
    if custom := [item.label for item in document.children if type_name(item) in types]:
        return [
            f"the NeuroML does not validate, since the schema has no place for the custom {listed(custom)}"
            " (jNeuroML reads custom types, and libNeuroML drops them)"
        ]
    return [f"the NeuroML does not validate against the schema: {error[:200]}"]


def _with_first_rows(item: Element) -> Element:
    if row_block_of(item):
        return item.with_attributes(**{COUNT: None})
    return item.with_children(map(_with_first_rows, item.children)) if item.children else item


def portability_notices(*texts: str, target: str = "", networks: Sequence[Element] = ()) -> list[str]:
    """List what jNeuroML or its export to NEURON would refuse or get wrong in XML that is being written.

    `texts` are a LEMS file, or NeuroML and perhaps the LEMS file that runs it. Without a simulation among
    them, `target` is the id of the network, cell or part that they are for. `networks` stand for those of
    the same id in a text that has only the first row of each block.
    """
    roots = [parse_xml(text, "") for text in texts]
    whole = {(item.tag, item.id): item for item in networks}
    elements = [whole.get((item.tag, item.id), item) for root in roots for item in root.children]
    try:
        document = Document(roots[-1], [item for item in elements if not _is_include(item)])
        return [*_jneuroml_notices(document), *_neuron_notices(document, target)]
    except BridgeError:  # a fragment, which needs types or components from files that it does not hold
        return []


def _is_include(item: Element) -> bool:
    return item.tag in ("Include", "include")


def _jneuroml_notices(document: Document) -> Iterator[str]:
    refused = [
        f"<{child.tag}> in {item.label}"
        for component in document.all_components
        for item in component.walk()
        for child in item.children
        if child.tag in _UNKNOWN_TO_JLEMS
        or (child.tag in DESCRIPTIVE_TAGS and _cannot_hold(document, item, child.tag))
    ]
    refused += [item.label for item in document.all_components if item.tag in _UNKNOWN_TO_JLEMS]
    refused += [
        f"the attribute segment of {item.label}"
        for component in document.all_components
        for item in component.walk()
        if item.get("segment") and item.get("ionChannel")
    ]
    if refused:
        yield f"jNeuroML cannot load {listed(refused)}, although the schema allows it: remove it to run"


def _cannot_hold(document: Document, item: Element, tag: str) -> bool:
    if type_name(item) not in document.types:
        return False
    return all(
        declaration.get("type") != tag
        for declaration in document.type_of(item).declared("Child", "Children").values()
    )


def _neuron_notices(document: Document, target: str) -> Iterator[str]:
    simulation = document.simulation
    subject = document.components.get(simulation.get("target") if simulation else target)
    if subject is None:
        return
    if simulation and not populations(subject):
        yield f"{_EXPORT} cannot run the simulation, which has no population of cells"
        simulation, subject = None, document.components.get(target, subject)
    if causes := [problem.message for problem in obstacles(document, subject)]:
        if len(causes) > _MOST_CAUSES:
            causes = [*causes[:_MOST_CAUSES], f"and {len(causes) - _MOST_CAUSES} more"]
        yield f"{_EXPORT} will fail or give wrong results: {'; '.join(causes)}"
        return
    yield from neuron_differences(document, subject)
    if simulation and (lost := list(_unrecordable_outputs(document, subject, simulation))):
        yield f"{_EXPORT} cannot record {listed(lost)}: it fails, or writes zeros or wrong values"


def _unrecordable_outputs(document: Document, network: Element, simulation: Element) -> Iterator[str]:
    for item in simulation.walk():
        if (path := item.get("quantity")) and exported_path(document, network, path) != path:
            yield path
        elif path := item.get("select"):
            place = place_of(document, network, path)
            if not (place and not place.steps and _detects_spikes(document, place.cell)):
                yield f"the events of {path}"


def _detects_spikes(document: Document, cell: Element) -> bool:
    """Whether the exporter records a cell's own spikes."""
    if document.type_of(cell).is_a("cell"):
        return CellParts(document, cell).has_exported_threshold
    return has_own_spikes(document, cell)
