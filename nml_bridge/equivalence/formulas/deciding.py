"""Whether two forms are equal: by algebra in each branch, and by sampling where that leaves something."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from nml_bridge.equivalence.formulas.boxes import Box, Form, cut_once, has_boxes
from nml_bridge.equivalence.formulas.canonical import Space
from nml_bridge.equivalence.formulas.forms import EXACT, unmatched
from nml_bridge.equivalence.formulas.outcome import PROVED, Outcome

if TYPE_CHECKING:
    from nml_bridge.equivalence.formulas.by_value import Sampler

_MOST_CUTS, _MOST_SAMPLED = 20_000, 300


class _TooManyBranchesError(Exception):
    pass


def _unequal_branches(x: Form, y: Form, tolerance: float) -> Iterator[tuple[Box, tuple[Form, Form]]]:
    """Each branch in which terms are left over, with those terms."""
    pending: list[Iterator[tuple[Box, list[Form]]]] = [iter([((), [x, y])])]
    for _ in range(_MOST_CUTS):
        while pending and (found := next(pending[-1], None)) is None:
            pending.pop()
        if not pending or found is None:
            return
        box, rests = found[0], unmatched(found[1][0], found[1][1], tolerance)
        if has_boxes(*rests):
            pending.append(cut_once(rests, box))
        elif any(rests):
            yield box, rests
    raise _TooManyBranchesError


def are_identical(x: Form, y: Form) -> bool:
    """Whether algebra alone shows them equal, with nothing rounded."""
    try:
        return next(_unequal_branches(x, y, EXACT), None) is None
    except _TooManyBranchesError:
        return False


class Decider:
    def __init__(self, space: Space) -> None:
        self.space = space

    @cached_property
    def _sampler(self) -> Sampler:
        from nml_bridge.equivalence.formulas.by_value import Sampler

        return Sampler(self.space)

    def outcome(self, x: Form, y: Form, tolerance: float) -> Outcome:
        result = PROVED
        try:
            for count, (box, rests) in enumerate(_unequal_branches(x, y, max(tolerance, EXACT))):
                if count >= _MOST_SAMPLED:
                    raise _TooManyBranchesError
                found = self._sampler.outcome(box, rests, (x, y), tolerance)
                if found.verdict == "different":
                    return found
                result = result if result.verdict == "undecided" else found
        except _TooManyBranchesError:
            variables = self.space.algebra.variables_in(*unmatched(x, y))
            return Outcome("undecided", "", "it has too many branches to enter them all", variables)
        return result
