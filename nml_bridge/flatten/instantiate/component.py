"""A LEMS component: an element with its type and values, and the paths that lead from it to others."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from nml_bridge.errors import BridgeError, misspelt_as
from nml_bridge.formats.lems.types import ComponentType, Quantity
from nml_bridge.model.element import Element

_STEP = re.compile(r"(//)?([^/\[\]]+)(?:\[([^=\]]+)=([^\]]+)\])?(?:/|$)")


@dataclass(eq=False)
class Component:
    """An element that has been read as its LEMS type declares.

    `top` is the id of the top-level component that this one is, or lies in. Each of the `children` comes with
    its slot: the name of the <Child> or <Children> that it fills. `selected` gives, for each derived
    parameter with a `select`, the component whose parameter it takes.
    """

    element: Element
    type: ComponentType
    top: str
    values: dict[str, Quantity] = field(default_factory=dict)
    children: list[tuple[str, Component]] = field(default_factory=list)
    references: dict[str, Component] = field(default_factory=dict)
    parent: Component | None = field(default=None, repr=False)
    selected: dict[str, Component] = field(default_factory=dict)

    def walk(self) -> Iterator[Component]:
        yield self
        for _, part in self.children:
            yield from part.walk()

    def at(self, path: str) -> Component:
        """Find the child or reference at a path such as `synapse` or `../component`."""
        found = self
        for name in filter(None, path.split("/")):
            following = found._step(name)
            if following is None:
                element = found.element
                cause = (
                    f"{element.label} lacks the attribute '{name}'"
                    if name != ".."
                    else f"{element.label} lies in nothing"
                )
                raise BridgeError(cause, element.where, misspelt_as(name, element.attributes))
            found = following
        return found

    def _step(self, name: str) -> Component | None:
        if name in (".", ".."):
            return self if name == "." else self.parent
        if name in self.references:
            return self.references[name]
        declaration = self.type.declared("Link", "ComponentReference").get(name)
        if declaration is None or self.parent is None:
            return next((part for slot, part in self.children if slot == name), None)
        if wanted := self.element.get(name):
            sibling = next((part for _, part in self.parent.children if part.element.id == wanted), None)
            if sibling is None:
                cause = (
                    f"{name} of {self.element.label} names '{wanted}', which is not in"
                    f" {self.parent.element.label}"
                )
                raise BridgeError(cause, self.element.where)
            return sibling
        default = declaration.get("defaultComponent")
        return self.at(default) if default.startswith("../") else None


def selected_component(
    start: Component, path: str, of_type: Callable[[str], Iterable[Component]]
) -> Component:
    """Follow the `select` path of a derived parameter. `of_type` lists the document's components of a type.

    A step is a name, `list[a=b]` or `//Type[a=b]`. A filter takes the last component from which the path `a`
    leads to the same place as `b` does from the start.
    """
    found, position = start, 0
    while position < len(path):
        match = _STEP.match(path, position)
        if match is None or (match[1] and not match[3]):
            raise BridgeError(f"the path '{path}' cannot be read")
        is_type, name, theirs, ours = match.groups()
        if theirs is None:
            found = found.at(name)
        else:
            items = of_type(name) if is_type else (part for slot, part in found.children if slot == name)
            wanted = start.at(ours.strip())
            matches = [item for item in items if item.at(theirs.strip()) is wanted]
            if not matches:
                raise BridgeError(f"no '{name}' has {wanted.element.label} as its '{theirs.strip()}'")
            found = matches[-1]
        position = match.end()
    return found
