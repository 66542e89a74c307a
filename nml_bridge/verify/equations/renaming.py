"""Which states are the same under other names.

This is partition refinement, as in testing graphs for isomorphism. States are first grouped by their initial
values. Each group is then given one value, and is split by the signatures of its members, which are numbers
that the equations give there. When nothing splits, a tie is broken by trying pairs. The result is only a
guess, which the comparison then checks.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from random import Random

from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import COMPARISONS, ZERO, Expr, Name, Op, names, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE

_ALIKE, _EXACT = 1e-3, 1e-10
_TIMES = (0.41, 1e-4, 0.17, 0.73)  # as fractions of the run
_MOST_TRIALS = 300

_Group = tuple[list[str], list[str]]
_Signatures = tuple[dict[str, float], dict[str, float]]


def find_renamed_states(a: FlatModel, b: FlatModel, known: Mapping[str, str]) -> tuple[dict[str, str], bool]:
    """Pair the states that `known` leaves, and say whether any pair was chosen among several."""
    taken = set(known.values())
    left = [n for n in a.states if n not in known], [n for n in b.states if n not in taken]
    if not all(left):
        return {}, False
    finder = _Finder(a, b, [([x], [y]) for x, y in known.items() if x in a.states and y in b.states])
    groups, is_chosen = finder.refine([g for g in _split(left, finder.starts) if all(g)]), False
    while tied := next((g for g in groups if len(g[0]) == len(g[1]) > 1), None):
        if (chosen := finder.with_one_chosen(groups, tied)) is None:
            break
        groups, is_chosen = chosen, True
    pairs = {x[0]: y[0] for x, y in groups if len(x) == len(y) == 1}
    return {x: pairs[x] for x in left[0] if x in pairs and have_one_unit(a, x, b, pairs[x])}, is_chosen


def have_one_unit(a: FlatModel, x: str, b: FlatModel, y: str) -> bool:
    """Whether two variables have the same dimension, as far as their models state any."""
    return len({a.dimension_of(x), b.dimension_of(y)} - {None, NONE}) < 2


def with_leaders(model: FlatModel, events: list[str]) -> list[str]:
    """List the events, and all that set them off."""
    found = list(events)
    for event in found:  # the list grows, in an order that messages rely on
        found += [leader for leader in model.events[event].after if leader not in found]
    return found


def _split(group: _Group, signatures: _Signatures) -> Iterator[_Group]:
    """Split a group into those whose signatures are nearly equal."""
    members = sorted(
        (value if math.isfinite(value := signatures[side][name]) else math.inf, side, position, name)
        for side in (0, 1)
        for position, name in enumerate(group[side])
    )
    start = 0
    for end in range(1, len(members) + 1):
        if end == len(members) or not math.isclose(members[end - 1][0], members[end][0], rel_tol=_ALIKE):
            alike = sorted(members[start:end], key=lambda member: member[2])
            yield [m[3] for m in alike if m[1] == 0], [m[3] for m in alike if m[1] == 1]
            start = end


class _Finder:
    """Refines groups of states of two models. The `settled` groups are the pairs that are already known."""

    def __init__(self, a: FlatModel, b: FlatModel, settled: list[_Group]) -> None:
        self.models, self.settled, self.trials = (a, b), settled, 0
        self.starts = a.start_values(), b.start_values()

    def refine(self, groups: list[_Group]) -> list[_Group]:
        """Split the groups until their signatures split them no further."""
        while True:
            finer = groups
            for signatures in self._signatures(groups):
                finer = [part for group in finer for part in _split_evenly(group, signatures)]
            if len(finer) == len(groups):
                return groups
            groups = finer

    def with_one_chosen(self, groups: list[_Group], tied: _Group) -> list[_Group] | None:
        """Pair the first state of a tie with whichever leaves the models most alike.

        Return None if out of trials.
        """
        tried, (first, *others) = [], tied[0]
        for partner in tied[1]:
            self.trials += 1
            if self.trials > _MOST_TRIALS:
                return None
            rest = others, [name for name in tied[1] if name != partner]
            trial = self.refine([*(g for g in groups if g is not tied), ([first], [partner]), rest])
            tried.append((self._misfit(trial), trial))
            if tried[-1][0] < _EXACT:
                break
        return min(tried, key=lambda found: found[0])[1]

    def _misfit(self, groups: list[_Group]) -> float:
        return math.fsum(
            abs(x - y) / (abs(x) + abs(y))
            for signatures in self._signatures(groups)
            for group in (*self.settled, *groups)
            for x, y in zip(
                *(sorted(signatures[side][n] for n in group[side]) for side in (0, 1)), strict=False
            )
            if x != y and math.isfinite(x + y)
        )

    def _signatures(self, groups: list[_Group]) -> list[_Signatures]:
        """Compute several numbers for each state, with all the states of a group at one value."""
        draw, found = Random(len(groups)), list[_Signatures]()
        for fraction in _TIMES:
            points = dict(self.starts[0]), dict(self.starts[1])
            for group in (*self.settled, *groups):
                start = self.starts[0][group[0][0]] if group[0] else 0.0
                value = start * draw.uniform(0.6, 0.9) or draw.uniform(0.1, 0.9)
                # A flag between its values would switch off what it guards.
                if (
                    fraction in _TIMES[:2]
                    or not group[0]
                    or self.models[0].states[group[0][0]].derivative != ZERO
                ):
                    for point, members in zip(points, group, strict=True):
                        point.update(dict.fromkeys(members, value))
            for point in points:
                point["t"] = fraction * self.models[0].settings.duration
            found += zip(
                _signatures_at(self.models[0], points[0]),
                _signatures_at(self.models[1], points[1]),
                strict=True,
            )
        return found


def _split_evenly(group: _Group, signatures: _Signatures) -> list[_Group]:
    """Split a group, but keep the members without a counterpart together, so that a changed one is paired."""
    parts = list(_split(group, signatures)) if len(group[0]) + len(group[1]) > 2 else [group]
    odd = [part for part in parts if len(part[0]) != len(part[1])]
    rest = [x for part in odd for x in part[0]], [y for part in odd for y in part[1]]
    even = [part for part in parts if len(part[0]) == len(part[1])]
    return [*even, rest] if odd else even


def _signatures_at(model: FlatModel, values: dict[str, float]) -> list[dict[str, float]]:
    """Give, by state: its derivative and start, what events assign, and how far tests are from flipping."""
    gaps: dict[str, float] = {}

    def gap(expr: Expr | None) -> float:
        nodes = list(walk(expr)) if expr else []
        tests = (node.args for node in nodes if isinstance(node, Op) and node.op in COMPARISONS)
        own = sum(abs(evaluate(x, values) - evaluate(y, values)) for x, y in tests)
        return own + sum(gaps.get(node.name, 0.0) for node in dict.fromkeys(nodes) if isinstance(node, Name))

    for name, expression in model.definitions.items():
        values[name], gaps[name] = evaluate(expression, values), gap(expression)
    slopes = {name: evaluate(state.derivative, values) for name, state in model.states.items()}
    tests = {name: gap(state.derivative) for name, state in model.states.items()}
    effects = dict.fromkeys(model.states, 0.0)
    for name, event in model.events.items():
        timing = sum(gap(model.events[cause].condition) for cause in with_leaders(model, [name]))
        for state, value in event.affect:
            effects[state] += evaluate(value, values)
            tests[state] += timing + (evaluate(event.delay, values) if event.delay else 0.0)
    for column in (column for file in model.outputs if file.event_format for column in file.columns):
        for cause in with_leaders(model, [column.name]):  # alike cells differ in which column records them
            for state in model.states.keys() & set(names(model.events[cause].condition or ZERO)):
                tests[state] += Random(column.id).uniform(1, 1000)
    starts = {name: evaluate(state.initial, values) for name, state in model.states.items()}
    return [slopes, starts, effects, tests]
