"""Writing lifted NeuroML into copies of its source's files, so that they differ by the edits alone."""

from __future__ import annotations

import math
import os
import tempfile
from pathlib import Path

from nml_bridge.errors import BridgeError, listed
from nml_bridge.flatten.target import stated_temperature
from nml_bridge.formats.lems.clashes import beside_core_types
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, load_document
from nml_bridge.formats.lems.types import DEFINITION_TAGS
from nml_bridge.formats.lems.usage import by_key, key_of, needed_by
from nml_bridge.formats.lems.write.patch_xml import TextSpan, XmlPatch
from nml_bridge.lift.emit.own_simulation import updated_simulation
from nml_bridge.lift.lifted import Lifted
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel

_WITHOUT = "leave out --like to write it as one file"


def like_source(model: FlatModel, lifted: Lifted, source: Document) -> tuple[dict[Path, bytes], list[str]]:
    """Return the patched content of each source file, by its path below their common folder, and notices.

    The source must have been loaded by an absolute path.
    """
    changes = _Changes(model, lifted, source)
    places = {name: Path(os.path.normpath(name)) for name in changes.patches}
    # An include may climb above all of the files, and come down again.
    climbed = [os.path.normpath(step) for name in places for step in Path(name).parents if step.name == ".."]
    try:
        top = os.path.commonpath([*climbed, *(place.parent for place in places.values())])
    except ValueError:
        raise BridgeError("the source's files lie on several drives", source.root.where, _WITHOUT) from None
    files = {places[name].relative_to(top): patch.result() for name, patch in changes.patches.items()}
    with tempfile.TemporaryDirectory(prefix="nml_bridge_") as folder:
        for name, data in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(data)
        # Read back, the files must need no further change.
        again = _Changes(model, lifted, load_document(Path(folder, next(iter(files)))))
    if again.changed:
        cause = f"the change to {again.changed[0].label} cannot be made in a copy of these files"
        raise BridgeError(cause, source.root.where, f"is it included by an absolute path? Or {_WITHOUT}")
    return files, changes.notices()


