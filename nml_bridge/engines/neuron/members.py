"""Where in the source's network one member of a set lies."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.flatten.on_sets.member_sources import origin_in_member
from nml_bridge.flatten.on_sets.source_groups import source_groups
from nml_bridge.formats.lems.portability.paths import (
    CellPath,
    attachments,
    place_of,
    populations,
    receiver_of,
)
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, Population, lineage


def member_place(
    document: Document, network: Element, model: FlatModel, name: str
) -> tuple[CellPath | None, float]:
    """Return the place of a variable such as `m@2/12:0.5`, and the fraction along its segment."""
    variable, _, text = name.partition("@")
    over, item = model.set_of(variable), model.states.get(variable) or model.derived.get(variable)
    if over is None or item is None or not item.origin or not (text or model.layout.size(over) == 1):
        return None, 0.5
    steps, own = tuple(origin_in_member(model, name).split("/")), model.sets[over]
    number = model.layout.member(over, text).number if text else 0
    if isinstance(own, Attached):
        holder, groups = own.origin, source_groups(model).get(over, [])
        if group := next((group for group in groups if number in group.members), None):
            holder = group.id
            number -= next(first.members.start for first in groups if first.id == holder)
        return _on_attachment(document, network, holder, number, steps), 0.5
    text = text or model.layout.label(over, 0)
    cell, segment, fraction = (
        (number, None, 0.5) if isinstance(own, Population) else model.layout.place(over, text)
    )
    place = place_of(
        document, network, _cells(network, model.sets[lineage(model.sets, over)[-1]].origin)[cell]
    )
    return place and replace(place, segment=segment, steps=steps), fraction


def _cells(network: Element, origin: str) -> list[str]:
    """List the paths of the cells of these populations. A bare cell is the only one of its harness."""
    by_id = {population.id: population for population in populations(network)}
    named = [by_id[name] for name in origin.split() if name in by_id] or list(by_id.values())
    return [
        f"{population.id}[{index}]"
        for population in named
        for index in [item.id for item in population.all("instance")]
        or range(int(population.get("size", "0")))
    ]


def _on_attachment(
    document: Document, network: Element, holder: str, number: int, steps: tuple[str, ...]
) -> CellPath | None:
    """Return the place of a synapse or an input: the `number`th of the projection or input list `holder`."""
    lists = [item for item in network.all("projection", "inputList") if item.id == holder]
    ends = [end for item in lists for end in item.children if receiver_of(end)]
    place = place_of(document, network, receiver_of(ends[number])) if number < len(ends) else None
    if place is None:
        return None
    source = lists[0].get("synapse") or lists[0].get("component")
    here = [item for item, _ in attachments(document, network, place, source)]
    position = next(position for position, item in enumerate(here) if item is ends[number])
    return replace(place, steps=(f"synapses:{source}:{position}", *steps))
