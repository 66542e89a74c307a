"""The check of equations: what is paired with what, and the outcome of the one comparison in words."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter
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
    if any(kind == "derivative" for kind, _ in excused):
        b = _with_own_states_held(b, set(names.values()))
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


def _with_own_states_held(model: FlatModel, paired: Collection[str]) -> FlatModel:
    """A notice may name a state that an element adds, such as a refractory step. All else must be equal."""
    start = model.start_values()
    held = {name: Parameter(start[name]) for name in model.states if name not in paired}
    return replace(
        model,
        parameters={**model.parameters, **held},
        states={name: state for name, state in model.states.items() if name not in held},
        events={
            name: replace(event, affect=tuple(item for item in event.affect if item[0] not in held))
            for name, event in model.events.items()
        },
    )
