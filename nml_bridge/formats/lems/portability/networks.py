"""Why a network would fail in NEURON, or run there as another model."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from nml_bridge.errors import Problem, listed
from nml_bridge.formats.lems.portability.cables import CellParts
from nml_bridge.formats.lems.portability.mechanisms import mechanism_faults
from nml_bridge.formats.lems.portability.names import HOC_NAMES, RENAMED_MECHANISMS
from nml_bridge.formats.lems.portability.paths import place_of, populations
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.model.element import Element

_WIRING = (
    *("population", "populationList", "inputList", "explicitInput", "projection", "electricalProjection"),
    *("continuousProjection", "synapticConnection", "synapticConnectionWD", "space", "region"),
    *("extracellularProperties", *DESCRIPTIVE_TAGS),
)
_USES = ("component", "input", "synapse", "preComponent", "postComponent", "ionChannel", "concentrationModel")
# A connection takes the spikes of these types from their own events or threshold. For any other type, the
# exporter takes a spike to be v rising through 0 mV.
_WITH_OWN_SPIKES = ("cell", "baseSpikeSource", "baseIaf", "baseIafCapCell", "basePyNNCell")


def obstacles(document: Document, target: Element) -> list[Problem]:
    """List what would make the export to NEURON fail or give wrong results.

    `target` is a network, or a cell or part that is to be put in one.
    """
    found = [
        Problem(f"{item.label} {fault}", item.where)
        for item in _components_in_use(document, target)
        for fault in _faults(document, item, target)
    ]
    return list(dict.fromkeys(found))


def neuron_differences(document: Document, target: Element) -> list[str]:
    """List where NEURON runs the same equations, but starts or times them otherwise."""
    used = _components_in_use(document, target)
    found = [
        f"NEURON starts {item.label} at its steady state, and not in its first state"
        for item in used
        if document.type_of(item).is_a("ionChannelKS")
    ]
    paths = (part.get("preCellId") or part.get("from") for part in target.walk())
    senders = {place.cell.id: place.cell for path in paths if (place := place_of(document, target, path))}
    direct = (item.get("from") for item in target.all("synapticConnection", "synapticConnectionWD"))
    places = filter(None, (place_of(document, target, path) for path in direct))
    for cell in {place.cell.id: place.cell for place in places}.values():
        parts = CellParts(document, cell) if document.type_of(cell).is_a("cell") else None
        if parts and parts.thresholds and parts.threshold_at(parts.first_segment) != 0:
            found.append(f"for a <synapticConnection>, NEURON takes the threshold of {cell.label} to be 0 mV")
    return found + [
        f"NEURON takes the spikes of {cell.label} to be where v rises through 0 mV"
        for cell in senders.values()
        if not has_own_spikes(document, cell)
    ]


def has_own_spikes(document: Document, cell: Element) -> bool:
    """Whether NEURON detects a cell's spikes as the cell defines them, and not at 0 mV."""
    return document.type_of(cell).is_a(*_WITH_OWN_SPIKES)


def _components_in_use(document: Document, target: Element) -> list[Element]:
    """List the target, its cells and the components that become mechanisms, breadth first."""
    found, seen = [target], {target.id}
    for item in found:
        if item.tag == "network" or document.type_of(item).is_a("cell"):
            names = (part.get(use) for part in _walk_with_biophysics(document, item) for use in _USES)
            for name in dict.fromkeys(names):
                if name in document.components and name not in seen:
                    seen.add(name)
                    found.append(document.components[name])
    return found


def _walk_with_biophysics(document: Document, item: Element) -> Iterator[Element]:
    yield from item.walk()
    if outside := document.components.get(item.get("biophysicalProperties")):
        yield from outside.walk()


def _faults(document: Document, item: Element, target: Element) -> Iterator[str]:
    if item.tag == "network":
        yield from _network_faults(document, item)
        return
    kind = document.type_of(item)
    is_renamed = item.id in RENAMED_MECHANISMS and not kind.is_a("baseCell", "baseSynapse")
    if item.id in HOC_NAMES and not is_renamed:
        yield "has an id that NEURON keeps for itself"
    if not item.id[:1].isalpha():
        yield "has an id that does not start with a letter"
    if kind.is_a("cell"):
        yield from _cell_faults(document, list(_walk_with_biophysics(document, item)))
        yield from CellParts(document, item).faults(target)
    elif item.first("network"):
        yield "holds a network, and the exporter takes only a network itself"
    else:
        yield from mechanism_faults(document, item)


def _network_faults(document: Document, network: Element) -> Iterator[str]:
    if unknown := [type_name(item) for item in network.children if type_name(item) not in _WIRING]:
        yield f"holds {listed(list(dict.fromkeys(unknown)))}, which the exporter passes over"
    receivers = {
        *(item.get("population") or item.get("postsynapticPopulation") for item in network.children),
        *(item.get("presynapticPopulation") for item in network.all("electricalProjection")),
        *(
            (item.get("target") or item.get("to")).replace("[", "/").split("/")[0]
            for item in network.children
        ),
    }
    for population in populations(network):
        kind = document.type_of(document.component(population.get("component"), "baseCell", population))
        if population.id in HOC_NAMES and not kind.is_a("cell"):
            yield f"has a population '{population.id}', a name that NEURON keeps for itself"
        takes_currents = kind.is_a("cell", "baseCellMembPotCap", "basePyNNCell", "baseRateUnit")
        if population.id in receivers and not takes_currents:
            yield (
                f"has inputs to '{population.id}', and NEURON lets a current act only on the potential"
                " of a cell with a capacitance C"
            )


def _cell_faults(document: Document, parts: list[Element]) -> Iterator[str]:
    densities = [part for part in parts if part.get("ionChannel") in document.components]
    if any(part.tag == "channelPopulation" for part in densities):
        yield "has a <channelPopulation>, which the exporter passes over"
    reversals: dict[str, set[tuple[bool, float]]] = defaultdict(set)
    for density in densities:
        channel = document.components[density.get("ionChannel")]
        ion, species = density.get("ion", "non_specific"), channel.get("species", "non_specific")
        declared = (text.get("name") for text in document.type_of(channel).element.all("Text"))
        if species != "non_specific" and "species" not in declared:
            yield f"uses {channel.label}, whose species the exporter misses unless its own type declares it"
        elif "non_specific" in (ion, species) and ion != species:
            yield f"gives {density.label} the ion '{ion}', and its channel the species '{species}'"
        elif ion != "non_specific":
            erev = document.types.quantity(density.get("erev", "0"), None).value
            reversals[channel.id].add((bool(density.get("erev")), erev))
    if several := [name for name, values in reversals.items() if len(values) > 1]:
        yield f"gives {listed(several)} several reversal potentials, of which NEURON would use the first"
    counts = Counter(density.get("ionChannel") for density in densities)
    is_point = sum(part.tag == "segment" for part in parts) == 1
    if is_point and (twice := [name for name, count in counts.items() if count > 1]):
        yield f"has several densities of {listed(twice)}, of which NEURON would keep the last"
