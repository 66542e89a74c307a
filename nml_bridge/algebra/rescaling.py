"""Carrying an expression from one system of units to another, by changing only its bare numbers.

Names are converted by their dimension. So a term changes only where its dimension is not the one that its
place asks for: a number in it then has a hidden unit, as in `-0.002*ICa`, and takes that unit's factor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import IntEnum, auto

from nml_bridge.algebra.dimensions import constant_exponent, whole_power
from nml_bridge.algebra.signatures import SIGNATURES, Kind, operators_of
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import ONE, Expr, Name, Num, Op, is_op, neg, op
from nml_bridge.model.sets import OPERATORS
from nml_bridge.model.unit_system import UnitSystem, is_geometric, same_size
from nml_bridge.model.units import NONE, Dimension, parse_unit

# A minus sign counts as part of a product here, and the operators of sets take only names.
_SUMS = operators_of(Kind.SUM, Kind.CHOICE) - {"neg", *OPERATORS}


class Trust(IntEnum):
    """Of the terms of a sum, the one that comes first here says what unit the sum is in."""

    VARIABLE = auto()  # a variable with a stated unit
    KNOWN = auto()
    UNKNOWN = auto()  # holds a parameter or a derived variable of unknown unit
    FITTED = auto()  # has a bare number as a factor


@dataclass(frozen=True)
class Measure:
    """Of an expression whose numbers count as dimensionless: the `units` in it, and their product's size."""

    dimension: Dimension = NONE
    units: tuple[str, ...] = ()
    exponent: float = 0.0
    trust: Trust = Trust.KNOWN

    def times(self, other: Measure, power: int = 1) -> Measure:
        dimension = self.dimension.times(other.dimension, power)
        units = tuple(dict.fromkeys(self.units + other.units)) if dimension != NONE else ()
        trust = max(self.trust, other.trust, Trust.KNOWN)
        return Measure(dimension, units, self.exponent + power * other.exponent, trust)


def in_system(dimension: Dimension, system: UnitSystem) -> Measure:
    return Measure(dimension, system.basis, system.exponent(dimension))


# Given a term, its measure and the one that its place asks for: the power of ten that it must be scaled by.
Decide = Callable[[Expr, Measure, Measure], float]


def factors(expr: Expr, power: int = 1) -> Iterator[tuple[Expr, int]]:
    """The factors of a product, left to right and without their sign, each with the power 1 or -1."""
    if isinstance(expr, Op) and expr.op in ("*", "/", "neg"):
        for index, arg in enumerate(expr.args):
            yield from factors(arg, -power if index and expr.op == "/" else power)
    else:
        yield expr, power


def _with_factors(expr: Expr, new: Iterator[Expr]) -> Expr:
    if isinstance(expr, Op) and expr.op in ("*", "/", "neg"):
        return Op(expr.op, tuple([_with_factors(arg, new) for arg in expr.args]))
    return next(new)


def _times_ten_to(number: float, exponent: float) -> Num:
    if abs(exponent) < 300:
        if same_size(exponent, round(exponent)):
            result = float(Decimal(repr(number)).scaleb(round(exponent)))
        else:
            result = float(f"{number * 10**exponent:.15g}")
        if not math.isinf(result):
            return Num(result)
    raise BridgeError("a constant is beyond double precision once its unit is converted")


def shift_decimal(expr: Expr, exponent: float) -> Expr:
    """Times 10**exponent, which goes into its first number. Scaling back gives the same expression."""
    if same_size(exponent, 0):
        return expr
    parts = list(factors(expr))
    for index, (part, power) in enumerate(parts):
        if isinstance(part, Num):
            number = _times_ten_to(part.value, power * exponent)
            new = _with_factors(expr, (number if i == index else p for i, (p, _) in enumerate(parts)))
            return _without_leading(new, number) if abs(number.value) == 1 else new
    return op("*", _times_ten_to(1.0, exponent), expr)


def _without_leading(expr: Expr, one: Num) -> Expr:
    if not (isinstance(expr, Op) and expr.op in ("*", "/")):
        return expr
    first, second = expr.args
    if expr.op == "*" and first is one:
        return second if one == ONE else neg(second)
    return Op(expr.op, (_without_leading(first, one), second))


def _precedence(measure: Measure) -> tuple[Trust, bool, bool]:
    """Lengths come last, since papers give them in um beside densities per cm2."""
    has_length = any(is_geometric(parse_unit(unit).dimension) for unit in measure.units)
    return measure.trust, measure.dimension == NONE, has_length


def _terms(expr: Op) -> tuple[Expr, ...]:
    return expr.args[:-1:2] + expr.args[-1:] if expr.op == "piecewise" else expr.args


