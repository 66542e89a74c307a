"""NeuroML has one temperature for a whole network. A model's may differ between its members."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Varying


def with_one_temperature(model: FlatModel) -> FlatModel:
    """Make a temperature that varies an ordinary parameter, and leave the name to its most usual value."""
    given = model.parameters.get(TEMPERATURE)
    if not isinstance(given, Varying):
        return model
    values = Counter(model.layout.written(given).tolist())
    usual = Parameter(max(values, key=values.__getitem__, default=0.0), given.unit, where=given.where)
    if len(values) > 1:
        model = model.renamed(
            {TEMPERATURE: fresh_name(f"{TEMPERATURE}_{given.over}", model.parameters, model.equations)}
        )
    return replace(model, parameters={**model.parameters, TEMPERATURE: usual})
