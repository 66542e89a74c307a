"""Rewriting expressions in the few functions that jLEMS has, and without a Piecewise inside another term.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> to_text(lower_for_jlems(parse("floor(x)"), named=lambda term: term))
'-ceiling(-x)'
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from itertools import islice

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.portability.spellings import ALWAYS
from nml_bridge.model.expr import (
    COMPARISONS,
    ONE,
    OPPOSITES,
    ZERO,
    Expr,
    Num,
    Op,
    add,
    branches,
    is_op,
    mul,
    op,
    piecewise,
    total,
    transform,
    uses,
    walk,
)

_TWO, _TEN = Num(2.0), Num(10.0)
_UNDEFINED = op("/", ZERO, ZERO)
_OPPOSITE = {**OPPOSITES, "and": "or", "or": "and"}
_MISSING = ("asin", "acos", "atan", "atan2", "erf", "erfc")
# Their arguments are written more than once, but must be drawn only once.
_REPEATING = ("min", "max", "mod", "vtrap", "piecewise")
_MAY_NOT_BE_FINITE = ("/", "^", "log", "sqrt", "exp", "sinh", "cosh")
_MOST_SPLITS = 6
_LONGEST_ARITHMETIC = 3000


def _floor(x: Expr) -> Expr:
    return op("neg", op("ceil", op("neg", x)))


def _vtrap(x: Expr, y: Expr) -> Expr:
    # At the switch, both the series and the quotient are good to 1e-11.
    ratio = op("/", x, y)
    series = op("-", y, op("/", x, _TWO))
    quotient = op("/", x, op("-", op("exp", ratio), ONE))
    return piecewise([(series, op("<", op("abs", ratio), Num(1e-5)))], quotient)


def negate(condition: Expr) -> Expr:
    """Negate a condition without `not`, which LEMS lacks, by De Morgan's laws."""
    assert isinstance(condition, Op)
    args = condition.args if condition.op in COMPARISONS else tuple(map(negate, condition.args))
    return Op(_OPPOSITE[condition.op], args)


_REWRITES: dict[str, Callable[..., Expr]] = {
    "true": lambda: ALWAYS,
    "false": lambda: negate(ALWAYS),
    "not": negate,
    "log10": lambda x: op("/", op("log", x), op("log", _TEN)),
    "sign": lambda x: op("-", op("*", _TWO, op("heaviside", x)), ONE),
    "floor": _floor,
    "mod": lambda x, y: op("-", x, op("*", y, _floor(op("/", x, y)))),
    "min": lambda x, y: piecewise([(x, op("<", x, y))], y),
    "max": lambda x, y: piecewise([(x, op(">", x, y))], y),
    "vtrap": _vtrap,
    "q10_correction": lambda q10, reference, now: op("^", q10, op("/", op("-", now, reference), _TEN)),
}


def lower_for_jlems(expr: Expr, named: Callable[[Expr], Expr]) -> Expr:
    """Rewrite in LEMS's own functions and Piecewise. `named` turns a term into a variable of its own."""

    def draw_once(node: Expr) -> Expr:
        if isinstance(node, Op) and node.op == "random":
            return mul(node.args[0], named(op("random", ONE)))
        return node

    def rewrite(node: Expr) -> Expr:
        if isinstance(node, Num) and not math.isfinite(node.value):
            return _UNDEFINED if math.isnan(node.value) else op("/", Num(math.copysign(1, node.value)), ZERO)
        if not isinstance(node, Op):
            return node
        if node.op in _MISSING:
            raise BridgeError(
                f"LEMS has no function {node.op}, and it cannot be built exactly from those that it has",
                hint="the local integrator runs it",
            )
        args = node.args
        if node.op in _REPEATING and uses(node, "random"):
            args = tuple(transform(arg, draw_once) for arg in args)
        return _REWRITES[node.op](*args) if node.op in _REWRITES else Op(node.op, args)

    return transform(expr, rewrite)


def cases(expr: Expr) -> list[tuple[Expr, Expr | None]]:
    """Flatten nested Piecewise terms into (value, condition) pairs.

    The first pair whose condition holds wins. The last has no condition.
    """
    if not (isinstance(expr, Op) and expr.op == "piecewise"):
        return [(expr, None)]
    opened: list[tuple[Expr, Expr | None]] = [
        (inner_value, condition if inner is None else op("and", condition, inner))
        for value, condition in branches(expr)
        for inner_value, inner in cases(value)
    ]
    return opened + cases(expr.args[-1])


