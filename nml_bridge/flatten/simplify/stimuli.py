"""Restating states that conditions on time alone keep overwriting as Piecewise functions of time.

LEMS writes a pulse as a state that <OnCondition>s set. That is a function of time only if the state never has
to remember a value. This is checked with a truth table over the conditions' atoms, which are their simplest
comparisons.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product

from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import LOGICAL, TIME, ZERO, Expr, Name, Op, names, op, piecewise, substitute, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived

_MOST_ATOMS = 8  # the truth table has a row for each combination
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def with_piecewise_stimuli(model: FlatModel, is_input: Callable[[str], bool]) -> FlatModel:
    """Make derived variables of such states.

    Only one that `is_input` may follow other states: elsewhere, lagging them by a step could be the point.
    """
    cases: dict[str, list[tuple[Expr, Expr | None]]] = defaultdict(list)
    for event in model.events.values():
        for name, value in event.affect:
            cases[name].append((value, event.condition))
    derived, states = dict(model.derived), dict(model.states)
    for name, found in cases.items():
        state = model.states[name]
        follows = frozenset().union(*(model.varying_in(value) for value, _ in found)) - {"t"}
        timed = [(value, condition) for value, condition in found if condition and not uses(value, "random")]
        is_plain = (
            state.derivative == ZERO and len(timed) == len(found) and _is_constant(model, state.initial)
        )
        if is_plain and name not in follows and (not follows or is_input(name)):
            expression = _as_piecewise(model, timed[::-1], state.initial)
            if expression is not None:
                derived[name] = Derived(expression, state.dimension, state.origin, where=state.where)
                del states[name]
    starts = {name: model.states[name].initial for name in model.states.keys() - states.keys()}
    states = {name: replace(s, initial=_at_start(model, s.initial, starts)) for name, s in states.items()}
    events = {
        name: replace(event, affect=tuple(pair for pair in event.affect if pair[0] in states))
        for name, event in model.events.items()
    }
    return replace(model, derived=derived, states=states, events=events)


def _at_start(model: FlatModel, expr: Expr, starts: Mapping[str, Expr]) -> Expr:
    """Rewrite an initial value to see these states as they start, before any condition has been tested."""
    if starts.keys().isdisjoint(model.varying_in(expr)):
        return expr
    reached = (name for name in names(expr) if not starts.keys().isdisjoint(model.varying_in(Name(name))))
    known = {name: starts.get(name) or model.definitions.get(name) for name in reached}
    return substitute(expr, {name: _at_start(model, value, starts) for name, value in known.items() if value})


def _is_constant(model: FlatModel, expr: Expr) -> bool:
    return not model.varying_in(expr) and not uses(expr, "random")


def _as_piecewise(model: FlatModel, cases: list[tuple[Expr, Expr]], initial: Expr) -> Expr | None:
    """Make a Piecewise of pairs of a value and its condition, of which the first that holds wins.

    Return None if a time can come at which no condition holds after one did, since the state then remembers.
    """
    atoms: dict[Expr, str] = {}
    conditions = [_over_atoms(model, condition, atoms) for _, condition in cases]
    if len(atoms) > _MOST_ATOMS or None in conditions:
        return None
    table = {
        row: [bool(evaluate(c, dict(zip(atoms.values(), row, strict=True)))) for c in conditions if c]
        for row in product((False, True), repeat=len(atoms))
    }
    rising = [index for index, atom in enumerate(atoms) if "t" in names(atom)]
    if any(any(table[row]) and not any(table[later]) for row in table for later in _later_rows(row, rising)):
        return None
    always = all(any(holds) for holds in table.values())
    default = Counter(value for value, _ in reversed(cases)).most_common(1)[0][0] if always else initial

    def is_needed(index: int) -> bool:
        others = [i for i in range(index + 1, len(cases)) if cases[i][0] != default]
        hides_another = any(holds[index] and holds[i] for holds in table.values() for i in others)
        return cases[index][0] != default or hides_another

    return piecewise([case for index, case in enumerate(cases) if is_needed(index)], default)


def _later_rows(row: tuple[bool, ...], rising: list[int]) -> Iterator[tuple[bool, ...]]:
    """Yield the rows of the truth table that can follow as time passes, when one more atom becomes true."""
    return ((*row[:index], True, *row[index + 1 :]) for index in rising)


def _over_atoms(model: FlatModel, condition: Expr, atoms: dict[Expr, str]) -> Expr | None:
    """Restate a condition over named atoms, each constant or of the form `t > x` or `t >= x`."""
    if not isinstance(condition, Op):
        return None
    if condition.op in LOGICAL:
        parts = [_over_atoms(model, arg, atoms) for arg in condition.args]
        return None if None in parts else Op(condition.op, tuple(filter(None, parts)))
    if _is_constant(model, condition):
        return Name(atoms.setdefault(condition, str(len(atoms))))
    operator, (left, right) = condition.op, condition.args
    if right == TIME:
        operator, left, right = _MIRRORED.get(operator, operator), right, left
    if left != TIME or operator not in _MIRRORED or not _is_constant(model, right):
        return None
    atom = op({"<": ">=", "<=": ">"}.get(operator, operator), TIME, right)
    name = Name(atoms.setdefault(atom, str(len(atoms))))
    return name if operator == atom.op else op("not", name)
