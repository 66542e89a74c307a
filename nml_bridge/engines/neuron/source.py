"""A NeuroML or LEMS source as the exporter gets it, recorded under the flat model's names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from nml_bridge.engines.jneuroml import source as jneuroml
from nml_bridge.engines.jneuroml.definitions import with_core
from nml_bridge.engines.neuron.members import member_place
from nml_bridge.engines.neuron.probes import Probe, probe_for
from nml_bridge.engines.neuron.sanitize import sanitize
from nml_bridge.engines.neuron.sections import Sections
from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.portability.cables import CellParts
from nml_bridge.formats.lems.portability.networks import has_own_spikes, neuron_differences, obstacles
from nml_bridge.formats.lems.portability.paths import place_of, populations
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.formats.lems.write.simulation import simulation
from nml_bridge.formats.lems.xml import to_xml
from nml_bridge.harness.building import Harnessed, Protocols
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import Column, OutputFile, Settings
from nml_bridge.model.sets import variable_of


class SourceForNeuron(jneuroml.SourceForJlems):
    """A source document made ready for the exporter. It takes the arguments of `SourceForJlems`."""

    def export(self, steps: Protocols) -> Export:
        """Prepare the export. Raises BridgeError where NEURON would fail, or run another model."""
        return Export(self, self.harnessed(steps), self._event_source)

    def can_record(self, name: str) -> bool:
        return self._without_steps.can_record(name)

    @property
    def notices(self) -> list[str]:
        return neuron_differences(self._without_steps.document, self._without_steps.network)

    @cached_property
    def _without_steps(self) -> Export:
        return self.export({})


def _one_threshold(cell: Element, parts: CellParts, network: Element) -> float | None:
    """Return the threshold of the segments that send spikes. Those of the others have no effect."""
    if not parts.thresholds:
        return None
    values = set(map(parts.threshold_at, parts.sending_segments(network) or [parts.first_segment]))
    if len(values) > 1:
        cause = f"NEURON cannot run this: {cell.label} sends spikes from segments with different thresholds"
        raise BridgeError(cause, cell.where, "the export has one threshold for a cell")
    return values.pop()


class Export:
    """The sanitised document that the exporter gets, and the way from the model's names to NEURON's.

    `events` are those that the source's own simulation records, of cells whose spikes NEURON detects.
    """

    def __init__(
        self, source: SourceForNeuron, harnessed: Harnessed, event_source: Callable[[Column], tuple[str, str]]
    ) -> None:
        self._source, self._prefix, self._event_source = source, harnessed.prefix, event_source
        whole = Document(Element("Lems"), harnessed.elements)
        self.network = whole.components[harnessed.target]
        if not populations(self.network):
            raise BridgeError(
                f"NEURON runs cells and networks, and '{source.model.name}' is neither",
                hint="put it in a cell, or use another engine",
            )
        cells = [item for item in whole.all_components if whole.type_of(item).is_a("cell")]
        parts = {item.id: CellParts(whole, item) for item in cells}
        thresholds = {item.id: _one_threshold(item, parts[item.id], self.network) for item in cells}
        self.sections = {item.id: Sections(item, thresholds[item.id]) for item in cells}
        # The exporter records the spikes of a cell's first segment, at the threshold of its connections.
        misread = {
            name
            for name, own in parts.items()
            if own.thresholds and own.threshold_at(own.first_segment) != thresholds[name]
        }
        copies = {id(whole.components[name]): sections.cell for name, sections in self.sections.items()}
        # These two types are the same, but the exporter finds the species of only one.
        plain = (item for item in whole.all_components if type_name(item) == "ionChannel")
        copies |= {id(item): item.with_attributes(type="ionChannelHH") for item in plain}
        self.document = Document(
            whole.root, [sanitize(copies.get(id(item), item)) for item in whole.elements]
        )
        if problems := obstacles(self.document, self.network):
            raise BridgeError(replace(p, message=f"NEURON cannot run this: {p.message}") for p in problems)
        sent = (c for file in source.model.outputs if file.event_format for c in file.columns)
        places = {c.name: place_of(self.document, self.network, event_source(c)[0]) for c in sent}
        self.events = [
            name
            for name, place in places.items()
            if place
            and not place.steps
            and has_own_spikes(self.document, place.cell)
            and place.cell.id not in misread
        ]

    def probe(self, name: str) -> Probe | None:
        model, path, fraction = self._source.model, self._source.paths.get(name), 0.5
        if model.set_of(variable_of(name)) is not None:
            place, fraction = member_place(self.document, self.network, model, name)
        else:
            place = place_of(self.document, self.network, self._prefix + path) if path else None
        if place is None:
            return None
        return probe_for(self.document, self.network, place, self.sections.get(place.cell.id), fraction)

    def can_record(self, name: str) -> bool:
        return name in self.events or self.probe(name) is not None

    def lems(self) -> str:
        """Write the LEMS file. The driver sets the step and the duration, and records all but events."""
        identifier = Identifiers(self.document.components).new("simulation")
        columns = tuple(Column(str(number), name) for number, name in enumerate(self.events))
        files = [OutputFile("events", "events.dat", columns, "ID_TIME")] if columns else []
        run = simulation(identifier, self.network.id, Settings(), files, str, self._event_source)
        run = run.with_children(map(sanitize, run.children))
        target = element("Target", component=identifier)
        return to_xml(element("Lems", target, *with_core(self.document.elements), run))
