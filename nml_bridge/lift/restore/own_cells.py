"""Giving an edited population its own copy of a cell that it shares with unedited ones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.lift.restore.source import Source, source_of
from nml_bridge.model.element import Element
from nml_bridge.model.variables import Derived, Event, State

_Traced = TypeVar("_Traced", Derived, State, Event)


def with_own_cells(source: Source, notices: list[str]) -> Source:
    """Return the source with those copies, and with origins and outputs that lead to them.

    Add to `notices`.
    """
    model, outline = source.model, source.model.outline
    if outline is None or model.sets or source.is_unedited:
        return source
    document = outline.document
    network = next((n for n in document.all("network") if n.id == outline.target), Element(""))
    populations = network.all("population", "populationList")
    edited = {re.split(r"[/\[]", origin)[0] for origin in source.edited_origins if ":" not in origin}
    unedited = {p.get("component") for p in populations if p.id not in edited}
    ids = Identifiers(item.id for item in document.children)
    copies: dict[str, Element] = {}
    steps: list[tuple[str, str]] = []
    for population in (p for p in populations if p.id in edited):
        cell = next((c for c in document.children if c.id == population.get("component")), None)
        if cell and cell.id in unedited:
            copies[population.id] = _copy_with_new_keys(cell).with_attributes(
                id=ids.new(f"{cell.id}_{population.id}")
            )
            notices.append(f"the edited population '{population.id}' gets its own copy of {cell.label}")
            pattern = rf"(?<![^/])({re.escape(population.id)}/[0-9]+/){re.escape(cell.id)}(?![^/])"
            steps.append((pattern, rf"\g<1>{copies[population.id].id}"))
    if not copies:
        return source

    def move_path(path: str) -> str:
        for pattern, new in steps:
            path = re.sub(pattern, new, path)
        return path

    def redirect(item: Element) -> Element:
        changes = {name: move_path(text) for name, text in item.attributes.items() if "/" in text}
        if item.tag.startswith("population") and item.id in copies:
            changes["component"] = copies[item.id].id
        return item.with_attributes(**changes).with_children(map(redirect, item.children))

    def move_origins(items: Mapping[str, _Traced]) -> dict[str, _Traced]:
        return {name: replace(item, origin=move_path(item.origin)) for name, item in items.items()}

    children = [redirect(item) if item is network else item for item in document.children]
    model = replace(
        model,
        derived=move_origins(model.derived),
        states=move_origins(model.states),
        events=move_origins(model.events),
        outputs=tuple(
            replace(file, columns=tuple(replace(c, origin=move_path(c.origin)) for c in file.columns))
            for file in model.outputs
        ),
    )
    return source_of(model, replace(outline, document=document.with_children([*children, *copies.values()])))


def _copy_with_new_keys(item: Element) -> Element:
    """Copy an element, so that neither it nor its children are taken for the originals."""
    return replace(
        item,
        children=tuple(map(_copy_with_new_keys, item.children)),
        where=item.where and replace(item.where),
    )
