"""Bringing two models into one form for their comparison: both spelled out, or both on sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.choosing import has_several_members
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.source_groups import grouping_of, target_network
from nml_bridge.model.flat import FlatModel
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


def cables_apart(sides: Sequence[Side]) -> tuple[Side, Side] | None:
    """Give two models with equations of their own for each cell with compartments and each pool.

    One may share those where the other does not, as in an earlier release. Return None if neither does.
    """
    if not any(_shares_in_cables(side.model) for side in sides):
        return None
    first, second = (
        _flatten_again(side, Grouping()) if _shares_in_cables(side.model) else side for side in sides
    )
    return (first, second) if first and second else None


def _shares_in_cables(model: FlatModel) -> bool:
    grouping = grouping_of(model) if model.morphologies else Grouping()
    return grouping.shares_pools or bool(grouping.populations)


def _on_sets(side: Side) -> Side | None:
    if side.model.sets:
        return side
    if target_network(side.model) is None or side.segment is not None:
        return None
    return _flatten_again(side, None)


def _flatten_again(side: Side, grouping: Grouping | None) -> Side | None:
    """Flatten a side's source on sets, or the NeuroML that it becomes if it has been edited or has none."""
    model, document = side.model, side.document
    assert model.outline is not None
    try:
        if document is None or side.is_edited:
            trip = round_trip(model)
            if trip.lifted.reported:
                return None
            document = trip.side.document
        assert document is not None
        target = document.components.get(model.outline.target)
        if target is None or not (model.sets or has_several_members(document, target)):
            return None
        again = flatten_document(document, target.id, None, side.kelvin, on_sets=True, grouping=grouping)
    except BridgeError:
        return None
    return replace(side, model=replace(again, settings=model.settings), document=document, is_edited=False)
