"""libNeuroML's objects to XML and back. This is the only module that imports libNeuroML.

Its reader drops, without a word, each element and attribute that the schema does not have, and so those of
custom types. What it built is therefore compared with the XML.
"""

from __future__ import annotations

import atexit
import hashlib
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from nml_bridge.errors import BridgeError, listed
from nml_bridge.files import write_text
from nml_bridge.formats.lems.read.includes import Loader
from nml_bridge.formats.lems.read.missing_includes import MissingIncludes
from nml_bridge.formats.lems.usage import key_of, needed_by
from nml_bridge.formats.lems.xml import parse_xml, to_xml
from nml_bridge.model.element import Element

_NAMESPACE = "http://www.neuroml.org/schema/neuroml2"
_SCHEMA = "https://raw.github.com/NeuroML/NeuroML2/development/Schemas/NeuroML2/NeuroML_v2.3.xsd"


def write_object(given: Any) -> tuple[Path, list[str]]:
    """Write a document, or one of its parts, as a NeuroML file. Return its path, and notices.

    The file lasts until Python ends, so that the line which a message names can be looked at. The object has
    no folder, so its includes are relative to the working directory, and missing ones are looked for there.
    """
    root = _root_for(given)
    root = root.with_children(_with_absolute_path(item) for item in root.children)
    path = _write_root(root)
    missing = MissingIncludes(Loader(path, packed=True).elements, Path.cwd())
    if missing.elements:
        path = _write_root(root.with_children([*root.children, *missing.elements]))
    return path, missing.notices


def _root_for(given: Any) -> Element:
    """Return a document's XML. A part gets a document around it, with what it uses of the one it is from."""
    import neuroml

    if isinstance(given, neuroml.NeuroMLDocument):
        return _export(given)
    alone, kind = neuroml.NeuroMLDocument(id=getattr(given, "id", None)), type(given).__name__
    lists = [spec.get_name() for spec in alone.member_data_items_ if spec.get_data_type() == kind]
    if not lists:
        hint = "give a document, or what stands directly in one, such as a cell or a channel"
        raise BridgeError(f"libNeuroML's {kind} is no model by itself", hint=hint)
    getattr(alone, lists[0]).append(given)
    root = _export(alone)
    if isinstance(parent := getattr(given, "parent_object_", None), neuroml.NeuroMLDocument):
        whole, own = _export(parent), key_of(root.children[0])
        used = needed_by(root.children, [item for item in whole.children if key_of(item) != own])
        root = root.with_children([*whole.all("include"), *used, *root.children])
    return root


def _export(document: Any) -> Element:
    stream = io.StringIO()
    try:
        document.export(stream, 0, name_="neuroml", namespacedef_=f'xmlns="{_NAMESPACE}"')
    except (AttributeError, TypeError, ValueError) as error:
        hint = "its validate(recursive=True) may say where"
        raise BridgeError(f"libNeuroML cannot write this object as XML: {error}", hint=hint) from None
    return parse_xml(stream.getvalue(), "libNeuroML's XML")


def _with_absolute_path(item: Element) -> Element:
    if item.tag == "include" and Path(item.get("href")).is_file():
        return item.with_attributes(href=Path(item.get("href")).absolute().as_posix())
    return item


@cache
def _own_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="nml_bridge_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _write_root(root: Element) -> Path:
    """Each text gets a folder of its own, so that nothing is ever found beside it."""
    text, name = to_xml(root, _NAMESPACE, _SCHEMA), re.sub(r"\W", "_", root.id[:50]) or "model"
    path = _own_folder() / hashlib.sha256(text.encode()).hexdigest()[:16] / f"{name}.nml"
    write_text(path, text)
    return path


def read_document(text: str) -> Any:
    """Return NeuroML as a NeuroMLDocument, or refuse if that would lack any part of it."""
    from neuroml.nml.nml import GDSParseError, parseString

    hint = "to_neuroml writes all of it as XML"
    try:
        document = parseString(_with_known_tags(text).encode(), silence=True, print_warnings=False)
    except (GDSParseError, ValueError) as error:
        raise BridgeError(f"libNeuroML cannot read this model: {error}", hint=hint) from None
    if dropped := list(dict.fromkeys(_dropped_from(document))):
        raise BridgeError(f"libNeuroML would drop {listed(dropped)}", hint=hint)
    return document


def _with_known_tags(text: str) -> str:
    """Respell <ionChannelPassive>, which LEMS has and the schema lacks, as the <ionChannel> that it is."""
    text = re.sub(r"<ionChannelPassive\b(?![^>]*\stype=)", '<ionChannel type="ionChannelPassive"', text)
    return re.sub(r"(</?)ionChannelPassive\b", r"\1ionChannel", text)


def _dropped_from(built: Any) -> Iterator[str]:
    """Name each attribute and child of an object's XML element that the object does not hold."""
    node = built.gds_elementtree_node_
    fields = {
        name: value
        for name, value in vars(built).items()
        if value is not None and name != "parent_object_" and not name.startswith("gds_")
    }
    # libNeuroML spells `condDensity` as `cond_density`, `segment` as `segments`, and adds `_attr` at a clash.
    plain = (name for name, value in fields.items() if not isinstance(value, list))
    held = {_without_spelling(name.removesuffix("_attr")) for name in plain}
    for attribute in node.attrib:
        if not attribute.startswith("{") and _without_spelling(attribute) not in held:
            yield f"the attribute '{attribute}' of {_label(node)}"
    values = [item for value in fields.values() for item in (value if isinstance(value, list) else [value])]
    children = {item.gds_elementtree_node_: item for item in values if hasattr(item, "gds_elementtree_node_")}
    for child in node.iterchildren("*"):
        if child.tag.rpartition("}")[2] in ("notes", "annotation"):
            continue
        yield from _dropped_from(children[child]) if child in children else [_label(child)]


def _without_spelling(name: str) -> str:
    return name.replace("_", "").lower().removesuffix("s")


def _label(node: Any) -> str:
    return Element(node.tag.rpartition("}")[2], dict(node.attrib)).label
