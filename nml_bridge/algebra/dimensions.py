"""The dimension of an expression, and the equations of a model whose dimensions do not agree.

None stands for "could be anything". It agrees with every dimension, and a product with it is None.

>>> from nml_bridge.model.parsing import parse
>>> known = {"g": CURRENT.per(VOLTAGE), "v": VOLTAGE}
>>> unit_name(infer(parse("g*(v + 65)"), known.get))
'pA'
>>> infer(parse("g + v"), known.get)
Traceback (most recent call last):
nml_bridge.algebra.dimensions.DimensionError: 'g' is in nS, but 'v' is in mV
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from nml_bridge.algebra.signatures import SIGNATURES, Kind
from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import COMPARISONS, Expr, Name, Num, Op, names, uses, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.units import (
    AREA,
    CURRENT,
    LENGTH,
    NONE,
    PER_TIME,
    TIME,
    VOLTAGE,
    Dimension,
    parse_unit,
    unit_name,
)
from nml_bridge.model.variables import Parameter

Lookup = Callable[[str], Dimension | None]

_OF_TWO_TEMPERATURES = COMPARISONS | {"+", "-", "q10_correction"}
_COLD_IN_KELVIN = 200
_CURRENTS = (CURRENT, CURRENT.per(AREA))


class DimensionError(BridgeError):
    """Parts of an expression that must have the same dimension do not. `suspects` are those parts."""

    suspects: Sequence[Expr] = ()


def infer(expr: Expr, lookup: Lookup, *, strict: bool = False) -> Dimension | None:
    """The dimension of `expr`, given those of its names. Raises DimensionError.

    In a paper's `0.07*exp(-(v + 65)/20)` each number has whatever unit fits, so numbers count as None.
    With `strict` they are dimensionless, as in LEMS, except for zero and NaN, which fit anywhere.
    """
    if isinstance(expr, Num):
        return NONE if strict and expr.value != 0 and not math.isnan(expr.value) else None
    if isinstance(expr, Name):
        return lookup(expr.name)
    parts = [(arg, infer(arg, lookup, strict=strict)) for arg in expr.args]
    signature = SIGNATURES[expr.op]
    kind = signature.kind
    if kind is Kind.PRODUCT:
        (_, left), (_, right) = parts
        return None if left is None or right is None else left.times(right, signature.power)
    if kind is Kind.SUM:
        return _common(parts)
    if kind is Kind.COMPARISON:
        _common(parts)
        return signature.result
    if kind is Kind.CHOICE:
        return _common(parts[::2])
    if kind is Kind.POWER:
        return _power(expr, parts, strict)
    if kind is Kind.AXIAL:
        (_, potential), (_, resistivity) = parts
        return None if potential is None or resistivity is None else potential.times(LENGTH).per(resistivity)
    for (arg, found), dimension in zip(parts, signature.arguments, strict=True):
        _require(arg, found, dimension, f"an argument of {expr.op}")
    return None if parts[0][1] is None and not strict else signature.result


class DimensionedExpression(NamedTuple):
    """An expression of a model, the variable or event that owns it, and the dimension it should have."""

    owner: str
    role: str
    expression: Expr
    wanted: Dimension | None
    where: Location | None


def equations(model: FlatModel, unitless: Dimension | None = None) -> Iterator[DimensionedExpression]:
    """Yield every expression, derived variables first. A state without a unit is taken to be `unitless`."""
    for name, expr in model.definitions.items():
        yield DimensionedExpression(
            name, "equation", expr, model.derived[name].dimension, model.derived[name].where
        )
    for name, state in model.states.items():
        dimension = state.dimension or unitless
        yield DimensionedExpression(
            name, "derivative", state.derivative, dimension and dimension.per(TIME), state.where
        )
        yield DimensionedExpression(name, "initial value", state.initial, dimension, state.where)
    for name, event in model.events.items():
        if event.condition is not None:
            yield DimensionedExpression(name, "condition", event.condition, None, event.where)
        if event.delay is not None:
            yield DimensionedExpression(name, "delay", event.delay, TIME, event.where)
        for target, value in event.affect:
            yield DimensionedExpression(
                name, "affect", value, model.states[target].dimension or unitless, event.where
            )


def inconsistencies(
    model: FlatModel,
    *,
    strict: bool = False,
    assumed: Mapping[str, Dimension] | None = None,
    state_dimensions: Mapping[str, Dimension] | None = None,
    is_reported: Callable[[Sequence[Expr]], bool] = lambda _: True,
) -> dict[str, list[Problem]]:
    """Find what disagrees in dimension, by the name of the variable or event in whose equations it lies.

    With `strict`, numbers inside formulas, and parameters and states without a unit, are dimensionless. A
    name without a unit takes its dimension from `assumed` where it is used, and from `state_dimensions` where
    its derivative is given. `is_reported` is given the terms at fault, and decides whether a mismatch is
    listed.
    """
    unitless = NONE if strict else None
    known = {name: model.dimension_of(name) or unitless for name in ("t", *model.parameters, *model.states)}
    known |= assumed or {}
    in_celsius = {
        name for name, item in model.parameters.items() if item.unit and parse_unit(item.unit).offset
    }
    found: dict[str, list[Problem]] = {}
    for name, role, expr, wanted, where in equations(model, unitless):
        try:
            # Abstract models count time in a unit of their own, as in `dx/dt = -x + cos(t)`.
            is_abstract = not strict and all(known.get(n) in (NONE, None) for n in names(expr) if n != "t")
            is_stated_constant = isinstance(expr, Num) and role in ("equation", "initial value") and wanted
            if is_stated_constant or (is_abstract and (wanted == PER_TIME or "t" in names(expr))):
                dimension = None
            else:
                dimension = infer(expr, known.get, strict=strict)
                own = state_dimensions.get(name) if state_dimensions and role == "derivative" else None
                # Papers leave out a time constant or a capacitance of one.
                if own and dimension != own and not (own == VOLTAGE and dimension in _CURRENTS):
                    wanted = own.per(TIME)
                _require(expr, dimension, wanted, "it")
            if in_celsius and not model.typed_units:  # there, such numbers are converted
                _check_celsius(expr, in_celsius, model.parameters)
        except DimensionError as error:
            dimension = None
            cause = f"wrong dimension in the {role} of '{name}': {error.problems[0].message}"
            hint = error.problems[0].hint or _units_hint([*error.suspects, expr], model)
            if is_reported(error.suspects):
                found.setdefault(name, []).append(Problem(cause, where, hint))
        if name in model.derived:
            known[name] = wanted or dimension or known.get(name)
    return found


def _units_hint(suspects: Sequence[Expr], model: FlatModel) -> str:
    """Say where to look: the wrong unit is usually a parameter's, lines away from the equation."""
    reached = names(*suspects)
    reached[:0] = names(*(model.definitions.get(name, Name(name)) for name in reached))
    used = [(name, model.parameters[name]) for name in dict.fromkeys(reached) if name in model.parameters]
    return ", ".join(
        [f"{name} is in {p.unit} on line {p.where.line}" for name, p in used if p.unit and p.where][:12]
    )


