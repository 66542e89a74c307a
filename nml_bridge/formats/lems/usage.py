"""Finding which of a document's components and definitions others depend on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from nml_bridge.formats.lems.types import DEFINITION_TAGS, definition_name
from nml_bridge.graphs import reachable
from nml_bridge.model.element import Element

_NOT_REFERENCES = frozenset({"id", "name", "description", "species", "ion", "segmentGroup", "tag"})


def key_of(item: Element) -> tuple[str, str]:
    """Return what identifies a top-level element: (tag, name) for a definition, and ("", id) otherwise."""
    return (item.tag, definition_name(item)) if item.tag in DEFINITION_TAGS else ("", item.id or item.tag)


def by_key(elements: Sequence[Element]) -> dict[tuple[str, ...], Element]:
    """Index top-level elements by `key_of`, with a longer key for each repeat.

    Keys repeat because components of different kinds may share an id, and some have none.
    """
    found: dict[tuple[str, ...], Element] = {}
    for item in sorted(elements, key=lambda item: item.tag):
        key: tuple[str, ...] = key_of(item)
        while key in found:
            key += ("again",)
        found[key] = item
    return found


def needed_by(users: Iterable[Element], elements: Sequence[Element]) -> list[Element]:
    """Return those top-level `elements` that are among the users, or that they name, however indirectly.

    It goes by names alone, so that it works on files that cannot be flattened, and errs towards keeping.
    """
    named: dict[tuple[str, str], list[Element]] = {}
    for item in elements:
        named.setdefault(key_of(item), []).append(item)
    has_units = any(kind in ("Unit", "Constant") for kind, _ in named)

    def references(items: Iterable[Element]) -> set[tuple[str, str]]:
        return {key for item in items for key in _possible_references(item, has_units) if key in named}

    roots = list(users)
    needed = reachable(references(roots), lambda key: references(named[key]))
    root_ids = set(map(id, roots))
    return [item for item in elements if id(item) in root_ids or key_of(item) in needed]


def _possible_references(item: Element, has_units: bool) -> Iterator[tuple[str, str]]:
    """Yield the key of whatever a tag or an attribute anywhere in an element might name."""
    for part in item.walk():
        yield "ComponentType", part.tag
        for attribute, text in part.attributes.items():
            if attribute in ("type", "extends", "componentType"):
                yield "ComponentType", text
            elif attribute == "dimension":
                yield "Dimension", text
            elif attribute not in _NOT_REFERENCES and text:
                yield "", text
                if has_units:
                    for word in re.findall(r"[A-Za-z_]\w*", text):
                        yield "Unit", word
                        yield "Constant", word
