"""Seeded points, and the values of forms at all of them at once."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nml_bridge.equivalence.formulas.boxes import BELOW, HIGHEST, LOWEST, Box, Form
from nml_bridge.equivalence.formulas.forms import Algebra, atoms_in
from nml_bridge.equivalence.formulas.free_variables import FreeVariable
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import Name, Op

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

FREE_POINTS = 160
_ON_THRESHOLD = 1e-13


def plausible_values(name: str, variable: FreeVariable, count: int = FREE_POINTS) -> Array:
    """Draw values that suit a variable. They are the same for the same name, whatever else is sampled."""
    generator, usual = np.random.default_rng(zlib.crc32(name.encode())), variable.usual
    if variable.is_switch:
        return generator.choice(variable.stops, count)
    match variable.kind:
        case "voltage":
            return generator.uniform(-100, 60, count)
        case "time":
            return generator.uniform(0, usual, count)
        case "draw":
            return (generator.permutation(count) + generator.uniform(0, 1, count)) / count
        case "fraction":  # mostly small, so that a strong current does not always drown a weak one
            return generator.uniform(0.05, 1.05, count) ** 2
        case "amount":
            return (abs(usual) or 1e-4) * generator.lognormal(0, 2, count)
        case "temperature":
            return generator.uniform(273, 315, count)
    return usual + max(abs(usual), 1.0) * generator.normal(0, 1, count)


class Points:
    """A table of points, with a column for each variable, at which forms are evaluated.

    Each value comes with its sensitivity: how far it moves, to first order, for a relative error of 1 in
    every number in it. This bounds what rounding can explain.
    """

    def __init__(self, algebra: Algebra, columns: Mapping[str, Array], count: int) -> None:
        self.algebra, self.columns, self.count = algebra, columns, count
        self._known: dict[int, tuple[Any, Any]] = {}

    def select(self, rows: Any) -> Points:
        rows = np.arange(self.count)[rows]
        return Points(self.algebra, {name: values[rows] for name, values in self.columns.items()}, len(rows))

    def with_columns(self, columns: Mapping[str, Array]) -> Points:
        return Points(self.algebra, {**self.columns, **columns}, self.count)

    def atom(self, number: int) -> Array:
        if number not in self._known:
            for inner in self.algebra.beneath([number]):
                if inner not in self._known:
                    self._known[inner] = self._evaluate_atom(inner)
        return np.broadcast_to(self._known[number][0], self.count)

    def of(self, form: Form) -> tuple[Array, Array, Array]:
        """Return the value of a form, its size if no terms cancelled, and its sensitivity."""
        for number in atoms_in(form):
            self.atom(number)
        value, size, sensitivity = np.zeros((3, self.count))
        for (box, factors), coefficient in form.items():
            term, spread = np.full(self.count, coefficient), 1.0
            for number, power in factors:
                base, relative = self._known[number]
                term, spread = term * base**power, spread + abs(power) * relative
            if box:
                is_lost = np.any([np.isnan(self.atom(axis)) for axis, _, _ in box], axis=0)
                term = np.where(self.inside(box), term, np.where(is_lost, np.nan, 0.0))
            value, size = value + term, size + abs(term)
            sensitivity = sensitivity + np.where(term == 0, 0.0, abs(term) * spread)
        return value, size, sensitivity

    def inside(self, box: Box) -> Mask:
        result = np.ones(self.count, dtype=bool)
        for axis, low, high in box:
            values = self.atom(axis)
            if low[0] == high[0]:  # a formula meets a given value only to rounding
                sensitivity = np.nan_to_num(abs(values) * self._known[axis][1], posinf=0.0)
                result &= abs(values - low[0]) <= _ON_THRESHOLD * (abs(low[0]) + sensitivity)
            else:
                result &= values >= low[0] if low[1] == BELOW or low == LOWEST else values > low[0]
                result &= values < high[0] if high[1] == BELOW and high != HIGHEST else values <= high[0]
        return result

    def _evaluate_atom(self, number: int) -> tuple[Any, Any]:
        """Return an atom's value, and its blur as a fraction of that."""
        atom = self.algebra.atoms[number]
        if atom.kind in ("variable", "number"):
            return self.columns[atom.name] if atom.kind == "variable" else np.float64(atom.name), 0.0
        values, _, sensitivities = zip(*map(self.of, atom.args), strict=True)
        if atom.kind == "sum":
            return values[0], sensitivities[0] / abs(values[0])
        call = Op(atom.kind, tuple(Name(str(index)) for index in range(len(values))))
        given = {str(index): value for index, value in enumerate(values)}
        result = evaluate_arrays(call, given)
        if atom.kind == "exp":
            return result, sensitivities[0]
        if atom.kind in ("floor", "ceil", "mod"):
            return result, 1.0
        moved = (
            evaluate_arrays(call, {**given, key: given[key] + 1e-9 * sensitivity})
            for key, sensitivity in zip(given, sensitivities, strict=True)
        )
        return result, 1.0 + sum(abs(other / result - 1) for other in moved) * 1e9
