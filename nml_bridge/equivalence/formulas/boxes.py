"""Branches as boxes: each bounds a few quantities, its axes, from below and above.

An axis is the number of an atom (see `forms.py`). Here two boxes on axis 0 are x > 1 and x < 3:

>>> overlap(((0, (1.0, ABOVE), HIGHEST),), ((0, LOWEST, (3.0, BELOW)),)) == ((0, (1.0, ABOVE), (3.0, BELOW)),)
True
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

# (x, BELOW) lies just below x, and (x, ABOVE) just above it, so an interval can be open, closed or one point.
Cut = tuple[float, int]
BELOW, ABOVE = -1, 1
LOWEST: Cut = (-math.inf, ABOVE)
HIGHEST: Cut = (math.inf, BELOW)

Box = tuple[tuple[int, Cut, Cut], ...]  # by axis, in order; the empty box is everywhere
Factors = tuple[tuple[int, float], ...]  # atoms, in order, with their powers
Term = tuple[Box, Factors]
Form = dict[Term, float]  # a sum of terms, each zero outside its box, with their coefficients

_CANCELLED = 1e-13


def overlap(a: Box, b: Box) -> Box | None:
    """Intersect two boxes. Return None if they have no point in common."""
    if not a or not b:
        return a or b
    bounds = {axis: (low, high) for axis, low, high in a}
    for axis, low, high in b:
        if axis in bounds:
            low, high = max(low, bounds[axis][0]), min(high, bounds[axis][1])
            if low >= high:
                return None
        bounds[axis] = low, high
    return tuple((axis, *bounds[axis]) for axis in sorted(bounds))


def add_term(form: Form, term: Term, coefficient: float) -> None:
    """Add a term to a form in place, and drop it if it cancels but for rounding."""
    total = form.get(term, 0.0) + coefficient
    if abs(total) <= _CANCELLED * abs(coefficient) < math.inf:
        form.pop(term, None)
    else:
        form[term] = total


def has_boxes(*forms: Form) -> bool:
    return any(box for form in forms for box, _ in form)


def within(form: Form, box: Box) -> Form:
    """Return the form inside the box, and zero outside it."""
    result: Form = {}
    for (own, factors), coefficient in form.items():
        if (both := overlap(own, box)) is not None:
            add_term(result, (both, factors), coefficient)
    return result


def cut_once(forms: Sequence[Form], outer: Box) -> Iterator[tuple[Box, list[Form]]]:
    """Slice `outer` along the first axis that the forms branch on, and yield what they are in each slice."""
    axis = min(box[0][0] for form in forms for box, _ in form if box)
    bounds = [box[0][1:] for form in forms for box, _ in form if box and box[0][0] == axis]
    cuts = sorted({LOWEST, HIGHEST}.union(*bounds))
    for low, high in pairwise(cuts):
        if (inner := overlap(outer, ((axis, low, high),))) is None:
            continue
        parts: list[Form] = [{} for _ in forms]
        for form, part in zip(forms, parts, strict=True):
            for (box, factors), coefficient in form.items():
                if not box or box[0][0] != axis:
                    add_term(part, (box, factors), coefficient)
                elif box[0][1] <= low and high <= box[0][2]:
                    add_term(part, (box[1:], factors), coefficient)
        yield inner, parts


def branches_of(forms: Sequence[Form], outer: Box = ()) -> Iterator[tuple[Box, Sequence[Form]]]:
    """Yield boxes that fill `outer` without overlap, each with the forms there, which have no branches."""
    if not has_boxes(*forms):
        yield outer, forms
        return
    for inner, parts in cut_once(forms, outer):
        yield from branches_of(parts, inner)