class _Changes:
    """Works out the `patches` that make the source's files say what was lifted.

    `changed` lists the top-level elements that they touch.
    """

    def __init__(self, model: FlatModel, lifted: Lifted, source: Document) -> None:
        self.source, self.changed = source, list[Element]()
        self.patches = {name: XmlPatch(Path(name).read_bytes(), self._is_same_value) for name in source.files}
        self.old = by_key(beside_core_types(source, source.elements))
        self.new = by_key(self._wanted_elements(model, lifted))
        self._check_same_source(model, lifted)
        for key, item in self.new.items():
            if key in self.old:
                self._change(self.old[key], item)
        for item in (item for key, item in self.new.items() if key not in self.old):
            self._add(item)
        for item in self._outdated_types():
            patch, span = self._locate(item)
            patch.remove(span)
            self.changed.append(item)
        if source.simulation and model.outline and source.simulation.get("target") == model.outline.target:
            gone = {state.origin: lifted.origins.get(name, "") for name, state in model.states.items()}
            moved = {old: new for old, new in gone.items() if old and old != new and not model.sets}
            run = updated_simulation(source.simulation, model, lifted.returned, lifted.target, moved)
            self._change(source.simulation, run)

    def _outdated_types(self) -> list[Element]:
        """List the types that components needed before the edits only.

        A component that falls out of use may stay.
        """

        def needed(elements: list[Element]) -> set[object]:
            users = [item for item in elements if item.tag != "ComponentType"]
            return {key_of(item) for item in needed_by(users, elements)}

        lost = needed(list(self.old.values())) - needed(list({**self.old, **self.new}.values()))
        return [item for key, item in self.old.items() if key_of(item) in lost and key not in self.new]

    def _wanted_elements(self, model: FlatModel, lifted: Lifted) -> list[Element]:
        """List the lifted elements, but for a new network that only repeats the source's temperature."""
        known = {key_of(item) for item in model.outline.document.children} if model.outline else set()

        def is_needless(item: Element) -> bool:
            if item.tag != "network" or key_of(item) in known or len(item.children) > 1:
                return False
            kelvin = self.source.types.quantity(item.get("temperature", "0"), None).value
            return math.isclose(kelvin, stated_temperature(self.source) or -1)

        return [i for i in lifted.document.children if i.tag not in DESCRIPTIVE_TAGS and not is_needless(i)]

    def _check_same_source(self, model: FlatModel, lifted: Lifted) -> None:
        """Refuse a model that did not come from these files, or that does not fit into them."""
        where = self.source.root.where
        if model.outline is None:
            cause = "the model has no nml_bridge block, so nothing ties its equations to this file's elements"
            raise BridgeError(cause, where, _WITHOUT)
        target = model.outline.target
        if target and not any(item.id == target for item in self.old.values()):
            raise BridgeError(
                f"the model came from '{target}', which this file does not hold", where, _WITHOUT
            )
        if target and not any(item.id == target for item in self.new.values()):
            cause = f"the edits do not fit into the elements of this file: {next(iter(lifted.notices), '')}"
            raise BridgeError(cause, where, _WITHOUT)
        for key, item in self.new.items():
            counts = [sum(p.tag == "segment" for p in e.walk()) for e in (item, self.old.get(key, item))]
            if counts[0] == 1 < counts[1] and not model.sets:
                cause = f"the model is one segment of {item.label}, whose other segments would be lost"
                raise BridgeError(cause, self.old[key].where, f"convert the whole cell, or {_WITHOUT}")

    def _is_same_value(self, a: str, b: str) -> bool:
        """Whether two attributes are the same text, or the same quantity in other units."""
        if a == b:
            return True
        try:
            first, second = (self.source.types.quantity(text, None) for text in (a, b))
        except BridgeError:
            return False
        is_alike = first.dimension == second.dimension or first.value == 0
        return is_alike and math.isclose(first.value, second.value, rel_tol=1e-13)

    def _locate(self, item: Element) -> tuple[XmlPatch, TextSpan]:
        """Find the patch of a top-level element's file, and the element's span of text in it."""
        patch = self.patches[item.where.file if item.where else ""]
        siblings = self.source.root_of(item).children
        spans = zip(patch.root.children, siblings, strict=True)
        return patch, next(span for span, sibling in spans if sibling.key == item.key)

    def _change(self, old: Element, new: Element) -> None:
        if old != new:
            patch, span = self._locate(old)
            before = patch.count
            patch.change(span, old, new)
            if patch.count > before:
                self.changed.append(old)

    def _add(self, item: Element) -> None:
        """Insert a new element into the file of what needs it most directly, or else into the first file."""
        elements = list(self.new.values())
        needs = {key: needed_by([user], elements) for key, user in self.new.items() if key in self.old}
        users = [key for key, needed in needs.items() if any(part is item for part in needed)]
        user = self.old[min(users, key=lambda key: len(needs[key]))] if users else self.source.root
        patch = self.patches[user.where.file if user.where else ""]
        siblings = self.source.root_of(user).children
        ranks = [rank_in("NeuroMLDocument", other.tag) for other in (*siblings, item)]
        before = [
            span
            for span, other, rank in zip(patch.root.children, siblings, ranks, strict=False)
            if rank <= ranks[-1] or other.tag in ("Include", "Target")
        ]
        patch.insert(patch.root, before[-1] if before else None, item)
        self.changed.append(item)

    def notices(self) -> list[str]:
        """Warn of the source's components that the model does not hold, but that its edits reach."""
        elements = list(self.old.values())
        others = [
            item for key, item in self.old.items() if key not in self.new and item.tag not in DEFINITION_TAGS
        ]
        reached = [
            item.label
            for item in others
            if item.tag != "network"
            and any(p is c for p in needed_by([item], elements) for c in self.changed)
        ]
        return [f"the edits also change {listed(reached)}, which use the same parts"] if reached else []
