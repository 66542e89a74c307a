"""Whether a function of voltage is one of NeuroML's three standard forms, however it is spelled.

With x = (v - midpoint)/scale, the forms are rate*exp(x), rate/(1 + exp(-x)) and rate*x/(1 - exp(-x)).
The expression's linear parts suggest a midpoint and a scale, and its values decide.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nml_bridge.biophysics.scope import VOLTAGES, Scope, close
from nml_bridge.biophysics.terms import is_sum
from nml_bridge.model.expr import COMPARISONS, Expr, Num, Op, div, mul, op, walk
from nml_bridge.model.kinetics import vtrap

_SHAPES: dict[str, Callable[[Any], Any]] = {
    "HHExp": np.exp,
    "HHSigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "HHExpLinear": lambda x: vtrap(-x, 1.0),
}
_BESIDE_A_GUARD = np.array([-1e-3, 1e-3, -0.02, 0.02, -1, 1])
_MOST_CANDIDATES = 6


@dataclass(frozen=True)
class StandardForm:
    """One of the three forms, with its numbers. `shape` is how the names of its NeuroML types begin."""

    shape: str
    rate: float
    midpoint: float
    scale: float


def standard_form(scope: Scope, expr: Expr, preferred: str = "") -> StandardForm | None:
    """Recognise a function of voltage as a standard form, or return None.

    The type `preferred` is tried first, which decides only where several forms fit, as for a rate of zero.
    """
    if scope.inputs(expr) != {scope.voltage}:
        return None
    whole = scope.inline(expr)
    exponents = [line for part in _exponents(scope, whole) if (line := _line_in_voltage(scope, part))]
    if not exponents:
        return None
    # The zero of any linear part may be where a branch changes, or the middle of a narrow bump.
    guards = [
        line
        for part in (*_guards(whole), *(n for n in walk(whole) if is_sum(n)))
        if (line := _line_in_voltage(scope, part))
    ]
    on_guards = [_root(line) for part in _guards(whole) if (line := _line_in_voltage(scope, part))]
    voltages = np.concatenate([VOLTAGES, on_guards, *(_root(line) + _BESIDE_A_GUARD for line in guards)])

    def values(v: Any) -> Any:
        return scope.at(whole, {scope.voltage: v})

    with np.errstate(all="ignore"):
        actual = values(voltages)
        for shape in sorted(_SHAPES, key=lambda name: preferred not in (f"{name}Rate", f"{name}Variable")):
            for midpoint, scale in _candidates(scope, whole, shape, exponents, values):
                rate = float(values(midpoint + 0.7 * scale) / _SHAPES[shape](0.7))
                if not all(map(math.isfinite, (rate, midpoint, scale))) or not scale:
                    continue
                form = StandardForm(shape, *(scope.snap(x, expr) for x in (rate, round(midpoint, 11), scale)))
                expected = form.rate * _SHAPES[shape]((voltages - form.midpoint) / form.scale)
                if close(actual, expected, floor=1e-15 * abs(rate)):
                    return form
    return None


def _root(line: tuple[float, float]) -> float:
    return -line[1] / line[0]


def _line_in_voltage(scope: Scope, expr: Expr) -> tuple[float, float] | None:
    """Return the slope and offset of an expression that is linear in v, and not constant."""
    line = scope.line(expr, scope.voltage)
    return line if line and line[0] else None


def _exponents(scope: Scope, whole: Expr) -> Iterator[Expr]:
    for node in walk(whole):
        if not isinstance(node, Op):
            continue
        if node.op == "exp":
            yield node.args[0]
        elif node.op == "vtrap":
            yield div(*node.args)
        elif node.op in ("tanh", "sinh", "cosh"):
            yield mul(Num(2.0), node.args[0])
        elif node.op == "^" and scope.is_constant(node.args[0]):
            yield mul(op("log", node.args[0]), node.args[1])


def _guards(whole: Expr) -> Iterator[Expr]:
    """Yield expressions whose zero is where a branch changes."""
    for node in walk(whole):
        if isinstance(node, Op) and node.op in (*COMPARISONS, "min", "max"):
            yield op("-", *node.args)
        elif isinstance(node, Op) and node.op in ("abs", "heaviside", "sign"):
            yield node.args[0]


def _candidates(
    scope: Scope, whole: Expr, shape: str, exponents: list[tuple[float, float]], values: Callable[[Any], Any]
) -> Iterator[tuple[float, float]]:
    """Yield the pairs of a midpoint and a scale that are worth trying for a shape."""
    slopes = dict.fromkeys([*(slope for slope, _ in exponents), sum(slope for slope, _ in exponents)])
    roots = [_root(line) for line in exponents]
    if shape == "HHExp":
        ratio = float(values(roots[0] + 1) / values(roots[0]))
        slopes[math.log(ratio) if 0 < ratio < math.inf else 0.0] = None
    if shape == "HHExpLinear":
        roots += [_root(line) for node in walk(whole) if (line := _line_in_voltage(scope, node))]
    for slope in [slope for slope in slopes if slope][:_MOST_CANDIDATES]:
        for scale in (1 / slope, -1 / slope) if shape == "HHExp" else (-1 / slope, 1 / slope):
            yield from ((root, scale) for root in list(dict.fromkeys(roots))[:_MOST_CANDIDATES])
            if shape == "HHSigmoid":
                yield _sigmoid_midpoint(values, roots[0], scale), scale


def _sigmoid_midpoint(values: Callable[[Any], Any], guess: float, scale: float) -> float:
    """Solve 1/f = (1 + exp((midpoint - v)/scale))/rate at two voltages, and again nearer for accuracy."""
    for _ in range(3):
        near, far = 1 / values(guess), 1 / values(guess + scale)
        falling = (near - far) / (1 - math.exp(-1))
        guess = float(guess + scale * np.log(falling / (near - falling)))
    return guess
