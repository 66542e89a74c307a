"""Carrying an expression from one system of units to another, by changing only its bare numbers.

Names are converted by their dimension. So a term changes only where its dimension is not the one that its
place asks for: a number in it then has a hidden unit, as in `-0.002*ICa`, and takes that unit's factor.

Here the numbers were typed for V and s. They become numbers of mV, since `v` will be in mV:

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> from nml_bridge.model.units import VOLTAGE
>>> si = UnitSystem(("V", "s"))
>>> def to_coherent(term, own, wanted):
...     return si.exponent(wanted.dimension.per(own.dimension))
>>> rescaler = Rescaler({"v": in_system(VOLTAGE, si)}, si, to_coherent)
>>> to_text(rescaler.convert(parse("exp(-(v + 0.065)/0.02)")))
'exp(-(v + 65)/20)'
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
    """How far a term's unit can be trusted, best first. A sum is in the unit of its most trusted term."""

    VARIABLE = auto()  # a variable with a stated unit
    KNOWN = auto()  # follows from the units of its parts
    UNKNOWN = auto()  # holds a parameter or a derived variable of unknown unit
    FREE = auto()  # has a bare number as a factor, and so can be in any unit


@dataclass(frozen=True)
class TermUnit:
    """The unit of an expression whose bare numbers count as dimensionless.

    `units` names the units that occur in it. One of their product is 10**`exponent` in the coherent system.
    """

    dimension: Dimension = NONE
    units: tuple[str, ...] = ()
    exponent: float = 0.0
    trust: Trust = Trust.KNOWN

    def times(self, other: TermUnit, power: int = 1) -> TermUnit:
        dimension = self.dimension.times(other.dimension, power)
        units = tuple(dict.fromkeys(self.units + other.units)) if dimension != NONE else ()
        trust = max(self.trust, other.trust, Trust.KNOWN)
        return TermUnit(dimension, units, self.exponent + power * other.exponent, trust)


def in_system(dimension: Dimension, system: UnitSystem) -> TermUnit:
    """The unit that a system has for a dimension."""
    return TermUnit(dimension, system.basis, system.exponent(dimension))


# Given a term, its unit and the one that its place asks for, return the power of ten to scale it by.
ExponentRule = Callable[[Expr, TermUnit, TermUnit], float]


def factors(expr: Expr, power: int = 1) -> Iterator[tuple[Expr, int]]:
    """The factors of a product, left to right and without their sign, each with the power 1 or -1."""
    if isinstance(expr, Op) and expr.op in ("*", "/", "neg"):
        for index, arg in enumerate(expr.args):
            yield from factors(arg, -power if index and expr.op == "/" else power)
    else:
        yield expr, power


def _with_factors(expr: Expr, new: Iterator[Expr]) -> Expr:
    """Replace the `factors` of a product in order, and keep its shape."""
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
    """Multiply by 10**exponent, in the first number if there is one. Scaling back undoes it exactly."""
    if same_size(exponent, 0):
        return expr
    parts = list(factors(expr))
    for index, (part, power) in enumerate(parts):
        if isinstance(part, Num):
            number = _times_ten_to(part.value, power * exponent)
            new = _with_factors(expr, (number if i == index else p for i, (p, _) in enumerate(parts)))
            return _without_leading_one(new, number) if abs(number.value) == 1 else new
    return op("*", _times_ten_to(1.0, exponent), expr)


def _without_leading_one(expr: Expr, one: Num) -> Expr:
    """Drop a first factor that scaling has turned into 1 or -1."""
    if not (isinstance(expr, Op) and expr.op in ("*", "/")):
        return expr
    first, second = expr.args
    if expr.op == "*" and first is one:
        return second if one == ONE else neg(second)
    return Op(expr.op, (_without_leading_one(first, one), second))


def _precedence(term: TermUnit) -> tuple[Trust, bool, bool]:
    """Rank the terms of a sum. Lengths come last, since papers give them in um beside densities per cm2."""
    has_length = any(is_geometric(parse_unit(unit).dimension) for unit in term.units)
    return term.trust, term.dimension == NONE, has_length


def _terms(expr: Op) -> tuple[Expr, ...]:
    return expr.args[:-1:2] + expr.args[-1:] if expr.op == "piecewise" else expr.args


