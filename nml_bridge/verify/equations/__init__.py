"""Checking that two models have the same equations, and saying in their authors' terms where they differ.

Start with `check.py`. `pairing.py`, `renaming.py` and `results.py` work out which variable is which,
`equivalence/comparison.py` decides, and `explaining.py` puts a difference into words.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> a = FlatModel("a", states={"m": State(parse("2*(1 - m) - 3*m"))})
>>> b = FlatModel("b", states={"x": State(parse("2 - 5*x"))})
>>> check, pairing = check_two_models("Equations", a, b, ("a", "b"))
>>> check.verdict, pairing.names
('agree', {'m': 'x'})
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial

from nml_bridge.equivalence.comparison import hold_other_states
from nml_bridge.equivalence.sets.correspondence import Correspondence
from nml_bridge.model.flat import FlatModel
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
    title: str,
    a: FlatModel,
    b: FlatModel,
    labels: Labels,
    names: Mapping[str, str],
    excused: Excuses,
    members: Correspondence | None = None,
) -> tuple[EquationCheck, Pairing]:
    """Compare a model with its translation.

    `names` are the translator's account of which variable is which.
    """
    if a.sets and not b.sets:  # it was spelled out, and `names` are those of its members
        a = unroll_sets(a)
    if any(kind == "derivative" for kind, _ in excused):
        # A notice names a state that an element adds, such as a refractory step. All else must be equal.
        b = hold_other_states(b, set(names.values()))
    pair = partial(pair_translation, labels=labels)
    return _check(
        title, Pairing(a, b, labels, dict(names), members=members), pair, _TRANSLATION_TOLERANCE, excused
    )


def _check(
    title: str,
    known: Pairing,
    pair: Callable[[FlatModel, FlatModel, Mapping[str, str]], Pairing],
    tolerance: float,
    excused: Excuses | None,
) -> tuple[EquationCheck, Pairing]:
    if bool(known.a.sets) != bool(known.b.sets):
        pairing = known
        results = [EquationResult("the members", "undecided", "", "only one of the two has sets")]
    elif known.a.sets:
        from nml_bridge.verify.equations.on_sets import compare_models_with_sets

        pairing, results = known, compare_models_with_sets(known, pair, tolerance, excused)
    else:
        pairing = pair(known.a, known.b, known.names)
        results = compare_equations(pairing, tolerance, excused)
    return summarise(title, results, pairing, tolerance), pairing
