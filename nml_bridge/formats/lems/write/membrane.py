"""The base type of a cell that we write, chosen so that NEURON finds its potential, inputs and spikes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from nml_bridge.formats.lems.write.component_type import Interface
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter, Symbol

# Without inputs any capacitance serves: the exporter multiplies by it what NEURON divides by it.
ANY_CAPACITANCE = Num(1000.0)
_THRESHOLD, _RESET = Symbol("thresh", units.VOLTAGE), Symbol("reset", units.VOLTAGE)


def with_membrane(
    interface: Interface, model: FlatModel, potential: str, capacitance: Expr | None, senders: Collection[str]
) -> Interface:
    """`potential` is a state. NEURON adds currents to it through `C`, and takes `thresh` for its spikes.

    There is no `capacitance` if inputs do more than add to the potential's derivative.
    """
    given = _reset(model, potential, senders)
    if capacitance is None:
        base, given = "baseIaf", given or {_THRESHOLD: ZERO, _RESET: ZERO}
    else:
        base = "baseIafCapCell" if given else "baseCellMembPotCap"
        given = {Symbol("C", units.CAPACITANCE): capacitance, **given}
    shared = {
        value.name: slot
        for slot, value in given.items()
        if isinstance(value, Name) and value.name in model.parameters
        if model.dimension_of(value.name) == slot.dimension
    }
    values = model.start_values()
    numbers = {slot: Parameter(evaluate(value, values)) for slot, value in given.items()}
    return replace(
        interface,
        extends=base,
        exposures={**interface.exposures, potential: Symbol("v", units.VOLTAGE)},
        inherited={**interface.inherited, **shared},
        base_parameters=numbers | {slot: model.parameters[name] for name, slot in shared.items()},
        # The exporter takes a cell's size and refractory time from parameters of these names.
        reserved=[*interface.reserved, "iSyn", "iMemb", "length", "diameter", "refract"],
    )


def _reset(model: FlatModel, potential: str, senders: Collection[str]) -> dict[Symbol, Expr]:
    """The threshold and the value after it, if the one sender has both as constants."""
    if len(senders) != 1 or not model.events.keys() >= set(senders):
        return {}
    event = model.events[next(iter(senders))]
    levels = [level for level in _levels(event.condition, Name(potential)) if not model.varying_in(level)]
    after = dict(event.affect).get(potential)
    if len(levels) != 1 or after is None or model.varying_in(after):
        return {}
    return {_THRESHOLD: levels[0], _RESET: after}


def _levels(condition: Expr | None, potential: Name) -> list[Expr]:
    """What the potential must have risen to."""
    match condition:
        case Op("and", parts):
            return [level for part in parts for level in _levels(part, potential)]
        case Op(">" | ">=", (above, level)) | Op("<" | "<=", (level, above)) if above == potential:
            return [level]
    return []
