"""Preparing a model with sets for jLEMS: unrolled, and at a step at which forward Euler is stable.

Euler's method is stable below 2/r, where r is the fastest rate at which differences of potential decay. That
is the largest eigenvalue of the potentials' Jacobian, taken with every gate open.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import names
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.units import NONE
from nml_bridge.sets.members import by_default
from nml_bridge.sets.unrolling import Unrolling, count_unrolled

# What jLEMS loads in minutes, and states times steps that it runs in about a day.
MOST_STATES, MOST_WORK = 10_000, 1e10
_DIFFERENCE_STEP = 1e-3  # mV
_ELSEWHERE = "the local engine and NEURON run it as it is"


class TooLargeError(BridgeError):
    """Flat LEMS of the model would be too much for jLEMS, or for our own reader."""


@dataclass(frozen=True)
class Unrolled:
    """A model without sets. Its cables are stable at steps below `limit`, in ms; infinite if it has none."""

    model: FlatModel
    limit: float = math.inf

    @property
    def step_requirement(self) -> str:
        return f"jNeuroML's forward Euler needs a step below {self.limit:.3g} ms on this cable"

    def with_stable_step(self) -> Unrolled:
        """Keep the step if it is stable, or else take the largest stable 1, 2 or 5 times a power of ten."""
        step = self.model.settings.step
        if step >= self.limit:
            decade = math.floor(math.log10(self.limit))
            steps = (float(f"{digit}e{power}") for power in (decade, decade - 1) for digit in (5, 2, 1))
            step = next(size for size in steps if size < self.limit)
        return replace(self, model=self.model.with_settings(dt=step))

    def check(self) -> None:
        """Refuse a step that is unstable, and a run of cables that would take jLEMS days."""
        settings = self.model.settings
        if settings.step >= self.limit:
            stable = self.with_stable_step().model.settings.step
            raise BridgeError(
                f"{self.step_requirement}, not {settings.step:g} ms", hint=f"use --dt {stable:g}ms"
            )
        steps, states = settings.duration / settings.step, len(self.model.states)
        if self.limit < math.inf and steps * states > MOST_WORK:
            raise TooLargeError(
                f"{self.step_requirement}, and {steps:.3g} steps of {states:,} states would take it days",
                hint=f"shorten the duration; {_ELSEWHERE}",
            )


def unroll(model: FlatModel, file_name: str) -> Unrolled:
    """Write out every member of a model's sets, and find the limit on its step.

    If a model with sets has no output file, it gets `file_name`, with what a run records by default.
    """
    if not model.sets:
        return Unrolled(model)
    states = sum(model.layout.size(state.over) for state in model.states.values())
    if states > MOST_STATES:
        raise TooLargeError(
            f"as flat LEMS the model has {states:,} states, and the limit for jNeuroML is {MOST_STATES:,}",
            model.where,
            _ELSEWHERE,
        )
    if (count := count_unrolled(model)) > limits.UNROLLED:
        cause = f"as flat LEMS the model has {count:,} variables, and the limit is {limits.UNROLLED:,}"
        raise TooLargeError(cause, model.where, _ELSEWHERE)
    columns = tuple(Column(name, name) for name in by_default(model))
    unrolling = Unrolling(
        replace(model, outputs=model.outputs or (OutputFile("output", file_name, columns),))
    )
    potentials = [
        unrolling.own(cable.potential, member)
        for name, cable in model.cables.items()
        for member in range(model.layout.size(name))
    ]
    rate = _fastest_rate(unrolling.model, potentials) if potentials else 0.0
    return Unrolled(unrolling.model, 2 / rate if rate > 0 else math.inf)


def _fastest_rate(model: FlatModel, potentials: list[str]) -> float:
    """Estimate r, from a Jacobian by finite differences and its largest eigenvalue by Lanczos iteration."""
    from scipy import sparse
    from scipy.sparse.linalg import eigsh

    values = model.start_values()
    values |= {
        name: 1.0
        for name, state in model.states.items()
        if state.dimension in (None, NONE) and name not in potentials
    }
    position = {name: index for index, name in enumerate(potentials)}
    jacobian = sparse.lil_array((len(potentials) + 1,) * 2)  # one more, since eigsh needs two rows
    for row, name in enumerate(potentials):
        derivative = model.states[name].derivative
        needed = dependency_order(model.definitions, names(derivative))
        for other in model.varying_in(derivative) & position.keys():
            start, slopes = values[other], []
            for potential in (start + _DIFFERENCE_STEP, start):
                values[other] = potential
                values.update((used, evaluate(model.definitions[used], values)) for used in needed)
                slopes.append(evaluate(derivative, values))
            change = abs(slopes[0] - slopes[1]) / _DIFFERENCE_STEP
            jacobian[row, position[other]] = change if math.isfinite(change) else 0.0
    # Scaling by the capacitances would make it this symmetric matrix, and keep its eigenvalues.
    symmetric = jacobian.tocsr().multiply(jacobian.T).sqrt()
    return float(
        eigsh(symmetric, k=1, which="LA", v0=[1.0] * symmetric.shape[0], return_eigenvectors=False)[0]
    )
