"""Comparing by value what algebra has left of two forms in one branch."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from nml_bridge.equivalence.formulas.boxes import ABOVE, HIGHEST, LOWEST, Box, Form, branches_of, overlap
from nml_bridge.equivalence.formulas.canonical import Space
from nml_bridge.equivalence.formulas.draws import DRAW_PREFIX
from nml_bridge.equivalence.formulas.forms import UNIT, atoms_in
from nml_bridge.equivalence.formulas.outcome import Outcome, against
from nml_bridge.equivalence.formulas.points import Mask, Points, plausible_values
from nml_bridge.equivalence.formulas.search import Search
from nml_bridge.equivalence.formulas.wording import box_text

_MOST_INNER_BRANCHES = 200
_GUARD_TOLERANCE = 1e-4  # inside the guard of a 0/0, the limit or a short series stands for the formula
_ROUNDING_SHARE = 0.05  # of the tolerance: what a single number may be off by
_NOISE = 1e-14
_SHOWN_VARIABLES = 4
_DRAWS = 4000
_SIGNIFICANT = 5.0  # standard errors


class Sampler:
    """Compares two forms at seeded points in one box, and in each branch inside it."""

    def __init__(self, space: Space) -> None:
        self.space, self.algebra, self.search = space, space.algebra, Search(space)

    @np.errstate(all="ignore")
    def outcome(
        self, box: Box, residuals: tuple[Form, Form], wholes: tuple[Form, Form], tolerance: float
    ) -> Outcome:
        """Compare the `residuals`, which are the terms of the `wholes` that differ in the box.

        The tolerance is relative to the residuals, so that a large term that both have hides nothing.
        """
        if self.search.is_empty(box, tolerance):
            return Outcome("equal")
        axes = (self.algebra.atoms[axis].variables for axis, _, _ in box)
        varied, names = self.algebra.variables_in(*residuals).union(*axes), self.algebra.variables_in(*wholes)
        why_undecided, was_entered = "", False
        unseen = [{term: coefficient} for form in residuals for term, coefficient in form.items()]
        for index, (inner, is_needed) in enumerate(self._places(box, residuals)):
            if index > _MOST_INNER_BRANCHES:
                why_undecided = "it has too many branches to enter them all"
                break
            if index and self.search.is_empty(inner, tolerance):
                continue
            points = self.search.inside(inner, names | varied)
            allowed = max(tolerance, _GUARD_TOLERANCE) if self.search.is_sliver(inner) else tolerance
            rows, is_defined = self._mismatch(
                points, residuals, allowed, any(lo[0] == hi[0] for _, lo, hi in inner)
            )
            if rows.any():
                return self._difference(
                    _clearest(points.select(rows), wholes), residuals, wholes, varied, inner
                )
            unseen = [term for term in unseen if not points.of(term)[0].any()]
            was_entered |= bool(points.count)
            if is_needed and not is_defined and (points.count or not self._is_by_chance(inner)):
                place = f"the branch where {box_text(self.space, inner)}" if inner else "any value"
                why_undecided = (
                    why_undecided
                    or f"no point {'gives a number in' if points.count else 'was found in'} {place}"
                )
        is_point = any(low[0] == high[0] for _, low, high in box)
        if (
            unseen
            and was_entered
            and not (why_undecided or is_point)
            and not self.algebra.has_branches(*residuals)
        ):
            why_undecided = "a term that only one has is too small to show at every point that was tried"
        return Outcome("undecided", "", why_undecided, varied) if why_undecided else Outcome("equal")

    def _is_by_chance(self, box: Box) -> bool:
        """Whether no run will meet a branch in which the search found no point.

        That is so if it asks for an exact value of a formula, as the guard `alpha + beta == 0` does, or if it
        asks something more inside a window that is as narrow as a guard.
        """
        bare = tuple(side for side in box if self.algebra.atoms[side[0]].kind == "variable")
        is_exact = any(
            low[0] == high[0] and not self.space.conditions.is_polynomial(a) for a, low, high in box
        )
        return is_exact or (bare != box and self.search.is_sliver(bare))

    def _places(self, box: Box, residuals: tuple[Form, Form]) -> Iterator[tuple[Box, bool]]:
        """Yield the box, each branch inside an atom, and where a steep or stepped function changes.

        The flag says that the outcome is undecided unless a point is found there.
        """
        yield box, True
        for number in self.algebra.beneath(atoms_in(*residuals)):
            atom = self.algebra.atoms[number]
            for inner, _ in islice(branches_of(atom.args, box), _MOST_INNER_BRANCHES + 1):
                if inner != box:
                    yield inner, True
            if atom.kind in ("tanh", "erf", "erfc", "cosh") or (atom.kind == "exp" and UNIT in atom.args[0]):
                spans = [((-3.0, ABOVE), (3.0, ABOVE))]
            elif atom.kind in ("floor", "ceil", "mod"):
                edge = 2.0 * (abs(atom.args[-1].get(UNIT, 0.0)) + 1)
                spans = [((edge, ABOVE), HIGHEST), (LOWEST, (-edge, ABOVE))]
            else:
                continue
            for span in spans:
                if near := overlap(box, ((self.algebra.atom("sum", atom.args[0]), *span),)):
                    yield near, False

    def _mismatch(
        self, points: Points, residuals: tuple[Form, Form], tolerance: float, is_point: bool
    ) -> tuple[Mask, bool]:
        """Return the points at which the residuals differ, and whether there was any to judge by."""
        (x, x_size, x_sensitivity), (y, y_size, y_sensitivity) = map(points.of, residuals)
        size, sensitivity = (x_size + y_size) / 2, x_sensitivity + y_sensitivity
        allowed = (
            tolerance * size
            + np.minimum(tolerance * _ROUNDING_SHARE * sensitivity, size)
            + _NOISE * sensitivity
            + 1e-290
        )
        is_defined = np.isfinite(x) & np.isfinite(y)
        if is_defined.any() or is_point:  # at the one point where one has a guard, the other may have 0/0
            return is_defined & (abs(x - y) > allowed), bool(points.count)
        return np.isfinite(x) != np.isfinite(y), False

    def _difference(
        self,
        point: Points,
        residuals: tuple[Form, Form],
        wholes: tuple[Form, Form],
        varied: frozenset[str],
        box: Box,
    ) -> Outcome:
        """Put a difference at one point into words."""
        draws = sorted(name for name in varied if name.startswith(DRAW_PREFIX))
        if draws and not self._differ_in_distribution(point, wholes):
            cause = "they use their random draws in different ways, which may have the same distribution"
            return Outcome("undecided", "", cause, varied)
        x, y = (float(point.of(form)[0][0]) for form in wholes)
        text = against(x, y)
        if x == y or abs(x - y) < 1e-12 * abs(x):
            text = f"in the terms that differ {against(*(float(point.of(form)[0][0]) for form in residuals))}"
        bounded = {name for axis, _, _ in box for name in self.algebra.atoms[axis].variables}
        order = sorted(varied, key=lambda name: (name not in bounded, name != "t", name))
        shown = [f"{name} = {point.columns[name][0]:.7g}" for name in order[:_SHOWN_VARIABLES]]
        if len(order) > len(shown):
            shown.append("...")
        place = f" at {', '.join(shown)}" if shown else ""
        return Outcome("different", "sampled", text + place, varied)

    def _differ_in_distribution(self, point: Points, wholes: tuple[Form, Form]) -> bool:
        """Whether the mean or the variance over all random draws differs at this point, by Monte Carlo."""
        draws = [name for name in point.columns if name.startswith(DRAW_PREFIX)]
        many = point.select(np.zeros(_DRAWS, dtype=int))
        many = many.with_columns(
            {name: plausible_values(name, self.space.variables[name], _DRAWS) for name in draws}
        )
        x, y = (many.of(form)[0] for form in wholes)
        if (np.isfinite(x) != np.isfinite(y)).any():
            return True
        gaps = x - y, (x - x.mean()) ** 2 - (y - y.mean()) ** 2
        floors = 1e-9 * abs(x).mean(), 1e-9 * x.var()
        return any(
            abs(gap.mean()) > _SIGNIFICANT * gap.std() / _DRAWS**0.5 + floor
            for gap, floor in zip(gaps, floors, strict=True)
        )


def _clearest(points: Points, wholes: tuple[Form, Form]) -> Points:
    """Choose the first point at which the relative difference is at least half of the largest."""
    x, y = (points.of(form)[0] for form in wholes)
    contrast = np.nan_to_num(abs(x - y) / (abs(x) + abs(y)))
    return points.select([int(np.argmax(contrast >= contrast.max() / 2))])
