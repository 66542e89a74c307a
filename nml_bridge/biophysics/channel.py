"""The varying factors of a conductance, sorted into the kinds of gate that NeuroML has."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Gate, find_gate
from nml_bridge.biophysics.terms import Factor, Term
from nml_bridge.model.expr import ZERO, Expr, Name


@dataclass(frozen=True)
class Particle:
    """One gate of a channel. `name` is its state or variable, or else the first state that it is made of."""

    name: str
    power: int
    gate: Gate | None = None
    fractions: dict[str, tuple[float, Gate]] = field(default_factory=dict)
    scheme: Scheme | None = None
    open_states: tuple[str, ...] = ()


@dataclass
class Gating:
    """`scalings` follow the temperature alone."""

    particles: list[Particle] = field(default_factory=list)
    scalings: list[Factor] = field(default_factory=list)


def find_gating(
    splitter: Splitter, factors: Term, kind_of: Callable[[str], str] = lambda _: ""
) -> Gating | None:
    """None if some factor is no gate. `kind_of` gives the kind of gate that a state came from."""
    scope, gating, unnamed = splitter.scope, Gating(), list[Factor]()
    for base, power in factors.factors:
        if scope.inputs(base) == {scope.temperature}:
            gating.scalings.append((base, power))
        elif scope.own_inputs(base) and not scope.is_timed(base):
            particle = _of_states(splitter, base, power, kind_of) if power > 0 else None
            if particle is None:
                return None
            gating.particles.append(particle)
        elif power > 0 and not splitter.opens(base):
            gating.particles.append(_instantaneous(base.name if isinstance(base, Name) else "", base, power))
        else:
            unnamed.append((base, power))
    if unnamed:
        power = reduce(math.gcd, (abs(count) for _, count in unnamed))
        whole = Term(1, tuple((base, count // power) for base, count in unnamed))
        gating.particles.append(_instantaneous("", whole.expr, power))
    states = [
        name
        for p in gating.particles
        for name in (p.scheme.states if p.scheme else p.fractions or [p.name])
        if name
    ]
    is_mixed = len({particle.scheme is None for particle in gating.particles}) > 1
    return None if is_mixed or len(set(states)) < len(states) else gating


def _instantaneous(name: str, expr: Expr, power: int) -> Particle:
    return Particle(name, power, Gate(expr, own_steady_state=expr))


def _of_states(splitter: Splitter, base: Expr, power: int, kind_of: Callable[[str], str]) -> Particle | None:
    scope, weights = splitter.scope, splitter.weights(base)
    if not weights:
        return None
    first = next(iter(weights))
    if scheme := next((scheme for scheme in scope.schemes if first in scheme.states), None):
        is_open_sum = all(name in scheme.states and weight == 1 for name, weight in weights.items())
        is_plain = is_open_sum and not any(scope.own_inputs(rate) for rate in scheme.rates.values())
        # NEURON's exporter drops a transition that has no partner in the other direction.
        paired = {**scheme.rates, **{(b, a): ZERO for a, b in scheme.rates if (b, a) not in scheme.rates}}
        whole = Scheme(scheme.states, paired)
        return Particle(first, power, scheme=whole, open_states=tuple(weights)) if is_plain else None
    if base == Name(first):
        gate = find_gate(scope, first, kind_of(first))
        return Particle(first, power, gate) if gate else None
    gates = {name: gate for name in weights if (gate := find_gate(scope, name, "gateHHtauInf"))}
    if len(gates) < len(weights):
        return None
    return Particle(first, power, fractions={name: (weights[name], gate) for name, gate in gates.items()})
