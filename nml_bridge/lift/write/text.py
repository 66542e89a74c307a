"""A draft as NeuroML text: through libNeuroML, except for the elements that it would alter or drop."""

from __future__ import annotations

import contextlib
import io
import warnings

from nml_bridge.lems.identifiers import plain_identifier
from nml_bridge.lems.xml import parse_xml, to_lxml, to_xml
from nml_bridge.lift.write.draft import Draft
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel

_NAMESPACE = "http://www.neuroml.org/schema/neuroml2"
_SCHEMA = "https://raw.github.com/NeuroML/NeuroML2/development/Schemas/NeuroML2/NeuroML_v2.3.1.xsd"


def neuroml_text(draft: Draft) -> str:
    from neuroml import NeuroMLDocument

    hints, model = draft.hints, draft.hints.model
    # libNeuroML lists a document's members in the schema's order.
    tags = [member.get_child_attrs()["name"] for member in NeuroMLDocument.member_data_items_]
    rank = {tag: 2 * position for position, tag in enumerate(tags)}
    first, before_networks = -1, rank["network"] - 1
    rank |= {"Dimension": first, "Unit": first}
    own_units = [
        item for item in hints.document.all("Dimension", "Unit") if item not in draft.elements.values()
    ]
    earlier = {name: position for position, name in enumerate(hints.components)}
    items = sorted(
        [*own_units, *draft.elements.values()],
        key=lambda item: (rank.get(item.tag, before_networks), earlier.get(item.id, len(earlier))),
    )
    own = [item.text for item in hints.document.all("notes")] if model.outline else _descriptions(model)
    text = "\n".join([*own, *(f"{name}: {remark}" for name, remark in draft.remarks.items() if remark)])
    notes = [Element("notes", text=text)] * bool(text or own) + hints.document.all("property", "annotation")
    identifier = hints.document.id or plain_identifier(model.name)
    return to_xml(
        Element("neuroml", {"id": identifier}, (*notes, *map(_through_library, items))), _NAMESPACE, _SCHEMA
    )


def _descriptions(model: FlatModel) -> list[str]:
    texts = [info.get(key) for info in (model.settings.info, model.info) for key in ("label", "description")]
    return list(
        dict.fromkeys(" ".join(text.split()) for text in texts if isinstance(text, str) and text.strip())
    )


def _through_library(item: Element) -> Element:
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
    return written[0] if len(written) == 1 and _says_the_same(item, written[0]) else item


def _says_the_same(a: Element, b: Element) -> bool:
    """Whether only the spelling of plain numbers differs, and the order of children of different kinds."""
    if (a.tag, a.text, a.attributes.keys(), len(a.children)) != (
        b.tag,
        b.text,
        b.attributes.keys(),
        len(b.children),
    ):
        return False
    order_matters = a.tag in ("gateKS", "ComponentType", "Dynamics") or a.get("type") == "gateKS"
    mine, theirs = (
        item.children if order_matters else sorted(item.children, key=lambda c: c.tag) for item in (a, b)
    )
    return all(_same_text(a.get(name), b.get(name)) for name in a.attributes) and all(
        map(_says_the_same, mine, theirs)
    )


def _same_text(a: str, b: str) -> bool:
    try:
        return a == b or float(a) == float(b)
    except ValueError:
        return False
