"""Conditions as forms that are 1 where they hold and 0 elsewhere."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Mapping

from nml_bridge.equivalence.formulas.boxes import ABOVE, BELOW, HIGHEST, LOWEST, Cut, Form, has_boxes
from nml_bridge.equivalence.formulas.forms import EXACT, UNIT, Algebra, atoms_in, constant, plus, scale
from nml_bridge.equivalence.formulas.free_variables import FreeVariable
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ZERO, Num, Op

LONGEST_SLIP = 1e-4  # ms by which two times may differ as rounded, however late they are
_ROUNDED_THRESHOLD = 1e-5
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Conditions:
    """Builds the forms of comparisons, as boxes whose thresholds the two models share.

    `tolerance` is how far a threshold of one model may lie from the other's, and still be the same.
    """

    def __init__(self, algebra: Algebra, variables: Mapping[str, FreeVariable], tolerance: float) -> None:
        self.algebra, self.variables = algebra, variables
        self._tolerance = min(tolerance, _ROUNDED_THRESHOLD)
        self._thresholds: dict[int, list[float]] = {}
        self._sides: dict[tuple[int, float], set[int]] = {}

    def negate(self, condition: Form) -> Form:
        return self.algebra.cases(lambda part: plus({UNIT: 1.0}, part, -1), condition)

    def compare(self, gap: Form, relation: str, side: int, edge: str = "exact") -> Form:
        """Return the form that is 1 where `gap` stands in that relation to zero.

        Whether a comparison is strict never matters in time. Nor does it if `edge` is "smooth", or if it is
        "crossed" and a state only passes through the threshold.
        """
        return self.algebra.cases(lambda part: self._compare(part, relation, side, edge), gap)

    def _compare(self, gap: Form, relation: str, side: int, edge: str) -> Form:
        if (value := self._known_sign(gap)) is not None:
            return self.algebra.number(float(evaluate(Op(relation, (Num(value), ZERO)), {})))
        axis, threshold, lead = self._axis(gap)
        relation = relation if lead > 0 else _MIRRORED[relation]
        is_time = self._is_time(axis)
        threshold = self._share_threshold(axis, threshold, side, is_time)
        below, above = (threshold, BELOW), (threshold, ABOVE)
        if relation in ("==", "!="):
            equal = self.between(axis, below, above)
            return equal if relation == "==" else self.negate(equal)
        is_crossed = edge == "crossed" and self._is_crossed(axis, threshold)
        is_loose = is_time or is_crossed or edge == "smooth" or not self.is_polynomial(axis)
        cut = above if is_loose or relation in (">", "<=") else below
        return self.between(axis, cut, HIGHEST) if ">" in relation else self.between(axis, LOWEST, cut)

    def between(self, axis: int, low: Cut, high: Cut) -> Form:
        """Return the form that is 1 between two cuts, without any bound that the axis cannot pass anyway."""
        least, most = self.range_of(axis)
        if max(low, least) >= min(high, most):
            return {}
        bounds = LOWEST if low <= least else low, HIGHEST if high >= most else high
        return {(() if bounds == (LOWEST, HIGHEST) else ((axis, *bounds),), ()): 1.0}

    def range_of(self, axis: int) -> tuple[Cut, Cut]:
        atom = self.algebra.atoms[axis]
        if atom.kind == "variable":
            return self.variables[atom.name].range
        return (0.0, ABOVE) if self._is_positive(axis) else LOWEST, HIGHEST

    def _is_positive(self, number: int) -> bool:
        atom = self.algebra.atoms[number]
        if atom.kind == "sum":
            return not has_boxes(*atom.args) and all(
                coefficient > 0 and all(self._is_positive(factor) for factor, _ in factors)
                for (_, factors), coefficient in atom.args[0].items()
            )
        if atom.kind == "variable":
            return self.variables[atom.name].range[0] >= (0.0, ABOVE)
        return atom.kind in ("exp", "cosh", "vtrap")

    def _known_sign(self, gap: Form) -> float | None:
        for (box, factors), coefficient in gap.items():
            if not box and len(factors) == 1 and (atom := self.algebra.atoms[factors[0][0]]).kind == "number":
                return coefficient * float(atom.name) ** factors[0][1] if factors[0][1] == 1 else None
        return constant(gap)

    def _axis(self, gap: Form) -> tuple[int, float, float]:
        """Return a quantity, the value of it at which the gap is zero, and the slope of the gap along it."""
        shared = set.intersection(*(set(factors) for _, factors in gap))
        spare = {factor for factor in shared if self._is_positive(factor[0])}  # they change no sign
        reduced = {(box, tuple(f for f in factors if f not in spare)): c for (box, factors), c in gap.items()}
        gap = gap if constant(reduced) is not None else reduced
        rest = {term: coefficient for term, coefficient in gap.items() if term != UNIT}
        box, factors = first = min(rest)
        is_atom = not box and len(rest) == len(factors) == 1 and factors[0][1] == 1
        axis = factors[0][0] if is_atom else self.algebra.atom("sum", scale(rest, 1 / rest[first]))
        return axis, 0.0 - gap.get(UNIT, 0.0) / rest[first], rest[first]

    def _is_time(self, axis: int) -> bool:
        atom, time = self.algebra.atoms[axis], self.algebra.atom("variable", name="t")
        return axis == time or (atom.kind == "sum" and ((), ((time, 1.0),)) in atom.args[0])

    def is_polynomial(self, axis: int) -> bool:
        """Whether an axis is a polynomial in variables and whole numbers.

        Any other formula meets a threshold exactly only by chance.
        """
        atoms = self.algebra.atoms
        inner = atoms_in(*atoms[axis].args) if atoms[axis].kind == "sum" else {axis}
        return all(atoms[number].kind in ("variable", "floor", "ceil", "mod") for number in inner)

    def _is_crossed(self, axis: int, threshold: float) -> bool:
        """Whether an axis moves through a threshold, and is never put exactly on it."""
        atom = self.algebra.atoms[axis]
        if not any(self.variables[name].moves for name in atom.variables):
            return False
        stops = self.variables[atom.name].stops if atom.kind == "variable" else ()
        return not any(math.isclose(threshold, stop, rel_tol=EXACT) for stop in stops)

    def _share_threshold(self, axis: int, threshold: float, side: int, is_time: bool) -> float:
        """Return the other model's threshold, if this is it rounded.

        Two of one model stay apart, however near.
        """
        known = self._thresholds.setdefault(axis, [])
        index = bisect_left(known, threshold)
        nearest = min(
            known[max(0, index - 1) : index + 1], key=lambda x: abs(x - threshold), default=math.nan
        )
        gap, size = abs(nearest - threshold), abs(threshold)
        allowed = min(self._tolerance * size, LONGEST_SLIP if is_time else math.inf)
        sides = self._sides.get((axis, nearest), set())
        if gap <= EXACT * size:
            sides.add(side)
        elif not (gap <= allowed and side not in sides):
            insort(known, nearest := threshold)
            self._sides[axis, threshold] = {side}
        return nearest
