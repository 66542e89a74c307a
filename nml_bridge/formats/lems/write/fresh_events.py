"""Rewriting events so that in jLEMS they see the derived values of the step's end.

jLEMS evaluates derived variables before a step and events after it, so an event that names one
would get a value that is a step old.
"""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.algebra.event_cascades import Cascades
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.write.lowering import cases, lower_for_jlems, replace_piecewise
from nml_bridge.model.expr import TRUE, Expr, Name, names, substitute, uses, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Event, State

_LONGEST_INLINED = 200
_BRANCHING = ("piecewise", "vtrap")


def with_fresh_events(model: FlatModel) -> FlatModel:
    """Return an equivalent model, in which no event names a derived variable that depends on a state."""
    return _Refresher(model).result() if model.events else model


def _changed_before(model: FlatModel) -> dict[tuple[str, int], set[str]]:
    """Find the states that each part of an event reads, and that events of this step may have changed.

    The keys are an event's name and the index of an assignment, or -1 for its condition.
    """
    cascades, changed = Cascades(model), set[str]()
    found: dict[tuple[str, int], set[str]] = {}

    def note(name: str, index: int, expr: Expr) -> None:
        found.setdefault((name, index), set()).update(changed & model.varying_in(expr))

    def fire(first: str) -> None:
        for name in cascades.at_once(first):
            for index, (state, value) in enumerate(model.events[name].affect):
                note(name, index, value)
                changed.add(state)

    for name in cascades.delays:
        fire(name)
    for name, event in model.events.items():
        if event.condition is not None:
            note(name, -1, event.condition)
            fire(name)
    return found


class _Refresher:
    """Inlines a variable's formula in events or, where that would differ, stores its value in a state."""

    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self.identifiers = Identifiers([*model.parameters, *model.derived, *model.states, *model.events])
        self.formulas: dict[str, Expr | None] = {}
        self.stored: dict[str, Expr] = {}
        self.states = dict(model.states)
        self.storing_events: dict[str, Event] = {}

    def result(self) -> FlatModel:
        changed, events = _changed_before(self.model), {}
        for name, event in self.model.events.items():
            events[name] = replace(
                event,
                condition=event.condition and self.refresh(event.condition, changed[name, -1]),
                affect=tuple(
                    (state, self.refresh(value, changed.get((name, index), set())))
                    for index, (state, value) in enumerate(event.affect)
                ),
            )
        return replace(self.model, states=self.states, events=self.storing_events | events)

    def is_stale(self, name: str) -> bool:
        return name in self.model.derived and bool(self.model.varying_in(Name(name)) - {"t"})

    def stale_dependencies(self, name: str) -> list[str]:
        return [used for used in dependency_order(self.model.definitions, [name]) if self.is_stale(used)]

    def refresh(self, expr: Expr, changed: set[str]) -> Expr:
        replacements = {}
        for name in filter(self.is_stale, names(expr)):
            formula = None if changed & self.model.varying_in(Name(name)) else self.inline(name)
            replacements[name] = formula or self.stored_value(name)
        return substitute(expr, replacements)

    def inline(self, wanted: str) -> Expr | None:
        """Return a variable in terms of states, if that is short and has no branch or random draw."""
        for name in self.stale_dependencies(wanted):
            if name not in self.formulas:
                expr = self.model.definitions[name]
                parts = {used: self.formulas[used] for used in filter(self.is_stale, names(expr))}
                whole = substitute(expr, {used: part for used, part in parts.items() if part})
                is_plain = all(parts.values()) and not any(uses(whole, o) for o in (*_BRANCHING, "random"))
                self.formulas[name] = (
                    whole if is_plain and len(list(walk(whole))) <= _LONGEST_INLINED else None
                )
        return self.formulas[wanted]

    def stored_value(self, wanted: str) -> Expr:
        """Return what holds a variable's value at the end of the step, storing all that it depends on."""
        for name in self.stale_dependencies(wanted):
            expr = self.model.definitions[name]
            if name in self.stored:
                continue
            if uses(expr, "random"):  # an event must see the step's own draw
                self.stored[name] = Name(name)
            else:
                formula = lower_for_jlems(substitute(expr, self.stored), lambda draw: draw)
                self.stored[name] = self.store(f"{name}_now", formula, self.model.dimension_of(name))
        return self.stored[wanted]

    def store(self, wanted_name: str, expr: Expr, dimension: Dimension | None) -> Name:
        """Add a state that is set to `expr` at the end of every step, before any other event."""
        state = self.identifiers.new(wanted_name)
        self.states[state] = State(dimension=dimension)

        def store_piecewise(part: Expr) -> Expr:
            return replace_piecewise(part, lambda choice: self.store(f"{state}_part", choice, None))

        # Last case first, so that the first one that holds has the last word.
        for value, condition in reversed(cases(expr)):
            event = Event(store_piecewise(condition or TRUE), ((state, store_piecewise(value)),))
            self.storing_events[self.identifiers.new(f"keep_{state}")] = event
        return Name(state)
