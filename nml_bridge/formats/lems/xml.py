"""Converting between XML text and Element trees. Nothing external is ever fetched.

An <annotation>, and <notes> with markup inside, are kept as XML text and not as children.

>>> root = parse_xml('<neuroml xmlns="urn:any">\\n<!-- a cell --><iafCell id="a"/></neuroml>', "a.nml")
>>> [(child.tag, child.id, str(child.where)) for child in root.children]
[('iafCell', 'a', 'a.nml:2')]
"""

from __future__ import annotations

import re
import textwrap
from typing import Any

from lxml import etree

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.lems.printing import with_line_breaks
from nml_bridge.model.element import Element

_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*\?>")
_MARKED_UP_NOTES = re.compile(r"<notes[ >].*(</notes>|/>)", re.DOTALL)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def parse_xml(text: str, file: str) -> Element:
    """Return a document's root, without namespaces, comments or attributes of other namespaces."""
    return _from_lxml(_parse(text, file), file, 0)


def _parse(text: str, file: str) -> Any:
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True
    )
    try:
        root: Any = etree.fromstring(_DECLARATION.sub(r"\1", text).encode("utf-8", "replace"), parser)
    except etree.XMLSyntaxError as error:
        cause = re.sub(r", line \d+, column \d+$", "", str(error.msg)).strip()
        cut_off = (error.lineno or 0) >= text.rstrip().count("\n") + 1 and "Extra content" not in cause
        hint = "is the file cut off?" if cut_off else ""
        raise BridgeError(f"not well-formed XML: {cause}", Location(file, error.lineno), hint) from None
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is not None and any(True for _ in declarations.iterentities()):
        line = text[: text.find("<!ENTITY")].count("\n") + 1
        raise BridgeError(
            "XML entity declarations are refused", Location(file, line), "write the text in place"
        )
    return root


def _from_lxml(node: Any, file: str, depth: int) -> Element:
    tag, where = node.tag.rpartition("}")[2], Location(file, node.sourceline)
    if depth > limits.NESTING:
        raise BridgeError(f"elements nest deeper than the limit of {limits.NESTING}", where)
    if len(node.attrib) > limits.XML_ATTRIBUTES:
        raise BridgeError(f"<{tag}> has more than the limit of {limits.XML_ATTRIBUTES} attributes", where)
    if tag == "annotation" or (tag == "notes" and (node.attrib or node.find("*") is not None)):
        return Element(tag, text=_serialise_markup(node, tag), where=where)
    if tag == "notes":
        return Element(tag, text=_dedent("".join(node.itertext())), where=where)
    attributes = {name: value.strip() for name, value in node.items() if not name.startswith("{")}
    children = tuple(_from_lxml(child, file, depth + 1) for child in node if isinstance(child.tag, str))
    return Element(tag, attributes, children, (node.text or "").strip(), where)


def _dedent(text: str) -> str:
    first, _, rest = text.strip().partition("\n")
    return "\n".join(line.rstrip() for line in [first, *textwrap.dedent(rest).splitlines()])


def _serialise_markup(node: Any, name: str) -> str:
    """Return an element as text with only its own namespaces, so that it reads the same in any document."""
    own = node.tag.removesuffix(name)

    def trim(text: str | None) -> str | None:
        return text if name == "notes" else (text or "").strip() or None

    def copy(source: Any, parent: Any) -> Any:
        prefixes = {prefix: uri for prefix, uri in source.nsmap.items() if prefix and f"{{{uri}}}" != own}
        tag = source.tag.removeprefix(own)
        if parent is None:
            made = etree.Element(tag, dict(source.items()))
        else:
            made = etree.SubElement(parent, tag, dict(source.items()), prefixes)
            made.tail = trim(source.tail)
        made.text = trim(source.text)
        for child in source.iterchildren("*"):
            copy(child, made)
        return made

    root = copy(node, None)
    etree.cleanup_namespaces(root)
    return etree.tostring(root, encoding="unicode", pretty_print=True).strip()


def to_lxml(item: Element) -> Any:
    """Convert an Element to lxml's tree. Characters that XML forbids become spaces."""
    if item.tag == "annotation" or (item.tag == "notes" and _MARKED_UP_NOTES.fullmatch(item.text)):
        node = _parse(item.text or "<annotation/>", f"<{item.tag}> in the outline")
        if node.tag != item.tag:
            raise BridgeError("an annotation must be one <annotation> element", item.where)
        return node
    try:
        node = etree.Element(item.tag, {name: _NOT_XML.sub(" ", v) for name, v in item.attributes.items()})
    except ValueError as error:
        raise BridgeError(f"{item.label} cannot be written as XML: {error}", item.where) from None
    node.text = _NOT_XML.sub(" ", item.text) or None
    node.extend(map(to_lxml, item.children))
    return node


def to_fragment(item: Element, indent: str) -> str:
    """Return an element as indented XML, without a declaration."""
    node = to_lxml(item)
    etree.indent(node, space=indent)
    return with_line_breaks(etree.tostring(node, encoding="unicode"))


def to_xml(root: Element, namespace: str = "", schema: str = "") -> str:
    """Return the text of a whole XML file."""
    text = to_fragment(root, "    ")
    if namespace:
        declarations = (
            f' xmlns="{namespace}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
            f' xsi:schemaLocation="{namespace} {schema}"'
        )
        text = text.replace(f"<{root.tag}", f"<{root.tag}{declarations}", 1)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
