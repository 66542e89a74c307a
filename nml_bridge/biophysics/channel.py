"""The factors of an open fraction, sorted into the kinds of gate that NeuroML has.

In `m**3*h*phi`, the first two are gates with their powers, and `phi` scales the conductance with temperature.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

from nml_bridge.algebra.linear import linear_form
from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Gate, find_gate
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Factor, Term
from nml_bridge.graphs import along, reachable
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.expr import ZERO, Expr, Name, names


@dataclass(frozen=True)
class GateFactor:
    """One gate of a channel, with its power: a plain `gate`, a weighted sum of gates, or a kinetic scheme.

    `name` is its state or variable, or else the first state that it is made of. `always_open` is the
    constant in a weighted sum such as `a*h + (1 - a)`.
    """

    name: str
    power: int
    gate: Gate | None = None
    fractions: dict[str, tuple[float, Gate]] = field(default_factory=dict)
    always_open: float = 0.0
    scheme: Scheme | None = None
    open_states: tuple[str, ...] = ()


@dataclass
class Gating:
    """The factors of an open fraction, by kind.

    `scalings` follow the temperature alone. `others` are the factors with states that are no gate.
    """

    gates: list[GateFactor] = field(default_factory=list)
    scalings: list[Factor] = field(default_factory=list)
    others: Term = Term()


def find_gating(splitter: Splitter, factors: Term, kind_of: Callable[[str], str] = lambda _: "") -> Gating:
    """Sort the factors of an open fraction into gates, temperature factors and others.

    `kind_of` gives the kind of gate that a state came from, which decides between equal readings.
    """
    scope, gating = splitter.scope, Gating()
    states = {
        base: submodel(scope.model, names(base), scope.roles).states.keys() for base, _ in factors.factors
    }
    found: dict[Factor, GateFactor | None] = {}
    unnamed = Term(factors.sign)
    for factor in factors.factors:
        base, power = factor
        if scope.inputs(base) == {scope.temperature}:
            gating.scalings.append(factor)
        elif scope.own_inputs(base) and not scope.is_timed(base):
            is_alone = all(states[base].isdisjoint(own) for other, own in states.items() if other != base)
            found[factor] = (
                _gate_of_states(splitter, base, power, kind_of) if power > 0 and is_alone else None
            )
        elif power > 0 and scope.inputs(base) and not splitter.opens(base):
            found[factor] = _instantaneous(base.name if isinstance(base, Name) else "", base, power)
        else:
            unnamed = unnamed.times(Term(1, (factor,)))
    # A channel of kinetic schemes can hold nothing else.
    if gating.scalings or unnamed != Term() or not all(gate and gate.scheme for gate in found.values()):
        found = {factor: None if gate and gate.scheme else gate for factor, gate in found.items()}
    gating.gates = [gate for gate in found.values() if gate]
    gating.others = Term(1, tuple(factor for factor, gate in found.items() if gate is None))
    if unnamed != Term():
        power = reduce(math.gcd, (abs(count) for _, count in unnamed.factors), 0) if unnamed.sign > 0 else 1
        whole = Term(unnamed.sign, tuple((base, count // power) for base, count in unnamed.factors))
        gating.gates.append(_instantaneous("", whole.expr, power))
    return gating


def _instantaneous(name: str, expr: Expr, power: int) -> GateFactor:
    return GateFactor(name, power, Gate(expr, own_steady_state=expr))


def _gate_of_states(
    splitter: Splitter, base: Expr, power: int, kind_of: Callable[[str], str]
) -> GateFactor | None:
    """Recognise a factor that is a state, or a weighted sum of states."""
    scope = splitter.scope
    own = scope.own_inputs(base)
    form = linear_form(scope.model, base, own) if own <= scope.model.states.keys() else None
    if not form or not all(map(scope.is_constant, form.values())):
        return None
    weights = {name: scope.value(weight) for name, weight in form.items() if name}
    always_open, first = scope.value(form.get("", ZERO)), next(iter(weights))
    if scheme := next((scheme for scheme in scope.schemes if first in scheme.states), None):
        is_open_sum = not always_open and all(n in scheme.states and w == 1 for n, w in weights.items())
        return _kinetic_scheme(scope, scheme, tuple(weights), power) if is_open_sum else None
    if base == Name(first):
        gate = find_gate(scope, first, kind_of(first))
        return GateFactor(first, power, gate) if gate and _has_steady_state(scope, gate) else None
    fractions = {}
    for name, weight in weights.items():
        gate = find_gate(scope, name, "gateHHtauInf")
        if gate is None or not _has_steady_state(scope, gate):
            return None
        fractions[name] = weight, gate
    return GateFactor(first, power, fractions=fractions, always_open=always_open)


def _has_steady_state(scope: Scope, gate: Gate) -> bool:
    """Whether a gate has a steady state at the start, where NeuroML will put it.

    A rate may be 0/0 at the start alone, so a point beside it counts too.
    """
    beside = {scope.voltage: scope.values[scope.voltage] + 0.0123} if scope.voltage else {}
    return math.isfinite(scope.value(gate.steady_state)) or math.isfinite(scope.at(gate.steady_state, beside))


def _kinetic_scheme(
    scope: Scope, scheme: Scheme, open_states: tuple[str, ...], power: int
) -> GateFactor | None:
    """Return a scheme as a gate, or None if NeuroML cannot hold it.

    NeuroML starts a scheme wholly in one state. The model must do so too, or else forget its start in time.
    """
    if any(scope.own_inputs(rate) for rate in scheme.rates.values()):
        return None
    occupancies = sorted(scope.values[name] for name in scheme.states)
    starts_in_one = occupancies[-1] == 1 and not any(occupancies[:-1])
    has_closed_state = len(open_states) < len(scheme.states)
    if not (starts_in_one or (has_closed_state and _forgets_its_start(scope, scheme))):
        return None
    # NEURON's exporter drops a transition that has no partner in the other direction.
    paired = {**scheme.rates, **{(b, a): ZERO for a, b in scheme.rates if (b, a) not in scheme.rates}}
    return GateFactor(open_states[0], power, scheme=Scheme(scheme.states, paired), open_states=open_states)


def _forgets_its_start(scope: Scope, scheme: Scheme) -> bool:
    """Whether its states add up to one, and all of them lead to a common one."""
    transitions = along(
        pair for pair, rate in scheme.rates.items() if scope.at(rate, scope.samples(rate)).any()
    )
    common = set.intersection(*(reachable([name], transitions) for name in scheme.states))
    return bool(common) and math.isclose(sum(scope.values[name] for name in scheme.states), 1, rel_tol=1e-7)
