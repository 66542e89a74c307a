"""The morphology of a lifted cell, whose area turns the model's totals back into densities."""

from __future__ import annotations

import math

from nml_bridge.flatten import surface_area
from nml_bridge.lift.recognise.scope import NEUROML_PI
from nml_bridge.lift.write.draft import Draft
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.printing import number_text

_USUAL_CAPACITANCE = 0.01  # 1 uF/cm2


def morphology_for(draft: Draft, cell: Element, capacitance: float) -> tuple[Element, float]:
    """The cell's own morphology and its area, or else a sphere that has this capacitance at 1 uF/cm2."""
    morphology = cell.first("morphology")
    if morphology is None:
        area = capacitance / _USUAL_CAPACITANCE
        diameter = math.sqrt(area / NEUROML_PI)
        draft.notices.append(
            f"the model has no morphology, so the cell is a sphere of diameter {diameter:.6g} um at 1 uF/cm2"
        )
        return _sphere(diameter), area
    area = surface_area(morphology)
    stated = draft.hints.value(cell, "area") or area
    if stated > 0 and not math.isclose(stated, area, rel_tol=1e-13):
        name = reference(cell, "area")
        draft.notices.append(
            f"the morphology of '{cell.id}' is scaled to the edited '{name}', {stated:g} um2"
        )
        return _scaled(morphology, math.sqrt(stated / area)), stated
    return morphology, area


def _sphere(diameter: float) -> Element:
    point = {"x": "0", "y": "0", "z": "0", "diameter": number_text(float(f"{diameter:.15g}"))}
    soma = element("segment", Element("proximal", point), Element("distal", point), id="0", name="soma")
    group = element("segmentGroup", element("member", segment="0"), id="soma_group")
    return element("morphology", soma, group, id="morphology")


def _scaled(item: Element, factor: float) -> Element:
    if item.tag in ("proximal", "distal"):
        return item.with_attributes(
            **{name: number_text(float(text) * factor) for name, text in item.attributes.items()}
        )
    return item.with_children(_scaled(child, factor) for child in item.children)
