"""The one comparison of two models, which `lift` and `verify` share.

Equal means equal whatever happens: time, the states, the paired parameters, incoming spikes and each
random draw are free variables. Canonical forms are compared first. What they leave is sampled in every
branch, and a branch that cannot be entered leaves the outcome undecided.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> def model(name, derivative):
...     return FlatModel("gate", states={name: State(parse(derivative))})
>>> a, b = model("m", "2*(1 - m) - 3*m"), model("x", "(0.4 - x)/0.2")
>>> Comparison(a, b, {"m": "x"}, TOLERANCE).differences()
[]
>>> [found.kind for found in Comparison(a, model("x", "2 - 4*x"), {"m": "x"}, TOLERANCE).differences()]
['derivative']
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from nml_bridge.equivalence.formulas.canonical import Canonical, Space
from nml_bridge.equivalence.formulas.conditions import LONGEST_SLIP
from nml_bridge.equivalence.formulas.deciding import Decider, are_identical
from nml_bridge.equivalence.formulas.draws import with_named_draws
from nml_bridge.equivalence.formulas.effects import Effects, ports_of
from nml_bridge.equivalence.formulas.forms import constant
from nml_bridge.equivalence.formulas.free_variables import SPIKE, merge_variables, time_of, variables_of
from nml_bridge.equivalence.formulas.narrowing import narrow_down
from nml_bridge.equivalence.formulas.outcome import PROVED, Outcome, Subexpression, against
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Name, is_condition, neg, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter

TOLERANCE = 1e-9
IN_SECOND = " (second)"  # marks a variable that only the second model has
_LATEST_ARRIVALS, _ROUGHLY = 20_000, 0.01
_NEGLIGIBLE_START = 1e-7  # times the tolerance: what rounding leaves of an initial value of zero

Sides = tuple[Canonical, Canonical]


@dataclass(frozen=True)
class Difference:
    """Something that was not shown to be equal in two models.

    `kind` is derivative, initial, event, value or missing. `name` is the variable's in the first model.
    """

    kind: str
    name: str
    message: str
    outcome: Outcome = field(default=Outcome("different"), compare=False)

    @property
    def is_undecided(self) -> bool:
        """Whether no difference was seen, but neither was equality."""
        return self.outcome.verdict == "undecided"


class Comparison:
    """Compares the equations of the models `a` and `b`.

    `tolerance` is relative to the term in which a difference sits.

    `names` pairs the states of `a` with those of `b`. It may also pair derived variables and events, which
    are then compared, and parameters, which are then free. If `physical`, no concentration is negative.
    """

    def __init__(
        self,
        a: FlatModel,
        b: FlatModel,
        names: Mapping[str, str],
        tolerance: float,
        *,
        physical: bool = False,
    ) -> None:
        self.names, self.tolerance = names, tolerance
        self.states = {name: names[name] for name in a.states if names.get(name) in b.states}
        back = {other: name for name, other in names.items()}
        self.a, self.b = with_named_draws(a, {name: name for name in names}), with_named_draws(b, back)
        shared = {
            name: other
            for name, other in names.items()
            if (name in a.states or name in a.parameters) and (other in b.states or other in b.parameters)
        }
        ours = variables_of(a, [name for name in shared if name in a.parameters], physical)
        theirs = variables_of(b, [name for name in shared.values() if name in b.parameters], physical)
        known = {other: name for name, other in shared.items()}
        self._free = {name: name for name in ours}, {n: known.get(n, n + IN_SECOND) for n in theirs}
        variables = {self._free[1][name]: variable for name, variable in theirs.items()} | ours
        variables |= {name: merge_variables(ours[name], theirs[other]) for name, other in shared.items()}
        self.space = Space({"t": time_of(a), **variables}, tolerance)
        self.sides, self._decider = self._sides(at_start=False), Decider(self.space)

    def _sides(self, at_start: bool) -> Sides:
        return (
            Canonical(self.space, self.a, 0, self._free[0], at_start),
            Canonical(self.space, self.b, 1, self._free[1], at_start),
        )

    @cached_property
    def start_sides(self) -> Sides:
        return self._sides(at_start=True)

    def differences(self, excused: Collection[tuple[str, str]] = ()) -> list[Difference]:
        """List all that is not shown to be equal, but for the `excused` kinds and names."""
        found = [
            Difference("missing", name, f"the state '{name}' has no counterpart")
            for name in self.a.states
            if name not in self.states
        ]
        for name in self.states:
            found += _as_differences("derivative", name, f"d{name}/dt", self.derivative(name))
        for name, other in self.names.items():
            if name in self.a.derived:
                found += _as_differences("value", name, f"'{name}'", self.outcome(Name(name), Name(other)))
        for name in self.states:
            if ("initial", name) not in excused:
                found += _as_differences(
                    "initial", name, f"'{name}'", self.initial(name, self.tolerance), "starts at"
                )
        return [d for d in (*found, *self.event_differences()) if (d.kind, d.name) not in excused]

    def contrast(self, x: Expr, y: Expr) -> str:
        """Say why an expression of the first model may not equal one of the second, or else return ""."""
        found = self.outcome(x, y)
        return f"undecided, since {found.detail}" if found.verdict == "undecided" else found.detail

    def outcome(self, x: Expr, y: Expr) -> Outcome:
        """Compare an expression of the first model with one of the second."""
        found = self._outcome(self.sides, x, y, self.tolerance)
        if found.verdict == "equal":  # algebra takes no notice of the logarithm of a negative number
            values = evaluate(x, self._near_start[0]), evaluate(y, self._near_start[1])
            if math.isnan(values[0]) != math.isnan(values[1]) and not any(map(math.isinf, values)):
                return Outcome("different", "sampled", f"{against(*values)} beside the initial values")
        return found

    @cached_property
    def _near_start(self) -> list[dict[str, float]]:
        """The values of each model at one shared point.

        It lies beside the start, where there may be a 0/0.
        """
        points = [self.a.start_values(), self.b.start_values()]
        shared: dict[str, float] = {}
        for model, free, values in zip((self.a, self.b), self._free, points, strict=True):
            for name, variable in free.items():
                nudge = 0.0 if self.space.variables[variable].is_switch else 1e-3 * (1 + len(shared) % 7)
                values[name] = shared.setdefault(variable, values[name] * (1 + nudge) or nudge)
            values["t"] = model.settings.step
            for name, expression in model.definitions.items():
                values[name] = evaluate(expression, values)
        return points

    def may_be_equal(self, name: str, other: str) -> bool:
        """Test two variables quickly, at one point."""
        x, y = self._near_start[0][name], self._near_start[1][other]
        return math.isclose(x, y, rel_tol=_ROUGHLY) or not (math.isfinite(x) or math.isfinite(y))

    def at_start(self, x: Expr, y: Expr) -> Outcome:
        """Compare two expressions with each state at its initial value."""
        return self._decider.outcome(self.start_sides[0].of(x), self.start_sides[1].of(y), self.tolerance)

    def derivative(self, name: str) -> Outcome:
        return self.outcome(self.a.states[name].derivative, self.b.states[self.states[name]].derivative)

    def initial(self, name: str, tolerance: float) -> Outcome:
        x, y = Name(name), Name(self.states[name])
        values = constant(self.start_sides[0].of(x)), constant(self.start_sides[1].of(y))
        if 0.0 in values and all(v is not None and abs(v) <= tolerance * _NEGLIGIBLE_START for v in values):
            return PROVED
        return self._outcome(self.start_sides, x, y, tolerance)

    def smallest_parts(
        self, x: Expr, y: Expr, sides: Sides | None = None
    ) -> tuple[Subexpression, Subexpression]:
        """Find the parts outside which two unequal expressions are the same."""
        first, second = sides = sides or self.sides

        def same(p: Expr, q: Expr) -> bool:
            return self._decider.outcome(first.of(p), second.of(q), self.tolerance).verdict == "equal"

        def same_but_for_sign(p: Expr, q: Expr) -> bool:
            return same(p, q) or (not is_condition(q) and same(p, neg(q)))

        *_, (a, b, _) = narrow_down(sides, x, y, same)
        # The two may differ in where they put a sign, as -g*(v - E) and g*(E - v) do.
        *_, (c, d, _) = narrow_down(sides, x, y, same_but_for_sign, signless=True)
        sizes = [len([*walk(p.expr), *walk(q.expr)]) for p, q in ((a, b), (c, d))]
        return (c, d) if sizes[1] < sizes[0] and not same_but_for_sign(c.expr, d.expr) else (a, b)

    def _outcome(self, sides: Sides, x: Expr, y: Expr, tolerance: float) -> Outcome:
        first, second = sides[0].of(x), sides[1].of(y)
        if are_identical(first, second):
            return PROVED
        whole = self._decider.outcome(first, second, tolerance)
        if whole.verdict == "different":
            return whole
        # A large neighbour may hide a difference, so the part in which they differ is judged by itself.
        steps = narrow_down(sides, x, y, lambda p, q: are_identical(sides[0].of(p), sides[1].of(q)))
        decisive = [(a, b) for a, b, is_decisive in steps if is_decisive]
        *outer, (a, b) = decisive or [(Subexpression(x, x), Subexpression(y, y))]
        first, second = sides[0].of(a.expr), sides[1].of(b.expr)
        if outer and not self.space.algebra.has_branches(first, second):
            part = self._decider.outcome(first, second, tolerance)
            if part.verdict == "different":
                return replace(part, detail=f"{part.detail}, in a small part of it", parts=(a, b))
        return whole

    def event_differences(self) -> Iterator[Difference]:
        for name, subject, outcome in self.event_outcomes():
            yield from _as_differences("event", name, subject, outcome)

    def event_outcomes(self) -> Iterator[tuple[str, str, Outcome]]:
        """Compare what events do, at the end of a step and after each delay.

        For each state that events change, and each paired event, yield its name, a phrase for what was
        compared, and the outcome.
        """
        ours, theirs = (
            Effects(side, spikes) for side, spikes in zip(self.sides, self._spikes(), strict=True)
        )
        back = {other: name for name, other in self.names.items()}
        unequal, time = set[str](), 0.0
        while True:
            touched = {
                *ours.states,
                *ours.counts,
                *(back.get(n, "") for n in (*theirs.states, *theirs.counts)),
            }
            later = f" after a delay of {time:.6g} ms" if time else ""
            for name in sorted((touched - unequal) & self.names.keys()):
                other = self.names[name]
                if name in self.states:
                    pair, subject = (ours.value(name), theirs.value(other)), "what events make of"
                elif name in self.a.events and other in self.b.events:
                    pair, subject = (ours.counts.get(name, {}), theirs.counts.get(other, {})), "the firing of"
                else:
                    continue
                outcome = self._decider.outcome(*pair, self.tolerance)
                if outcome.verdict != "equal":
                    unequal.add(name)
                yield name, f"{subject} {name}{later}", outcome
            time = min((*ours.pending, *theirs.pending), default=-1.0)
            # Beyond twice the sum of all delays, only loops go on, and they repeat themselves.
            if not 0 <= time <= 2 * max(ours.all_delays, theirs.all_delays):
                return
            if ours.arrivals + theirs.arrivals > _LATEST_ARRIVALS + 4 * len(self.a.events):
                cause = "events set each other off too often to follow them"
                yield "", "the effect of delayed events", Outcome("undecided", "", cause)
                return
            for effects in (ours, theirs):
                effects.deliver(time + min(time * self.tolerance, LONGEST_SLIP))

    def _spikes(self) -> tuple[dict[str, str], dict[str, str]]:
        """Give each port a free variable.

        Ports pair by `names`, by name or in order, or else share a spike.
        """
        ours, theirs = ports_of(self.a), ports_of(self.b)
        pairs = {name: other for name in ours if (other := self.names.get(name, name)) in theirs}
        left = [name for name in ours if name not in pairs], [n for n in theirs if n not in pairs.values()]
        if len(left[0]) == len(left[1]):
            pairs |= dict(zip(*left, strict=True))
        first = {name: f"spikes at {name}" if name in pairs else "spikes" for name in ours}
        second = dict.fromkeys(theirs, "spikes") | {other: first[name] for name, other in pairs.items()}
        self.space.variables.update(dict.fromkeys([*first.values(), *second.values()], SPIKE))
        return first, second


def hold_other_states(model: FlatModel, paired: Collection[str]) -> FlatModel:
    """Turn each state that is not `paired` into a parameter, at its initial value."""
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


def _as_differences(
    kind: str, name: str, subject: str, outcome: Outcome, verb: str = "is"
) -> list[Difference]:
    if outcome.verdict == "equal":
        return []
    link = verb if outcome.verdict == "different" else "cannot be shown to be the same, since"
    return [Difference(kind, name, f"{subject} {link} {outcome.detail}", outcome)]
