"""Choosing the base type of a custom cell, so that NEURON finds its potential, inputs and spikes."""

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
    """Make an interface extend the core cell type that fits a model whose state `potential` is `v`.

    NEURON adds currents to the potential through `C`, and detects spikes at `thresh`. `capacitance` is None
    if inputs do more than add to the potential's derivative. `senders` are the events that send spikes.
    """
    given = _threshold_and_reset(model, potential, senders)
    if capacitance is None:
        base, given = "baseIaf", given or {_THRESHOLD: ZERO, _RESET: ZERO}
    else:
        base = "baseIafCapCell" if given else "baseCellMembPotCap"
        given = {Symbol("C", units.CAPACITANCE): capacitance, **given}
    shared = {
        value.name: symbol
        for symbol, value in given.items()
        if isinstance(value, Name) and value.name in model.parameters
        if model.dimension_of(value.name) == symbol.dimension
    }
    values = model.start_values()
    numbers = {symbol: Parameter(evaluate(value, values)) for symbol, value in given.items()}
    return replace(
        interface,
        extends=base,
        exposures={**interface.exposures, potential: Symbol("v", units.VOLTAGE)},
        inherited={**interface.inherited, **shared},
        base_parameters=numbers | {symbol: model.parameters[name] for name, symbol in shared.items()},
        # The exporter takes a cell's size and refractory time from parameters of these names.
        reserved=[*interface.reserved, "iSyn", "iMemb", "length", "diameter", "refract"],
    )


def _threshold_and_reset(model: FlatModel, potential: str, senders: Collection[str]) -> dict[Symbol, Expr]:
    """Return the threshold and the reset potential, if there is one sender and both are constant."""
    if len(senders) != 1 or not model.events.keys() >= set(senders):
        return {}
    event = model.events[next(iter(senders))]
    levels = [level for level in _thresholds(event.condition, Name(potential)) if not model.varying_in(level)]
    after = dict(event.affect).get(potential)
    if len(levels) != 1 or after is None or model.varying_in(after):
        return {}
    return {_THRESHOLD: levels[0], _RESET: after}


def _thresholds(condition: Expr | None, potential: Name) -> list[Expr]:
    """List the levels that the potential must have risen to for a condition to hold."""
    match condition:
        case Op("and", parts):
            return [level for part in parts for level in _thresholds(part, potential)]
        case Op(">" | ">=", (above, level)) | Op("<" | "<=", (level, above)) if above == potential:
            return [level]
    return []
