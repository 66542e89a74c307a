"""Which parameters stand for what a model takes from outside, and so are free when it is compared."""

from __future__ import annotations

import math
from collections.abc import Collection

from nml_bridge.biophysics.roles import DEFAULTS, INJECTED, WEIGHT
from nml_bridge.harness.clamp import OF_PEER
from nml_bridge.model.element import Element, reference
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.units import NONE

# At its usual value each of these changes nothing, so a model without it is not thereby another.
NEUTRAL = (INJECTED, WEIGHT, "vShift")
# A whole model may state these, and they would still be external inputs.
_ALWAYS = (TEMPERATURE, INJECTED)


def assumed_inputs(model: FlatModel) -> list[str]:
    """List the parameters for which a part alone has only a stand-in, which its author never chose."""
    usual = [n for n in model.parameters if n in (*DEFAULTS, *NEUTRAL) or n.endswith(OF_PEER)]
    if model.outline is None:
        return usual if {"v", "iCa"} & model.parameters.keys() else []
    parts = model.outline.document.walk()
    stated = {reference(part, attribute) for part in parts for attribute in part.attributes}
    target = next((e for e in model.outline.document.children if e.id == model.outline.target), Element(""))
    is_whole = any(part.tag == "network" for part in target.walk())
    return [] if is_whole else [name for name in usual if name not in stated]


def external_inputs_of(model: FlatModel) -> list[str]:
    """List the assumed inputs, and the temperature and injected current that a model may state itself."""
    return list(
        dict.fromkeys([*assumed_inputs(model), *(name for name in _ALWAYS if name in model.parameters)])
    )


def stand_ins(model: FlatModel, name: str, other: FlatModel, taken: Collection[str]) -> list[str]:
    """List the other model's parameters that may be this one under a name of their own."""
    own = model.parameters[name]
    return [
        candidate
        for candidate, parameter in other.parameters.items()
        if candidate not in taken
        and candidate not in model.parameters
        and (parameter.dimension or NONE) in (own.dimension, NONE)
        and math.isclose(parameter.coherent, own.coherent, rel_tol=1e-9)
    ]
