"""A NeuroML or LEMS file, read together with everything that it includes."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath

from nml_bridge import files, limits
from nml_bridge.errors import BridgeError, Location, Problem, collect, did_you_mean
from nml_bridge.lems.jar import core_files
from nml_bridge.lems.types import DEFINITION_TAGS, ComponentType, Definitions, definition_name
from nml_bridge.lems.xml import parse_xml
from nml_bridge.model.element import Element

DESCRIPTIVE_TAGS = frozenset({"notes", "annotation", "property"})
_NOT_COMPONENTS = frozenset({"Target", "Assertion", *DEFINITION_TAGS, *DESCRIPTIVE_TAGS})
_NEUROML_1 = frozenset(
    {"channelml", "morphml", "networkml", "cells", "channels", "channel_type", "populations"}
)


class Document:
    """`elements` are the top-level elements of all files. `root` is the root element of the first."""

    def __init__(
        self, root: Element, elements: Iterable[Element], roots: Mapping[str, Element] | None = None
    ) -> None:
        self.root, self._roots = root, roots or {}
        self.files = tuple(self._roots)
        self.elements = _with_prototypes(_without_repeats(elements))
        self.types = Definitions(self.elements)

    @cached_property
    def all_components(self) -> list[Element]:
        return [item for item in self.elements if item.tag not in _NOT_COMPONENTS]

    @cached_property
    def components(self) -> dict[str, Element]:
        return {item.id: item for item in self.all_components if item.id}

    @cached_property
    def simulation(self) -> Element | None:
        """The simulation that <Target> names, or else the only one."""
        target = self.root.first("Target") or next((e for e in self.elements if e.tag == "Target"), None)
        if target is None:
            found = [item for item in self.all_components if type_name(item) == "Simulation"]
            return found[0] if len(found) == 1 else None
        return self.component(target.get("component"), "Component", target)

    def component(self, name: str, wanted_type: str, user: Element | None) -> Element:
        """The component that `user` refers to. Components of different kinds may share an id."""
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
                did_you_mean(name, self.components)
                or ("is an include missing?" if user else f"there are {listed(self.components)}"),
            )
        return found[0]

    @cached_property
    def _by_id(self) -> dict[str, list[Element]]:
        found: dict[str, list[Element]] = {}
        for item in self.all_components:
            found.setdefault(item.id, []).append(item)
        return found

    def with_replaced(self, new: Mapping[int, Element]) -> Document:
        """A copy in which top-level components, given by their id(), are replaced."""
        copy = Document.__new__(Document)
        cached = {name for name, member in vars(Document).items() if isinstance(member, cached_property)}
        vars(copy).update((name, value) for name, value in vars(self).items() if name not in cached)
        copy.elements = tuple(new.get(id(item), item) for item in self.elements)
        copy.root = self.root.with_children(new.get(id(item), item) for item in self.root.children)
        return copy

    def root_of(self, element: Element) -> Element:
        """The root element of the file that holds it."""
        return self._roots.get(element.where.file if element.where else "", self.root)

    def type_of(self, element: Element) -> ComponentType:
        try:
            return self.types[type_name(element)]
        except BridgeError as error:
            raise error.located(element.where, f"{element.label} has an ") from None


def listed(ids: Iterable[str]) -> str:
    names = list(ids)
    return ", ".join(names[:40]) + ", ..." * (len(names) > 40)


def type_name(element: Element) -> str:
    return element.get("type") or element.tag


def load_document(path: Path) -> Document:
    loader = _Loader()
    root = loader.read(path, 0)
    if loader.problems:
        raise BridgeError(loader.problems)
    return Document(root, loader.elements, loader.roots)


class _Loader:
    def __init__(self) -> None:
        self.elements: list[Element] = []
        self.files: dict[Path, str] = {}
        self.roots: dict[str, Element] = {}
        self.problems: list[Problem] = []
        self.count = 0

    def read(self, path: Path, depth: int) -> Element:
        text = files.read_text(path)
        self.count += text.count("<") - text.count("</")
        if self.count > limits.XML_ELEMENTS:
            cause = f"the model has more than the limit of {limits.XML_ELEMENTS} XML elements"
            raise BridgeError(cause, Location(str(path)))
        root = parse_xml(text, str(path))
        self.files[path.resolve()] = str(path)
        self.roots[str(path)] = root
        _check_root(root)
        for item in root.children:
            if item.tag in ("Include", "include"):
                try:
                    self.include(item, path, depth + 1)
                except BridgeError as error:
                    collect(self.problems, error.located(item.where))
            elif depth == 0 or item.tag not in DESCRIPTIVE_TAGS:
                self.elements.append(item)
        return root

    def include(self, item: Element, including: Path, depth: int) -> None:
        name = (item.get("file") or item.get("href")).replace("\\", "/")
        if not name:
            raise BridgeError(f"<{item.tag}> names no file")
        is_url = re.match(r"(?!file:)[A-Za-z][\w+.-]+://|//", name)
        path = None if is_url or name in core_files() else self.find(name, including)
        if path is None and PurePosixPath(name).name in core_files():
            return
        if is_url:
            raise BridgeError(
                f"the include '{name}' is a URL, which is never fetched", hint="use a local copy"
            )
        if path is None:
            neighbours = (entry.name for entry in including.parent.glob("*.*ml"))
            hint = did_you_mean(name, neighbours) or "the path is relative to the file that includes it"
            raise BridgeError(f"the included file '{name}' was not found", hint=hint)
        if not path.is_file() or not os.access(path, os.R_OK):
            raise BridgeError(f"the include '{name}' is not a file that can be read")
        if path.resolve() in self.files:
            return
        if len(self.files) >= limits.INCLUDED_FILES or depth > limits.NESTING:
            raise BridgeError(
                f"includes pass the limit of {limits.INCLUDED_FILES} files or of {limits.NESTING} levels"
            )
        self.read(path, depth)

    def find(self, name: str, including: Path) -> Path | None:
        """Beside the including file, or else, as in jNeuroML, beside any file that was read before."""
        spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
        if "%" in name or name.startswith("file:"):
            from urllib.parse import unquote

            spellings.append(unquote(re.sub("^file:(//)?", "", name)))
        folders = [
            including.parent,
            including.resolve().parent,
            *(Path(f).parent for f in self.files.values()),
        ]
        candidates = (folder / spelling for folder in dict.fromkeys(folders) for spelling in spellings)
        return next((path for path in candidates if os.path.exists(path)), None)  # noqa: PTH110 (never raises)


def _check_root(root: Element) -> None:
    if root.tag in _NEUROML_1 or (root.tag == "neuroml" and root.first(*_NEUROML_1)):
        raise BridgeError("this is NeuroML version 1", root.where, "convert it to NeuroML 2 first")
    if root.tag not in ("neuroml", "Lems"):
        raise BridgeError(f"the root element is <{root.tag}>, not <neuroml> or <Lems>", root.where)


def _without_repeats(elements: Iterable[Element]) -> tuple[Element, ...]:
    """Exact repeats are harmless and dropped. Two different things under one name are an error."""
    kept: list[Element] = []
    seen: dict[tuple[str, str], Element] = {}
    problems = []
    for item in elements:
        name = definition_name(item) if item.tag in DEFINITION_TAGS else item.id
        first = seen.setdefault((item.tag, name), item) if name else item
        if first is item:
            kept.append(item)
        elif _meaning(first) != _meaning(item):
            problems.append(_duplicate(item, first, name))
    if problems:
        raise BridgeError(problems)
    return tuple(kept)


def _with_prototypes(elements: tuple[Element, ...]) -> tuple[Element, ...]:
    """A component that `extends` an earlier one takes its type, and whatever it does not state itself."""
    earlier: dict[str, Element] = {}
    resolved = []
    for item in elements:
        if item.tag != "ComponentType" and (name := item.get("extends")):
            if name not in earlier:
                cause = f"{item.label} extends '{name}', which is not defined before it"
                raise BridgeError(cause, item.where, did_you_mean(name, earlier))
            if item.children and earlier[name].children:
                raise BridgeError(
                    f"{item.label} and '{name}', which it extends, both have children", item.where
                )
            merged = earlier[name].with_attributes(**{**item.attributes, "extends": None})
            item = replace(merged, children=item.children or merged.children, where=item.where)
        earlier[item.id] = item
        resolved.append(item)
    return tuple(resolved)


def _meaning(item: Element) -> Element:
    children = (_meaning(child) for child in item.children if child.tag not in DESCRIPTIVE_TAGS)
    return item.with_attributes(description=None).with_children(children)


def _duplicate(second: Element, first: Element, name: str) -> Problem:
    kind = "name" if second.tag in DEFINITION_TAGS else "id"
    return Problem(f"duplicate {kind} '{name}'", second.where, f"{first.label} at {first.where} has it too")
