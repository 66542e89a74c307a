"""Writing the `nml_bridge` block: recorded outputs, origins and the source's outline."""

from __future__ import annotations

from typing import Any

from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.emitter import Inline, number_if_exact
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel, OutputFile
from nml_bridge.model.variables import Derived, Event, State


def block_data(model: FlatModel) -> dict[str, Any]:
    traced: dict[str, Derived | State | Event] = {**model.derived, **model.states, **model.events}
    data = {
        "seed": model.settings.seed,
        "outputs": [_output_data(file) for file in model.outputs] or None,
        "origins": {name: traced[name].origin for name in sorted(traced) if traced[name].origin} or None,
        "target": model.outline and model.outline.target,
        "abridged": (model.outline and model.outline.abridged) or None,
        "borrowed": (model.outline and dict(model.outline.borrowed)) or None,
        "former_names": (model.outline and dict(model.outline.former_names)) or None,
        "former_units": (model.outline and dict(model.outline.former_units)) or None,
        "row_checksums": (model.outline and dict(model.outline.row_checksums)) or None,
        "outline": model.outline and _element_data(model.outline.document),
        # Last, so that a file which is cut off inside the block is noticed.
        "format_version": keys.FORMAT_VERSION,
    }
    return {key: value for key, value in data.items() if value is not None}


def _output_data(file: OutputFile) -> dict[str, Any]:
    columns = [
        Inline(id=c.id, name=c.name, **{k: v for k, v in (("origin", c.origin), ("port", c.port)) if v})
        for c in file.columns
    ]
    event_format = {"event_format": file.event_format} if file.event_format else {}
    return {"id": file.id, "file": file.file_name, **event_format, "columns": columns}


def _element_data(element: Element) -> dict[str, Any]:
    tag = f"<{element.tag}>" if element.tag in keys.ELEMENT_PARTS else element.tag
    attributes = Inline({name: number_if_exact(value) for name, value in element.attributes.items()})
    data: dict[str, Any] = {tag: attributes}
    if element.text:
        data["text" if attributes else tag] = element.text
    if element.children:
        data["children"] = [_element_data(child) for child in element.children]
    return data
