"""Solving linear equations whose coefficients are formulas, for a LINEAR block or a steady start."""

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
_CANCELLED = 1e-13


def form_in(values: Values, expr: Expr, unknowns: Sequence[str]) -> LinearForm | None:
    derived = {name: Derived(values.exprs[name]) for name in values.needed(expr)}
    model = FlatModel("", derived=derived, states=dict.fromkeys(unknowns, State()))
    return linear_form(model, expr, set(unknowns))


def solve_linear_system(
    values: Values,
    zeros: Sequence[Expr],
    unknowns: Sequence[str],
    usual: Mapping[str, float],
    where: Location,
) -> dict[str, Expr]:
    """Gaussian elimination, with the pivots that are best at the `usual` values.

    A row that holds every unknown, as a conservation does, is kept for last. The others then have their
    largest entries on the diagonal at any voltage.
    """
    forms = [form_in(values, zero, unknowns) for zero in zeros]
    rows = [{key: part for key, part in form.items() if part != ZERO} for form in forms if form is not None]
    if len(rows) < len(forms):
        raise BridgeError("SOLVE is given equations that are not linear in the states", where)
    if len(rows) != len(unknowns) or len(rows) > _MOST_UNKNOWNS:
        cause = f"SOLVE needs as many equations as states, and at most {_MOST_UNKNOWNS}"
        raise BridgeError(f"{cause}, but has {len(rows)} for {len(unknowns)}", where)

    def size(expr: Expr) -> float:
        return abs(values.number(expr, usual) or 0.0)

    def kept(expr: Expr) -> Expr:
        sign, plain = _signed(expr)
        named = values.define(ELIMINATED, plain, where) if isinstance(plain, Op) else plain
        return neg(named) if sign < 0 else named

    left, pivots = list(unknowns), list[tuple[str, LinearForm]]()
    while left:
        unknown = min(left, key=lambda name: sum(name in row for row in rows))
        holders = [row for row in rows if size(row.get(unknown, ZERO)) > 0]
        if not holders:
            raise BridgeError(
                "the equations given to SOLVE have no one solution", where, "is CONSERVE missing?"
            )
        pivot = max(holders, key=lambda row: ("" not in row, size(row[unknown])))
        rows = [row for row in rows if row is not pivot]
        lead = kept(pivot.pop(unknown))
        shares = {key: kept(div(neg(part), lead)) for key, part in pivot.items()}
        for row in (row for row in rows if unknown in row):
            factor = kept(row.pop(unknown))
            for key, share in shares.items():
                old = row.get(key, ZERO)
                row[key] = kept(add(old, mul(factor, share)))
                if size(row[key]) < _CANCELLED * size(old):
                    del row[key]
        left.remove(unknown)
        pivots.append((unknown, shares))
    found: dict[str, Expr] = {}
    for unknown, shares in reversed(pivots):
        found[unknown] = kept(total([mul(part, found[key]) if key else part for key, part in shares.items()]))
    return found


def _signed(expr: Expr) -> tuple[int, Expr]:
    """With its minus signs gathered, so that -a/-b reads a/b."""
    if isinstance(expr, Num) and expr.value < 0:
        return -1, neg(expr)
    if not (isinstance(expr, Op) and expr.op in ("neg", "+", "-", "*", "/")):
        return 1, expr
    (sign, a), (other, b) = _signed(expr.args[0]), _signed(expr.args[-1]) if expr.args[1:] else (1, ZERO)
    if expr.op == "neg":
        return -sign, a
    if expr.op in ("*", "/"):
        return sign * other, (mul if expr.op == "*" else div)(a, b)
    return sign, add(a, b) if (sign == other) == (expr.op == "+") else sub(a, b)


def unknown(state: str) -> Name:
    return Name(f"unknown {state}")
