"""Exact spellings for what the export to NEURON does not translate, and the way back from them.

The exporter knows neither abs() nor .or., and NEURON's WATCH takes only one strict comparison. A condition is
therefore written as a number that is positive where it holds: ceil(tanh(a - b)/2) for a > b, a product for
`and`, and a sum for `or`. H() will not do, since NEURON 9 cannot call a mechanism's own function in what it
watches.

>>> from nml_bridge.model.parsing import parse_condition
>>> from nml_bridge.model.printing import to_text
>>> spelled = as_one_comparison(parse_condition("v >= theta"))
>>> to_text(spelled), to_text(as_meant(spelled))
('1 - ceiling(tanh(-(v - theta))/2) > 0', 'v >= theta')
"""

from __future__ import annotations

from nml_bridge.formats.lems.portability.names import is_renamed
from nml_bridge.model.expr import ONE, OPPOSITES, ZERO, Expr, Num, Op, is_op, neg, op

ALWAYS = op("==", ONE, ONE)
FLAT_TYPE = "_flat"  # ends the name of the type that flat LEMS has for a model
_TWO = Num(2.0)
_ARITHMETIC_FOR = {"and": "*", "or": "+"}


def without_abs(node: Expr) -> Expr:
    """Rewrite one node, if it is abs(x), as sqrt(x^2)."""
    return op("sqrt", op("^", node.args[0], _TWO)) if isinstance(node, Op) and node.op == "abs" else node


def as_one_comparison(condition: Expr) -> Expr:
    """Rewrite a condition as a single `<` or `>`."""
    return condition if is_op(condition, "<", ">") else op(">", _as_number(condition), ZERO)


def _as_number(condition: Expr) -> Expr:
    assert isinstance(condition, Op)
    a, b = condition.args
    if condition.op in _ARITHMETIC_FOR:
        return op(_ARITHMETIC_FOR[condition.op], _as_number(a), _as_number(b))
    if condition.op == "==":
        return _as_number(op("and", op(">=", a, b), op("<=", a, b)))
    if condition.op == "!=":
        return _as_number(op("or", op(">", a, b), op("<", a, b)))
    excess = op("-", a, b)
    if condition.op in (">", "<"):
        return op("ceil", op("/", op("tanh", excess if condition.op == ">" else op("neg", excess)), _TWO))
    return op("-", ONE, _as_number(op(OPPOSITES[condition.op], a, b)))


def as_meant(node: Expr) -> Expr:
    """Undo these spellings in one node."""
    match node:
        case Op("sqrt", (Op("^", (base, Num(2.0))),)):
            return op("abs", base)
        case Op(">", (number, Num(0.0))):
            return _as_condition(number) or node
    return node


def _as_condition(number: Expr) -> Expr | None:
    """Invert `_as_number`, or return None if the expression is not one of its results."""
    match number:
        case Op("ceil", (Op("/", (Op("tanh", (excess,)), Num(2.0))),)):
            is_below = isinstance(excess, Op) and excess.op == "neg"
            return Op("<", _sides(neg(excess))) if is_below else Op(">", _sides(excess))
        case Op("-", (Num(1.0), Op("ceil") as step)) if isinstance(opposite := _as_condition(step), Op):
            return Op(OPPOSITES[opposite.op], opposite.args)
        case Op("*" | "+" as operator, (left, right)):
            a, b = _as_condition(left), _as_condition(right)
            if isinstance(a, Op) and isinstance(b, Op):
                whole = {("*", ">=", "<="): "==", ("+", ">", "<"): "!="}.get((operator, a.op, b.op))
                return (
                    Op(whole, a.args)
                    if whole and a.args == b.args
                    else op("and" if operator == "*" else "or", a, b)
                )
    return None


def _sides(excess: Expr) -> tuple[Expr, ...]:
    return excess.args if isinstance(excess, Op) and excess.op == "-" else (excess, ZERO)


def name_as_meant(type_name: str, name: str) -> str:
    """Take off the `_` that flat LEMS adds to a name for which NEURON or the base type has a use."""
    stem = name.removesuffix("_")
    return stem if type_name.endswith(FLAT_TYPE) and is_renamed(stem) else name
