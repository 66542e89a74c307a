"""A NeuroML or LEMS file, read together with everything that it includes.

>>> from nml_bridge.formats.lems.xml import parse_xml
>>> root = parse_xml('<Lems><iafCell id="a" C="1nF"/><Component id="b" extends="a"/></Lems>', "a.xml")
>>> document = Document(root, root.children)
>>> document.type_of(cell := document.components["b"]).name, cell.get("C")
('iafCell', '1nF')
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

from nml_bridge.errors import BridgeError, Problem, did_you_mean
from nml_bridge.formats.lems.read.custom_simulations import as_core_simulation
from nml_bridge.formats.lems.read.includes import Loader
from nml_bridge.formats.lems.read.missing_includes import MissingIncludes
from nml_bridge.formats.lems.read.prototypes import Prototypes
from nml_bridge.formats.lems.types import (
    DEFINITION_TAGS,
    DESCRIPTIVE_TAGS,
    ComponentType,
    Definitions,
    definition_name,
    meaning,
    type_name,
)
from nml_bridge.model.element import Element

__all__ = ["DESCRIPTIVE_TAGS", "Document", "list_ids", "load_document", "type_name"]

_NOT_COMPONENTS = frozenset({"Target", "Assertion", *DEFINITION_TAGS, *DESCRIPTIVE_TAGS})


class Document:
    """The components and definitions of a file and its includes.

    `elements` are the top-level elements of all the files, with `extends` and insertions expanded. `root` is
    the root element of the first file, and `roots` those of all, by path. `withheld` is as in Prototypes.
    `hints` say, by name, where a type or component that is missing may be found. `borrowed` are those
    of the elements that come from a file which is not included.
    """

    def __init__(
        self,
        root: Element,
        elements: Iterable[Element],
        roots: Mapping[str, Element] | None = None,
        notices: Iterable[str] = (),
        hints: Mapping[str, str] | None = None,
        borrowed: Iterable[Element] = (),
    ) -> None:
        self.root, self._roots, self.borrowed = root, roots or {}, tuple(borrowed)
        self.files = tuple(self._roots)
        self.notices = tuple(notices)
        distinct = _without_repeats(elements)
        self.types = Definitions(distinct, hints)
        prototypes = Prototypes(distinct, self.types)
        self.elements, self.withheld = prototypes.elements, prototypes.withheld

    @cached_property
    def all_components(self) -> list[Element]:
        return [item for item in self.elements if item.tag not in _NOT_COMPONENTS]

    @cached_property
    def components(self) -> dict[str, Element]:
        return {item.id: item for item in self.all_components if item.id}

    @cached_property
    def simulation(self) -> Element | None:
        """The simulation that the first <Target> names, or else the only one."""
        if not self.targets:
            found = [item for item in self.all_components if type_name(item) == "Simulation"]
            return found[0] if len(found) == 1 else None
        target = self.targets[0]
        return as_core_simulation(self.component(target.get("component"), "Component", target), self.types)

    @cached_property
    def targets(self) -> list[Element]:
        return [item for item in self.elements if item.tag == "Target"] or self.root.all("Target")

    def component(self, name: str, wanted_type: str, user: Element | None) -> Element:
        """Return the component that `user` refers to by id.

        Components of different kinds may share an id, and `wanted_type` then decides.
        """
        found = self._by_id.get(name, [])
        if len(found) > 1:
            found = [item for item in found if self.type_of(item).is_a(wanted_type)] or found
        if len(found) > 1:
            raise BridgeError([_duplicate(found[1], found[0], name)])
        if not found:
            asker = f"{user.label} refers to '{name}', but there" if user else "there"
            raise BridgeError(
                f"{asker} is no component with the id '{name}'",
                (user or self.root).where,
                self.types.hints.get(name)
                or did_you_mean(name, self.components)
                or ("is an include missing?" if user else f"there are {list_ids(self.components)}"),
            )
        return found[0]

    @cached_property
    def _by_id(self) -> dict[str, list[Element]]:
        found: dict[str, list[Element]] = {}
        for item in self.all_components:
            found.setdefault(item.id, []).append(item)
        return found

    def with_replaced(self, new: Mapping[int, Element]) -> Document:
        """Return a copy in which top-level components, given by Python's id() of each, are replaced."""
        copy = Document.__new__(Document)
        cached = {name for name, member in vars(Document).items() if isinstance(member, cached_property)}
        vars(copy).update((name, value) for name, value in vars(self).items() if name not in cached)
        copy.elements = tuple(new.get(id(item), item) for item in self.elements)

        def replace_children(root: Element) -> Element:
            return root.with_children(new.get(id(item), item) for item in root.children)

        copy.root = replace_children(self.root)
        copy._roots = {
            file: copy.root if root is self.root else replace_children(root)
            for file, root in self._roots.items()
        }
        return copy

    def root_of(self, element: Element) -> Element:
        """Return the root element of the file that holds an element."""
        return self._roots.get(element.where.file if element.where else "", self.root)

    def type_of(self, element: Element) -> ComponentType:
        try:
            return self.types[type_name(element)]
        except BridgeError as error:
            raise error.located(element.where, f"{element.label} has an ") from None


def list_ids(ids: Iterable[str]) -> str:
    names = list(ids)
    return ", ".join(names if len(names) <= 40 else [*names[:40], "..."])


def load_document(path: Path, *, packed: bool = False) -> Document:
    """Read a file and its includes. With `packed`, the long lists of a network may stay in row blocks."""
    loader = Loader(path, packed)
    missing = MissingIncludes(loader.elements)
    elements, notices = [*missing.elements, *loader.elements], [*loader.notices, *missing.notices]
    roots = loader.roots | {file: root for file, root in missing.roots.items() if file not in loader.roots}
    return Document(loader.root, elements, roots, notices, missing.hints, missing.elements)


def _without_repeats(elements: Iterable[Element]) -> tuple[Element, ...]:
    """Drop exact repeats, which are harmless. Two different things under one name are an error."""
    kept: list[Element] = []
    seen: dict[tuple[str, str], Element] = {}
    problems = []
    for item in elements:
        name = definition_name(item) if item.tag in DEFINITION_TAGS else item.id
        first = seen.setdefault((item.tag, name), item) if name else item
        if first is item:
            kept.append(item)
        elif meaning(first) != meaning(item):
            problems.append(_duplicate(item, first, name))
    if problems:
        raise BridgeError(problems)
    return tuple(kept)


def _duplicate(second: Element, first: Element, name: str) -> Problem:
    kind = "name" if second.tag in DEFINITION_TAGS else "id"
    return Problem(f"duplicate {kind} '{name}'", second.where, f"{first.label} at {first.where} has it too")
