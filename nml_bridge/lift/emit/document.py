"""Making a whole NeuroML document of a draft, with all of the source that no edit has outdated."""

from __future__ import annotations

import re

from nml_bridge.errors import listed
from nml_bridge.formats.lems.clashes import rename_elements
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.formats.lems.neuroml_file import in_schema_order, with_children_in_schema_order
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS
from nml_bridge.formats.lems.usage import key_of, needed_by
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.source import FOREIGN
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel

_ALWAYS_KEPT = ("Dimension", "Unit")


def whole_document(draft: Draft) -> Element:
    info, model = draft.source_info, draft.source_info.model
    # What came from the source keeps its author's order.
    written = [
        item if item.where else with_children_in_schema_order(item) for item in draft.elements.values()
    ]
    order = {key_of(item): position for position, item in enumerate(info.document.children)}
    items = _with_freed_names(draft, [*written, *_from_source(draft, written)])
    items.sort(key=lambda item: order.get(key_of(item), len(order)))
    notes = info.document.all(*DESCRIPTIVE_TAGS)
    more = [f"{name}: {remark}" for name, remark in draft.remarks.items() if remark]
    if more or not model.outline:
        texts = [*(item.text for item in info.document.all("notes")), *more] or _descriptions(model)
        notes = [item for item in notes if item.tag != "notes"]
        if texts:
            notes.insert(0, Element("notes", text="\n".join(texts)))
    attributes = {"id": plain_identifier(model.name), **info.document.attributes}
    return Element("neuroml", attributes, tuple(in_schema_order([*notes, *items])))


def _from_source(draft: Draft, written: list[Element]) -> list[Element]:
    """List what the written elements need of the source, and what the model never used."""
    info, taken = draft.source_info, set(map(key_of, written))
    if info.model.outline is None or info.model.outline.abridged:
        return [item for item in info.document.all(*_ALWAYS_KEPT) if key_of(item) not in taken]
    filler = Filler(info.model, info.document, info.types)
    kept = {
        id(item): filler.fill(item)
        for item in info.document.children
        if item.tag not in (*DESCRIPTIVE_TAGS, *FOREIGN) and key_of(item) not in taken
    }
    available = list(kept.values())

    def is_sound(item: Element) -> bool:
        """Whether it needs no lost value. Without a Source, it must also need no type that the model used."""
        needed = needed_by([item], available)
        suspects = [part for part in needed if part.tag == "ComponentType" and id(part) not in unused_ids]
        has_holes = any(part.key in filler.lost_values for whole in needed for part in whole.walk())
        return not has_holes and not (suspects and info.source is None)

    unused = [kept[id(item)] for item in info.unused if id(item) in kept]
    unused_ids = set(map(id, unused))
    if lost := [item for item in unused if not is_sound(item)]:
        labels = listed([item.label for item in lost])
        draft.notices.append(f"the unused {labels} must be left out, since an edit outdated what it needs")
    roots = [item for item in unused if not any(item is other for other in lost)]
    return needed_by([*written, *roots, *(item for item in available if item.tag in _ALWAYS_KEPT)], available)


def _with_freed_names(draft: Draft, items: list[Element]) -> list[Element]:
    """Give each rewritten type its old name again, if nothing needs the type that had it."""
    present, new = {item.get("name") for item in items if item.tag == "ComponentType"}, {}
    for name in (name for is_type, name in draft.elements if is_type and name not in draft.kept_types):
        old = re.sub(r"_\d+$", "", name)
        if old in draft.kept_types and old not in present:
            new["ComponentType", name] = old
            present.add(old)
    for (_, name), old in new.items():
        draft.notices = [notice.replace(f"'{name}'", f"'{old}'") for notice in draft.notices]
    return [rename_elements(item, new) for item in items] if new else items


def _descriptions(model: FlatModel) -> list[str]:
    texts = [info.get(key) for info in (model.settings.info, model.info) for key in ("label", "description")]
    return list(
        dict.fromkeys(" ".join(text.split()) for text in texts if isinstance(text, str) and text.strip())
    )
