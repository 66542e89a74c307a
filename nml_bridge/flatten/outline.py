"""The outline of a source: its elements and types, with a reference wherever the model holds a number.

`lift` fills the references in to write the model back as NeuroML. A reference names its unit only where the
source did not use the usual one.

>>> reference_to("E_na", units.VOLTAGE, "mV"), reference_to("E_na", units.VOLTAGE, "V")
('=E_na', '=E_na V')
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from nml_bridge.flatten.instantiate.components import Component
from nml_bridge.flatten.naming import identifier
from nml_bridge.formats.lems.borrowed import files_by_checksum
from nml_bridge.formats.lems.clashes import beside_core_types
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document
from nml_bridge.formats.lems.usage import needed_by
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Outline
from nml_bridge.model.units import Dimension

# By id() of an element and the name of its attribute: the text that stands there in the outline.
References = Mapping[tuple[int, str], str]
NO_UNIT = "1"


def reference_to(name: str, dimension: Dimension | None, unit: str) -> str:
    """Return the text for an attribute whose number is the model's `name`, and was written in `unit`."""
    is_usual = unit == usual_unit(dimension) or (not unit and dimension in (None, units.NONE))
    return f"={name}" if is_usual else f"={name} {unit or NO_UNIT}"


def usual_unit(dimension: Dimension | None) -> str:
    """Return the unit that is meant by a reference which names none."""
    return "degC" if dimension == units.TEMPERATURE else units.unit_name(dimension or units.NONE)


def outline_of(
    document: Document,
    used: Mapping[int, Component],
    target: Element,
    name: str,
    references: References,
    *,
    is_chosen: bool,
    is_one_segment: bool = False,
) -> Outline:
    """Make the outline of a document, with the `references` in place of its numbers.

    `used` has the components that were flattened, by id() of their top-level elements. Of a component that
    the user chose, only what it needs is kept, and of one segment only that segment.
    """
    # Flattening may have read a copy of an element, which still has the original's place in the file.
    places: dict[tuple[int, str], str] = {}
    for part in (part.element for component in used.values() for part in component.walk()):
        for attribute in (*part.attributes, "area"):
            if part.where and (id(part), attribute) in references:
                places.setdefault((id(part.where), attribute), references[id(part), attribute])

    def with_references(item: Element) -> Element:
        attributes = {key: _escape(text) for key, text in item.attributes.items()}
        for key in (*attributes, "area"):
            if held := references.get((id(item), key)) or places.get((id(item.where), key)):
                attributes[key] = held
        return Element(
            item.tag, attributes, tuple(map(with_references, item.children)), item.text, item.where
        )

    def as_converted(item: Element) -> Element:
        return used[id(item)].element if is_one_segment and id(item) in used else item

    # A simulation may only wrap what one NeuroML file holds.
    others = [document.root_of(part.element) for part in used.values() if part.element.id != target.id]
    is_wrapper = (
        others and all(root is others[0] for root in others) and document.root_of(target).tag == "Lems"
    )
    root = others[0] if is_wrapper else document.root_of(target)
    if document.root.tag == "neuroml" and not is_chosen:
        root = document.root
    elements = beside_core_types(
        document, (with_references(as_converted(item)) for item in document.elements)
    )
    if is_chosen:
        elements = needed_by([item for item in elements if item.where is target.where], elements)
    return Outline(
        _make_root(root, name, map(with_references, root.all(*DESCRIPTIVE_TAGS)), elements),
        target.id,
        borrowed={} if is_chosen else files_by_checksum(document.borrowed),
    )


def with_everything(outline: Outline | None, document: Document, name: str) -> Outline:
    """Put the rest of a document around the outline of one component, or of none."""
    whole = outline_of(document, {}, Element(""), name, {}, is_chosen=False)
    if outline is None:
        return whole
    known = {id(item.where): item for item in outline.document.children}
    children = (known.get(id(item.where), item) for item in whole.document.children)
    return replace(outline, document=whole.document.with_children(children), borrowed=whole.borrowed)


def _escape(text: str) -> str:
    """Double a leading = in the source's own text, so that it is not taken for a reference."""
    return f"={text}" if text.startswith("=") else text


def _make_root(root: Element, name: str, notes: Iterable[Element], elements: Iterable[Element]) -> Element:
    attributes = {**(root.attributes if root.tag == "neuroml" else {}), "id": root.id or identifier(name)}
    return Element("neuroml", attributes, (*notes, *elements))
