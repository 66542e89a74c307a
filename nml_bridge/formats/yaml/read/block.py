"""Reading the `nml_bridge` block: recorded outputs, origins and the source's outline."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge import limits
from nml_bridge.files import relative_output_name
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.node_reader import Fields, NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Column, FlatModel, Outline, OutputFile
from nml_bridge.model.sets import variable_of
from nml_bridge.model.variables import Derived, Event, State
from nml_bridge.sets.checks import check_column

_Traced = TypeVar("_Traced", Derived, State, Event)

_XML_NAME = re.compile(r"(\{[^{}\s]+\})?[^\W\d][\w.-]*(:[^\W\d][\w.-]*)?")
_EVENT_FORMATS = ("TIME_ID", "ID_TIME")


def check_version(reader: NodeReader, block: YamlNode) -> None:
    """Refuse a missing or unknown format version, first of all, since a later format may differ anywhere."""
    given = reader.mapping(block, f"'{keys.BLOCK}'").get("format_version")
    if given is None or given.is_null:
        hint = f"is the file cut off? The block ends with 'format_version: {keys.FORMAT_VERSION}'"
        raise reader.error(block, f"the '{keys.BLOCK}' block has no 'format_version'", hint)
    version = reader.integer(given, "the format version")
    if version > keys.FORMAT_VERSION:
        cause = f"format version {version} is newer than this release reads, which is {keys.FORMAT_VERSION}"
        raise reader.error(given, cause, "upgrade nml_bridge")
    if version < 1:
        raise reader.error(given, f"there is no format version {version}")


def with_block(reader: NodeReader, block: YamlNode, model: FlatModel) -> FlatModel:
    """Add the block's seed, origins, outline and outputs to the model.

    Origins and the outline may name what an edit has removed; an output column may not.
    """
    fields = reader.fields(block, keys.BRIDGE, f"the '{keys.BLOCK}' block")
    with reader.attempt(block):
        if "seed" in fields:
            seed = reader.integer(fields["seed"], "the seed")
            model = replace(model, settings=replace(model.settings, seed=seed))
    with reader.attempt(block):
        origins = _texts(reader, fields, "origins", "an origin")
        model = replace(
            model,
            derived=_with_origins(model.derived, origins),
            states=_with_origins(model.states, origins),
            events=_with_origins(model.events, origins),
        )
    with reader.attempt(block):
        if "outline" in fields:
            target = reader.text(reader.required(fields, "target", block, "the block"), "the target")
            is_abridged = reader.integer(fields["format_version"], "the format version") == 1 or (
                "abridged" in fields and reader.flag(fields["abridged"], "'abridged'")
            )
            outline = Outline(
                _read_element(reader, fields["outline"], 0),
                target,
                is_abridged,
                borrowed=_texts(reader, fields, "borrowed", "a file's name"),
                former_names=_texts(reader, fields, "former_names", "a name"),
                former_units=_texts(reader, fields, "former_units", "a unit"),
                row_checksums=_texts(reader, fields, "row_checksums", "a checksum"),
            )
            model = replace(model, outline=outline)
    outputs = []
    for node in reader.items(fields.get("outputs")):
        with reader.attempt(node):
            outputs.append(_read_output(reader, node, model))
    return replace(model, outputs=tuple(outputs))


def _with_origins(items: Mapping[str, _Traced], origins: Mapping[str, str]) -> dict[str, _Traced]:
    return {name: replace(item, origin=origins.get(name, "")) for name, item in items.items()}


def _texts(reader: NodeReader, fields: Fields, key: str, each: str) -> dict[str, str]:
    given = reader.mapping(fields.get(key), f"'{key}'")
    return {name: reader.text(node, each) for name, node in given.items()}


def _optional_text(reader: NodeReader, fields: Fields, key: str, default: str = "") -> str:
    return reader.text(fields[key], f"'{key}'") if key in fields else default


def _read_output(reader: NodeReader, node: YamlNode, model: FlatModel) -> OutputFile:
    fields = reader.fields(node, keys.OUTPUT, "an output")
    file_name = reader.text(reader.required(fields, "file", node, "this output"), "an output's file")
    with reader.attempt(node):
        relative_output_name(file_name, reader.at(fields["file"]))
    event_format = _optional_text(reader, fields, "event_format") or None
    if event_format and event_format not in _EVENT_FORMATS:
        reader.report(fields["event_format"], f"event_format must be {' or '.join(_EVENT_FORMATS)}")
    variables = {"t", *model.parameters, *model.derived, *model.states}
    kind, known = ("event", set(model.events)) if event_format else ("variable", variables)
    columns = []
    for entry in reader.items(fields.get("columns")):
        column = reader.fields(entry, keys.COLUMN, "a column", shorthand="name")
        name = reader.text(reader.required(column, "name", entry, "this column"), "a column's name")
        if variable_of(name) in known:
            with reader.attempt(entry):
                check_column(model, name)
        else:
            hint = reader.nearest(name, known) or f"if you renamed or removed the {kind}, do so here too"
            reader.report(entry, f"the output '{file_name}' records the unknown {kind} '{name[:80]}'", hint)
        origin, port = (_optional_text(reader, column, key) for key in ("origin", "port"))
        columns.append(Column(_optional_text(reader, column, "id", name), name, origin, port))
    identifier = _optional_text(
        reader, fields, "id", re.sub(r"\W", "_", f"output_{file_name}", flags=re.ASCII)
    )
    return OutputFile(identifier, file_name, tuple(columns), event_format)


def _read_element(reader: NodeReader, node: YamlNode, depth: int) -> Element:
    if depth > limits.NESTING:
        raise reader.error(node, f"the outline is nested deeper than the limit of {limits.NESTING}")
    entry = reader.mapping(node, "an element of the outline")
    tags = [key for key in entry if key not in keys.ELEMENT_PARTS]
    if len(tags) != 1:
        raise reader.error(node, "an element of the outline has one tag, and may have 'children' and 'text'")
    tag, content = tags[0].strip("<>"), entry[tags[0]]
    text, attributes = _optional_text(reader, entry, "text"), {}
    if isinstance(content.value, str) and not content.is_null:
        text = content.value
    else:
        given = reader.mapping(content, f"the attributes of '{tag}'")
        attributes = {name: reader.text(value, f"the attribute '{name}'") for name, value in given.items()}
    for name in (tag, *attributes):
        if not _XML_NAME.fullmatch(name):
            reader.report(content, f"'{name[:80]}' cannot be a name in XML")
    children = tuple(_read_element(reader, child, depth + 1) for child in reader.items(entry.get("children")))
    return Element(tag, attributes, children, text, reader.at(content))
