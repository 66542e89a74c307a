"""The paths of recorded quantities: where in a network they lead, and how to spell them for the exporter."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from nml_bridge.formats.lems.portability.names import DIMENSIONS, RENAMED_MECHANISMS
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.model.element import Element
from nml_bridge.model.units import AREA, CONDUCTANCE, NONE

# The kinds of cell whose `v` the exporter records from the section. For the others it records zeros.
WITH_SECTION_POTENTIAL = ("baseCellMembPotCap", "baseIaf", "basePyNNCell")
_OF_DENSITIES = ("iDensity", "gDensity")
_PATH = re.compile(r"(?:\.\./)?(\w+)(?:\[(\d+)\]|/(\d+)(?:/\w+)?)(?:/(\d+)(?=/))?(?:/(.+))?")
# A gate's part has no id to be found by, but the gate passes its value on.
_PASSED_ON = {("forwardRate", "r"): "alpha", ("reverseRate", "r"): "beta", ("steadyState", "x"): "inf"}


@dataclass(frozen=True)
class CellPath:
    """A cell of a population, and the `steps` that lead on from it or from its `segment`.

    An input or synapse is always the step `synapses:ID:NUMBER`.
    """

    population: str
    index: int
    cell: Element
    segment: int | None
    steps: tuple[str, ...]


def place_of(document: Document, network: Element, path: str) -> CellPath | None:
    """Resolve a path into a network, or return None if it leads to no cell of a population."""
    found = _PATH.fullmatch(path)
    named = (item for item in network.children if item.id == found[1]) if found else ()
    population = next((item for item in named if type_name(item) in ("population", "populationList")), None)
    if found is None or population is None:
        return None
    cell = document.component(population.get("component"), "baseCell", population)
    steps = tuple(found[5].split("/")) if found[5] else ()
    place = CellPath(found[1], int(found[2] or found[3]), cell, int(found[4]) if found[4] else None, steps)
    if len(steps) > 1 and len(attachments(document, network, place, steps[0])) == 1:
        return replace(place, steps=(f"synapses:{steps[0]}:0", *steps[1:]))
    return place


def populations(network: Element) -> list[Element]:
    return [item for item in network.children if type_name(item) in ("population", "populationList")]


def attachments(
    document: Document, network: Element, place: CellPath, source: str
) -> list[tuple[Element, int]]:
    """List the inputs and connections that put `source` on a cell, each with its position in its list."""

    def candidates() -> Iterator[tuple[Element, int, str]]:
        for item in network.children:
            if source in (item.get("input"), item.get("synapse"), item.get("component")):
                ends = [part for part in item.walk() if receiver_of(part)]
                yield from ((end, position, receiver_of(end)) for position, end in enumerate(ends))

    def is_here(path: str) -> bool:
        other = place_of(document, network, path)
        return other is not None and (other.population, other.index) == (place.population, place.index)

    return [(item, position) for item, position, path in candidates() if is_here(path)]


def receiver_of(item: Element) -> str:
    """Return the path of the cell that an input or a connection acts on, or "" for another element."""
    return item.get("target") or item.get("postCellId") or item.get("to")


def exported_path(document: Document, network: Element, path: str) -> str | None:
    """Return a path to the same quantity that jLEMS and the exporter both follow, if there is one."""
    place = place_of(document, network, path)
    if place is None or not place.steps:
        return None
    if ":" in place.steps[0]:
        steps = _attachment_steps(document, network, place)
    elif document.type_of(place.cell).is_a("cell"):
        steps = _cell_steps(document, place.cell, place.steps)
    elif place.steps == ("v",) and not document.type_of(place.cell).is_a(*WITH_SECTION_POTENTIAL):
        steps = None
    else:
        steps = _exposure_steps(document, place.cell, place.steps)
    return "/".join([*path.split("/")[: -len(place.steps)], *steps]) if steps else None


def _attachment_steps(document: Document, network: Element, place: CellPath) -> Sequence[str] | None:
    _, source, number = place.steps[0].split(":")
    found = attachments(document, network, place, source)
    if int(number) >= len(found):
        return None
    item, position = found[int(number)]
    if item.get("target"):
        is_found = len(found) == 1 and document.type_of(place.cell).is_a("cell") and place.steps[1:] == ("i",)
        return (source, "i") if is_found else None
    # The exporter numbers a projection's synapses by connection, where jLEMS numbers them by cell.
    is_numbered_alike = item.get("to") or position == int(number)
    # It also gives a synapse's current NEURON's sign, so `i` would not be the same quantity.
    steps = _exposure_steps(document, document.components[source], place.steps[1:])
    return (place.steps[0], *steps) if is_numbered_alike and steps and steps != ("i",) else None


def _cell_steps(document: Document, cell: Element, steps: tuple[str, ...]) -> Sequence[str] | None:
    if steps in (("v",), ("caConc",)):
        return steps
    part = part_at(document, cell, steps[:3]) if len(steps) > 3 else None
    if part is None:
        return None
    if part.tag == "species":
        return ("caConc",) if part.get("ion") == "ca" and steps[-1] == "concentration" else None
    if part.get("ionChannel") in RENAMED_MECHANISMS or (len(steps) == 4 and steps[3] not in _OF_DENSITIES):
        return None
    return _exposure_steps(document, cell, steps)


def _exposure_steps(document: Document, holder: Element, steps: tuple[str, ...]) -> tuple[str, ...] | None:
    if steps[-2:] in _PASSED_ON:
        steps = (*steps[:-2], _PASSED_ON[steps[-2], steps[-1]])
    part = part_at(document, holder, steps[:-1])
    exposure = part and document.type_of(part).declared("Exposure").get(steps[-1])
    if not exposure:
        return None
    dimension = document.types.dimension(exposure.get("dimension")) or NONE
    # The exporter takes every density of conductance to be in the unit of a channel's own.
    is_scaled = dimension in DIMENSIONS and dimension != CONDUCTANCE.per(AREA)
    return steps if is_scaled or steps[-1] in _OF_DENSITIES else None


def part_at(document: Document, holder: Element, steps: Sequence[str]) -> Element | None:
    """Follow steps down from a component. Each is a child's id or type, or a referenced component's id."""
    for step in steps:
        is_referred_to = step in holder.with_attributes(id=None).attributes.values()
        found = [
            *(child for child in holder.children if child.id == step),
            *(child for child in holder.children if type_name(child) == step),
            *([document.components[step]] if is_referred_to and step in document.components else []),
        ]
        if not found:
            return None
        holder = found[0]
    return holder
