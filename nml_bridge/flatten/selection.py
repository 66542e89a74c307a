"""The instances that a derived variable's `select` path reaches."""

from __future__ import annotations

import re

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.instances import Instance

_FILTER = re.compile(r"""(\w+)\[\s*(?:\*|(\w+)\s*=\s*['"]?([^'"\]]*)['"]?)\s*\]""")


def selected(start: Instance, path: str) -> list[Instance]:
    """Steps are names, as in `forwardRate`, or filters, as in `gates[*]` and `densities[ion='ca']`."""
    found = [start]
    for step in filter(None, path.split("/")):
        found = [item for holder in found for item in _step(holder, step)]
    return found


def _step(holder: Instance, step: str) -> list[Instance]:
    match = _FILTER.fullmatch(step)
    if match is None:
        item = holder.step(step)
        if item is None:
            raise BridgeError(f"{holder.element.label} lacks its <{step}>", holder.element.where)
        return [item]
    slot, attribute, wanted = match.groups()
    if slot in holder.type.declared("Children", "Attachments"):
        items = holder.slots.get(slot, [])
    else:
        items = _step(holder, slot)[0].members
    return [item for item in items if attribute is None or item.element.get(attribute) == wanted]
