"""A sweep's values for some members of a set, such as `g_na@soma`, as values for all of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nml_bridge.model.expr import Num
from nml_bridge.model.flat import FlatModel


def expand_to_members(model: FlatModel, varied: Mapping[str, Any]) -> tuple[FlatModel, Mapping[str, Any]]:
    """Return the model to lower, and the values that replace its own.

    Which members a name reaches is found by setting it with `FlatModel.set`, and seeing what changes.
    """
    if not any("@" in name for name in varied):
        return model, varied
    zeros = dict.fromkeys(varied, 0.0)
    base = model.set(zeros)

    def values(model: FlatModel, name: str) -> Any:
        return np.reshape(model.layout.values(model.parameters[name]), (-1, 1))

    given = {
        n: varied[n] for n, state in base.states.items() if n in varied and isinstance(state.initial, Num)
    }
    for name, by_run in varied.items():
        marked = model.set(zeros | {name: 1.0})
        for changed in (n for n, parameter in base.parameters.items() if marked.parameters[n] != parameter):
            before = values(base, changed)
            given[changed] = np.where(values(marked, changed) != before, by_run, given.get(changed, before))
    return base, given
