"""States that NeuroML counts in another unit than the model does, as a standard synapse may."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.model.expr import Expr, Name, Num, Op, div, mul
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import OPERATORS, operand


def rescale_states(model: FlatModel, sizes: Mapping[str, float]) -> FlatModel:
    """Return an equal model, in which each of these states is counted in units of its size."""

    def in_old_units(expr: Expr) -> Expr:
        if isinstance(expr, Op) and expr.op not in OPERATORS:
            return Op(expr.op, tuple(map(in_old_units, expr.args)))
        # An operator takes a single name, so the factor stands outside it.
        name = operand(expr) if isinstance(expr, Op) else expr.name if isinstance(expr, Name) else ""
        return mul(Num(sizes[name]), expr) if name in sizes else expr

    def in_new_units(state: str, expr: Expr) -> Expr:
        return div(expr, Num(sizes[state])) if state in sizes else expr

    model = model.mapped(in_old_units)
    states = {
        name: replace(
            item, derivative=in_new_units(name, item.derivative), initial=in_new_units(name, item.initial)
        )
        for name, item in model.states.items()
    }
    events = {
        name: replace(event, affect=tuple((state, in_new_units(state, new)) for state, new in event.affect))
        for name, event in model.events.items()
    }
    return replace(model, states=states, events=events)
