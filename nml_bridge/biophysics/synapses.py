"""Synapses whose conductance is one decaying exponential, or the difference of two.

Each function reads the coefficients as if the equations were those. Whether they are is for the check of the
written file to say.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from nml_bridge.algebra.linear import linear_form
from nml_bridge.biophysics.scope import Scope
from nml_bridge.model.expr import Expr


@dataclass(frozen=True)
class ExponentialSynapse:
    """The inward current is gbase*weight*(erev - v) times a waveform that peaks at 1. Times are in ms.

    `states` gives NeuroML's name for each of the model's, which is `sizes` times as large as NeuroML's.
    """

    gbase: float
    erev: float
    tau_decay: float
    tau_rise: float | None
    states: dict[str, str]
    sizes: dict[str, float]


def find_exponential_synapse(
    scope: Scope, current: Expr, states: Collection[str], weights: Collection[str]
) -> ExponentialSynapse | None:
    """Read the numbers of an exponential synapse off its equations, or return None if they cannot be one.

    `current` flows inward, `states` are the synapse's own, and a connection gives the `weights`.
    """
    model, voltage = scope.model, scope.voltage
    shares = linear_form(model, current, set(states)) if voltage and len(states) in (1, 2) else None
    if not shares or shares.keys() != set(states):
        return None

    def value(expr: Expr, *ones: str) -> float:
        """Evaluate where these names are 1, and the states, the potential and the weights are otherwise 0."""
        return float(scope.at(expr, {name: float(name in ones) for name in (*states, voltage, *weights)}))

    rates = {name: -value(model.states[name].derivative, name) for name in states}
    jumps = {
        name: value(new, *weights) for e in model.events.values() for name, new in e.affect if name in states
    }
    *rise, fall = sorted(rates, key=rates.__getitem__, reverse=True)
    at_zero, at_one = value(shares[fall], *weights), value(shares[fall], voltage, *weights)
    conductance = at_zero - at_one
    if jumps.keys() != rates.keys() or len(set(rates.values())) < len(rates):
        return None
    if not all(
        0 < number < math.inf for number in (abs(conductance), *map(abs, jumps.values()), *rates.values())
    ):
        return None
    slow, erev = 1 / rates[fall], at_zero / conductance
    if not rise:
        return ExponentialSynapse(
            conductance * jumps[fall], erev, slow, None, {fall: "g"}, {fall: 1 / conductance}
        )
    fast = 1 / rates[rise[0]]
    peak_time = math.log(slow / fast) * slow * fast / (slow - fast)
    height = math.exp(-peak_time / slow) - math.exp(-peak_time / fast)
    sizes = {name: jump * height for name, jump in jumps.items()}
    return ExponentialSynapse(
        conductance * jumps[fall] * height, erev, slow, fast, {rise[0]: "A", fall: "B"}, sizes
    )
