"""Finding points inside a branch, however narrow or far away it is."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from nml_bridge.equivalence.formulas.boxes import ABOVE, Box, Cut, overlap
from nml_bridge.equivalence.formulas.canonical import Space
from nml_bridge.equivalence.formulas.points import FREE_POINTS, Array, Points, plausible_values

_ENOUGH, _SOLVED_ROWS, _ATTEMPTS = 12, 24, 6
_SECTIONS, _ZOOMS = 24, 12
_REACH = np.logspace(-9, 6, 46)
_SLIVER = 1e-3


class Search:
    """Finds points in a box. Variables are put between their bounds, and formulas are solved for theirs."""

    def __init__(self, space: Space) -> None:
        self.space, self.atoms = space, space.algebra.atoms
        self._free: dict[str, Array] = {}

    def free(self, names: Iterable[str]) -> Points:
        """Return plausible points for these variables, whatever branch they fall in."""
        for name in set(names := list(names)) - self._free.keys():
            self._free[name] = plausible_values(name, self.space.variables[name])
        return Points(self.space.algebra, {name: self._free[name] for name in names}, FREE_POINTS)

    def inside(self, box: Box, names: Iterable[str]) -> Points:
        """Return points in the box, for its own variables and these. There may be none."""
        points = self.free({*names}.union(*(self.atoms[axis].variables for axis, _, _ in box)))
        generator = np.random.default_rng(0)
        bounds = {self.atoms[a].name: (low, high) for a, low, high in box if self.atoms[a].kind == "variable"}
        points = points.with_columns(
            {name: self._place_between(name, *bounds[name], generator) for name in bounds}
        )
        formulas = [side for side in box if self.atoms[side[0]].kind != "variable"]
        best = points.select(points.inside(box))
        for attempt in range(_ATTEMPTS if formulas else 0):
            if best.count >= (1 if attempt else _ENOUGH):
                break
            met = sum(points.inside((side,)).astype(int) for side in formulas)
            order = np.lexsort((generator.random(points.count), -np.asarray(met)))
            trial = points.select(order[:_SOLVED_ROWS])
            for index in np.tile(generator.permutation(len(formulas)), 2):
                trial = self._solve(trial, formulas[index], bounds, generator)
            best = max(best, trial.select(trial.inside(box)), key=lambda found: found.count)
        return best

    def is_sliver(self, box: Box) -> bool:
        """Whether a box is as narrow as the guard around a 0/0, in anything but time."""
        for axis, low, high in box:
            names = self.atoms[axis].variables
            if "t" not in names and high[0] - low[0] <= _SLIVER * _spread(self.free(names).atom(axis)):
                return True
        return False

    def is_empty(self, box: Box, tolerance: float) -> bool:
        """Whether two axes of a box are one quantity in two spellings, with bounds that leave no room."""
        for (first, *own), (second, *other) in combinations(box, 2):
            a, b = self.atoms[first], self.atoms[second]
            if a.variables != b.variables or a.has_branches or b.has_branches:
                continue
            points = self.free(a.variables)
            x, y = points.atom(first), points.atom(second)
            if not (np.isfinite(x).all() and np.isfinite(y).all() and np.ptp(y) > 0):
                continue
            near, far = np.argsort(abs(y))[[0, 3 * len(y) // 4]]
            slope = (x[far] - x[near]) / (y[far] - y[near])
            shift = x[near] - slope * y[near]
            if slope and (abs(slope * y + shift - x) <= tolerance * (abs(x) + abs(shift))).all():
                low, high = sorted(slope * cut[0] + shift for cut in other)
                low, high = max(low, own[0][0]), min(high, own[1][0])
                if high - low <= tolerance * (min(abs(low), abs(high)) + abs(shift)) < math.inf:
                    return True
        return False

    def _range(self, name: str, bounds: tuple[Cut, Cut]) -> tuple[Cut, Cut]:
        both = overlap(((0, *bounds),), ((0, *self.space.variables[name].range),))
        [(_, low, high)] = both or [(0, *bounds)]
        return low, high

    def _place_between(self, name: str, low: Cut, high: Cut, generator: np.random.Generator) -> Array:
        variable, free = self.space.variables[name], self._free[name]
        if variable.is_switch:
            return generator.choice([x for x in variable.stops if low < (x, 0) < high], len(free))
        return _move_between(free, *self._range(name, (low, high)), generator)

    def _solve(
        self,
        points: Points,
        side: tuple[int, Cut, Cut],
        bounds: dict[str, tuple[Cut, Cut]],
        generator: np.random.Generator,
    ) -> Points:
        """Move one variable of each point until the axis lies within its bounds, or nearest to them.

        A root is bracketed on a wide grid, which is then refined around it again and again.
        """
        axis, low, high = side
        names = sorted(n for n in self.atoms[axis].variables if not self.space.variables[n].is_switch)
        outside = ~points.inside((side,))
        if not names or not outside.any():
            return points
        name = names[generator.integers(len(names))]
        wanted = _move_between(np.nan_to_num(points.atom(axis)), low, high, generator, is_near=True)
        least, most = self._range(name, bounds.get(name, self.space.variables[name].range))
        free, start = self._free[name], points.columns[name][:, None]
        steps = _spread(free) * np.r_[-_REACH, 0, _REACH]
        fixed = np.tile(np.r_[np.quantile(free, np.linspace(0, 1, 40)), steps], (points.count, 1))
        grid = np.sort(np.clip(np.c_[start + steps, fixed], _within(least, 1), _within(most, -1)))
        rows = np.arange(points.count)
        for _ in range(_ZOOMS + 1):
            line = points.select(np.repeat(rows, grid.shape[1])).with_columns({name: grid.ravel()})
            gap = line.atom(axis).reshape(grid.shape) - wanted[:, None]
            crosses = np.sign(gap[:, :-1]) * np.sign(gap[:, 1:]) < 0
            first = np.argmin(np.where(crosses, abs(grid[:, 1:] - start), np.inf), axis=1)
            nearest = np.argmin(np.nan_to_num(abs(gap), nan=np.inf, posinf=np.inf), axis=1)
            found, has_root = grid[rows, nearest], crosses.any(axis=1)
            left = np.where(has_root, first, np.maximum(nearest - 1, 0))
            right = np.where(has_root, first + 1, np.minimum(nearest + 1, grid.shape[1] - 1))
            grid = np.linspace(grid[rows, left], grid[rows, right], _SECTIONS + 1, axis=1)
        return points.with_columns({name: np.where(outside, found, points.columns[name])})


def _spread(values: Array) -> float:
    """Return the median absolute deviation of the finite values."""
    finite = values[np.isfinite(values)]
    return float(np.median(abs(finite - np.median(finite)))) if len(finite) else 0.0


def _within(cut: Cut, direction: int) -> float:
    """Return the first number on that side of a cut."""
    is_open = (cut[1] == ABOVE) == (direction > 0) and math.isfinite(cut[0])
    return cut[0] + direction * (1e-12 * abs(cut[0]) + 1e-300) if is_open else cut[0]


def _move_between(
    values: Array, low: Cut, high: Cut, generator: np.random.Generator, is_near: bool = False
) -> Array:
    """Bring all values inside the bounds: some close to a bound, and some well away from it."""
    least, most = low[0], high[0]
    if least == most:
        return np.full(len(values), least)
    scales = [abs(x) for x in (least, most) if math.isfinite(x) and x]
    near = min(scales) if is_near and scales else _spread(values) or min(scales, default=1.0)
    far = most - least if math.isfinite(most - least) else max(near, *scales, 0.0)
    reach = np.resize([min(far, max(near, 1e-6 * far)), far], len(values))
    depth = reach * generator.uniform(0.1, 0.99, len(values)) ** 3
    from_low = math.isinf(most) or (math.isfinite(least) and values <= least)
    moved = np.where(from_low, least + depth, most - depth)
    return np.where((least < values) & (values < most), values, moved)
