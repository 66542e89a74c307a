"""Canonical forms: sums of products of atoms, multiplied out, with every branch brought to the top.

An atom is what algebra cannot open: a variable, a function of forms, or a sum under a power. Two models share
one table of atoms, so that equal parts of them are the very same atom. Equal forms mean equal values wherever
both are defined. Unequal forms mean nothing.

>>> algebra = Algebra()
>>> x, one = algebra.single("variable", name="x"), algebra.number(1.0)
>>> algebra.times(plus(x, one), plus(x, one, -1)) == plus(algebra.times(x, x), one, -1)
True
"""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

from nml_bridge.equivalence.formulas.boxes import (
    Factors,
    Form,
    Term,
    add_term,
    branches_of,
    has_boxes,
    overlap,
    within,
)
from nml_bridge.graphs import reachable
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Num, Op

EXACT = 1e-11  # what the order of arithmetic, and a number's way through text, may change
UNIT: Term = ((), ())  # the term that is 1 everywhere
_MOST_TERMS = 400
_MOST_CASES = 48
_HIGHEST_POWER = 6
_LARGEST_EXPONENT = 50.0  # beyond it an exponential is steep, and its constant stays inside


@dataclass(frozen=True)
class Atom:
    """A factor that algebra cannot open.

    `kind` is "variable", "number" (one that is not finite), "sum", or the name of a function.
    """

    kind: str
    name: str
    args: tuple[Form, ...]
    variables: frozenset[str]
    has_branches: bool


def constant(form: Form) -> float | None:
    """Return the value of a form, or None if it is not a constant."""
    if not form:
        return 0.0
    return form.get(UNIT) if len(form) == 1 else None


def scale(form: Form, factor: float) -> Form:
    return {term: product for term, coefficient in form.items() if (product := coefficient * factor)}


def plus(a: Form, b: Form, sign: float = 1.0) -> Form:
    result = dict(a)
    for term, coefficient in b.items():
        add_term(result, term, sign * coefficient)
    return result


def cancel_common_terms(a: Form, b: Form, tolerance: float = EXACT) -> tuple[Form, Form]:
    """Return both forms without the terms that they share. Each term is judged against itself alone."""
    shared = {term for term in a.keys() & b.keys() if math.isclose(a[term], b[term], rel_tol=tolerance)}
    return {t: c for t, c in a.items() if t not in shared}, {t: c for t, c in b.items() if t not in shared}


def atoms_in(*forms: Form) -> set[int]:
    """Return the atoms that stand in the forms directly, as factors or as axes."""
    return {part[0] for form in forms for term in form for parts in term for part in parts}


def _product(a: Factors, b: Factors, sign: int = 1) -> Factors:
    if not b:
        return a
    powers = dict(a)
    for atom, power in b:
        powers[atom] = round(powers.get(atom, 0.0) + sign * power, 12)
    return tuple(sorted(item for item in powers.items() if item[1]))


