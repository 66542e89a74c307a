"""Finding the types and components that a file uses without including them, in the files beside it.

Published cells often leave the include of a channel or a pool to their network. Only what is used is taken
from the other file, and only if all the files that define it agree.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from nml_bridge import limits
from nml_bridge.errors import BridgeError, listed
from nml_bridge.files import read_text
from nml_bridge.formats.lems.read.includes import Loader
from nml_bridge.formats.lems.types import DEFINITION_TAGS, DESCRIPTIVE_TAGS, Definitions, meaning
from nml_bridge.formats.lems.usage import key_of, needed_by
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model.element import Element

# What `key_of` gives: ("ComponentType", name) for a type, and ("", id) for a component.
_Key = tuple[str, str]
_TYPE = "ComponentType"
# The attributes by which NeuroML's own elements name a component.
_REFERENCES = (
    *("ionChannel", "concentrationModel", "morphology", "biophysicalProperties", "component", "input"),
    *("synapse", "synapse1", "synapse2", "preComponent", "postComponent"),
)
_WITHOUT_REFERENCES = frozenset({"morphology", "Target", "Assertion", *DESCRIPTIVE_TAGS})
_LARGEST_NEIGHBOUR = 5_000_000  # bytes


class MissingIncludes:
    """Searches when it is constructed: beside the file that uses a name, or else in `folder` alone.

    `elements` are what was found, `roots` the root of each file that they are from, and `notices` give the
    includes to add. `hints` has, by name, a hint for each that several files define in different ways.
    """

    def __init__(self, given: Sequence[Element], folder: Path | None = None) -> None:
        self.elements: list[Element] = []
        self.roots: dict[str, Element] = {}
        self.hints: dict[str, str] = {}
        self._notices: dict[Path, str] = {}
        self._texts: dict[Path, dict[Path, str]] = {}
        # What is taken comes with all that its own file includes, but may leave out an include in turn.
        searched: set[_Key] = set()
        while wanted := {k: u for k, u in _undefined([*self.elements, *given]).items() if k not in searched}:
            searched.update(wanted)
            count = len(self.elements)
            for key, user in wanted.items():
                if user.where and key not in map(key_of, self.elements):
                    self._search(key, user, folder or Path(user.where.file).parent)
            if len(self.elements) == count:
                break
        self.notices = list(self._notices.values())

    def _search(self, key: _Key, user: Element, folder: Path) -> None:
        found = dict(self._definitions(key, folder))
        if not found:
            return
        path, first = next(iter(found.items()))
        if any(meaning(other) != meaning(first) for other in found.values()):
            files = listed([file.name for file in found])
            self.hints[key[1]] = f"an include is missing: {files} define it, in different ways"
            return
        try:
            loader = Loader(path)
        except BridgeError:
            self.hints[key[1]] = f"an include is missing: {path.name} defines it, but cannot be read"
            return
        taken = needed_by([item for item in loader.elements if key_of(item) == key], loader.elements)
        self.elements += taken
        files_used = {item.where.file for item in taken if item.where}
        self.roots |= {file: root for file, root in loader.roots.items() if file in files_used}
        is_lems = user.where is not None and user.where.file.endswith(".xml")
        include = f'<Include file="{path.name}"/>' if is_lems else f'<include href="{path.name}"/>'
        cause = f"'{key[1]}' is taken from {path.name}, which is not included"
        self._notices.setdefault(path, f"{user.where}: {cause} (other tools need {include})")

    def _definitions(self, key: _Key, folder: Path) -> Iterator[tuple[Path, Element]]:
        if folder not in self._texts:
            self._texts[folder] = dict(_read_neighbours(folder))
        mention = re.compile(rf"""\b{"name" if key[0] else "id"}\s*=\s*["']{re.escape(key[1])}["']""")
        for path, text in self._texts[folder].items():
            if key[1] in text and mention.search(text):
                with suppress(BridgeError):
                    root = parse_xml(text, str(path))
                    yield from ((path, item) for item in root.children if key_of(item) == key)


def _read_neighbours(folder: Path) -> Iterator[tuple[Path, str]]:
    """Yield the XML files of a folder, the shortest first, since that is the likeliest to be meant."""
    sizes = {}
    for path in sorted([*folder.glob("[!.]*.nml"), *folder.glob("[!.]*.xml")])[: limits.INCLUDED_FILES]:
        with suppress(OSError):
            sizes[path] = path.stat().st_size
    for path in sorted(sizes, key=sizes.__getitem__):
        if sizes[path] <= _LARGEST_NEIGHBOUR:
            with suppress(BridgeError):
                yield path, read_text(path)


def _undefined(elements: Sequence[Element]) -> dict[_Key, Element]:
    """Return each type and component that is named but not defined, with the first element to name it."""
    types, defined = Definitions(elements), set(map(key_of, elements))
    references = {*_REFERENCES}
    found: dict[_Key, Element] = {}

    def note_type(name: str, user: Element) -> None:
        if name and name not in types:
            found.setdefault((_TYPE, name), user)

    def note_component(item: Element, is_top: bool) -> None:
        # A child without an id is named for its role, such as <forwardRate>, and not for its type.
        note_type(item.get("type") or (item.tag if is_top or item.id else ""), item)
        for attribute, text in item.attributes.items():
            if attribute in references and text and ("", text) not in defined:
                found.setdefault(("", text), item)
        for child in item.children:
            if child.tag not in _WITHOUT_REFERENCES and child.tag != "instance":
                note_component(child, False)

    for item in elements:
        if item.tag == _TYPE:
            note_type(item.get("extends"), item)
            references.update(reference.get("name") for reference in item.all("ComponentReference"))
    for item in elements:
        if item.tag not in DEFINITION_TAGS and item.tag not in _WITHOUT_REFERENCES:
            note_component(item, True)
    return found
