"""Starting each state where NEURON's initialisation left it.

The formula of an INITIAL block is kept if it gives NEURON's values, because it goes on holding when a
parameter is edited. A script may have overruled it, and then the values themselves are kept.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nml_bridge.model.flat import FlatModel
from nml_bridge.sets.evaluation import Evaluation

_RELATIVE, _ABSOLUTE = 1e-9, 1e-30


@np.errstate(all="ignore")
def overruled_starts(model: FlatModel, found: Mapping[str, Sequence[float]]) -> list[str]:
    """List the states whose initial formula does not give the values that were `found` in NEURON."""
    values = {name: np.array(column) for name, column in found.items()}
    evaluation = Evaluation(model, states=values)
    return [
        name
        for name, column in values.items()
        if not np.allclose(
            evaluation.of(model.states[name].initial, model.set_of(name)), column, _RELATIVE, _ABSOLUTE
        )
    ]
