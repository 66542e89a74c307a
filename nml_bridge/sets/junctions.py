"""The potentials of a cable's junctions as formulas, for a model without sets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nml_bridge.algebra.linear import LinearForm, linear_form
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import ZERO, Expr, Name, add, div, mul, neg, sub, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, State


class Junction(NamedTuple):
    """A node of a cable without area, whose potential u follows from Kirchhoff's current law.

    sum(g*(v - u)) + current is zero, over its `arms` (g, v). `state` is the cable's potential.
    """

    name: str
    arms: Sequence[tuple[Expr, Expr]]
    current: Expr
    state: State


def with_junctions_solved(model: FlatModel, junctions: Sequence[Junction]) -> FlatModel:
    """Add each junction's potential to the model as a derived variable.

    A current may depend on its own junction's potential, and through a gap junction on another's. So the
    potentials are the solution of a linear system, which is found symbolically.
    """
    unknown = {junction.name: junction for junction in junctions}
    with_unknowns = replace(model, states={**model.states, **dict.fromkeys(unknown, State())})
    rows = {name: _row(with_unknowns, junction, unknown) for name, junction in unknown.items()}
    users: dict[str, set[str]] = defaultdict(set)
    for name, row in rows.items():
        for column in row:
            users[column].add(name)
    derived = dict(model.derived)

    def define(owner: str, expr: Expr) -> Expr:
        derived[key := f"{owner}_part{len(derived) - len(model.derived)}"] = Derived(expr)
        return Name(key)

    for name, junction in unknown.items():  # Gaussian elimination; a junction alone needs none
        row = rows.pop(name)
        pivot = row.pop(name)
        for other in sorted(users[name] & rows.keys()):
            factor = define(other, div(rows[other].pop(name), pivot))
            for column, value in row.items():
                rows[other][column] = define(other, sub(rows[other].get(column, ZERO), mul(factor, value)))
                users[column].add(other)
        known = sub(row.pop(""), total([mul(value, Name(column)) for column, value in row.items()]))
        derived[name] = Derived(div(known, pivot), junction.state.dimension)
    return replace(model, derived=derived)


def _row(model: FlatModel, junction: Junction, unknown: dict[str, Junction]) -> LinearForm:
    """The coefficient of each unknown potential, and under "" the right-hand side."""
    form = {} if junction.current == ZERO else linear_form(model, junction.current, unknown.keys())
    if form is None:
        raise BridgeError(
            "a current at the very end of a cable is not linear in the potential there, so no formula gives"
            " that potential",
            junction.state.where,
            "move it inside the cable, such as to the fraction 0.99; the local engine runs it as it is",
        )
    return {
        **{column: neg(value) for column, value in form.items()},
        junction.name: sub(total([g for g, _ in junction.arms]), form.get(junction.name, ZERO)),
        "": add(total([mul(g, v) for g, v in junction.arms]), form.get("", ZERO)),
    }
