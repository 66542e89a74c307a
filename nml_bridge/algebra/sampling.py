"""Seeded points in a model's state space, and the values of expressions at all of them at once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nml_bridge.algebra.linear import linear_form
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import COMPARISONS, ZERO, Expr, Name, Op, mul, names, op, transform, uses, walk
from nml_bridge.model.flat import FlatModel

Array = NDArray[np.float64]
Points = dict[str, Array]

DRAW = "random draw"  # no model has such a name
_FREE_POINTS = 200
_THRESHOLD_POINTS = 1500
_MOST_REPEATS = 12
_MOST_NUMBERS = 10_000_000
_MARGINS = (1e-3, 0.02)
_OUT_OF_REACH = 9e8  # NeuroML spells a constant current as a pulse of 1e9 ms


class Values:
    """A model at many points. Every random(x) is x times one shared draw, so that two models can agree."""

    def __init__(self, model: FlatModel, points: Mapping[str, Array]) -> None:
        self.model, self.count = model, len(points["t"])
        self.known: dict[str, Any] = {name: item.coherent for name, item in model.parameters.items()}
        self.known |= points
        self._sizes: dict[str, Any] = {}

    def define(self, definitions: Mapping[str, Expr]) -> Values:
        for name, expr in definitions.items():
            self.known[name] = self.of(expr)
        return self

    def of(self, expr: Expr) -> Any:
        if uses(expr, "random"):
            expr = transform(expr, _with_shared_draw)
        return np.broadcast_to(evaluate_arrays(expr, self.known), self.count)

    def size(self, expr: Expr) -> Any:
        """The value if no terms cancelled, which is what rounding errors are a fraction of."""
        if isinstance(expr, Name) and expr.name in self.model.derived:
            for name, definition in () if self._sizes else self.model.definitions.items():
                self._sizes[name] = 0.0
                self._sizes[name] = self.size(definition)
            return self._sizes[expr.name]
        if not isinstance(expr, Op) or expr.op not in ("+", "-", "neg", "*", "/", "piecewise"):
            return abs(self.of(expr))
        first, last = expr.args[0], expr.args[-1]
        with np.errstate(all="ignore"):
            if expr.op == "piecewise":
                conditions = [self.of(condition) for condition in expr.args[1::2]]
                sizes = [self.size(value) for value in expr.args[::2]]
                return np.select(conditions, sizes[:-1], sizes[-1])
            if expr.op == "/":
                return self.size(first) / abs(self.of(last))
            return self.size(first) * self.size(last) if expr.op == "*" else sum(map(self.size, expr.args))


def _with_shared_draw(node: Expr) -> Expr:
    return mul(node.args[0], Name(DRAW)) if isinstance(node, Op) and node.op == "random" else node


def is_voltage(model: FlatModel, name: str, value: float) -> bool:
    """By its unit, or without one, by a value that only a membrane potential in mV usually has."""
    dimension = model.dimension_of(name)
    return dimension == units.VOLTAGE or (dimension in (None, units.NONE) and -120 <= value <= -30)


def sample_points(
    a: FlatModel, b: FlatModel, pairs: Mapping[str, str], physical: bool
) -> tuple[Points, Points]:
    """Points for two models, alike in paired names: plausible ones, and some beside every threshold.

    A paired parameter is varied like a state. If `physical`, no concentration is negative.
    """
    varied = {name: other for name, other in pairs.items() if name in a.states or name in a.parameters}
    crossings = [list(_thresholds(model)) for model in (a, b)]
    loads = Counter(varied.get(variable, variable) for variable, _ in crossings[0])
    loads.update(variable for variable, _ in crossings[1])
    repeats = max(1, min(_MOST_REPEATS, _THRESHOLD_POINTS // (2 * max(loads.values(), default=1))))
    # Where a very large model has more thresholds than rows, the last ones rely on the free points.
    most = _MOST_NUMBERS // (len(a.states) + len(a.derived) + 1)
    for_time = min(most, 2 * repeats * loads.pop("t", 0))
    count = _FREE_POINTS + for_time + min(most, 2 * repeats * max(loads.values(), default=0))

    generator = np.random.default_rng(0)
    shared = {"t": generator.uniform(0, a.settings.duration, count), DRAW: generator.uniform(0, 1, count)}
    points_a = shared | _plausible(a, [*a.states, *varied], count, generator)
    paired = {other: points_a[name] for name, other in varied.items()}
    points_b = (
        shared | paired | _plausible(b, [name for name in b.states if name not in paired], count, generator)
    )

    # Times and states get rows of their own, since moving one would move the other's threshold.
    next_row: dict[int, int] = {}
    offsets = np.resize([sign * margin for margin in _MARGINS for sign in (-1, 1)], 2 * repeats)
    for model, points, found in zip((a, b), (points_a, points_b), crossings, strict=True):
        values = Values(model, points).define(model.definitions)
        for variable, root in found:
            column = points[variable]
            first = next_row.get(id(column), _FREE_POINTS + (0 if variable == "t" else for_time))
            rows = slice(first, first + 2 * repeats)
            if rows.stop > (_FREE_POINTS + for_time if variable == "t" else count):
                continue
            next_row[id(column)] = rows.stop
            scale = 1.0 if variable == "t" else min(1.0, float(np.std(column[:_FREE_POINTS])))
            moved = values.of(root)[rows] + offsets * scale
            is_amount = physical and model.dimension_of(variable) == units.CONCENTRATION
            may_be_negative = variable != "t" and not is_amount
            is_reached = (abs(moved) < _OUT_OF_REACH) & ((moved >= 0) | may_be_negative)
            column[rows] = np.where(is_reached, moved, column[rows])
    return points_a, points_b


def _thresholds(model: FlatModel) -> Iterator[tuple[str, Expr]]:
    """For each comparison that is linear in a state or in t: that variable, and where the outcome flips."""
    gaps: dict[Expr, None] = {}
    for node in (node for expr in model.expressions() for node in walk(expr) if isinstance(node, Op)):
        if node.op in COMPARISONS or node.op in ("min", "max"):
            gaps[op("-", *node.args)] = None
        elif node.op in ("heaviside", "sign"):
            gaps[node.args[0]] = None
        elif node.op in ("+", "-") and model.varying_in(node) == {"t"}:
            gaps[node] = None  # as t - onset, about which a brief bump may be centred
    discrete = _discrete_values(model)
    for gap in gaps:
        for variable in sorted(model.varying_in(gap) - discrete.keys(), key=lambda name: (name == "t", name))[
            :3
        ]:
            form = linear_form(model, gap, {variable})
            if form and variable in form:
                yield variable, op("/", op("neg", form.get("", ZERO)), form[variable])
                break


def _discrete_values(model: FlatModel) -> dict[str, list[Expr]]:
    """The states that events only switch between constants, with those constants."""
    taken = {name: [state.initial] for name, state in model.states.items() if state.derivative == ZERO}
    for event in model.events.values():
        for name, value in event.affect:
            taken.get(name, []).append(value)
    return {
        name: values
        for name, values in taken.items()
        if len(values) > 1 and not any(model.varying_in(value) or uses(value, "random") for value in values)
    }


def _plausible(model: FlatModel, wanted: Iterable[str], count: int, generator: np.random.Generator) -> Points:
    start, discrete, points = model.start_values(), _discrete_values(model), {}
    timers = {s for e in model.events.values() for s, value in e.affect if "t" in names(value)}
    for name in dict.fromkeys(wanted):
        value, dimension = start[name] if math.isfinite(start[name]) else 1.0, model.dimension_of(name)
        if name in discrete:
            points[name] = generator.choice([float(evaluate_arrays(v, start)) for v in discrete[name]], count)
        elif is_voltage(model, name, value):
            points[name] = generator.uniform(-100, 60, count)
        elif dimension == units.TIME or name in timers:
            points[name] = generator.uniform(0, model.settings.duration, count)
        elif dimension in (None, units.NONE) and 0 <= value <= 1:
            # Mostly small, so that a strong current does not always drown a weak one; now and then beyond 1.
            points[name] = generator.uniform(0.05, 1.05, count) ** 2
        elif dimension in (units.CONCENTRATION, units.TEMPERATURE):
            spread = 0.02 if dimension == units.TEMPERATURE else 2.0
            points[name] = (value or 1e-4) * generator.lognormal(0, spread, count)
        else:
            points[name] = value + max(abs(value), 1.0) * generator.normal(0, 1, count)
    return points