def _is_sum(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.op in _SUMS


class Rescaler:
    """`system` is the one in which a quantity is a number where it is raised to a power such as 1.5 or n."""

    def __init__(self, measures: Mapping[str, Measure], system: UnitSystem, decide: Decide) -> None:
        self.measures, self.system, self.decide = measures, system, decide
        self._measured: dict[int, tuple[Expr, Measure]] = {}

    def measure(self, expr: Expr) -> Measure:
        if isinstance(expr, Num):
            return Measure(trust=Trust.FITTED)
        if isinstance(expr, Name):
            return self.measures[expr.name]
        if id(expr) not in self._measured:
            self._measured[id(expr)] = expr, self._measure(expr)
        return self._measured[id(expr)][1]

    def _measure(self, expr: Op) -> Measure:
        signature = SIGNATURES[expr.op]
        if signature.kind is Kind.PRODUCT:
            return self.measure(expr.args[0]).times(self.measure(expr.args[1]), signature.power)
        if signature.kind in (Kind.SUM, Kind.CHOICE):
            return self._common(_terms(expr))
        if signature.kind is Kind.POWER:
            base, power = self.measure(expr.args[0]), constant_exponent(expr)
            if power is not None and (dimension := whole_power(base.dimension, power)):
                return Measure(dimension, base.units, base.exponent * power, max(base.trust, Trust.KNOWN))
        if signature.kind is Kind.AXIAL:
            return in_system(signature.result, self.system)
        return Measure()

    def _common(self, terms: tuple[Expr, ...]) -> Measure:
        measures = [self.measure(term) for term in terms]
        leader = min(measures, key=_precedence, default=Measure())
        if leader.trust is Trust.VARIABLE:
            return leader
        peers = [m for m in measures if (m.dimension, m.trust) == (leader.dimension, leader.trust)]
        return replace(leader, units=tuple(dict.fromkeys(leader.units + sum((m.units for m in peers), ()))))

    def fitted(self, expr: Expr, wanted: Measure | None = None) -> Expr:
        """The expression as it must read in the other system, in a place that asks for `wanted`."""
        own = self.measure(expr)
        wanted = wanted or own
        if isinstance(expr, Op) and _is_sum(expr):
            if own.trust is Trust.FITTED or (own.dimension != wanted.dimension and self._has(expr, wanted)):
                return self._with_terms_in(expr, wanted)
            if own.dimension == wanted.dimension and own.trust is not Trust.VARIABLE:
                return self._with_terms_in(expr, replace(wanted, units=(*wanted.units, *own.units)))
            inner: Expr = self._with_terms_in(expr, own)
        elif is_op(expr, "*", "/", "neg"):
            parts = list(factors(expr))
            loose = self._loose_sum(parts)
            if loose is not None and own.trust is Trust.FITTED:
                return self._through(expr, parts, loose, wanted)
            inner = _with_factors(expr, iter([self._inside(part) for part, _ in parts]))
        else:
            inner = self._inside(expr)
        if any(isinstance(part, Num) and not abs(part.value) > 0 for part, _ in factors(expr)):
            return inner  # zero and NaN are the same in every unit
        return shift_decimal(inner, self.decide(expr, own, wanted))

    def _has(self, expr: Expr, wanted: Measure) -> bool:
        if isinstance(expr, Op) and _is_sum(expr):
            return any(self._has(term, wanted) for term in _terms(expr))
        return self.measure(expr).dimension == wanted.dimension

    def _loose_sum(self, parts: list[tuple[Expr, int]]) -> int | None:
        """Where no factor is a number: the place of one that is a sum with a number in every term."""
        if any(isinstance(part, Num) for part, _ in parts):
            return None
        loose = (
            i
            for i, (part, _) in enumerate(parts)
            if _is_sum(part) and self.measure(part).trust is Trust.FITTED
        )
        return next(loose, None)

    def _through(self, expr: Expr, parts: list[tuple[Expr, int]], loose: int, wanted: Measure) -> Expr:
        for index, (part, power) in enumerate(parts):
            if index != loose:
                wanted = wanted.times(self.measure(part), -power)
        wanted = Measure().times(wanted, parts[loose][1])
        new = [self.fitted(p, wanted) if i == loose else self._inside(p) for i, (p, _) in enumerate(parts)]
        return _with_factors(expr, iter(new))

    def _with_terms_in(self, expr: Op, wanted: Measure) -> Op:
        is_choice = expr.op == "piecewise"
        args = [self.fitted(arg, None if is_choice and i % 2 else wanted) for i, arg in enumerate(expr.args)]
        return Op(expr.op, tuple(args))

    def _inside(self, expr: Expr) -> Expr:
        """With its arguments fitted, and its own measure unchanged."""
        if not isinstance(expr, Op) or expr.op in OPERATORS:
            return expr
        kind = SIGNATURES[expr.op].kind
        if _is_sum(expr) or kind is Kind.COMPARISON:
            return self._with_terms_in(expr, self._common(_terms(expr)))
        if kind is Kind.POWER:
            base, *exponent = expr.args
            own, power = self.measure(base), constant_exponent(expr)
            new = self.fitted(base)
            if power is None or not whole_power(own.dimension, power):
                # Not in its own unit, since `Ca**n` and `K**n` must be in the same.
                shared = in_system(own.dimension, self.system)
                new = shift_decimal(new, self.decide(base, shared, Measure()))
            return Op(expr.op, (new, *(self.fitted(arg, Measure()) for arg in exponent)))
        wanted = None if kind is Kind.FIXED else Measure()
        return Op(expr.op, tuple([self.fitted(arg, wanted) for arg in expr.args]))
