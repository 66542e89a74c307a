"""Symbolic Gaussian elimination, for a LINEAR block or for SOLVE ... STEADYSTATE.

`flatten/on_sets/steady.py` also finds steady states, and neither solver can do the other's job. That one
needs the transition rates of a closed scheme whose occupancies sum to 1. NMODL allows any linear equations:
with constant terms, coefficients of either sign, and several CONSERVE laws with weights. The price is that
this one subtracts, and so loses digits where rates differ by many orders of magnitude.

>>> from nml_bridge.model.parsing import parse
>>> values, zeros = Values(), [parse("a*closed - b*opened"), parse("closed + opened - 1")]
>>> found = solve_linear_system(values, zeros, ["closed", "opened"], {"a": 1, "b": 1}, Location("k.mod"))
>>> round(values.number(found["opened"], {"a": 3.0, "b": 1.0}), 12)  # a/(a + b)
0.75
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from nml_bridge.algebra.linear import LinearForm, linear_form
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.nmodl.values import Values
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op, add, div, mul, neg, sub, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, State

ELIMINATED = "start"  # the label of the steps of an elimination
_MOST_UNKNOWNS = 60
_CANCELLED = 1e-13  # an entry that shrinks by this factor at the defaults is taken to be exactly zero


def linear_form_in(values: Values, expr: Expr, unknowns: Sequence[str]) -> LinearForm | None:
    """Return an expression's coefficient for each unknown, or None if it is not linear in them."""
    derived = {name: Derived(values.exprs[name]) for name in values.dependencies(expr)}
    model = FlatModel("", derived=derived, states=dict.fromkeys(unknowns, State()))
    return linear_form(model, expr, set(unknowns))


def solve_linear_system(
    values: Values,
    zeros: Sequence[Expr],
    unknowns: Sequence[str],
    defaults: Mapping[str, float],
    where: Location,
) -> dict[str, Expr]:
    """Return a formula for each unknown, such that all the `zeros` vanish.

    The unknown in the fewest rows is eliminated first, and its pivot is the entry that is largest at the
    `defaults`. A row with a constant term, as a conservation law has, is kept for last. The other rows of a
    kinetic scheme then have their largest entries on the diagonal at any voltage.
    """
    forms = [linear_form_in(values, zero, unknowns) for zero in zeros]
    rows = [{key: part for key, part in form.items() if part != ZERO} for form in forms if form is not None]
    if len(rows) < len(forms):
        raise BridgeError("SOLVE is given equations that are not linear in the states", where)
    if len(rows) != len(unknowns) or len(rows) > _MOST_UNKNOWNS:
        cause = f"SOLVE needs as many equations as states, and at most {_MOST_UNKNOWNS}"
        raise BridgeError(f"{cause}, but has {len(rows)} for {len(unknowns)}", where)

    def magnitude(expr: Expr) -> float:
        return abs(values.number(expr, defaults) or 0.0)

    def define_step(expr: Expr) -> Expr:
        """Give an intermediate result a definition, so that later formulas share it."""
        sign, plain = _split_sign(expr)
        named = values.define(ELIMINATED, plain, where) if isinstance(plain, Op) else plain
        return neg(named) if sign < 0 else named

    remaining, pivots = list(unknowns), list[tuple[str, LinearForm]]()
    while remaining:
        unknown = min(remaining, key=lambda name: sum(name in row for row in rows))
        candidates = [row for row in rows if magnitude(row.get(unknown, ZERO)) > 0]
        if not candidates:
            raise BridgeError(
                "the equations given to SOLVE have no one solution", where, "is CONSERVE missing?"
            )
        pivot = max(candidates, key=lambda row: ("" not in row, magnitude(row[unknown])))
        rows = [row for row in rows if row is not pivot]
        lead = define_step(pivot.pop(unknown))
        multipliers = {key: define_step(div(neg(part), lead)) for key, part in pivot.items()}
        for row in (row for row in rows if unknown in row):
            factor = define_step(row.pop(unknown))
            for key, multiplier in multipliers.items():
                old = row.get(key, ZERO)
                row[key] = define_step(add(old, mul(factor, multiplier)))
                if magnitude(row[key]) < _CANCELLED * magnitude(old):
                    del row[key]
        remaining.remove(unknown)
        pivots.append((unknown, multipliers))
    found: dict[str, Expr] = {}  # by back substitution
    for unknown, multipliers in reversed(pivots):
        found[unknown] = define_step(
            total([mul(part, found[key]) if key else part for key, part in multipliers.items()])
        )
    return found


def _split_sign(expr: Expr) -> tuple[int, Expr]:
    """Gather an expression's minus signs into one sign and the rest, so that -a/-b reads a/b."""
    if isinstance(expr, Num) and expr.value < 0:
        return -1, neg(expr)
    if not (isinstance(expr, Op) and expr.op in ("neg", "+", "-", "*", "/")):
        return 1, expr
    sign, a = _split_sign(expr.args[0])
    if expr.op == "neg":
        return -sign, a
    other, b = _split_sign(expr.args[1])
    if expr.op in ("*", "/"):
        return sign * other, (mul if expr.op == "*" else div)(a, b)
    return sign, add(a, b) if (sign == other) == (expr.op == "+") else sub(a, b)


def unknown(state: str) -> Name:
    """Return the leaf that stands for a state while it is being solved for."""
    return Name(f"unknown {state}")
