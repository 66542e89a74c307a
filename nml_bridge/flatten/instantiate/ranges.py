"""Refusing values that LEMS accepts but no model can be meant to have, such as a capacitance of zero."""

from __future__ import annotations

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.types import ComponentType, Quantity
from nml_bridge.model import units

_CAPACITANCES = (units.CAPACITANCE, units.CAPACITANCE.per(units.AREA))
# Attributes of core types by which a formula divides, whatever the step.
_DIVISORS = (
    *("scale", "scalingVolt", "scalingConc", "delta", "simpleSeriesResistance", "shellThickness"),
    *("decayConstant", "v_scaling", "tauRec", "tauFac", "tau_syn"),
)


def check_range(kind: ComponentType, name: str, quantity: Quantity, text: str) -> None:
    """Refuse an impossible value for an attribute of a type. `text` is the value as it was written."""
    if quantity.dimension in _CAPACITANCES and name in ("C", "value") and quantity.value <= 0:
        raise BridgeError(f"a capacitance must be greater than zero, not {text}")
    if (
        name in ("temperature", "experimentalTemp")
        and quantity.dimension == units.TEMPERATURE
        and quantity.value <= 0
    ):
        raise BridgeError(f"'{text}' is not above absolute zero")
    if kind.is_core and name in ("q10Factor", "fixedQ10") and quantity.value <= 0:
        raise BridgeError(f"it must be greater than zero, not {text}")
    divides = name in _DIVISORS or (name == "period" and kind.is_a("sineGenerator", "sineGeneratorDL"))
    if kind.is_core and divides and quantity.value == 0:
        raise BridgeError(f"it cannot be {text}, since a formula divides by it")
    if kind.is_core and name == "instances" and quantity.value < 0:
        raise BridgeError(f"it cannot be {text}")