class Algebra:
    """Arithmetic on forms, and the table of atoms in which equal ones have one number (hash consing)."""

    def __init__(self) -> None:
        self.atoms: list[Atom] = []
        self._alike: dict[object, list[tuple[float, int]]] = {}

    def atom(self, kind: str, *args: Form, name: str = "") -> int:
        """Return the number of an atom, which is new unless one differs from it only by rounding."""
        alike = self._alike.setdefault((kind, name, *map(frozenset, args)), [])
        weight = sum(abs(coefficient) for form in args for coefficient in form.values())
        for index in range(bisect_left(alike, (weight * (1 - 2 * EXACT), 0)), len(alike)):
            other_weight, number = alike[index]
            if other_weight > weight * (1 + 2 * EXACT):
                break
            if not any(
                cancel_common_terms(*pair)[0] for pair in zip(args, self.atoms[number].args, strict=True)
            ):
                return number
        variables = frozenset({name}) if kind == "variable" else self.variables_in(*args)
        insort(alike, (weight, len(self.atoms)))
        self.atoms.append(Atom(kind, name, args, variables, self.has_branches(*args)))
        return len(self.atoms) - 1

    def variables_in(self, *forms: Form) -> frozenset[str]:
        return frozenset().union(*(self.atoms[number].variables for number in atoms_in(*forms)))

    def has_branches(self, *forms: Form) -> bool:
        return has_boxes(*forms) or any(self.atoms[number].has_branches for number in atoms_in(*forms))

    def beneath(self, numbers: Iterable[int]) -> list[int]:
        """List these atoms and all inside them, each after its parts."""
        return sorted(reachable(numbers, lambda number: atoms_in(*self.atoms[number].args)))

    def single(self, kind: str, *args: Form, name: str = "") -> Form:
        """Return the form that is just one atom."""
        return {((), ((self.atom(kind, *args, name=name), 1.0),)): 1.0}

    def number(self, value: float) -> Form:
        if not math.isfinite(value):
            return self.single("number", name=repr(value))
        return {UNIT: value} if value else {}

    def cases(self, function: Callable[..., Form], *forms: Form) -> Form:
        """Apply a function to the forms in each of their branches, unless those are too many."""
        axes = {axis for form in forms for box, _ in form for axis, _, _ in box}
        if not 0 < len(axes) <= _MOST_CASES:
            return function(*forms)
        found = list(islice(branches_of(forms), _MOST_CASES + 1))
        if len(found) > _MOST_CASES:
            return function(*forms)
        result: Form = {}
        for box, parts in found:
            for term, coefficient in within(function(*parts), box).items():
                add_term(result, term, coefficient)
        return result

    def times(self, a: Form, b: Form) -> Form:
        if len(a) * len(b) > _MOST_TERMS and min(len(a), len(b)) > 1:
            a, b = (self.as_one_term(form) if len(form) ** 2 > _MOST_TERMS else form for form in (a, b))
        result: Form = {}
        for (box, factors), x in a.items():
            for (other_box, other_factors), y in b.items():
                if (both := overlap(box, other_box)) is not None:
                    add_term(result, (both, _product(factors, other_factors)), x * y)
        return result

    def as_one_term(self, form: Form) -> Form:
        """Write a sum as one term: what its terms have in common, times an atom that begins with 1."""
        powers = [dict(factors) for _, factors in form]
        lowest = {
            atom: min(p.get(atom, 0.0) for p in powers) for atom in set(powers[0]).intersection(*powers)
        }
        common = tuple(sorted(lowest.items()))
        rest = {(box, _product(factors, common, -1)): c for (box, factors), c in form.items()}
        lead = rest[min(rest)]
        return {((), _product(common, ((self.atom("sum", scale(rest, 1 / lead)), 1.0),))): lead}

    def power(self, base: Form, exponent: Form) -> Form:
        return self.cases(self._power, base, exponent)

    def _power(self, base: Form, exponent: Form) -> Form:
        value, n = constant(base), constant(exponent)
        if n is None:
            if value is not None and value > 0:
                return self._exp(scale(exponent, math.log(value)))
            return self.single("^", base, exponent)
        if not math.isfinite(n):
            return self.single("^", base, exponent)
        if value is not None or n == 0:
            return self.number(evaluate(Op("^", (Num(value or 0.0), Num(n))), {}))
        if n == round(n) and 0 < n <= _HIGHEST_POWER and (len(base) > 1 or has_boxes(base)):
            return self.times(base, self._power(base, self.number(n - 1))) if n > 1 else base
        if n != round(n):  # the root of a square is not the number itself, so nothing is taken apart
            size = abs(base[min(base)])
            root = self.atom("sum", scale(base, 1 / size))
            factor = self._power({UNIT: size}, exponent)
            return self.times(factor, {((), ((root, round(n, 12)),)): 1.0})
        one_term = base if len(base) == 1 and not has_boxes(base) else self.as_one_term(base)
        [((_, factors), lead)] = one_term.items()
        result = self._power({UNIT: lead}, exponent)
        for number, power in factors:
            atom, total = self.atoms[number], round(power * n, 12)
            if atom.kind == "sum" and total == round(total) and 0 < total <= _HIGHEST_POWER:
                result = self.times(result, self._power(atom.args[0], {UNIT: total}))
            else:
                result = self.times(result, {((), ((number, total),)): 1.0})
        return result

    def function(self, name: str, *args: Form) -> Form:
        def of_plain(*parts: Form) -> Form:
            values = [value for part in parts if (value := constant(part)) is not None]
            if len(values) == len(parts):
                return self.number(float(evaluate(Op(name, tuple(map(Num, values))), {})))
            if name == "exp":
                return self._exp(*parts)
            if name == "log":
                size = abs(parts[0][min(parts[0])])
                return plus(self.single("log", scale(parts[0], 1 / size)), self.number(math.log(size)))
            return self.single(name, *parts)

        return self.cases(of_plain, *args)

    def _exp(self, exponent: Form) -> Form:
        shift = exponent.get(UNIT, 0.0)
        if abs(shift) > _LARGEST_EXPONENT:
            shift = 0.0
        rest = plus(exponent, self.number(shift), -1)
        if not rest:
            return {UNIT: math.exp(shift)}
        sign = math.copysign(1.0, rest[min(rest)])
        return {((), ((self.atom("exp", scale(rest, sign)), sign),)): math.exp(shift)}
