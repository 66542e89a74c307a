"""A cell's resting potential, input resistance and membrane time constant, from its Jacobian at rest."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.biophysics.stimuli import remove_stimuli
from nml_bridge.model.expr import Name, add, div
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import CURRENT, Dimension
from nml_bridge.model.variables import State
from nml_bridge.sets.members import at_roots
from nml_bridge.simulate.resting.rest import LAST_STEP, Rest
from nml_bridge.simulate.trace import Array

_MOST_POTENTIALS, _ITERATIONS = 3, 300


class Passive(NamedTuple):
    """The passive properties at one membrane potential, in coherent units.

    `resistance` is the steady change for a small current, once the gates have followed; `current` is that
    current's dimension. `time_constant` is the membrane's slowest, with every other state held at rest.
    """

    name: str
    potential: float
    resistance: float | None
    current: Dimension | None
    time_constant: float | None


def passive_properties(model: FlatModel) -> list[Passive]:
    """Return the properties at each of a cell's potentials. Raises if there is no stable rest.

    A network, or a part without a membrane, has none.
    """
    found, layout = membrane_potentials(model), model.layout
    overs = [model.set_of(name) for name in found]
    cells = sum(
        layout.cells(over) if over and layout.is_spatial(over) else layout.size(over) for over in overs
    )
    if cells != len(found) or not 0 < cells <= _MOST_POTENTIALS:
        return []
    model, currents = remove_stimuli(model, found)[0], dict[str, Dimension | None]()
    for name in found:
        model, currents[name] = _with_probe(model, name)
    rest, roots = Rest(model, found), {root.partition("@")[0]: root for root in at_roots(model)}
    # A conserved total makes the Jacobian singular, so the step stays finite. A second solve, as in iterative
    # refinement, takes out the error that this makes.
    solve, results = rest.solver(LAST_STEP, rest.jacobian), []
    for name, current in currents.items():
        place = roots.get(name, name)
        member = (
            layout.member(model.set_of(name) or "", place.partition("@")[2]).number if name in roots else 0
        )
        here, resistance = rest.system.slices[name].start + member, None
        if current:
            push = rest.jacobian[:, rest.system.slices[_probe(name)].start + member].toarray().ravel()
            response = solve(push)
            response = solve(push + rest.mass @ response / LAST_STEP)
            resistance = float(response[here] * np.sign(push[here])) or None
        tau = _time_constant(rest, here)
        results.append(Passive(place, float(rest.x[here]), resistance, current, tau))
    return results


def _probe(potential: str) -> str:
    return f"current into {potential}"


def _with_probe(model: FlatModel, potential: str) -> tuple[FlatModel, Dimension | None]:
    """Add a current that stays zero to the membrane equation, so that the Jacobian has the response to it.

    It is a whole current if the equation has any, and else a density. Its dimension is returned too.
    """
    capacitance = MembraneEquation(model, potential).capacitance(preferred=CURRENT)
    if capacitance is None or capacitance.current is None:
        return model, None
    state = model.states[potential]
    derivative = add(state.derivative, div(Name(_probe(potential)), capacitance.factor))
    states = {potential: replace(state, derivative=derivative), _probe(potential): State(over=state.over)}
    return replace(model, states={**model.states, **states}), capacitance.current


def _time_constant(rest: Rest, here: int) -> float | None:
    """Find the slowest time constant by inverse iteration on the potentials alone, from a charge `here`."""
    chosen = np.flatnonzero(rest.is_potential)
    weights = rest.system.is_dynamic[chosen]
    try:
        solve = splu(-rest.jacobian[chosen][:, chosen].tocsc()).solve
    except RuntimeError:  # nothing leaks
        return None
    shape: Array = (chosen == here).astype(float)
    for _ in range(_ITERATIONS):
        following = solve(shape * weights)
        tau = float(following @ shape / (shape @ shape))
        shape = following / np.abs(following).max()
    return tau if tau > 0 else None
