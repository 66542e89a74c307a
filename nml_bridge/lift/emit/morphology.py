"""The morphology of a lifted cell, whose area turns the model's totals back into densities."""

from __future__ import annotations

import math

from nml_bridge.biophysics.scope import NEUROML_PI
from nml_bridge.flatten.area import surface_area
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.model.element import Element, element
from nml_bridge.model.printing import number_text

_USUAL_CAPACITANCE = 0.01  # pF/um2, which is 1 uF/cm2


def morphology_for(
    draft: Draft, cell: Element, capacitance: float, specific: float | None = None
) -> tuple[Element, float]:
    """Return the cell's own morphology and its area, or else a sphere that has this capacitance.

    The sphere's membrane has the `specific` capacitance, or else 1 uF/cm2.
    """
    morphology = cell.first("morphology")
    if morphology is None:
        specific = specific or _USUAL_CAPACITANCE
        area = capacitance / specific
        diameter = math.sqrt(area / NEUROML_PI)
        draft.notices.append(
            f"the model has no morphology, so the cell is a sphere of diameter {diameter:.6g} um"
            f" at {specific / _USUAL_CAPACITANCE:.6g} uF/cm2"
        )
        return _sphere(diameter), area
    return morphology, surface_area(morphology)


def _sphere(diameter: float) -> Element:
    point = {"x": "0", "y": "0", "z": "0", "diameter": number_text(float(f"{diameter:.15g}"))}
    soma = element("segment", Element("proximal", point), Element("distal", point), id="0", name="soma")
    group = element("segmentGroup", element("member", segment="0"), id="soma_group")
    return element("morphology", soma, group, id="morphology")
