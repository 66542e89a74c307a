"""Expression trees. Nothing here rewrites one on its own, so each keeps its author's form.

>>> current = mul(Name("g"), sub(Name("v"), Name("E")))
>>> names(current)
['g', 'v', 'E']
>>> mul(ONE, add(current, ZERO)) == current
True
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain


@dataclass(frozen=True, slots=True)
class Num:
    """A number. It has no unit of its own."""

    value: float


@dataclass(frozen=True, slots=True)
class Name:
    """A reference to a parameter, a variable or the time `t`."""

    name: str


class _Searched:
    """Room for what a search of a tree has found. Edited copies of a model share trees, and ask again."""

    __slots__ = ("_names", "_operators")
    _names: tuple[str, ...]
    _operators: frozenset[str]


@dataclass(frozen=True, slots=True)
class Op(_Searched):
    """An operator or a function of FUNCTIONS applied to arguments.

    Binary: + - * / ^, the COMPARISONS, and, or. Unary: neg, not. Nullary: true, false.
    `piecewise` takes (value, condition, value, condition, ..., default); the first true condition wins.
    """

    op: str
    args: tuple[Expr, ...] = ()


Expr = Num | Name | Op

ZERO: Expr = Num(0.0)
ONE: Expr = Num(1.0)
TIME = Name("t")
TRUE, FALSE = Op("true"), Op("false")
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
LOGICAL = frozenset({"and", "or", "not", "true", "false"})

# Name and number of arguments. `log` is natural, heaviside(0) is 1/2, mod takes the sign of its
# divisor, and random(x) is a fresh uniform draw from (0, x).
FUNCTIONS: Mapping[str, int] = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sign", "ceil", "floor", "heaviside"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("erf", "erfc", "random"), 1),
    **dict.fromkeys(("min", "max", "mod", "atan2", "vtrap"), 2),
    "q10_correction": 3,
}

_LONGEST_CHAIN = 32


def op(operator: str, *args: Expr) -> Op:
    return Op(operator, args)


def is_op(expr: Expr, *operators: str) -> bool:
    return isinstance(expr, Op) and expr.op in operators


def is_condition(expr: Expr) -> bool:
    return isinstance(expr, Op) and (expr.op in COMPARISONS or expr.op in LOGICAL)


def piecewise(branches: Iterable[tuple[Expr, Expr]], default: Expr) -> Expr:
    """Build a piecewise from (value, condition) pairs. A default of NaN stands for "no branch matched"."""
    parts = [part for branch in branches for part in branch]
    return Op("piecewise", (*parts, default)) if parts else default


def branches(expr: Op) -> list[tuple[Expr, Expr]]:
    """The (value, condition) pairs of a piecewise; its default is `expr.args[-1]`."""
    return list(zip(expr.args[:-1:2], expr.args[1::2], strict=True))


def walk(expr: Expr) -> Iterator[Expr]:
    """Every node, parents first, left to right."""
    pending = [expr]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Op):
            pending.extend(reversed(node.args))


def names(*exprs: Expr) -> list[str]:
    """The names used, each once, in order of first appearance."""
    return list(dict.fromkeys(chain.from_iterable(map(_names_in, exprs))))


def _names_in(expr: Expr) -> tuple[str, ...]:
    if not isinstance(expr, Op):
        return (expr.name,) if isinstance(expr, Name) else ()
    if not hasattr(expr, "_names"):
        found = dict.fromkeys([node.name for node in walk(expr) if isinstance(node, Name)])
        object.__setattr__(expr, "_names", tuple(found))
    return expr._names


def uses(expr: Expr, operator: str) -> bool:
    if not isinstance(expr, Op):
        return False
    if not hasattr(expr, "_operators"):
        found = frozenset([node.op for node in walk(expr) if isinstance(node, Op)])
        object.__setattr__(expr, "_operators", found)
    return operator in expr._operators


def transform(expr: Expr, rewrite: Callable[[Expr], Expr]) -> Expr:
    """Apply `rewrite` to every node, children first."""
    if isinstance(expr, Op):
        expr = Op(expr.op, tuple([transform(arg, rewrite) for arg in expr.args]))
    return rewrite(expr)


def substitute(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """Replace names by expressions, all at once: a replacement is not searched again."""
    if isinstance(expr, Name):
        return replacements.get(expr.name, expr)
    if isinstance(expr, Op):
        return Op(expr.op, tuple([substitute(arg, replacements) for arg in expr.args]))
    return expr


# The builders below leave out neutral elements and do nothing else.


def neg(a: Expr) -> Expr:
    if isinstance(a, Num):
        return Num(0.0 - a.value)
    return a.args[0] if isinstance(a, Op) and a.op == "neg" else Op("neg", (a,))


def add(a: Expr, b: Expr) -> Expr:
    return b if a == ZERO else a if b == ZERO else Op("+", (a, b))


def sub(a: Expr, b: Expr) -> Expr:
    return a if b == ZERO else neg(b) if a == ZERO else Op("-", (a, b))


def mul(a: Expr, b: Expr) -> Expr:
    if ZERO in (a, b):
        return ZERO
    return b if a == ONE else a if b == ONE else Op("*", (a, b))


def div(a: Expr, b: Expr) -> Expr:
    return a if b == ONE or (a == ZERO and b != ZERO) else Op("/", (a, b))


def power(a: Expr, b: Expr) -> Expr:
    return a if ONE in (a, b) else Op("^", (a, b))


def total(terms: Sequence[Expr]) -> Expr:
    """A sum, grouped when it is long so that the tree stays shallow."""
    return signed_total([(1, term) for term in terms])


def signed_total(terms: Sequence[tuple[int, Expr]]) -> Expr:
    """Do as `total` does, but subtract each term that comes with a negative sign."""
    if len(terms) > _LONGEST_CHAIN:
        starts = range(0, len(terms), _LONGEST_CHAIN)
        return total([signed_total(terms[start : start + _LONGEST_CHAIN]) for start in starts])
    return reduce(lambda left, term: (add if term[0] > 0 else sub)(left, term[1]), terms, ZERO)


def product(factors: Iterable[Expr]) -> Expr:
    return reduce(mul, factors, ONE)