def taken_for_celsius(operator: str, number: float) -> bool:
    """Whether an operation on a temperature and a bare number makes sense only in degC."""
    if operator not in _OF_TWO_TEMPERATURES:
        return False
    return number > _COLD_IN_KELVIN if operator == "+" else 0 < number < _COLD_IN_KELVIN


def _check_celsius(expr: Expr, in_celsius: Collection[str], parameters: Mapping[str, Parameter]) -> None:
    """Refuse `T - 6.3` and `T + 273.15`: a temperature given in degC is in K inside equations."""
    for node in walk(expr):
        if not isinstance(node, Op) or node.op not in _OF_TWO_TEMPERATURES:
            continue
        for one, other in ((node.args[-2], node.args[-1]), (node.args[-1], node.args[-2])):
            if not isinstance(one, Name) or one.name not in in_celsius:
                continue
            number = other.value if isinstance(other, Num) else None
            if isinstance(other, Name) and other.name in parameters and not parameters[other.name].unit:
                number = parameters[other.name].value
            if number is not None and taken_for_celsius(node.op, number):
                raise DimensionError(
                    f"'{one.name}' is in K inside equations, but '{to_text(node)[:70]}' takes it for degC",
                    hint="drop any + 273.15, and make a reference temperature a parameter in degC",
                )


def _mismatch(cause: str, *suspects: Expr) -> DimensionError:
    error = DimensionError(cause)
    error.suspects = suspects
    return error


def _common(parts: list[tuple[Expr, Dimension | None]]) -> Dimension | None:
    """Return the dimension that all parts share, or None if none has one. Raises if two differ."""
    known = [(expr, dimension) for expr, dimension in parts if dimension is not None]
    for expr, dimension in known[1:]:
        if dimension != known[0][1]:
            raise _mismatch(f"{_describe(*known[0])}, but {_describe(expr, dimension)}", expr, known[0][0])
    return known[0][1] if known else None


def _require(expr: Expr, found: Dimension | None, wanted: Dimension | None, role: str) -> None:
    if found is not None and wanted is not None and found != wanted:
        raise _mismatch(f"{_describe(expr, found)}, but {role} must be {_in_unit(wanted)}", expr)


def constant_exponent(expr: Op) -> float | None:
    """Return the exponent of a power or a square root, if it is a constant of ordinary size."""
    exponent = expr.args[1] if expr.op == "^" else Num(0.5)
    value = evaluate(exponent, {}) if is_constant(exponent) else math.nan
    return value if abs(value) < 100 else None


def is_constant(expr: Expr) -> bool:
    """Whether an expression has no names and no random draws."""
    return not names(expr) and not uses(expr, "random")


def whole_power(base: Dimension, exponent: float) -> Dimension | None:
    """Raise a dimension to a power. The result is None if it is not in whole powers of ordinary size."""
    powers = [power * exponent for power in base]
    if all(abs(power) < 100 and abs(power - round(power)) < 1e-9 for power in powers):
        return Dimension(*map(round, powers))
    return None


def _power(expr: Op, parts: list[tuple[Expr, Dimension | None]], strict: bool) -> Dimension | None:
    base = parts[0][1]
    exponent, exponent_dimension = parts[1] if expr.op == "^" else (Num(0.5), NONE)
    _require(exponent, exponent_dimension, NONE, "an exponent")
    if base is None or base == NONE:
        return base
    if (power := constant_exponent(expr)) is not None and (dimension := whole_power(base, power)):
        return dimension
    if strict:
        raise DimensionError(f"{_describe(parts[0][0], base)}, and this power of it has no unit")
    return None


def _describe(expr: Expr, dimension: Dimension) -> str:
    text = to_text(expr)
    return f"'{text if len(text) <= 70 else text[:67] + '...'}' is {_in_unit(dimension)}"


def _in_unit(dimension: Dimension) -> str:
    return "dimensionless" if dimension == NONE else f"in {unit_name(dimension)}"
