"""Synapses whose conductance is one decaying exponential, or the difference of two.

The difference of two may be under a voltage-dependent block, and its spikes may be scaled by the short-term
plasticity of Tsodyks and Markram.

Each function reads the coefficients as if the equations were those. Whether they are is for the check of the
written file to say.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from nml_bridge.algebra.linear import linear_form
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import factorise
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Num, div, names

_PROBE = 20.0  # mV between the potentials at which a block is read


@dataclass(frozen=True)
class Block:
    """The factor 1/(1 + concentration/scaling_concentration*exp(-v/scaling_voltage)), in mM and mV."""

    concentration: float
    scaling_concentration: float
    scaling_voltage: float


@dataclass(frozen=True)
class Plasticity:
    """Each spike releases the share U of the resources R, which recover in `tau_recovery`.

    U is `release_probability`, or with `tau_facilitation` it is raised by each spike and decays to that.
    """

    release_probability: float
    tau_recovery: float
    tau_facilitation: float | None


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
    block: Block | None = None
    plasticity: Plasticity | None = None


def find_exponential_synapse(
    scope: Scope, current: Expr, states: Collection[str], weights: Collection[str]
) -> ExponentialSynapse | None:
    """Read the numbers of an exponential synapse off its equations, or return None if they cannot be one.

    `current` flows inward, `states` are the synapse's own, and a connection gives the `weights`.
    """
    shares = linear_form(scope.model, current, set(states)) if scope.voltage else None
    if not shares or not shares.keys() <= set(states) or len(shares) > 2:
        return None
    conducting, others = list(shares), [name for name in states if name not in shares]
    if len(conducting) == 1:  # NeuroML has a block and plasticity only for two exponentials
        return None if others else _find_waveform(scope, current, conducting, weights)
    unblocked, block = _find_block(scope, current)
    synapse = _find_waveform(scope, unblocked, conducting, weights)
    if synapse is None or not others:
        return synapse and replace(synapse, block=block)
    found = _find_plasticity(scope, others)
    if found is None:
        return None
    plasticity, paths = found
    share = plasticity.release_probability  # of the first spike, from which the waveform was read
    sizes = {name: size / share for name, size in synapse.sizes.items()} | dict.fromkeys(paths, 1.0)
    return replace(
        synapse,
        gbase=synapse.gbase / share,
        states=synapse.states | paths,
        sizes=sizes,
        block=block,
        plasticity=plasticity,
    )


def _find_block(scope: Scope, current: Expr) -> tuple[Expr, Block | None]:
    """Find a divisor a + b*exp(-v/scale) of the current. Return the current with just a in its place."""
    whole = factorise(scope, current, lambda _: True)
    for base, count in whole.factors:
        if count != -1 or scope.inputs(base) != {scope.voltage}:
            continue
        low, middle, high = (float(scope.at(base, {scope.voltage: v})) for v in (-_PROBE, 0.0, _PROBE))
        ratio = (low - middle) / (middle - high) if middle != high else math.nan
        if not 0 < ratio < math.inf or ratio == 1:
            continue
        varying = (low - middle) / (ratio - 1)
        if not (constant := middle - varying) * varying > 0:
            continue
        used = [name for name in names(scope.inline(base)) if name in scope.model.parameters]
        levels = [scope.values[n] for n in used if scope.model.dimension_of(n) == units.CONCENTRATION]
        level = next(filter(None, levels), 1.0)
        block = Block(
            level, scope.snap(level * constant / varying, base), scope.snap(_PROBE / math.log(ratio), base)
        )
        return div(whole.without([base]).expr, Num(float(f"{constant:.12g}"))), block
    return current, None


def _find_plasticity(scope: Scope, states: list[str]) -> tuple[Plasticity, dict[str, str]] | None:
    """Read the plasticity off the states that carry no current, and give NeuroML's path to each."""
    model = scope.model
    resources, *facilitation = sorted(states, key=scope.values.__getitem__, reverse=True)
    after = {name: new for event in model.events.values() for name, new in event.affect}
    lines = [scope.line(model.states[name].derivative, name) for name in (resources, *facilitation)]
    times = [-1 / line[0] for line in lines if line and line[0] < 0]
    if len(states) > 2 or len(times) < len(states) or resources not in after:
        return None
    probability = float(f"{1 - scope.value(after[resources]):.13g}")
    if not 0 < probability <= 1:
        return None
    paths = {
        name: f"plasticityMechanisms[0]/{own}"
        for name, own in zip((resources, *facilitation), "RU", strict=False)
    }
    return Plasticity(probability, times[0], times[1] if facilitation else None), paths


def _find_waveform(
    scope: Scope, current: Expr, states: Collection[str], weights: Collection[str]
) -> ExponentialSynapse | None:
    model, voltage = scope.model, scope.voltage
    shares = linear_form(model, current, set(states))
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
