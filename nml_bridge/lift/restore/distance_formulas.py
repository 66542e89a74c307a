"""Printing a formula of distance for an <inhomogeneousValue>, which has H() and no conditions."""

from __future__ import annotations

from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.gradients import HOC_FUNCTIONS
from nml_bridge.formats.lems.printing import to_lems_text
from nml_bridge.model.expr import (
    ONE,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    add,
    branches,
    is_op,
    mul,
    op,
    piecewise,
    sub,
    transform,
)

_KNOWN = {"+", "-", "*", "/", "^", "neg", "H", *HOC_FUNCTIONS}


def formula_text(expr: Expr) -> str:
    """Print a formula, with steps in place of its conditions. Raise NotApplicable if hoc lacks a function.

    A sum is bracketed, since the export to NEURON writes a factor before it.

    >>> from nml_bridge.model.parsing import parse
    >>> formula_text(parse("exp(-p**2) + (-p)**2"))
    '(exp(-p^2) + (-p)^2)'
    >>> formula_text(parse("Piecewise((Abs(p), p >= 100), (0, True))"))
    'H(p - 100)*abs(p)'
    """
    written = transform(expr, _without_conditions)
    text = to_lems_text(transform(written, _prepare_call))
    return f"({text})" if is_op(written, "+", "-") else text


def _prepare_call(node: Expr) -> Expr:
    if not isinstance(node, Op):
        return node
    if node.op not in _KNOWN:
        raise NotApplicable(f"NEURON's formulas have no {node.op}")
    if node.op == "atan2":  # LEMS has no function of two arguments, so its printer gets this call as a name
        return Name(f"atan2({', '.join(map(to_lems_text, node.args))})")
    return node


def _step(above: Expr, below: Expr) -> Expr:
    return op("H", sub(above, below))


def _without_conditions(node: Expr) -> Expr:
    """Turn a condition into a factor that is 1 where it holds, and branches into sums. H(0) is 1."""
    if not isinstance(node, Op):
        return node
    if node.op in ("true", "false"):
        return ONE if node.op == "true" else ZERO
    a, b = node.args[0], node.args[-1]
    if node.op in ("min", "max"):
        return _without_conditions(piecewise([(a, _step(a, b) if node.op == "max" else _step(b, a))], b))
    if node.op == "piecewise":
        for value, holds in reversed(branches(node)):
            b = add(mul(holds, value), mul(sub(ONE, holds), b))
        return b
    equal = mul(_step(a, b), _step(b, a))
    return {
        **{">=": _step(a, b), "<=": _step(b, a), "<": sub(ONE, _step(a, b)), ">": sub(ONE, _step(b, a))},
        **{"==": equal, "!=": sub(ONE, equal), "not": sub(ONE, a), "and": mul(a, b)},
        "or": sub(add(a, b), mul(a, b)),
        "heaviside": mul(Num(0.5), add(_step(a, ZERO), sub(ONE, _step(ZERO, a)))),
    }.get(node.op, node)
