"""Exact spellings for what the export to NEURON does not translate, and the way back from them.

It knows neither abs() nor .or., and watches only one strict comparison. A condition is therefore written as
a number that is positive where it holds: ceil(tanh(a - b)/2) for a > b, a product for `and`, and a sum for
`or`. H() will not do, since NEURON 9 cannot call a mechanism's own function in what it watches.
"""

from __future__ import annotations

from nml_bridge.formats.lems.portability.names import is_renamed
from nml_bridge.model.expr import ONE, OPPOSITES, ZERO, Expr, Num, Op, is_op, neg, op

ALWAYS = op("==", ONE, ONE)
FLAT_TYPE = "_flat"
_TWO = Num(2.0)
_JOINTS = {"and": "*", "or": "+"}


def without_abs(node: Expr) -> Expr:
    return op("sqrt", op("^", node.args[0], _TWO)) if isinstance(node, Op) and node.op == "abs" else node


def as_one_comparison(condition: Expr) -> Expr:
    return condition if is_op(condition, "<", ">") else op(">", _measure(condition), ZERO)


def _measure(condition: Expr) -> Expr:
    assert isinstance(condition, Op)
    a, b = condition.args
    if condition.op in _JOINTS:
        return op(_JOINTS[condition.op], _measure(a), _measure(b))
    if condition.op == "==":
        return _measure(op("and", op(">=", a, b), op("<=", a, b)))
    if condition.op == "!=":
        return _measure(op("or", op(">", a, b), op("<", a, b)))
    excess = op("-", a, b)
    if condition.op in (">", "<"):
        return op("ceil", op("/", op("tanh", excess if condition.op == ">" else op("neg", excess)), _TWO))
    return op("-", ONE, _measure(op(OPPOSITES[condition.op], a, b)))


def as_meant(node: Expr) -> Expr:
    """One node, with these spellings undone."""
    match node:
        case Op("sqrt", (Op("^", (base, Num(2.0))),)):
            return op("abs", base)
        case Op(">", (measure, Num(0.0))):
            return _condition(measure) or node
    return node


def _condition(measure: Expr) -> Expr | None:
    match measure:
        case Op("ceil", (Op("/", (Op("tanh", (excess,)), Num(2.0))),)):
            is_below = isinstance(excess, Op) and excess.op == "neg"
            return Op("<", _sides(neg(excess))) if is_below else Op(">", _sides(excess))
        case Op("-", (Num(1.0), Op("ceil") as step)) if isinstance(opposite := _condition(step), Op):
            return Op(OPPOSITES[opposite.op], opposite.args)
        case Op("*" | "+" as joint, (left, right)):
            a, b = _condition(left), _condition(right)
            if isinstance(a, Op) and isinstance(b, Op):
                whole = {("*", ">=", "<="): "==", ("+", ">", "<"): "!="}.get((joint, a.op, b.op))
                return (
                    Op(whole, a.args)
                    if whole and a.args == b.args
                    else op("and" if joint == "*" else "or", a, b)
                )
    return None


def _sides(excess: Expr) -> tuple[Expr, ...]:
    return excess.args if isinstance(excess, Op) and excess.op == "-" else (excess, ZERO)


def name_as_meant(type_name: str, name: str) -> str:
    """Flat LEMS adds `_` to a name that NEURON or the base type has a use for."""
    stem = name.removesuffix("_")
    return stem if type_name.endswith(FLAT_TYPE) and is_renamed(stem) else name
