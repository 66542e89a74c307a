"""The equations of one member of a set, as a model without sets and with the same names.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.sets import Population
>>> from nml_bridge.model.varying import Tabulated
>>> model = FlatModel(
...     "decays",
...     parameters={"tau": Tabulated(column=[10.0, 30.0, 20.0], over="cells")},
...     states={"x": State(parse("-x/tau"), over="cells")},
...     sets={"cells": Population(3)},
... )
>>> representative(model, "cells", 2).parameters["tau"].value
20.0
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import ZERO, Expr, Name, Op, add, div, mul, neg, sub
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import OPERATORS, PRE, SUM, Region, can_read, operand
from nml_bridge.model.units import unit_name
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import Varying

_Item = TypeVar("_Item", Parameter, Derived, State, Event)
_BUILDERS: Mapping[str, Callable[..., Expr]] = {"+": add, "-": sub, "*": mul, "/": div, "neg": neg}


def representative(model: FlatModel, over: str | None, member: int | None = None) -> FlatModel:
    """Cut one member, with all that it reads, off from the others. Densities stay densities.

    `axial` and the sums over other members are zero, and `pre(x)` is a parameter `x_pre` at zero. Without
    `member`, it lies in every region at once, and each varying parameter has its value of greatest magnitude.
    """
    layout = model.layout
    members: dict[str | None, int | None] = {None: 0}
    for name in model.sets:
        if can_read(model.sets, over, name) and layout.size(name):
            number = None if member is None else int(layout.index(over, name)[member])
            if number is None or number >= 0:
                members[name] = number

    def select(items: Mapping[str, _Item]) -> dict[str, _Item]:
        return {name: item for name, item in items.items() if item.over in members}

    def value_of(item: Parameter) -> float:
        if not isinstance(item, Varying):
            return item.value
        values, number = layout.written(item), members[item.over]
        return float(values[abs(values).argmax() if number is None else number])

    parameters = {
        name: Parameter(value_of(item), item.unit, info=item.info, where=item.where)
        for name, item in select(model.parameters).items()
    }
    taken = {*model.parameters, *model.derived, *model.states, *model.events}

    def isolate(expr: Expr) -> Expr:
        if isinstance(expr, Name):
            return expr if model.set_of(expr.name) in members else ZERO
        if not isinstance(expr, Op):
            return expr
        if expr.op == PRE:
            name, dimension = fresh_name(operand(expr) + "_pre", taken), model.dimension_of(operand(expr))
            parameters[name] = Parameter(0.0, dimension and unit_name(dimension))
            return Name(name)
        if expr.op == SUM and isinstance(model.sets[model.set_of(operand(expr)) or ""], Region):
            return isolate(expr.args[0])
        return ZERO if expr.op in OPERATORS else rebuild(expr, [isolate(arg) for arg in expr.args])

    events = select(model.events)
    one = replace(
        model,
        derived={name: replace(item, over=None) for name, item in select(model.derived).items()},
        states={name: replace(item, over=None) for name, item in select(model.states).items()},
        events={
            name: replace(item, over=None, after=tuple(n for n in item.after if n in events), after_pre=())
            for name, item in events.items()
        },
        outputs=(),
        sets={},
        morphologies={},
    ).mapped(isolate)
    return replace(one, parameters=parameters)


def rebuild(expr: Op, args: Sequence[Expr]) -> Expr:
    """Apply an operator to new arguments, and drop the terms that have become zero."""
    builder = _BUILDERS.get(expr.op)
    if builder and any(new == ZERO and old != ZERO for new, old in zip(args, expr.args, strict=True)):
        return builder(*args)
    return Op(expr.op, tuple(args))
