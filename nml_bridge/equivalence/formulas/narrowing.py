"""The smallest parts in which two expressions differ, as their authors wrote them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

from nml_bridge.equivalence.formulas.canonical import Canonical
from nml_bridge.equivalence.formulas.outcome import Subexpression
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Op, add, div, is_condition, is_op, mul, sub

_SUM, _PRODUCT = ("+", "-", "neg"), ("*", "/")
# A change in one argument of these is taken to change their value.
_ONE_TO_ONE = frozenset({"exp", "log", "log10", "sqrt", "^", "tanh", "sinh", "atan", "erf", "erfc", "vtrap"})
_ONE_TO_ONE |= {*_SUM, *_PRODUCT, "q10_correction", "piecewise"}
_MOST_OPERANDS, _DEEPEST = 80, 200

Same = Callable[[Expr, Expr], bool]
_Operand = tuple[int, Subexpression]  # with its sign in a sum, or its power in a product


def narrow_down(
    sides: tuple[Canonical, Canonical], x: Expr, y: Expr, same: Same, signless: bool = False
) -> Iterator[tuple[Subexpression, Subexpression, bool]]:
    """Yield ever smaller parts of two expressions, outside which they are the same.

    The flag says that a difference between the parts is bound to show in the whole. If `signless`, `same`
    takes no notice of signs, and neither do sums.
    """
    pair: tuple[Subexpression, Subexpression] | None = (Subexpression(x, x), Subexpression(y, y))
    is_decisive = True
    for _ in range(_DEEPEST):
        if pair is None:
            return
        a, b = _follow_names(sides[0], pair[0]), _follow_names(sides[1], pair[1])
        is_decisive &= not is_condition(a.expr)
        yield a, b, is_decisive
        if pair := _in_arguments(a, b, same):
            is_decisive &= is_op(a.expr, *_ONE_TO_ONE)
        else:
            pair = _in_chain(sides, a, b, same, _SUM, signless) or _in_chain(sides, a, b, same, _PRODUCT)


def _follow_names(side: Canonical, part: Subexpression) -> Subexpression:
    """Replace a name by its definition, until it is no defined name."""
    while isinstance(part.expr, Name) and part.expr.name in side.definitions:
        definition = side.definitions[part.expr.name]
        part = Subexpression(definition, definition, part.expr.name)
    return part


def _in_arguments(
    a: Subexpression, b: Subexpression, same: Same
) -> tuple[Subexpression, Subexpression] | None:
    """Return the one pair of arguments in which two calls of the same operator differ."""
    x, y = a.expr, b.expr
    if not (isinstance(x, Op) and isinstance(y, Op) and x.op == y.op and len(x.args) == len(y.args)):
        return None
    left = [pair for pair in zip(x.args, y.args, strict=True) if not same(*pair)]
    return (replace(a, expr=left[0][0]), replace(b, expr=left[0][1])) if len(left) == 1 else None


def _operands(
    side: Canonical, part: Subexpression, operators: tuple[str, ...], sign: int, depth: int
) -> list[_Operand]:
    """List the operands of a sum or product.

    A name is opened only if that goes on in it, `depth` names deep.
    """
    inner = _follow_names(side, part) if depth else part
    expr = inner.expr
    if inner is not part:
        depth -= 1
    if not (isinstance(expr, Op) and expr.op in operators):
        return [(sign, part)]
    signs = {"neg": (-sign,), "-": (sign, -sign), "/": (sign, -sign)}.get(expr.op, (sign, sign))
    return [
        operand
        for own, arg in zip(signs, expr.args, strict=True)
        for operand in _operands(side, replace(inner, expr=arg), operators, own, depth)
    ]


def _in_chain(
    sides: tuple[Canonical, Canonical],
    a: Subexpression,
    b: Subexpression,
    same: Same,
    operators: tuple[str, ...],
    signless: bool = False,
) -> tuple[Subexpression, Subexpression] | None:
    """Return what is left of two sums, or of two products, without the operands that they share."""
    is_sum = operators == _SUM
    for depth in (0, 3):
        first, second = (
            _operands(side, p, operators, 1, depth) for side, p in zip(sides, (a, b), strict=True)
        )
        count = len(first)
        if max(count, len(second)) > _MOST_OPERANDS or count == len(second) == 1:
            continue
        for sign, part in list(first):
            counterpart = next(
                (o for o in second if (signless or o[0] == sign) and same(part.expr, o[1].expr)), None
            )
            if counterpart is not None:
                first.remove((sign, part))
                second.remove(counterpart)
        if len(first) == len(second) == 1 and (signless or first[0][0] == second[0][0]):
            return first[0][1], second[0][1]
        if len(first) < count and (first or second):
            return _join_operands(first, a, is_sum), _join_operands(second, b, is_sum)
    return None


def _join_operands(operands: list[_Operand], whole: Subexpression, is_sum: bool) -> Subexpression:
    def join(total: Expr, operand: _Operand) -> Expr:
        sign, expr = operand[0], operand[1].expr
        if is_sum:
            return (add if sign > 0 else sub)(total, expr)
        return div(total, expr) if sign < 0 else mul(total, expr)

    return replace(
        operands[0][1] if len(operands) == 1 else whole, expr=reduce(join, operands, ZERO if is_sum else ONE)
    )
