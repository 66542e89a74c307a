"""What both ways out to Python start from: equations without sets and without chance."""

from __future__ import annotations

from nml_bridge.errors import BridgeError, listed
from nml_bridge.model.expr import uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.sets.unrolling import unroll_sets


def plain_equations(model: FlatModel) -> FlatModel:
    """Write out the members of each set, and refuse a model that draws random numbers."""
    drawing = [n for n, item in model.equations.items() if any(uses(e, "random") for e in item.expressions())]
    if drawing:
        raise BridgeError(
            f"a random draw is no function of the time and the states, and there is one in {listed(drawing)}",
            model.equations[drawing[0]].where,
            "replace it with a parameter, or take one cell with --component",
        )
    return unroll_sets(model)
