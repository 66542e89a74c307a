"""Restating a file's own types for simulations and their outputs as the core ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from nml_bridge.formats.lems.types import Definitions, type_name
from nml_bridge.model.element import Element

# By what a type's <Simulation> block holds: the core type, and its name for each attribute named there.
_ROLES = {
    "Run": ("Simulation", {"component": "target", "increment": "step", "total": "length"}),
    "DataWriter": ("OutputFile", {"path": "path", "fileName": "fileName"}),
    "EventWriter": ("EventOutputFile", {"path": "path", "fileName": "fileName", "format": "format"}),
    "DataDisplay": ("Display", {}),
    "Record": ("OutputColumn", {"quantity": "quantity"}),
    "EventRecord": ("EventSelection", {"quantity": "select", "eventPort": "eventPort"}),
}


def as_core_simulation(item: Element, types: Definitions) -> Element:
    """Return the one <Simulation> that a component describes or holds, or else the component itself."""
    simulations = [part for part in _restate(item, types) if type_name(part) == "Simulation"]
    return simulations[0] if len(simulations) == 1 else item


def _restate(item: Element, types: Definitions) -> Iterator[Element]:
    if type_name(item) not in types or types[type_name(item)].is_core:
        yield item
        return
    children = tuple(part for child in item.children for part in _restate(child, types))
    role = types[type_name(item)].block("Simulation").first(*_ROLES)
    if role is None:  # a mere container
        yield from children
        return
    tag, names = _ROLES[role.tag]
    is_named_alike = type_name(item) == tag and all(role.get(key) == name for key, name in names.items())
    if is_named_alike and (children == item.children or tag == "Display"):
        yield item
        return
    stated = {name: item.attributes.get(role.get(key)) for key, name in names.items()}
    kept = {name: item.get(name) for name in ("id", "seed") if item.get(name)}
    yield replace(item, tag=tag, attributes=kept, children=children).with_attributes(**stated)
