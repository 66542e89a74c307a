"""Finding the resting state by pseudo-transient continuation, and testing that it is stable.

Linearised backward Euler steps of growing length lead from the initial state to a steady one. The first
follow the model's own course, and the last are almost Newton's method.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> leak = FlatModel("leak", states={"v": State(parse("(-70 - v)/10"), parse("-60"))})
>>> round(at_rest(leak).states["v"].initial.value, 6)
-70.0
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from nml_bridge.biophysics.potentials import HOW_TO_DECLARE, membrane_potentials
from nml_bridge.biophysics.stimuli import remove_stimuli
from nml_bridge.errors import BridgeError, listed
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import ZERO, Name, Num, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import unit_name
from nml_bridge.model.varying import Tabulated
from nml_bridge.simulate.resting.system import RestSystem
from nml_bridge.simulate.trace import Array

# In ms. A finite last step keeps what the equations conserve, such as the total of a kinetic scheme.
_FIRST_STEP, LAST_STEP = 0.05, 1e6
_MOST_STEPS, _LARGEST_MOVE, _MOST_DENSE = 300, 8.0, 400
_NEUTRAL = 1e-7  # per ms


class NoRestError(BridgeError):
    """The model has no stable rest. `cause` says what it does instead."""

    cause = ""


def at_rest(model: FlatModel) -> FlatModel:
    """Return a copy whose states start at rest. It keeps its stimuli, and its notices say which were off."""
    potentials = membrane_potentials(model)
    quiet, off = remove_stimuli(model, potentials)
    rest, states, parameters = Rest(quiet, potentials), dict(model.states), dict(model.parameters)
    for name in rest.moving:
        state, values = model.states[name], rest.x[rest.system.members(name)]
        key = fresh_name(f"{name}_at_rest", parameters, model.equations)
        if state.over:
            unit = state.dimension and unit_name(state.dimension)
            parameters[key] = Tabulated(unit=unit, over=state.over, column=values.tolist())
        states[name] = replace(state, initial=Name(key) if state.over else Num(float(values[0])))
    constant = [
        name
        for name in off
        if name in model.parameters and np.any(model.layout.values(model.parameters[name]))
    ]
    notices = [f"the resting state is that without {listed(constant)}"] if constant else []
    if not potentials and (unseen := remove_stimuli(model, rest.moving)[1]):
        notices.append(
            f"no state is seen to be a membrane potential, so the resting state is that with {listed(unseen)}"
            f" as at the start ({HOW_TO_DECLARE})"
        )
    return replace(model, states=states, parameters=parameters, notices=(*model.notices, *notices))


class Rest:
    """A model's stable steady state `x`, with the `jacobian` of `system` there. Raises if there is none.

    Clocks, and states that only events change, keep their initial values.
    """

    @np.errstate(all="ignore")
    def __init__(self, model: FlatModel, potentials: list[str]) -> None:
        self.potentials = potentials
        self.moving = [
            name for name, state in model.states.items() if model.varying_in(state.derivative) - {"t"}
        ]
        if not self.moving:
            raise BridgeError("the model has no resting state: none of its states changes by itself")
        held = {
            name: replace(s, derivative=ZERO) for name, s in model.states.items() if name not in self.moving
        }
        self.model = model = replace(model, states={**model.states, **held})
        self.system = system = RestSystem(model)
        self.mass = sparse.diags(system.is_dynamic.astype(float), format="csc")
        self.is_potential = np.zeros(len(system.is_dynamic), dtype=bool)
        for name in potentials:
            self.is_potential[system.slices[name]] = True
        self.x, self.jacobian = self._find_steady_state(system.start())
        self._check()

    def solver(self, step: float, jacobian: Any) -> Any:
        """Return a function that solves (M/step - jacobian)*x = b for x, by a sparse LU factorisation."""
        return splu((self.mass / step - jacobian).tocsc()).solve

    def _find_steady_state(self, x: Array) -> tuple[Array, Any]:
        f, jacobian = self.system.at(x)
        if not _is_finite(f, jacobian):  # perhaps on the 0/0 of a rate
            x = np.where(self.is_potential, x + 1e-3, x)
            f, jacobian = self.system.at(x)
        step = _FIRST_STEP
        for _ in range(_MOST_STEPS if _is_finite(f, jacobian) else 0):
            try:
                move = self.solver(step, jacobian)(f)
            except RuntimeError:  # singular at just this step
                move = np.full_like(x, np.nan)
            # A junction holds no charge, so no step is short enough to limit its move.
            is_short = np.abs((self.mass @ move)[self.is_potential]).max(initial=0) <= _LARGEST_MOVE
            after = self.system.at(x + move) if is_short else None
            if after is None or not _is_finite(*after):
                step /= 5
                continue
            x, (f, jacobian) = x + move, after
            is_still = (abs(move) <= 1e-9 * (abs(x) + 1e-9)) | (abs(f) <= 1e-13 * (abs(jacobian) @ abs(x)))
            if step == LAST_STEP and is_still.all():
                return x, jacobian
            step = min(2.5 * step, LAST_STEP)
        restless = int(np.nan_to_num(abs(f) / (abs(x) + 1e-9), nan=np.inf).argmax())
        name = next(name for name, part in self.system.slices.items() if restless < part.stop)
        raise _no_rest(f"'{name}' does not settle")

    def _check(self) -> None:
        """Raise if an event would reset the potential at the steady state, or if that is unstable."""
        model, first = self.model, next(iter(self.potentials or self.moving))
        there = f"{first} = {self.x[self.system.slices[first].start]:.4g}"
        resets = {
            name: event.condition
            for name, event in model.events.items()
            if event.condition
            and not uses(event.condition, "random")
            and "t" not in model.varying_in(event.condition)
            if any(state in self.potentials and value != Name(state) for state, value in event.affect)
        }
        if firing := self.system.holds(self.x, resets):
            raise _no_rest(f"the event '{firing[0]}' fires before the steady state at {there} is reached")
        if self._is_unstable():
            raise _no_rest(f"its steady state at {there} is unstable, so it fires or oscillates by itself")

    def _is_unstable(self) -> bool:
        """Whether a small disturbance grows.

        A small system is judged by the eigenvalues of its Jacobian, with the junctions eliminated (the Schur
        complement). In a large one, a random disturbance is followed in the linearised equations.
        """
        if len(self.x) <= _MOST_DENSE:
            jacobian, dynamic = self.jacobian.toarray(), self.system.is_dynamic
            follows = linalg.solve(jacobian[~dynamic][:, ~dynamic], jacobian[~dynamic][:, dynamic])
            reduced = jacobian[dynamic][:, dynamic] - jacobian[dynamic][:, ~dynamic] @ follows
            return bool(linalg.eigvals(reduced).real.max() > _NEUTRAL)
        # The trapezoidal rule grows just where the equations do, at any step. But growth is plain to see only
        # at rates near 1/step, so two steps are tried.
        for step in (2.0, 40.0):
            solve, sizes = self.solver(step / 2, self.jacobian), []
            change = np.random.default_rng(0).uniform(0.5, 1.5, len(self.x)) * (abs(self.x) + 1e-9)
            for _ in range(400):
                change = solve(self.mass @ change * (4 / step)) - change
                sizes.append(np.abs(change[self.system.is_dynamic]).max())
            if not max(sizes[300:]) <= 3 * max(sizes[100:200]) + 1e-9 * sizes[0]:
                return True
        return False


def _is_finite(f: Array, jacobian: Any) -> bool:
    return bool(np.isfinite(f).all() and np.isfinite(jacobian.data).all())


def _no_rest(cause: str) -> NoRestError:
    error = NoRestError(f"the model has no stable rest: with its stimuli off, {cause}")
    error.cause = cause
    return error
