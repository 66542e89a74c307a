"""The instances that a derived variable's `select` path reaches."""

from __future__ import annotations

import re

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.model.element import Element

_FILTER = re.compile(r"""(\w+)\[\s*(?:\*|(\w+)\s*=\s*['"]?([^'"\]]*)['"]?)\s*\]""")
REDUCTIONS = {
    **dict.fromkeys(("add", "sum", "plus", "+"), "add"),
    **dict.fromkeys(("multiply", "product", "times", "*"), "multiply"),
}


def select_instances(
    start: Instance, path: str, asker: Element | None = None, notices: Notices | None = None
) -> list[Instance]:
    """Follow a `select` path. `asker` is the declaration that notices point to.

    Steps are names, as in `forwardRate`, or filters, as in `gates[*]` and `densities[ion='ca']`.
    """
    found, asker, notices = [start], asker or start.element, Notices() if notices is None else notices
    for step in filter(None, path.split("/")):
        found = [item for holder in found for item in _step(holder, step, asker, notices)]
    return found


def _step(holder: Instance, step: str, declaration: Element, notices: Notices) -> list[Instance]:
    match = _FILTER.fullmatch(step)
    if match is None:
        item = holder.step(step)
        if item is None:
            raise BridgeError(f"{holder.element.label} lacks its <{step}>", holder.element.where)
        return [item]
    slot, attribute, wanted = match.groups()
    lists = holder.type.declared("Children", "Attachments")
    if slot not in lists:
        text = (
            f"{declaration.label} selects nothing, here or in jNeuroML: the type '{holder.type.name}' has"
            f" no list '{slot}'"
        )
        notices.add(
            declaration.where, text, did_you_mean(slot, lists) or "name its <Children> or <Attachments>"
        )
        return []
    items = holder.slots.get(slot, [])
    if attribute is None:
        return items
    return [
        i
        for i in items
        if i.element.get(attribute) == wanted and _is_visible_to_filter(i, attribute, notices)
    ]


def _is_visible_to_filter(item: Instance, attribute: str, notices: Notices) -> bool:
    """Whether a filter sees an attribute: a reference, or a <Text> that is not inherited."""
    texts = [text.get("name") for text in item.type.element.all("Text")]
    if attribute in texts or attribute in item.type.declared("ComponentReference", "Link"):
        return True
    text = (
        f"{item.element.label} does not count as having {attribute}='{item.element.get(attribute)}', here"
        f" or in jNeuroML, since the type '{item.type.name}' does not itself declare that attribute"
    )
    notices.add(item.element.where, text, f'use a type with <Text name="{attribute}"/>')
    return False
