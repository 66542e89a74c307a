"""The channels and gates of a model, for people to look at."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.calcium import pools_by_origin
from nml_bridge.biophysics.cell import CellBiophysics, Conductance
from nml_bridge.biophysics.channel import find_gating
from nml_bridge.biophysics.channel_current import factors_of
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.lone_parts import LonePart, channels_of
from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.roles import INSIDE, V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Term
from nml_bridge.errors import NotApplicable
from nml_bridge.model.element import reference
from nml_bridge.model.expr import Expr, Name, Num, names, substitute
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
    """List each channel of each kind of cell in a model without sets, or the channels that it is."""
    try:
        if parts := channels_of(model):
            return list(map(_of_lone_channel, parts))
        scope, found = prepare(model), dict[object, FoundChannel]()
        for voltage in membrane_potentials(scope.model):
            if voltage not in scope.assigned:
                found = _of_cell(model, _with_cell_roles(scope, voltage)) | found
    except NotApplicable:
        return []
    return sorted(found.values(), key=lambda channel: list(scope.model.states).index(channel.voltage))


def _of_lone_channel(part: LonePart) -> FoundChannel:
    scope, outline = part.scope(), part.model.outline
    elements = outline.document.children if outline else ()
    species = (item.get("species") for item in elements if outline and item.id == outline.target)
    gates = _gates(
        part.model,
        Splitter(scope),
        factors_of(scope, scope.model.definitions.get(part.result, Name(part.result))),
    )
    return FoundChannel(part.model.name, part.ion or next(species, ""), part.voltage, None, None, gates)


def _with_cell_roles(scope: Scope, voltage: str) -> Scope:
    """Synapses and inputs are not looked into. A cable's choice among its pools is its concentration."""
    model = scope.model
    attached = [
        n
        for n in names(model.states[voltage].derivative)
        if n in model.derived and ":" in model.derived[n].origin
    ]
    chosen = {name: INSIDE[ion] for name, ion in pools_by_origin(model).items() if name in model.derived}
    return scope.with_roles({**chosen, voltage: V}, attached)


def _of_cell(model: FlatModel, scope: Scope) -> dict[object, FoundChannel]:
    """The keys are the parameters of each conductance, which the cells of a population share."""
    chosen = {name: ion for ion, role in INSIDE.items() if (name := scope.name_of(role))}
    biophysics, found = CellBiophysics(scope, (), chosen), dict[object, FoundChannel]()
    elements = model.outline.document.walk() if model.outline else ()
    densities = [item for item in elements if item.get("ionChannel")]
    known = {item.index: item for item in biophysics.conductances}
    for index, current in enumerate(biophysics.membrane.currents):
        # A current whose driving force NeuroML lacks still has gates to show.
        item = known.get(index) or Conductance(index, current, current.gating)
        gates = _gates(model, biophysics.splitter, item.gating)
        if index not in known and not (gates and current.reversal is not None):
            continue
        used = names(current.constants.expr)
        ions = (d.get("ion") for d in densities if any(reference(d, name) in used for name in d.attributes))
        found[index, *used] = FoundChannel(
            biophysics.label(item),
            next(ions, "") or biophysics.guessed_ion(item),
            scope.voltage,
            None if current.reversal is None else Num(current.conductance),
            None if current.reversal is None else Num(scope.value(current.reversal)),
            gates,
            biophysics.is_per_area,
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
        return substitute(scope.inline(expr), fixed)

    for factor in gating.gates:
        if factor.scheme:
            rates = {pair: written_out(rate) for pair, rate in factor.scheme.rates.items()}
            found.append(FoundScheme(factor.open_states, factor.power, Scheme(factor.scheme.states, rates)))
        parts = (
            {factor.name: factor.gate} if factor.gate else {n: g for n, (_, g) in factor.fractions.items()}
        )
        for label, gate in parts.items():
            tau = gate.time_constant and written_out(gate.time_constant)
            found.append(
                FoundGate(label or "instantaneous", factor.power, written_out(gate.steady_state), tau)
            )
    return tuple(found)
