"""Where the exporter misreads the segments, groups and thresholds of a cell."""

from __future__ import annotations

from collections.abc import Iterator

from nml_bridge.errors import listed
from nml_bridge.formats.lems.connection_tables.row_blocks import row_block_of
from nml_bridge.formats.lems.morphology import read_morphology, whole_number
from nml_bridge.formats.lems.portability.paths import place_of
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.model.element import Element
from nml_bridge.morphology import ALL, Morphology
from nml_bridge.morphology.discretisation_warnings import as_exported

_AT_THE_END = 1 - 1e-4  # from here on, the exporter rounds a fraction to 1


class CellParts:
    """A cell's `shape`, and all the elements of its biophysics. Either may stand outside the cell."""

    def __init__(self, document: Document, cell: Element) -> None:
        self._document, self._cell = document, cell
        self._given = cell.first("morphology") or document.component(
            cell.get("morphology"), "morphology", cell
        )
        self.shape: Morphology = read_morphology(self._given)
        holders = [child for child in cell.children if child is not self._given]
        if outside := document.components.get(cell.get("biophysicalProperties")):
            holders.append(outside)
        self._biophysics = [item for holder in holders for item in holder.walk()]
        self.thresholds = [item for item in self._biophysics if item.tag == "spikeThresh"]

    def faults(self, network: Element) -> Iterator[str]:
        """Yield each reason why the cell would fail or differ in NEURON, as a phrase to follow its label."""
        yield from self._geometry_faults()
        yield from self._group_faults()
        yield from self._gradient_faults()
        if not self.has_exported_threshold and self.sending_segments(network):
            group = _group_of(self.thresholds[-1])
            yield f"has a <spikeThresh> on '{group}', and the exporter takes only one, on 'all'"
        starts = [item for item in self._biophysics if item.tag == "initMembPotential"]
        if len(starts) > 1 and self.shape.segments_in(_group_of(starts[-1])) != self.shape.by_id.keys():
            yield "has several <initMembPotential>s, of which the exporter keeps only the last"

    def sending_segments(self, network: Element) -> list[int]:
        """List the segments at which the network's projections listen for this cell's spikes."""
        found = set[int]()
        for row in network.walk():
            place = place_of(self._document, network, row.get("preCellId"))
            if place is None or place.cell.id != self._cell.id:
                continue
            block = row_block_of(row)
            if block and "preSegmentId" in block.columns:
                found.update(block.columns["preSegmentId"].tolist())
            else:
                found.add(whole_number(row, "preSegmentId", str(self.first_segment)))
        return sorted(found)

    @property
    def first_segment(self) -> int:
        """The segment that is meant where none is named."""
        return 0 if 0 in self.shape.by_id else self.shape.segments[0].id

    def threshold_at(self, segment: int) -> float:
        """Return the last threshold that covers a segment, or else the first of all, in mV."""
        covering = [item for item in self.thresholds if segment in self.shape.segments_in(_group_of(item))]
        item = covering[-1] if covering else self.thresholds[0]
        return self._document.types.quantity(item.get("value"), None).value

    @property
    def has_exported_threshold(self) -> bool:
        """Whether the exporter can detect the cell's spikes. jLEMS gives it only the last <spikeThresh>."""
        return not self.thresholds or _group_of(self.thresholds[-1]) == ALL

    def _geometry_faults(self) -> Iterator[str]:
        lines = self.shape.cable.lines
        is_tapered = any(line.points[0].diameter != line.points[-1].diameter for line in lines)
        if is_tapered and len(lines) > 1 and not self.shape.has_cables:
            yield "has no unbranched cables among its groups, so the exporter reverses its tapers"
        in_long_cables = {segment.id for line in lines if len(line.segments) > 1 for segment in line.segments}
        heads = (line.segments[0] for line in lines)
        if any(head.parent in in_long_cables and 0 < head.fraction_along < _AT_THE_END for head in heads):
            yield "has a branch that leaves inside a segment of a longer cable, which the exporter refuses"

    def _group_faults(self) -> Iterator[str]:
        shape = self.shape
        named = dict.fromkeys(
            item.get("segmentGroup") for item in self._biophysics if item.tag != "spikeThresh"
        )
        used = [name for name in named if name in shape.groups and name != ALL]
        if cables := [name for name in used if shape.groups[name].divisions is not None]:
            yield f"has values on the cables {listed(cables)}, and not on a group that includes them"
        if dropped := [name for name in used if as_exported(shape, name) != shape.segments_in(name)]:
            yield f"has values on {listed(dropped)}, whose members, paths or subtrees the exporter drops"

    def _gradient_faults(self) -> Iterator[str]:
        """The exporter applies a gradient to the group that declares its parameter, and has none on 'all'."""
        owners = {
            item.id: group.id
            for group in self._given.all("segmentGroup")
            for item in group.all("inhomogeneousParameter")
        }
        for varied in self._biophysics:
            if len(varied.all("variableParameter")) > 1:
                yield f"gives {varied.label} several gradients, of which the exporter keeps only the last"
            for value in varied.all("inhomogeneousValue"):
                owner, group = owners.get(value.get("inhomogeneousParameter")), _group_of(varied)
                if owner == ALL:
                    yield "has a gradient along the group 'all', where the exporter has no path length"
                elif owner and self.shape.segments_in(owner) != self.shape.segments_in(group):
                    yield f"has a gradient on '{group}', which the exporter would apply to '{owner}'"


def _group_of(item: Element) -> str:
    return item.get("segment") or item.get("segmentGroup") or ALL
