"""The channels and gates of a model, for people to look at."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.cell import Anatomy
from nml_bridge.biophysics.channel import find_gating
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.external_inputs import find_voltage
from nml_bridge.biophysics.scope import Scope, UnliftableError, V
from nml_bridge.biophysics.terms import Term
from nml_bridge.lift.attempts import scope_of
from nml_bridge.lift.mechanisms.parts import channels_of, is_mechanism
from nml_bridge.lift.restore.hints import Hints
from nml_bridge.lift.write.lone_channel import clamp_scope, open_fraction
from nml_bridge.model.element import reference
from nml_bridge.model.expr import Expr, Num, names, substitute
from nml_bridge.model.flat import FlatModel


@dataclass(frozen=True)
class FoundGate:
    name: str
    power: int
    steady_state: Expr
    time_constant: Expr | None


@dataclass(frozen=True)
class FoundScheme:
    open_states: tuple[str, ...]
    power: int
    scheme: Scheme


@dataclass(frozen=True)
class FoundChannel:
    name: str
    ion: str
    voltage: str
    conductance: Expr | None
    reversal: Expr | None
    gates: tuple[FoundGate | FoundScheme, ...]
    is_per_area: bool = False


@np.errstate(all="ignore")
def find_channels(model: FlatModel) -> list[FoundChannel]:
    """One entry for each channel of each kind of cell. A model without such structure has none."""
    if is_mechanism(model):
        return [found for part in channels_of(model) for found in find_channels(part.model)]
    hints, scope = scope_of(model)
    try:
        if channel := clamp_scope(hints, scope):
            splitter, hint = Splitter(channel), hints.target
            gates = _gates(model, splitter, open_fraction(hints, splitter)[1])
            return [
                FoundChannel(
                    model.name, hint.get("species") if hint else "", channel.voltage, None, None, gates
                )
            ]
        voltages = [name for name in model.states if hints.origins.get(name, "").rpartition("/")[2] == "v"]
        found: dict[object, FoundChannel] = {}
        for voltage in voltages or [find_voltage(scope)]:
            inputs = [
                name for name in names(model.states[voltage].derivative) if ":" in hints.origins.get(name, "")
            ]
            if voltage not in scope.assigned:
                found |= _of_cell(model, hints, scope.with_roles({voltage: V}, inputs), found)
        return list(found.values())
    except (UnliftableError, ArithmeticError):
        return []


def _of_cell(
    model: FlatModel, hints: Hints, scope: Scope, known: dict[object, FoundChannel]
) -> dict[object, FoundChannel]:
    """Keyed by the parameters of the conductance, which the cells of a population share."""
    anatomy, found = Anatomy(scope, ()), dict[object, FoundChannel]()
    densities = [item for item in hints.document.walk() if item.get("ionChannel")]
    for item in anatomy.conductances:
        used = names(item.current.constants.expr)
        key = (item.index, *used)
        if key not in known:
            hint = next(
                (d for d in densities if any(reference(d, name) in used for name in d.attributes)), None
            )
            reversal = item.current.reversal
            found[key] = FoundChannel(
                anatomy.label(item),
                hint.get("ion") if hint and hint.get("ion") else anatomy.guessed_ion(item),
                scope.voltage,
                None if reversal is None else Num(item.current.conductance),
                None if reversal is None else Num(scope.value(reversal)),
                _gates(model, anatomy.splitter, item.gating),
                anatomy.is_per_area,
            )
    return found


def _gates(model: FlatModel, splitter: Splitter, factors: Term) -> tuple[FoundGate | FoundScheme, ...]:
    scope, found = splitter.scope, list[FoundGate | FoundScheme]()
    # The prepared model's temperature may be in other units than the given one's.
    name = scope.temperature
    fixed = {name: Num(scope.values[name])} if name in model.parameters else {}
    gating = find_gating(
        splitter, factors.only(lambda base: not scope.is_constant(base) and not splitter.drive(base))
    )

    def written_out(expr: Expr) -> Expr:
        return substitute(scope.expanded(expr), fixed)

    for particle in gating.particles if gating else ():
        if particle.scheme:
            rates = {pair: written_out(rate) for pair, rate in particle.scheme.rates.items()}
            found.append(
                FoundScheme(particle.open_states, particle.power, Scheme(particle.scheme.states, rates))
            )
        parts = (
            {particle.name: particle.gate}
            if particle.gate
            else {n: g for n, (_, g) in particle.fractions.items()}
        )
        for label, gate in parts.items():
            tau = gate.time_constant and written_out(gate.time_constant)
            found.append(
                FoundGate(label or "instantaneous", particle.power, written_out(gate.steady_state), tau)
            )
    return tuple(found)
