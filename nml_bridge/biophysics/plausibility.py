"""Values that can be computed with, but that no neuron has. They mostly come from a wrong unit or sign."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from nml_bridge.errors import Problem
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.model.varying import Varying

_CONDUCTANCE_DENSITY = units.CONDUCTANCE.per(units.AREA)
_BREAKDOWN = 500.0  # mV; no membrane holds more


def negative_density_notices(model: FlatModel) -> list[str]:
    """Warn of each conductance density that is negative anywhere.

    In one compartment it has become a total. The coupling of an adaptation current is in nS too, and may be
    negative, so there the name decides.
    """
    notices = []
    for name, parameter in model.parameters.items():
        is_total = parameter.dimension == units.CONDUCTANCE and name.startswith(("g", "G"))
        if is_total or parameter.dimension == _CONDUCTANCE_DENSITY:
            is_varying = isinstance(parameter, Varying)
            lowest = model.layout.written(parameter).min(initial=0) if is_varying else parameter.value
            if lowest < 0:
                cause = f"the conductance '{name}' is negative, down to {lowest:.4g} {parameter.unit}"
                notices.append(str(Problem(cause, hint="it drives the potential away from its reversal")))
    return notices


def runaway_notices(model: FlatModel, columns: Mapping[str, Any]) -> list[str]:
    """Warn of the first recorded membrane potential that leaves all physiological bounds."""
    extremes = {
        name: max(column.min(), column.max(), key=abs)
        for name, column in columns.items()
        if variable_of(name) in model.states and model.dimension_of(name) == units.VOLTAGE and len(column)
    }
    suspects = [name for name, extreme in extremes.items() if abs(extreme) > _BREAKDOWN]
    if not suspects:
        return []
    from nml_bridge.biophysics.potentials import membrane_potentials

    potentials = membrane_potentials(model)
    hint = "check the units of the currents and conductances"
    return [
        f"{name} reaches {extremes[name]:.3g} mV, which no membrane holds ({hint})"
        for name in suspects
        if variable_of(name) in potentials
    ][:1]
