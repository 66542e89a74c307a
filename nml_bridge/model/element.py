"""A tree of tagged elements: parsed XML, and the outline of the NeuroML that a model came from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from nml_bridge.errors import Location

# In an outline, this attribute of a species names the first of the pools whose equations it shares.
SHARES_WITH = "sharesWith"


@dataclass(frozen=True)
class Element:
    """An immutable XML element.

    `text` is the whole XML of an <annotation>, or of <notes> with markup, and else the element's text.
    """

    tag: str
    attributes: Mapping[str, str] = field(default_factory=dict)
    children: tuple[Element, ...] = ()
    text: str = ""
    where: Location | None = field(default=None, compare=False, repr=False)

    @property
    def id(self) -> str:
        return self.get("id")

    @property
    def key(self) -> int:
        """What identifies an element of a file. Copies with other attributes or children keep it."""
        return id(self.where)

    @property
    def label(self) -> str:
        """How messages refer to it."""
        name = self.id or self.get("name")
        return f"<{self.tag}> '{name}'" if name else f"<{self.tag}>"

    def get(self, attribute: str, default: str = "") -> str:
        return self.attributes.get(attribute, default)

    def all(self, *tags: str) -> list[Element]:
        return [child for child in self.children if child.tag in tags]

    def first(self, *tags: str) -> Element | None:
        return next(iter(self.all(*tags)), None)

    def walk(self) -> Iterator[Element]:
        yield self
        for child in self.children:
            yield from child.walk()

    def with_attributes(self, **changes: str | None) -> Element:
        """A copy with attributes set, or removed where the value is None."""
        merged = {**self.attributes, **changes}
        attributes = {name: value for name, value in merged.items() if value is not None}
        return Element(self.tag, attributes, self.children, self.text, self.where)

    def with_children(self, children: Iterable[Element]) -> Element:
        return Element(self.tag, self.attributes, tuple(children), self.text, self.where)


def element(tag: str, /, *children: Element, **attributes: str | None) -> Element:
    """Build an element, leaving out the attributes that are None."""
    return Element(tag, children=children).with_attributes(**attributes)


def reference(item: Element, attribute: str) -> str:
    """Return the name in an outline's attribute such as "=g_na mS_per_cm2", or "" if it holds a number.

    Text of the source that itself begins with = has it twice.
    """
    text = item.get(attribute)
    return text[1:].strip().partition(" ")[0] if text.startswith("=") and not text.startswith("==") else ""


def references(item: Element) -> set[str]:
    """Return the model's names that an element of the outline, or anything in it, refers to."""
    return {reference(part, attribute) for part in item.walk() for attribute in part.attributes} - {""}
