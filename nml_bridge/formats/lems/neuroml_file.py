"""Top-level elements as one NeuroML file, in the order that the schema asks for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache

from nml_bridge.formats.lems.jar import SCHEMA, schema_text
from nml_bridge.formats.lems.xml import parse_xml, to_xml
from nml_bridge.model.element import Element

_NAMESPACE = "http://www.neuroml.org/schema/neuroml2"
_LOCATION = f"https://raw.github.com/NeuroML/NeuroML2/development/{SCHEMA}"
_FIRST = ("notes", "property", "annotation", "include", "Dimension", "Unit", "Constant")


def in_schema_order(elements: Iterable[Element]) -> list[Element]:
    return sorted(elements, key=lambda item: rank_in("NeuroMLDocument", item.tag))


def neuroml_text(document: Element) -> str:
    return to_xml(document, _NAMESPACE, _LOCATION)


def rank_in(holder: str, tag: str) -> float:
    """Where a child belongs in an element of this type of the schema. One of a custom type comes late."""
    tags = _members(holder)
    return tags.index(tag) if tag in tags else tags.index("network") - 0.5 if "network" in tags else len(tags)


@cache
def _members(holder: str) -> list[str]:
    def listed(item: Element) -> Iterator[str]:
        for part in item.walk():
            if part.tag == "element":
                yield part.get("name")
            elif part.tag == "group" and part.get("ref"):
                yield from listed(_schema()[part.get("ref")])

    return [*_FIRST, *listed(_schema()[holder])]


@cache
def _schema() -> dict[str, Element]:
    return {item.get("name"): item for item in parse_xml(schema_text(), SCHEMA).all("complexType", "group")}
