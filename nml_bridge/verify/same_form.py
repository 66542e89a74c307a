"""Bringing two models into one form for their comparison: both spelled out, or both on sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.choosing import has_several_members
from nml_bridge.verify.round_trip import round_trip
from nml_bridge.verify.sides import Side


def unroll_to_match(side: Side, sides: Sequence[Side], notes: list[str]) -> Side:
    """Spell out a side's sets if the other side, such as flat LEMS, has none, and say so in the notes."""
    model = side.model
    if all(other.model.sets for other in sides) or not model.sets:
        return side
    if side.is_large:
        notes.append(f"only {side.label} has sets, and it is too large to be compared member by member")
        return side
    from nml_bridge.sets.unrolling import unroll_sets

    notes.append(f"only {side.label} has sets, so it is compared member by member")
    return Side(side.label, unroll_sets(model))


def networks_on_sets(sides: Sequence[Side]) -> tuple[Side, Side] | None:
    """Give two networks as sets, in which the order and the numbers of members mean nothing.

    Return None if one is no network, or if sets cannot hold it exactly.
    """
    first = _on_sets(sides[0])
    second = first and _on_sets(sides[1])
    return (first, second) if first and second else None


def _on_sets(side: Side) -> Side | None:
    model, document = side.model, side.document
    if model.sets:
        return side
    if model.outline is None or side.segment is not None:
        return None
    try:
        if document is None or side.is_edited:
            if not any(item.tag == "network" for item in model.outline.document.children):
                return None
            trip = round_trip(model)
            if trip.lifted.reported:
                return None
            document = trip.side.document
        assert document is not None
        network = document.components.get(model.outline.target)
        if network is None or not has_several_members(document, network):
            return None
        on_sets = flatten_document(document, network.id, temperature=side.kelvin, on_sets=True)
    except BridgeError:
        return None
    return replace(side, model=replace(on_sets, settings=model.settings), document=document, is_edited=False)
