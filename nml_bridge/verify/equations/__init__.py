"""The check of equations: what is paired with what, and the outcome of the one comparison in words."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter
from nml_bridge.sets.unrolling import unroll_sets
from nml_bridge.verify.equations.check import WRITTEN_TOLERANCE, Excuses, compare_equations, summarise
from nml_bridge.verify.equations.pairing import Pairing, pair_models, pair_translation
from nml_bridge.verify.findings import EquationCheck, EquationResult

_TRANSLATION_TOLERANCE = 1e-7
Labels = tuple[str, str]


def check_two_models(
    title: str, a: FlatModel, b: FlatModel, labels: Labels, pinned: Collection[str] = ()
) -> tuple[EquationCheck, Pairing]:
    """Compare two models that were written independently. `pinned` are the parameters that the user set."""
    pair = partial(pair_models, labels=labels, pinned=pinned)
    return _check(title, Pairing(a, b, labels, {}), pair, WRITTEN_TOLERANCE, None)


def check_translation(
    title: str, a: FlatModel, b: FlatModel, labels: Labels, names: Mapping[str, str], excused: Excuses
) -> tuple[EquationCheck, Pairing]:
    """`names` are the translator's own account of which variable is which."""
    if a.sets and not b.sets:  # it was spelled out, and `names` are those of its members
        a = unroll_sets(a)
    if any(kind == "derivative" for kind, _ in excused):
        b = _with_own_states_held(b, set(names.values()))
    pair = partial(pair_translation, labels=labels)
    return _check(title, Pairing(a, b, labels, dict(names)), pair, _TRANSLATION_TOLERANCE, excused)


def _check(
    title: str,
    known: Pairing,
    pair: Callable[[FlatModel, FlatModel, Mapping[str, str]], Pairing],
    tolerance: float,
    excused: Excuses | None,
) -> tuple[EquationCheck, Pairing]:
    if bool(known.a.sets) != bool(known.b.sets):
        pairing, results = (
            known,
            [EquationResult("the members", "undecided", "", "only one of the two has sets")],
        )
    elif known.a.sets:
        from nml_bridge.verify.equations.on_sets import compare_models_with_sets

        pairing, results = known, compare_models_with_sets(known, pair, tolerance, excused)
    else:
        pairing = pair(known.a, known.b, known.names)
        results = compare_equations(pairing, tolerance, excused)
    return summarise(title, results, pairing, tolerance), pairing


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
