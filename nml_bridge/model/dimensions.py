"""The dimension of an expression, and the equations of a model whose dimensions do not agree.

None stands for "could be anything". It agrees with every dimension, and a product with it is None.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from nml_bridge.errors import BridgeError, Problem
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import COMPARISONS, LOGICAL, Expr, Name, Num, Op, names, uses
from nml_bridge.model.flat import Described, FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.units import NONE, TEMPERATURE, TIME, Dimension, unit_name

Lookup = Callable[[str], Dimension | None]

_LIKE_THEIR_ARGUMENTS = frozenset({"+", "-", "neg", "abs", "min", "max", "mod", "vtrap", "random"})
_OF_ANY_ARGUMENTS = COMPARISONS | LOGICAL | {"sign", "heaviside", "atan2"}


class DimensionError(BridgeError):
    """Parts of an expression that must have the same dimension do not."""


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
    if expr.op in ("*", "/"):
        (_, left), (_, right) = parts
        return None if left is None or right is None else left.times(right, 1 if expr.op == "*" else -1)
    if expr.op in _LIKE_THEIR_ARGUMENTS:
        return _common(parts)
    if expr.op in _OF_ANY_ARGUMENTS:
        _common(parts)
        return NONE
    if expr.op == "piecewise":
        return _common(parts[::2])
    if expr.op in ("^", "sqrt"):
        return _power(expr, parts, strict)
    wanted = (NONE, TEMPERATURE, TEMPERATURE) if expr.op == "q10_correction" else (NONE,)
    for (arg, found), dimension in zip(parts, wanted, strict=True):
        _require(arg, found, dimension, f"an argument of {expr.op}")
    return None if parts[0][1] is None and not strict else NONE


def inconsistencies(model: FlatModel) -> dict[str, list[Problem]]:
    """What disagrees in dimension, by the name of the variable or event in whose equations it lies."""
    known = {name: model.dimension_of(name) for name in ("t", *model.parameters, *model.states)}
    found: dict[str, list[Problem]] = {}
    for name, item, what, expr, wanted in _equations(model):
        try:
            dimension = infer(expr, known.get)
            _require(expr, dimension, wanted, "it")
        except DimensionError as error:
            dimension = None
            found.setdefault(name, []).extend(error.located(item.where, f"{what}: ").problems)
        if name in model.derived:
            known[name] = dimension if wanted is None else wanted
    return found


def _equations(model: FlatModel) -> Iterator[tuple[str, Described, str, Expr, Dimension | None]]:
    """Each expression with its owner, how to call it, and the dimension that it should have."""
    for name, expr in model.definitions.items():
        derived = model.derived[name]
        yield name, derived, f"wrong dimension in the equation of '{name}'", expr, derived.dimension
    for name, state in model.states.items():
        # Abstract models count time in their own unit, so a pure number may change by a pure number.
        is_abstract = state.dimension == NONE and all(
            model.dimension_of(used) in (NONE, None) for used in names(state.derivative)
        )
        rate = None if state.dimension is None or is_abstract else state.dimension.per(TIME)
        yield name, state, f"wrong dimension in the derivative of '{name}'", state.derivative, rate
        yield name, state, f"wrong dimension in the initial value of '{name}'", state.initial, state.dimension
    for name, event in model.events.items():
        what = f"wrong dimension in the event '{name}'"
        if event.condition is not None:
            yield name, event, what, event.condition, None
        if event.delay is not None:
            yield name, event, what, event.delay, TIME
        for target, value in event.affect:
            yield name, event, what, value, model.dimension_of(target)


def _common(parts: list[tuple[Expr, Dimension | None]]) -> Dimension | None:
    known = [(expr, dimension) for expr, dimension in parts if dimension is not None]
    for expr, dimension in known[1:]:
        if dimension != known[0][1]:
            raise DimensionError(f"{_described(*known[0])}, but {_described(expr, dimension)}")
    return known[0][1] if known else None


def _require(expr: Expr, found: Dimension | None, wanted: Dimension | None, role: str) -> None:
    if found is not None and wanted is not None and found != wanted:
        raise DimensionError(f"{_described(expr, found)}, but {role} must be {_in_unit(wanted)}")


def _power(expr: Op, parts: list[tuple[Expr, Dimension | None]], strict: bool) -> Dimension | None:
    base = parts[0][1]
    exponent, exponent_dimension = parts[1] if expr.op == "^" else (Num(0.5), NONE)
    _require(exponent, exponent_dimension, NONE, "an exponent")
    if base is None or base == NONE:
        return base
    if not names(exponent) and not uses(exponent, "random"):
        powers = [power * evaluate(exponent, {}) for power in base]
        if all(abs(power) < 100 and abs(power - round(power)) < 1e-9 for power in powers):
            return Dimension(*map(round, powers))
    if strict:
        raise DimensionError(f"{_described(parts[0][0], base)}, and this power of it has no unit")
    return None


def _described(expr: Expr, dimension: Dimension) -> str:
    text = to_text(expr)
    return f"'{text if len(text) <= 70 else text[:67] + '...'}' is {_in_unit(dimension)}"


def _in_unit(dimension: Dimension) -> str:
    return "dimensionless" if dimension == NONE else f"in {unit_name(dimension)}"
