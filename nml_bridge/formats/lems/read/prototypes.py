"""Expanding components that build on top-level ones (their prototypes), by `extends` or an <Insertion>."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, did_you_mean, listed
from nml_bridge.formats.lems.types import DEFINITION_TAGS, DESCRIPTIVE_TAGS, Definitions, type_name
from nml_bridge.model.element import Element


class Prototypes:
    """Expands the given elements when it is constructed, and holds the result in `elements`.

    `withheld` has a notice, by place and id, for each component that does not inherit all of its prototype.
    """

    def __init__(self, elements: Sequence[Element], types: Definitions) -> None:
        self.withheld: dict[tuple[Location | None, str], str] = {}
        self._types, self._inserted = types, 0
        self._by_id = {item.id: item for item in elements if item.tag not in DEFINITION_TAGS and item.id}
        self.elements = tuple(
            item if item.tag in DEFINITION_TAGS else self._expand(item, (item.id,)) for item in elements
        )

    def _expand(self, item: Element, users: tuple[str, ...], is_top: bool = True) -> Element:
        """Expand an element and its children. `users` are the ids of the components that led to it."""
        if len(users) > 1:
            self._inserted += 1
        if self._inserted > limits.XML_ELEMENTS:
            raise BridgeError(f"insertions pass the limit of {limits.XML_ELEMENTS} elements", item.where)
        own = [self._expand(c, users, is_top=False) for c in item.children if c.tag != "Insertion"]
        insertions, base = item.all("Insertion"), item.get("extends")
        if base:
            prototype = self._expand_top_level(base, item, users)
            insertions += self._by_id[base].all("Insertion")
            item = self._inherit(item, prototype, is_top)
        own += [
            self._expand_top_level(insertion.get("component"), insertion, users) for insertion in insertions
        ]
        is_same = not insertions and all(a is b for a, b in zip(own, item.children, strict=True))
        return item if is_same else item.with_children(own)

    def _expand_top_level(self, name: str, user: Element, users: tuple[str, ...]) -> Element:
        if name not in self._by_id:
            cause = f"{user.label} builds on '{name}', but there is no component with that id"
            raise BridgeError(cause, user.where, did_you_mean(name, self._by_id))
        if name in users or len(users) > limits.NESTING:
            raise BridgeError(f"'{name}' builds on itself, or on too long a chain", user.where)
        return self._expand(self._by_id[name], (*users, name))

    def _inherit(self, item: Element, prototype: Element, is_top: bool) -> Element:
        """Apply `extends`. jLEMS hands down the type and the parameters, but neither children nor texts."""
        name = type_name(prototype)
        texts = self._types[name].declared("Text") if name in self._types else {}
        lost = [text for text in texts if text in prototype.attributes and text not in item.attributes]
        parts = (
            c for c in self._by_id[prototype.id].children if c.tag not in ("Insertion", *DESCRIPTIVE_TAGS)
        )
        if withheld := [*(part.label for part in parts), *(f"the attribute '{text}'" for text in lost)]:
            self.withheld[item.where, item.id] = (
                f"{item.label} extends '{prototype.id}', but in jNeuroML and here it takes only the"
                f" parameters, and not {listed(withheld)}"
            )
        changes: dict[str, str | None] = {
            "id": None,
            **dict.fromkeys(lost),
            **item.attributes,
            "extends": None,
        }
        derived = replace(prototype.with_attributes(**changes), children=item.children, where=item.where)
        return derived if is_top else replace(derived, tag=item.tag).with_attributes(type=name)