def _is_sum(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.op in _SUMS


class Rescaler:
    """Converts expressions, given the unit of each name and a rule for the power of ten that a term needs.

    A quantity that is raised to a power such as 1.5 or n is taken as a plain number in `system`.
    """

    def __init__(
        self, term_units: Mapping[str, TermUnit], system: UnitSystem, exponent_rule: ExponentRule
    ) -> None:
        self.term_units, self.system, self.exponent_rule = term_units, system, exponent_rule
        self._cache: dict[int, tuple[Expr, TermUnit]] = {}

    def unit_of(self, expr: Expr) -> TermUnit:
        if isinstance(expr, Num):
            return TermUnit(trust=Trust.FREE)
        if isinstance(expr, Name):
            return self.term_units[expr.name]
        if id(expr) not in self._cache:
            self._cache[id(expr)] = expr, self._unit_of_operation(expr)
        return self._cache[id(expr)][1]

    def _unit_of_operation(self, expr: Op) -> TermUnit:
        signature = SIGNATURES[expr.op]
        if signature.kind is Kind.PRODUCT:
            return self.unit_of(expr.args[0]).times(self.unit_of(expr.args[1]), signature.power)
        if signature.kind in (Kind.SUM, Kind.CHOICE):
            return self._unit_of_sum(_terms(expr))
        if signature.kind is Kind.POWER:
            base, power = self.unit_of(expr.args[0]), constant_exponent(expr)
            if power is not None and (dimension := whole_power(base.dimension, power)):
                return TermUnit(dimension, base.units, base.exponent * power, max(base.trust, Trust.KNOWN))
        if signature.kind is Kind.AXIAL:
            return in_system(signature.result, self.system)
        return TermUnit()

    def _unit_of_sum(self, terms: tuple[Expr, ...]) -> TermUnit:
        """Take the most trusted term's unit. Unless that is a variable's, add the `units` of its equals."""
        found = [self.unit_of(term) for term in terms]
        best = min(found, key=_precedence, default=TermUnit())
        if best.trust is Trust.VARIABLE:
            return best
        peers = [m for m in found if (m.dimension, m.trust) == (best.dimension, best.trust)]
        return replace(best, units=tuple(dict.fromkeys(best.units + sum((m.units for m in peers), ()))))

    def convert(self, expr: Expr, wanted: TermUnit | None = None) -> Expr:
        """Rewrite an expression for the other system, in a place that asks for `wanted` or its own unit."""
        own = self.unit_of(expr)
        wanted = wanted or own
        if isinstance(expr, Op) and _is_sum(expr):
            if own.trust is Trust.FREE or (
                own.dimension != wanted.dimension and self._has_term_in(expr, wanted)
            ):
                return self._convert_terms(expr, wanted)
            if own.dimension == wanted.dimension and own.trust is not Trust.VARIABLE:
                return self._convert_terms(expr, replace(wanted, units=(*wanted.units, *own.units)))
            inner: Expr = self._convert_terms(expr, own)
        elif is_op(expr, "*", "/", "neg"):
            parts = list(factors(expr))
            free = self._free_sum(parts)
            if free is not None and own.trust is Trust.FREE:
                return self._convert_in_sum(expr, parts, free, wanted)
            inner = _with_factors(expr, iter([self._convert_arguments(part) for part, _ in parts]))
        else:
            inner = self._convert_arguments(expr)
        if any(isinstance(part, Num) and not abs(part.value) > 0 for part, _ in factors(expr)):
            return inner  # zero and NaN are the same in every unit
        return shift_decimal(inner, self.exponent_rule(expr, own, wanted))

    def _has_term_in(self, expr: Expr, wanted: TermUnit) -> bool:
        if isinstance(expr, Op) and _is_sum(expr):
            return any(self._has_term_in(term, wanted) for term in _terms(expr))
        return self.unit_of(expr).dimension == wanted.dimension

    def _free_sum(self, parts: list[tuple[Expr, int]]) -> int | None:
        """If no factor is a number, find the position of one that is a sum with a number in every term."""
        if any(isinstance(part, Num) for part, _ in parts):
            return None
        free = (
            i for i, (part, _) in enumerate(parts) if _is_sum(part) and self.unit_of(part).trust is Trust.FREE
        )
        return next(free, None)

    def _convert_in_sum(self, expr: Expr, parts: list[tuple[Expr, int]], free: int, wanted: TermUnit) -> Expr:
        """Convert a product by letting the sum at position `free` take the unit that the others lack."""
        for index, (part, power) in enumerate(parts):
            if index != free:
                wanted = wanted.times(self.unit_of(part), -power)
        wanted = TermUnit().times(wanted, parts[free][1])
        new = [
            self.convert(p, wanted) if i == free else self._convert_arguments(p)
            for i, (p, _) in enumerate(parts)
        ]
        return _with_factors(expr, iter(new))

    def _convert_terms(self, expr: Op, wanted: TermUnit) -> Op:
        is_choice = expr.op == "piecewise"
        args = [self.convert(arg, None if is_choice and i % 2 else wanted) for i, arg in enumerate(expr.args)]
        return Op(expr.op, tuple(args))

    def _convert_arguments(self, expr: Expr) -> Expr:
        """Convert the arguments of an operation, and leave its own unit as it is."""
        if not isinstance(expr, Op) or expr.op in OPERATORS:
            return expr
        kind = SIGNATURES[expr.op].kind
        if _is_sum(expr) or kind is Kind.COMPARISON:
            return self._convert_terms(expr, self._unit_of_sum(_terms(expr)))
        if kind is Kind.POWER:
            base, *exponent = expr.args
            own, power = self.unit_of(base), constant_exponent(expr)
            new = self.convert(base)
            if power is None or not whole_power(own.dimension, power):
                # Not in its own unit, since `Ca**n` and `K**n` must be in the same.
                shared = in_system(own.dimension, self.system)
                new = shift_decimal(new, self.exponent_rule(base, shared, TermUnit()))
            return Op(expr.op, (new, *(self.convert(arg, TermUnit()) for arg in exponent)))
        wanted = None if kind is Kind.FIXED else TermUnit()
        return Op(expr.op, tuple([self.convert(arg, wanted) for arg in expr.args]))
