"""Which of a document's components and types others cannot do without."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from nml_bridge.formats.lems.types import DEFINITION_TAGS, definition_name
from nml_bridge.model.element import Element

_NOT_REFERENCES = frozenset({"id", "name", "description", "species", "ion", "segmentGroup", "tag"})


def key_of(item: Element) -> tuple[str, str]:
    """What a top-level element is known by."""
    return (item.tag, definition_name(item)) if item.tag in DEFINITION_TAGS else ("", item.id or item.tag)


def by_key(elements: Sequence[Element]) -> dict[tuple[str, ...], Element]:
    """Components of different kinds may share an id, and some have none."""
    found: dict[tuple[str, ...], Element] = {}
    for item in sorted(elements, key=lambda item: item.tag):
        key: tuple[str, ...] = key_of(item)
        while key in found:
            key += ("again",)
        found[key] = item
    return found


def needed_by(users: Iterable[Element], elements: Sequence[Element]) -> list[Element]:
    """Those of the top-level `elements` that are among the users, or that they name, however indirectly.

    It goes by names alone, so that it works on files that cannot be flattened, and errs towards keeping.
    """
    named: dict[tuple[str, str], list[Element]] = {}
    for item in elements:
        named.setdefault(key_of(item), []).append(item)
    has_units = any(kind in ("Unit", "Constant") for kind, _ in named)
    found, pending = set[int](), list(users)
    while pending:
        user = pending.pop()
        found.add(id(user))
        for part in user.walk():
            pending += named.pop(("ComponentType", part.tag), ())
            for attribute, text in part.attributes.items():
                if attribute in ("type", "extends", "componentType"):
                    pending += named.pop(("ComponentType", text), ())
                elif attribute == "dimension":
                    pending += named.pop(("Dimension", text), ())
                elif attribute not in _NOT_REFERENCES and text:
                    pending += named.pop(("", text), ())
                    for word in re.findall(r"[A-Za-z_]\w*", text) if has_units else ():
                        pending += (*named.pop(("Unit", word), ()), *named.pop(("Constant", word), ()))
    return [item for item in elements if id(item) in found]
