"""Flattening a file that may hold no one model: several independent parts, a morphology or types alone."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from nml_bridge.errors import listed
from nml_bridge.flatten import flatten_document, unpack_connections
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.outline import with_everything
from nml_bridge.flatten.target import NoTargetError, choose_target
from nml_bridge.formats.lems.morphology import read_morphology
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, load_document
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel

_WITHOUT_EQUATIONS = (
    *("morphology", "biophysicalProperties", "biophysicalProperties2CaPools"),
    *("intracellularProperties", "extracellularProperties"),
)


def flatten_whole_file(path: Path, temperature: float | None) -> FlatModel:
    """Flatten the first part of a file that has equations. The outline carries the others."""
    document = load_document(path, packed=True)
    try:
        candidates = [choose_target(document, None, one_cell=False).element]
        if _has_equations(document, candidates[0]):
            return flatten_document(document, temperature=temperature)
    except NoTargetError as error:
        candidates = list(error.candidates)
        if not any(document.elements):
            raise
    _check_morphologies(document)
    name = identifier(document.root.id or path.name.partition(".")[0])
    chosen = next((item for item in candidates if _has_equations(document, item)), None)
    if chosen is None:
        notice = "the file holds no equations of a component, so the YAML only carries its elements"
        model = FlatModel(name, notices=(notice,), source_files=document.files, where=document.root.where)
    else:
        model = flatten_document(document, chosen.id, temperature=temperature)
        others = listed([item.id for item in candidates if item is not chosen])
        notice = (
            f"the equations are those of {chosen.label}, and the file's other parts ({others}) are carried"
            " as they are: choose another with --component ID"
        )
        model = replace(model, notices=(notice, *model.notices))
    return replace(model, outline=with_everything(model.outline, unpack_connections(document), name))


def _check_morphologies(document: Document) -> None:
    """Refuse a faulty morphology, even one that the outline only carries."""
    for item in document.root.children:
        for shape in (item, *item.all("morphology")):
            if shape.tag == "morphology" and len(shape.all("segment")) > 1:
                read_morphology(shape).cable  # noqa: B018


def _has_equations(document: Document, item: Element) -> bool:
    kind = document.type_of(item)
    if kind.is_core and kind.is_a("cell"):
        return any(item.get(tag) or item.first(tag) for tag in _WITHOUT_EQUATIONS[1:3])
    if kind.is_core and kind.is_a("network"):
        return any(child.tag not in (*DESCRIPTIVE_TAGS, "space", "region") for child in item.children)
    return item.tag not in _WITHOUT_EQUATIONS
