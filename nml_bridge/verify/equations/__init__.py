"""The check of equations: what is paired with what, and the outcome of the one comparison in words."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial

from nml_bridge.model.flat import FlatModel
from nml_bridge.verify.equations.check import WRITTEN_TOLERANCE, Excuses, compare_equations
from nml_bridge.verify.equations.pairing import Pairing, pair_models, pair_translation
from nml_bridge.verify.findings import EquationCheck, EquationResult

_TRANSLATION_TOLERANCE = 1e-7
Labels = tuple[str, str]


def of_two_models(
    title: str, a: FlatModel, b: FlatModel, labels: Labels, pinned: Collection[str] = ()
) -> tuple[EquationCheck, Pairing]:
    pairing, known = _paired(a, b, partial(pair_models, labels=labels, pinned=pinned), WRITTEN_TOLERANCE)
    return compare_equations(title, pairing, WRITTEN_TOLERANCE, None, known), pairing


def of_translation(
    title: str, a: FlatModel, b: FlatModel, labels: Labels, names: Mapping[str, str], excused: Excuses
) -> tuple[EquationCheck, Pairing]:
    """`names` are the translator's own account of which variable is which."""
    pairing, known = _paired(
        a, b, partial(pair_translation, labels=labels, names=names), _TRANSLATION_TOLERANCE
    )
    return compare_equations(title, pairing, _TRANSLATION_TOLERANCE, excused, known), pairing


def _paired(
    a: FlatModel, b: FlatModel, pair: Callable[[FlatModel, FlatModel], Pairing], tolerance: float
) -> tuple[Pairing, list[EquationResult]]:
    if not (a.sets or b.sets):
        return pair(a, b), []
    from nml_bridge.verify.equations.on_sets import pair_on_sets

    return pair_on_sets(a, b, pair, tolerance)
