"""Whether two forms are equal: by algebra in each branch, and by sampling where that leaves something."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from nml_bridge.equivalence.formulas.boxes import Box, Form, cut_once, has_boxes
from nml_bridge.equivalence.formulas.canonical import Space
from nml_bridge.equivalence.formulas.forms import EXACT, cancel_common_terms
from nml_bridge.equivalence.formulas.outcome import PROVED, Outcome

if TYPE_CHECKING:
    from nml_bridge.equivalence.formulas.by_value import Sampler

_MOST_CUTS, _MOST_SAMPLED = 20_000, 300


class _TooManyBranchesError(Exception):
    """The forms have more branches than may be entered, so nothing is decided."""


def _unequal_branches(x: Form, y: Form, tolerance: float) -> Iterator[tuple[Box, tuple[Form, Form]]]:
    """Yield each branch in which terms are left over, with those terms."""
    pending: list[Iterator[tuple[Box, list[Form]]]] = [iter([((), [x, y])])]
    for _ in range(_MOST_CUTS):
        while pending and (found := next(pending[-1], None)) is None:
            pending.pop()
        if not pending or found is None:
            return
        box, residuals = found[0], cancel_common_terms(found[1][0], found[1][1], tolerance)
        if has_boxes(*residuals):
            pending.append(cut_once(residuals, box))
        elif any(residuals):
            yield box, residuals
    raise _TooManyBranchesError


def are_identical(x: Form, y: Form) -> bool:
    """Whether algebra alone shows two forms to be equal, with no more tolerance than arithmetic needs."""
    try:
        return next(_unequal_branches(x, y, EXACT), None) is None
    except _TooManyBranchesError:
        return False


class Decider:
    """Decides whether two forms are equal. The sampler, and NumPy with it, is loaded only if it is needed."""

    def __init__(self, space: Space) -> None:
        self.space = space

    @cached_property
    def _sampler(self) -> Sampler:
        from nml_bridge.equivalence.formulas.by_value import Sampler

        return Sampler(self.space)

    def outcome(self, x: Form, y: Form, tolerance: float) -> Outcome:
        result = PROVED
        try:
            for count, (box, residuals) in enumerate(_unequal_branches(x, y, max(tolerance, EXACT))):
                if count >= _MOST_SAMPLED:
                    raise _TooManyBranchesError
                found = self._sampler.outcome(box, residuals, (x, y), tolerance)
                if found.verdict == "different":
                    return found
                if result.verdict != "undecided":
                    result = found
        except _TooManyBranchesError:
            variables = self.space.algebra.variables_in(*cancel_common_terms(x, y))
            return Outcome("undecided", "", "it has too many branches to enter them all", variables)
        return result