def replace_piecewise(expr: Expr, replacement: Callable[[Expr], Expr]) -> Expr:
    """Replace each outermost Piecewise in an expression."""
    if is_op(expr, "piecewise"):
        return replacement(expr)
    if isinstance(expr, Op):
        return Op(expr.op, tuple([replace_piecewise(arg, replacement) for arg in expr.args]))
    return expr


def as_logic(condition: Expr, splits: int = 0) -> Expr:
    """Remove Piecewise from a condition, by splitting each comparison into one for each branch."""
    choice = next((node for node in walk(condition) if isinstance(node, Op) and node.op == "piecewise"), None)
    if choice is None:
        return condition
    assert isinstance(condition, Op)
    if condition.op not in COMPARISONS:
        return Op(condition.op, tuple(as_logic(arg, splits) for arg in condition.args))
    if splits == _MOST_SPLITS:
        raise BridgeError("a comparison holds too many Piecewise terms for LEMS", hint="name some of them")

    def given(value: Expr) -> Expr:
        chosen = replace_piecewise(condition, lambda node: value if node == choice else node)
        return as_logic(chosen, splits + 1)

    result = given(choice.args[-1])
    for value, guard in reversed(branches(choice)):
        holds = as_logic(guard, splits + 1)
        result = op("or", op("and", holds, given(value)), op("and", negate(holds), result))
    return result


def as_arithmetic(choice: Expr) -> Expr:
    """Rewrite a Piecewise as the sum of its values, each times 0 or 1."""
    options = [
        (replace_piecewise(value, as_arithmetic), condition and replace_piecewise(condition, as_arithmetic))
        for value, condition in cases(choice)
    ]
    evaluated_anyway = set(walk(options[0][1] or ONE))
    terms: list[Expr] = []
    none_yet: Expr = ONE
    for value, condition in options:
        holds = (
            ONE if condition is None else _indicator(_mask_unchosen(condition, none_yet, evaluated_anyway))
        )
        chosen = mul(none_yet, holds)
        terms.append(_check_size(mul(chosen, _mask_unchosen(value, chosen, evaluated_anyway))))
        none_yet = mul(none_yet, op("-", ONE, holds))
    return _check_size(total(terms))


def _check_size(expr: Expr) -> Expr:
    if next(islice(walk(expr), _LONGEST_ARITHMETIC, None), None):
        raise BridgeError(
            "an assignment nests too many Piecewise, min or max terms for LEMS",
            hint="name some of them as derived variables",
        )
    return expr


def _mask_unchosen(expr: Expr, chosen: Expr, evaluated_anyway: Collection[Expr]) -> Expr:
    """Keep a branch finite where it is not chosen, since 0 times NaN is not 0.

    Where `chosen` is 0, each operation that could give infinity or NaN gets 1 for its argument.
    """
    if chosen == ONE or not isinstance(expr, Op) or expr in evaluated_anyway:
        return expr
    args, last = [_mask_unchosen(arg, chosen, evaluated_anyway) for arg in expr.args], expr.args[-1]
    number = last.value if isinstance(last, Num) else math.nan
    is_always_defined = number in range(100) if expr.op == "^" else expr.op == "/" and abs(number) > 0
    if expr.op in _MAY_NOT_BE_FINITE and not is_always_defined:
        risky = 1 if expr.op == "/" else 0
        args[risky] = add(mul(chosen, args[risky]), op("-", ONE, chosen))
    return Op(expr.op, tuple(args))


def _indicator(condition: Expr) -> Expr:
    """Return an expression that is 1 where a condition holds, and 0 elsewhere."""
    assert isinstance(condition, Op)
    a, b = condition.args
    if condition.op == "and":
        return mul(_indicator(a), _indicator(b))
    if condition.op == "or":
        return op("ceil", op("/", add(_indicator(a), _indicator(b)), _TWO))
    if condition.op == "==":
        return mul(_indicator(op(">=", a, b)), _indicator(op("<=", a, b)))
    if condition.op in (">=", "<="):
        return op("ceil", op("heaviside", op("-", a, b) if condition.op == ">=" else op("-", b, a)))
    return op("-", ONE, _indicator(negate(condition)))
