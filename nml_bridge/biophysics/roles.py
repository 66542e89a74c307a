"""What a cell or channel takes from outside, under NeuroML's names.

A variable's role is which of these it is.
"""

from __future__ import annotations

from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter, Symbol

V = Symbol("v", units.VOLTAGE)
TEMPERATURE = Symbol("temperature", units.TEMPERATURE)
V_SHIFT = Symbol("vShift", units.VOLTAGE)
# The concentrations of each ion that NeuroML can pool.
INSIDE = {"ca": Symbol("caConc", units.CONCENTRATION), "ca2": Symbol("caConc2", units.CONCENTRATION)}
OUTSIDE = {"ca": Symbol("caConcExt", units.CONCENTRATION), "ca2": Symbol("caConcExt2", units.CONCENTRATION)}

# In the model of a part alone, these are parameters.
INJECTED, WEIGHT, PEER_VOLTAGE = "I_ext", "weight", "v_peer"
# Hodgkin and Huxley's temperature, and usual resting values.
DEFAULTS = {
    "v": Parameter(-65.0, "mV"),
    "temperature": Parameter(6.3, "degC"),
    "caConc": Parameter(5e-5, "mM"),
    "caConcExt": Parameter(2.0, "mM"),
    "vShift": Parameter(0.0, "mV"),
    "iCa": Parameter(0.0, "pA"),
    "surfaceArea": Parameter(1000.0, "um2"),
    "initialConcentration": Parameter(5e-5, "mM"),
    "initialExtConcentration": Parameter(2.0, "mM"),
}

CURRENTS = (units.CURRENT, units.CURRENT.per(units.AREA))
CONDUCTANCES = (units.CONDUCTANCE, units.CONDUCTANCE.per(units.AREA))
CAPACITANCES = (units.CAPACITANCE, units.CAPACITANCE.per(units.AREA))


def is_voltage(model: FlatModel, name: str, value: float) -> bool:
    """Whether a quantity is in mV: by its unit, or without one, by a value that a resting potential has.

    A threshold or a reversal potential is one too. `potentials.py` says which are membrane potentials.
    """
    dimension = model.dimension_of(name)
    return dimension == units.VOLTAGE or (dimension in (None, units.NONE) and -120 <= value <= -30)
