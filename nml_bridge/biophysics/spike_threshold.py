"""The level at which a NeuroML cell says that it spikes.

Where nothing listens to the spike, no equation uses that level, so it is read from the outline.
"""

from __future__ import annotations

import re

from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import lineage, variable_of


def stated_thresholds(model: FlatModel, potential: str, cell_id: str = "") -> list[float]:
    """List the distinct thresholds, in mV, that the cell of a potential states. Its groups may differ.

    In a set with several components, `cell_id` must say which it is.
    """
    state = model.states.get(variable_of(potential))
    if model.outline is None or state is None or state.origin.rpartition("/")[2] != "v":
        return []
    document = model.outline.document
    by_id = {item.id: item for item in document.children}
    # The population heads the path of the potential, or that of a set which it is over.
    origins = [state.origin, *(model.sets[name].origin for name in lineage(model.sets, state.over))]
    heads = [re.split(r"[\[/ ,]", origin)[0] for origin in origins]
    populations = {p.id: p for network in document.all("network") for p in network.all("population")}
    cell_id = cell_id or next(
        (populations[h].get("component") for h in heads if h in populations), model.outline.target
    )
    if cell_id not in by_id:
        return []
    cell = by_id[cell_id]
    if "pointCellCondBased" in cell.tag:
        return _values(model, potential, cell, "thresh")
    properties = by_id.get(cell.get("biophysicalProperties"), cell)
    stated = [item for item in properties.walk() if item.tag == "spikeThresh"]
    return sorted({value for item in stated for value in _values(model, potential, item, "value")})


def _values(model: FlatModel, potential: str, item: Element, attribute: str) -> list[float]:
    """Read an attribute of the outline, which holds a number or refers to a parameter."""
    if name := reference(item, attribute):
        import numpy as np

        parameter = model.parameters.get(name)
        if parameter is None:
            return []
        values, layout = np.atleast_1d(model.layout.values(parameter)), model.layout
        over, place = model.set_of(potential), potential.partition("@")[2]
        if len(values) > 1 and place and over and over == parameter.over:  # only those of its own cell
            size = layout.cable(over).size if layout.is_spatial(over) else 1
            values = values.reshape(-1, size)[layout.member(over, place).number // size]
        return list(np.unique(values).tolist())
    text = item.get(attribute)
    return [units.coherent_value(text, units.VOLTAGE, "the spike threshold")] if text else []
