"""Writing a NeuroML file, and putting elements in the order that its schema asks for."""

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
    """Sort the top-level elements of a NeuroML file. Those of one tag keep their order."""
    return sorted(elements, key=lambda item: rank_in("NeuroMLDocument", item.tag))


def neuroml_text(document: Element) -> str:
    """Return a document as XML, with NeuroML's namespace and the location of its schema."""
    return to_xml(document, _NAMESPACE, _LOCATION)


def rank_in(schema_type: str, tag: str) -> float:
    """Return a key that sorts the children of an element of this schema type.

    A child of a custom type comes just before <network>, or last where there can be no network.
    """
    tags = _child_tags(schema_type)
    if tag in tags:
        return tags.index(tag)
    return tags.index("network") - 0.5 if "network" in tags else len(tags)


@cache
def _child_tags(schema_type: str) -> list[str]:
    def list_tags(item: Element) -> Iterator[str]:
        for part in item.walk():
            if part.tag == "element":
                yield part.get("name")
            elif part.tag == "group" and part.get("ref"):
                yield from list_tags(_schema()[part.get("ref")])

    return [*_FIRST, *list_tags(_schema()[schema_type])]


@cache
def _schema() -> dict[str, Element]:
    return {item.get("name"): item for item in parse_xml(schema_text(), SCHEMA).all("complexType", "group")}


def with_children_in_schema_order(item: Element) -> Element:
    """Sort the children of a top-level element, and theirs in turn, as the schema lists their tags.

    Children of one tag keep their order. An element that holds anything that the schema lacks is left alone.

    >>> cell = Element("cell", children=(Element("biophysicalProperties"), Element("morphology")))
    >>> [child.tag for child in with_children_in_schema_order(cell).children]
    ['morphology', 'biophysicalProperties']
    """
    return _sort_children(item, "NeuroMLDocument") or item


def _sort_children(item: Element, holder: str) -> Element | None:
    """Return None if the schema's type `holder` has no place for the element, or for something inside it."""
    own_type = _child_types(holder).get(item.tag)
    if own_type is None:
        return None
    # A kinetic scheme starts in its first state, and a type's Dynamics act in the order they are written.
    if item.tag in ("gateKS", "ComponentType") or not item.children:
        return item
    children = [done for child in item.children if (done := _sort_children(child, own_type))]
    if len(children) < len(item.children):
        return None
    tags = list(_child_types(own_type))
    return item.with_children(sorted(children, key=lambda child: tags.index(child.tag)))


@cache
def _child_types(name: str) -> dict[str, str]:
    """Map each tag that a complex type or group may hold to its type, in order, with inherited ones first."""
    found: dict[str, str] = {}
    for part in _schema()[name].walk() if name in _schema() else ():
        if part.tag == "element":
            found[part.get("name")] = part.get("type")
        elif part.tag in ("extension", "group"):
            found |= _child_types(part.get("base") or part.get("ref"))
    return found
