"""Notices for the author of a file that jNeuroML, or NEURON through its export, cannot take."""

from __future__ import annotations

from collections.abc import Iterator

from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.portability.networks import has_own_spikes, neuron_differences, obstacles
from nml_bridge.formats.lems.portability.paths import exported_path, place_of, populations
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model.element import Element

_EXPORT = "the export to NEURON (jnml -neuron)"
_MOST_CAUSES = 3
# The schema has them, and no core type does.
_UNKNOWN_TO_JLEMS = ("extracellularProperties", "space", "cellSet", "layout")


def portability_notices(*texts: str, target: str = "") -> list[str]:
    """List what jNeuroML or its export to NEURON would refuse or get wrong in XML that is being written.

    `texts` are a LEMS file, or NeuroML and perhaps the LEMS file that runs it. Without a simulation among
    them, `target` is the id of the network, cell or part that they are for.
    """
    roots = [parse_xml(text, "") for text in texts]
    try:
        document = Document(
            roots[-1], [item for root in roots for item in root.children if not _is_include(item)]
        )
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
            if not (place and not place.steps and has_own_spikes(document, place.cell)):
                yield f"the events of {path}"
