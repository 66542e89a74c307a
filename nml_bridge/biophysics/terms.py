"""Expressions as products of powers, and as sums of those.

Unlike a canonical form, these keep the author's own factors and names wherever they can.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.model.expr import ONE, Expr, Name, Num, Op, div, is_op, neg, power, product, sub, total

_MOST_TERMS = 3000
_HIGHEST_POWER = 100
SUMS_AND_BRANCHES = ("piecewise", "+", "-")

Factor = tuple[Expr, int]  # a base and its power
Opens = Callable[[Expr], bool]  # whether to look inside a name or a power, or to keep it as one factor


@dataclass(frozen=True)
class Term:
    """A sign times a product of whole powers.

    >>> m, h = Term(1, ((Name("m"), 3),)), Term(-1, ((Name("h"), 1),))
    >>> m.times(h).times(m, -1) == h
    True
    """

    sign: int = 1
    factors: tuple[Factor, ...] = ()

    def times(self, other: Term, count: int = 1) -> Term:
        """Multiply by `other` to the power `count`."""
        powers = Counter(dict(self.factors))
        powers.update({base: count * n for base, n in other.factors})
        return Term(self.sign * other.sign ** abs(count), tuple(pair for pair in powers.items() if pair[1]))

    def without(self, bases: Iterable[Expr]) -> Term:
        dropped = set(bases)
        return Term(self.sign, tuple(pair for pair in self.factors if pair[0] not in dropped))

    def only(self, keep: Callable[[Expr], bool]) -> Term:
        """Keep the chosen factors, without the sign."""
        return Term(1, tuple(pair for pair in self.factors if keep(pair[0])))

    def negate(self) -> Term:
        return Term(-self.sign, self.factors)

    @property
    def key(self) -> tuple[int, frozenset[Factor]]:
        return self.sign, frozenset(self.factors)

    @property
    def expr(self) -> Expr:
        above = product(power(base, Num(float(n))) for base, n in self.factors if n > 0)
        below = product(power(base, Num(float(-n))) for base, n in self.factors if n < 0)
        return div(above if self.sign > 0 else neg(above), below)


def number_term(value: float) -> Term:
    factors = () if abs(value) == 1 else ((Num(abs(value)), 1),)
    return Term(-1 if value < 0 else 1, factors)


def sum_of(terms: Iterable[Term]) -> Expr:
    listed = list(terms)
    result = total([term.expr for term in listed if term.sign > 0])
    for term in listed:
        if term.sign < 0:
            result = sub(result, term.negate().expr)
    return result


def factorise(scope: Scope, expr: Expr, opens: Opens) -> Term:
    """Take apart products, quotients and whole powers, also inside the names that `opens` accepts."""
    if isinstance(expr, Num):
        return number_term(expr.value)
    if isinstance(expr, Name):
        definition = scope.definition(expr)
        return factorise(scope, definition, opens) if definition and opens(expr) else Term(1, ((expr, 1),))
    if expr.op == "neg":
        return factorise(scope, expr.args[0], opens).negate()
    if expr.op in ("*", "/"):
        left, right = (factorise(scope, arg, opens) for arg in expr.args)
        return left.times(right, 1 if expr.op == "*" else -1)
    if expr.op == "^" and not scope.inputs(expr.args[1]):
        base, count = expr.args[0], scope.value(expr.args[1])
        if count.is_integer() and abs(count) <= _HIGHEST_POWER:
            return Term().times(
                factorise(scope, base, opens) if opens(base) else Term(1, ((base, 1),)), int(count)
            )
    return Term(1, ((expr, 1),))


def addends(expr: Expr) -> list[Expr]:
    """List the terms of a sum, each with its sign."""
    if isinstance(expr, Op) and expr.op in ("+", "-"):
        right = addends(expr.args[1])
        return addends(expr.args[0]) + (right if expr.op == "+" else [neg(part) for part in right])
    return [expr]


def is_sum(expr: Expr) -> bool:
    return is_op(expr, "+", "-")


def is_monomial(expr: Expr) -> bool:
    """Whether it is only names and numbers, multiplied, divided and raised to powers."""
    if isinstance(expr, Op) and expr.op == "^":
        return is_monomial(expr.args[0]) and not isinstance(expr.args[1], Op)
    return not isinstance(expr, Op) or (expr.op in ("*", "/", "neg") and all(map(is_monomial, expr.args)))


def multiply_out(
    scope: Scope, expr: Expr, opens: Opens, split: Callable[[Term], tuple[Expr, list[Expr]] | None]
) -> list[Term]:
    """Expand an expression into terms.

    `split` names the factor of a term to distribute over and gives its parts, or returns None to stop.
    """
    done, pending = list[Term](), [factorise(scope, expr, opens)]
    for _ in range(_MOST_TERMS):
        if not pending:
            return done
        term = pending.pop()
        if chosen := split(term):
            rest = term.times(Term(1, ((chosen[0], 1),)), -1)
            pending += [rest.times(factorise(scope, part, opens)) for part in reversed(chosen[1])]
        else:
            done.append(term)
    raise NotApplicable(f"an equation has more than {_MOST_TERMS} terms when multiplied out")


def common_factors(terms: list[Term]) -> list[Factor]:
    return [pair for pair in (terms[0].factors if terms else ()) if all(pair in t.factors for t in terms)]


def with_shared_factors(
    scope: Scope, term: Term, opens: Opens, is_wanted: Opens, kinds: tuple[str, ...] = ("piecewise",)
) -> Term:
    """Take out of each sum or Piecewise the wanted factors that all its parts share.

    `kinds` are the operators that are opened at the top. Inside one, all three are.
    """
    result = Term(term.sign)
    for base, count in term.factors:
        is_opened = isinstance(base, Op) and base.op in kinds
        result = result.times(
            _gather(scope, base, opens, is_wanted) if is_opened else Term(1, ((base, 1),)), count
        )
    return result


def _gather(scope: Scope, whole: Expr, opens: Opens, is_wanted: Opens) -> Term:
    assert isinstance(whole, Op)
    parts = {
        index: with_shared_factors(scope, factorise(scope, part, opens), opens, is_wanted, SUMS_AND_BRANCHES)
        for index, part in enumerate(whole.args)
        if not (whole.op == "piecewise" and index % 2)
        if not isinstance(part, Num) or abs(part.value) > 0  # zero, and NaN for no match, have any factor
    }
    powers = [dict(term.factors) for term in parts.values()]
    shared = Term()
    for base in filter(is_wanted, powers[0] if powers else ()):
        counts = [power.get(base, 0) for power in powers]
        if min(counts) > 0 or max(counts) < 0:
            shared = shared.times(Term(1, ((base, min(counts, key=abs)),)))
    if not shared.factors:
        return Term(1, ((whole, 1),))
    rest = (parts[i].times(shared, -1).expr if i in parts else arg for i, arg in enumerate(whole.args))
    return shared.times(Term(1, ((Op(whole.op, tuple(rest)), 1),)))


def reciprocal(expr: Expr) -> Expr:
    return expr.args[1] if isinstance(expr, Op) and expr.op == "/" and expr.args[0] == ONE else div(ONE, expr)
