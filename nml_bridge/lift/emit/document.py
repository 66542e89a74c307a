"""A draft as a whole NeuroML document, with all of the source that no edit has outdated."""

from __future__ import annotations

import contextlib
import io
import re
import warnings

from nml_bridge.errors import listed
from nml_bridge.formats.lems.clashes import rename_elements
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.formats.lems.neuroml_file import in_schema_order
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS
from nml_bridge.formats.lems.usage import key_of, needed_by
from nml_bridge.formats.lems.xml import parse_xml, to_lxml
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.source import FOREIGN
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel

_ALWAYS_KEPT = ("Dimension", "Unit")


def whole_document(draft: Draft) -> Element:
    source_info, model = draft.source_info, draft.source_info.model
    written = [item if item.where else _through_library(item) for item in draft.elements.values()]
    order = {key_of(item): position for position, item in enumerate(source_info.document.children)}
    items = _with_freed_names(draft, [*written, *_from_source(draft, written)])
    items.sort(key=lambda item: order.get(key_of(item), len(order)))
    notes = source_info.document.all(*DESCRIPTIVE_TAGS)
    more = [f"{name}: {remark}" for name, remark in draft.remarks.items() if remark]
    if more or not model.outline:
        texts = [*(item.text for item in source_info.document.all("notes")), *more] or _descriptions(model)
        notes = [Element("notes", text="\n".join(texts))] * bool(texts) + [
            n for n in notes if n.tag != "notes"
        ]
    attributes = {"id": plain_identifier(model.name), **source_info.document.attributes}
    return Element("neuroml", attributes, tuple(in_schema_order([*notes, *items])))


def _from_source(draft: Draft, written: list[Element]) -> list[Element]:
    """What the written elements need of the source, and what the model never used."""
    source_info, taken = draft.source_info, set(map(key_of, written))
    if source_info.model.outline is None or source_info.model.outline.abridged:
        return [item for item in source_info.document.all(*_ALWAYS_KEPT) if key_of(item) not in taken]
    filler = Filler(source_info.model, source_info.document, source_info.types)
    kept = {
        id(item): filler.filled(item)
        for item in source_info.document.children
        if item.tag not in (*DESCRIPTIVE_TAGS, *FOREIGN) and key_of(item) not in taken
    }
    available = list(kept.values())

    def is_sound(item: Element) -> bool:
        """Without a source to check them against, none of the types that the model used can be trusted."""
        needed = needed_by([item], available)
        suspects = [part for part in needed if part.tag == "ComponentType" and id(part) not in unused_ids]
        has_holes = any(part.key in filler.holes for whole in needed for part in whole.walk())
        return not has_holes and not (suspects and source_info.source is None)

    unused = [kept[id(item)] for item in source_info.unused if id(item) in kept]
    unused_ids = set(map(id, unused))
    if lost := [item for item in unused if not is_sound(item)]:
        labels = listed([item.label for item in lost])
        draft.notices.append(f"the unused {labels} must be left out, since an edit outdated what it needs")
    roots = [item for item in unused if not any(item is other for other in lost)]
    return needed_by([*written, *roots, *(item for item in available if item.tag in _ALWAYS_KEPT)], available)


def _with_freed_names(draft: Draft, items: list[Element]) -> list[Element]:
    """A rewritten type takes its old name again, if nothing needs the type that had it."""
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


def _through_library(item: Element) -> Element:
    """With its children in the schema's order, unless libNeuroML would alter or drop any of it."""
    from neuroml import NeuroMLDocument

    stream = io.StringIO()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            document = NeuroMLDocument().build(to_lxml(Element("neuroml", {"id": "document"}, (item,))))
            document.export(stream, 0, name_="neuroml", namespacedef_="")
        written = parse_xml(stream.getvalue(), "libNeuroML's output").children
    except Exception:  # it raises many kinds of error on what its schema lacks
        return item
    return _in_order_of(item, written[0]) if len(written) == 1 and _says_the_same(item, written[0]) else item


def _in_order_of(item: Element, model: Element) -> Element:
    waiting = {child.tag: iter(item.all(child.tag)) for child in item.children}
    return item.with_children(_in_order_of(next(waiting[child.tag]), child) for child in model.children)


def _says_the_same(a: Element, b: Element) -> bool:
    """Whether it has the same elements, but for the order of children of different kinds."""
    if (a.tag, len(a.children)) != (b.tag, len(b.children)):
        return False
    order_matters = a.tag in ("gateKS", "ComponentType", "Dynamics") or a.get("type") == "gateKS"
    mine, theirs = (
        item.children if order_matters else sorted(item.children, key=lambda c: c.tag) for item in (a, b)
    )
    return all(map(_says_the_same, mine, theirs))
