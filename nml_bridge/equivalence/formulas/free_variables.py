"""The free variables of a comparison, such as time, states and external inputs, and where to sample each."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from nml_bridge.biophysics.roles import is_voltage
from nml_bridge.equivalence.formulas.boxes import ABOVE, BELOW, HIGHEST, LOWEST, Cut
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ZERO, Expr, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order

_NEVER = 9e8  # NeuroML spells a constant current as a pulse of 1e9 ms
_MOST_LEVELS = 8


@dataclass(frozen=True)
class FreeVariable:
    """A variable that may have any value in its `range`. `kind` and `usual` say where to sample it.

    It `moves` if it has a derivative. `stops` are the values at which it starts or is put by events; if it
    `is_switch`, it has no others.
    """

    kind: str
    usual: float
    range: tuple[Cut, Cut] = (LOWEST, HIGHEST)
    moves: bool = False
    stops: tuple[float, ...] = ()
    is_switch: bool = False


DRAW = FreeVariable("draw", 0.5, ((0.0, ABOVE), (1.0, BELOW)))
SPIKE = FreeVariable("fraction", 1.0, stops=(0.0, 1.0), is_switch=True)


def time_of(model: FlatModel) -> FreeVariable:
    return FreeVariable("time", model.settings.duration, ((0.0, ABOVE), (_NEVER, BELOW)), moves=True)


def variables_of(model: FlatModel, free: Collection[str], physical: bool) -> dict[str, FreeVariable]:
    """Describe the states and the `free` parameters. If `physical`, no concentration is negative."""
    start, found = model.start_values(), {}
    given = {name: [state.initial] for name, state in model.states.items()}
    for event in model.events.values():
        for name, value in event.affect:
            given[name].append(value)
    for name in (*model.states, *free):
        values = list(dict.fromkeys(given.get(name, ())))
        fixed = [value for value in values if _is_fixed(model, value, free)]
        stops = tuple(sorted({x for value in fixed if math.isfinite(x := evaluate(value, start))}))
        moves = name in model.states and model.states[name].derivative != ZERO
        is_switch = not moves and len(fixed) == len(values) and 1 < len(stops) <= _MOST_LEVELS
        usual = start[name] if math.isfinite(start[name]) else 1.0
        kind = _kind(model, name, usual, is_timer=any("t" in names(value) for value in values))
        floors = {"temperature": (0.0, ABOVE), "amount": (0.0, BELOW) if physical else LOWEST}
        least = floors.get(kind, LOWEST)
        usual = model.settings.duration if kind == "time" else usual
        found[name] = FreeVariable(kind, usual, (least, HIGHEST), moves, stops, is_switch)
    return found


def merge_variables(a: FreeVariable, b: FreeVariable) -> FreeVariable:
    """Make one variable for a pair, which can be whatever either can."""
    more_specific = b if a.kind in ("fraction", "any") and b.kind not in ("fraction", "any") else a
    stops = tuple(sorted({*a.stops, *b.stops}))
    return replace(
        more_specific, moves=a.moves and b.moves, stops=stops, is_switch=a.is_switch and b.is_switch
    )


def _is_fixed(model: FlatModel, value: Expr, free: Collection[str]) -> bool:
    definitions: Mapping[str, Expr] = model.definitions
    parts = [value, *(definitions[name] for name in dependency_order(definitions, names(value)))]
    is_drawn = any(uses(part, "random") for part in parts)
    return not is_drawn and not model.varying_in(value) and not any(name in free for name in names(*parts))


def _kind(model: FlatModel, name: str, value: float, is_timer: bool) -> str:
    dimension = model.dimension_of(name)
    if is_voltage(model, name, value):
        return "voltage"
    if dimension == units.TIME or is_timer:
        return "time"
    if dimension in (None, units.NONE) and 0 <= value <= 1:
        return "fraction"
    if dimension == units.CONCENTRATION:
        return "amount"
    return "temperature" if dimension == units.TEMPERATURE else "any"
