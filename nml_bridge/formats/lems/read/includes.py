"""Reading a file with all that it includes, each looked for where jNeuroML looks for it."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from nml_bridge import files, limits
from nml_bridge.errors import BridgeError, Location, Problem, collect, did_you_mean, listed
from nml_bridge.formats.lems.connection_tables.files import SourceFile
from nml_bridge.formats.lems.jar import core_files
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.types import (
    DEFINITION_TAGS,
    DESCRIPTIVE_TAGS,
    core_definition,
    definition_name,
    meaning,
)
from nml_bridge.model.element import Element

_NEUROML_1 = frozenset(
    {"channelml", "morphml", "networkml", "cells", "channels", "channel_type", "populations"}
)


class Loader:
    """Reads a file and its includes when it is constructed. One error reports all includes that fail.

    `elements` are the top-level elements of all files in order, and `roots` has each file's root, by path.
    """

    def __init__(self, path: Path, packed: bool = False) -> None:
        self._packed = packed
        self.roots: dict[str, Element] = {}
        self.notices = Notices()
        self._main_folder = path.parent
        self._files: set[Path] = set()
        self._latest_folders: list[Path] = []
        self._by_spelling: dict[str, Path | None] = {}
        self._shadowed: dict[int, tuple[Element, Path, Path]] = {}
        self._problems: list[Problem] = []
        self._element_count = 0
        elements = self._read(path, 0)
        if self._problems:
            raise BridgeError(self._problems)
        self.root, self.elements = self.roots[str(path)], self._without_shadowed(elements)

    def _read(self, path: Path, depth: int) -> list[Element]:
        source = SourceFile(path, self.notices)
        text = source.text
        self._element_count += source.count_elements()
        if self._element_count > limits.XML_ELEMENTS:
            cause = f"the model has more than the limit of {limits.XML_ELEMENTS} XML elements"
            raise BridgeError(cause, Location(str(path)))
        root = self.roots[str(path)] = source.root(packed=self._packed)
        self._files.add(path.resolve())
        if path.parent not in self._latest_folders:
            self._latest_folders.insert(0, path.parent)
        _check_root(root)
        if len(re.findall(r"<(?:Include|include\s+href)\b", text)) > len(root.all("Include", "include")):
            root = root.with_children(self._splice_nested(item, path, depth) for item in root.children)
            self.roots[str(path)] = root
        elements = []
        for item in root.children:
            if item.tag in ("Include", "include"):
                elements += self._try_include(item, path, depth + 1)
            elif depth == 0 or item.tag not in DESCRIPTIVE_TAGS:
                elements.append(item)
        return elements

    def _splice_nested(self, item: Element, path: Path, depth: int) -> Element:
        """Expand the includes inside an element. jLEMS puts a file's content wherever its include stands."""
        children = []
        for child in item.children:
            is_include = child.tag == "Include" or (child.tag == "include" and child.get("href"))
            children += (
                self._try_include(child, path, depth + 1)
                if is_include
                else [self._splice_nested(child, path, depth)]
            )
        return item.with_children(children)

    def _try_include(self, item: Element, including: Path, depth: int) -> list[Element]:
        """Return the elements of an included file, or record why it cannot be read."""
        try:
            return list(self._include(item, including, depth))
        except BridgeError as error:
            collect(self._problems, error.located(item.where))
            return []

    def _include(self, item: Element, including: Path, depth: int) -> Iterator[Element]:
        name = (item.get("file") or item.get("href") or item.get("url")).replace("\\", "/")
        if not name:
            raise BridgeError(
                f"<{item.tag}> names no file", hint='write <Include file="..."/> or <include href="..."/>'
            )
        is_url = re.match(r"(?!file:)[A-Za-z][\w+.-]+://|//", name)
        beside = None if is_url else _find(name, [including.parent, including.resolve().parent])
        # jLEMS reads a name once, and tries the main file's folder before that of the latest include.
        chosen = None if is_url else self._by_spelling.get(name) or self._look_up(name) or beside
        if chosen is None and PurePosixPath(name).name in core_files() and not item.get("url"):
            yield from self._include_core_file(PurePosixPath(name).name, item, depth)
            return
        if is_url:
            raise BridgeError(
                f"the include '{name}' is a URL, which is never fetched", hint="use a local copy"
            )
        if chosen is None:
            neighbours = (
                entry.name for entry in including.parent.glob("*.*ml") if entry.resolve() not in self._files
            )
            hint = did_you_mean(name, neighbours) or "the path is relative to the file that includes it"
            raise BridgeError(f"the included file '{name}' was not found", hint=hint)
        self._by_spelling[name] = chosen
        elements = self._read_once(chosen, name, depth)
        yield from self._without_core_copies(elements, chosen, item) if name in core_files() else elements
        if beside is not None and beside.resolve() != chosen.resolve():
            for element in self._read_once(beside, name, depth):
                self._shadowed[id(element)] = (item, chosen, beside)
                yield element

    def _look_up(self, name: str) -> Path | None:
        return _find(name, [self._main_folder, *self._latest_folders])

    def _read_once(self, path: Path, name: str, depth: int) -> list[Element]:
        if not path.is_file() or not os.access(path, os.R_OK):
            raise BridgeError(f"the include '{name}' is not a file that can be read")
        if path.resolve() in self._files:
            return []
        if len(self._files) >= limits.INCLUDED_FILES or depth > limits.NESTING:
            raise BridgeError(
                f"includes pass the limit of {limits.INCLUDED_FILES} files or of {limits.NESTING} levels"
            )
        return self._read(path, depth)

    def _include_core_file(self, name: str, item: Element, depth: int) -> Iterator[Element]:
        """Follow an include of one of the jar's files, whose own definitions are always known.

        What that file includes is looked for on disk too, where an edited copy may lie.
        """
        if name in self._by_spelling:
            return
        self._by_spelling[name] = None
        for inner in re.findall(r'<Include file="([^"]+)"', core_files()[name]):
            local = self._look_up(inner)
            if local and local.is_file() and "<Lems" in files.read_text(local):
                yield from self._without_core_copies(self._read_once(local, inner, depth), local, item)
            elif inner in core_files():
                yield from self._include_core_file(inner, item, depth)

    def _without_core_copies(self, elements: list[Element], path: Path, item: Element) -> list[Element]:
        """Drop the mere copies of core definitions from a local file that has the name of a core file."""
        pairs = [(element, core_definition(element)) for element in elements]
        pairs = [(own, core) for own, core in pairs if core is None or meaning(own) != meaning(core)]
        if changed := [definition_name(own) for own, core in pairs if core]:
            text = (
                f"{path} is read in place of jNeuroML's own {path.name}, as in jNeuroML, and changes"
                f" {listed(changed)}"
            )
            self.notices.add(item.where, text, "rename it, unless that is meant", topic=path)
        return [own for own, _ in pairs]

    def _without_shadowed(self, elements: list[Element]) -> list[Element]:
        """Keep of a shadowed file only what nothing else defines.

        A file is shadowed if it lies beside the one that includes it, but jNeuroML reads another of its name.
        """
        unshadowed = {_key(item): item for item in elements if id(item) not in self._shadowed}
        kept = []
        for item in elements:
            winner = (
                unshadowed.get(_key(item), item) if id(item) in self._shadowed and _key(item)[1] else item
            )
            if winner is item:
                kept.append(item)
            elif meaning(winner) != meaning(item):
                include, chosen, beside = self._shadowed[id(item)]
                text = (
                    f"the include is read from {chosen}, as in jNeuroML, although {beside} has another"
                    f" {item.label}"
                )
                self.notices.add(include.where, text, "give the two files different names", topic=beside)
        return kept


def _key(item: Element) -> tuple[str, str]:
    return (item.tag, definition_name(item)) if item.tag in DEFINITION_TAGS else ("", item.id)


def _find(name: str, folders: Iterable[Path]) -> Path | None:
    spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
    if "%" in name or name.startswith("file:"):
        from urllib.parse import unquote

        spellings.append(unquote(re.sub("^file:(//)?", "", name)))
    candidates = (
        folder / spelling for folder in dict.fromkeys(folders) for spelling in dict.fromkeys(spellings)
    )
    return next((path for path in candidates if os.path.exists(path)), None)  # noqa: PTH110 (never raises)


def _check_root(root: Element) -> None:
    if root.tag in _NEUROML_1 or (root.tag == "neuroml" and root.first(*_NEUROML_1)):
        raise BridgeError("this is NeuroML version 1", root.where, "convert it to NeuroML 2 first")
    if root.tag not in ("neuroml", "Lems"):
        hint = "`jnml -sbml-import` turns SBML into LEMS" if root.tag == "sbml" else ""
        raise BridgeError(f"the root element is <{root.tag}>, not <neuroml> or <Lems>", root.where, hint)
