"""Within one step, events in jLEMS's order and with what they see there, wherever that matters.

jLEMS steps children before their parent. Its events see their own instance's states as they are after the
step, and all else as it was before. Mostly that only moves an event by a step, and the model is left alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from nml_bridge.algebra.event_cascades import Cascades
from nml_bridge.flatten.equations.events import InstanceEvents
from nml_bridge.flatten.equations.parameters import Sources
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.model.expr import TRUE, ZERO, Expr, Name, Op, names, substitute, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.variables import Derived, Event, State

_JUMPING = ("<", "<=", ">", ">=", "==", "!=", "heaviside", "ceil")


def with_jlems_timing(
    model: FlatModel, root: Instance, sources: Sources, events: InstanceEvents
) -> FlatModel:
    """Reorder events, and give them the values that they see in jLEMS, where the outcome depends on it.

    `model` is not yet simplified, and has provisional names. The core types need none of this.
    """
    own = [name for name in model.events if not sources[name].instance.type.author("Dynamics").is_core]
    if not own:
        return model
    ordered = _in_jlems_order(model, root, sources, events)
    fresh = _with_fresh_parts(ordered, sources, own)
    if fresh is not ordered or _event_sequences(ordered, sources, set(own)) != _event_sequences(
        model, sources, set(own)
    ):
        model = fresh
    return _LaggedEvents(model, sources).apply(own)


def _children_first(instance: Instance) -> Iterator[Instance]:
    for part in instance.in_stepping_order():
        yield from _children_first(part)
    yield instance


def _in_jlems_order(model: FlatModel, root: Instance, sources: Sources, events: InstanceEvents) -> FlatModel:
    turn = {instance: number for number, instance in enumerate(_children_first(root))}

    def rank(name: str) -> tuple[int, ...]:
        return (1, *events.ranks[name]) if name in events.ranks else (0, turn[sources[name].instance])

    return replace(model, events={name: model.events[name] for name in sorted(model.events, key=rank)})


def _event_sequences(model: FlatModel, sources: Sources, own: set[str]) -> dict[Instance, list[str]]:
    """List for each instance its events and those that copy its states, were all to fall in one step."""
    cascades, found = Cascades(model), defaultdict(list)
    for first in (name for name, event in model.events.items() if event.condition):
        for name in filter(own.__contains__, cascades.at_once(first)):
            read = model.assigned.intersection(names(*(value for _, value in model.events[name].affect)))
            for instance in {sources[used].instance for used in (name, *read)}:
                found[instance].append(name)
    return found


def _with_fresh_parts(model: FlatModel, sources: Sources, own: list[str]) -> FlatModel:
    """Let an event at a set time see, through a `select`, what its instance's parts did at that same time."""
    cascades, derived, events = Cascades(model), dict(model.derived), dict(model.events)
    timed = [name for name, e in events.items() if e.condition and "t" in model.varying_in(e.condition)]
    changed = {
        state for first in timed for name in cascades.at_once(first) for state, _ in events[name].affect
    }
    changed -= {name for name in changed if sources[name].instance.type.author("Dynamics").is_core}

    def reads_change(name: str, reader: Instance) -> bool:
        """Whether it is such a change in a part of the reader, or a derived variable that passes one up."""
        holders = list(sources[name].instance.lineage()) if name in sources else []
        if name in model.derived:
            return reader in holders and inline_change(name) is not None
        return name in changed and reader in holders[1:]

    def as_seen(name: str, reader: Instance) -> Expr:
        if reads_change(name, reader):
            return (inline_change(name) if name in model.derived else None) or Name(name)
        if name not in model.assigned:
            return Name(name)
        held = sources.name(sources[name].instance, f"{sources[name].name} held")
        derived[held] = Derived(Name(name), model.states[name].dimension)
        return Name(held)

    @cache
    def inline_change(name: str) -> Expr | None:
        """Write out a derived variable, if it reads such a change."""
        holder, expression = sources[name].instance, model.definitions[name]
        if not any(reads_change(used, holder) for used in names(expression)):
            return None
        return substitute(expression, {used: as_seen(used, holder) for used in names(expression)})

    for name in filter(set(own).__contains__, timed):
        read = names(*(value for _, value in events[name].affect))
        mine = (
            used
            for used in read
            if used in model.derived and sources[used].instance is sources[name].instance
        )
        if written := {used: value for used in mine if (value := inline_change(used))}:
            events[name] = replace(
                events[name], affect=tuple((s, substitute(e, written)) for s, e in events[name].affect)
            )
    return model if events == model.events else replace(model, derived=derived, events=events)


class _LaggedEvents:
    """Gives an event a state's value from before the step, where the step's end would change the outcome."""

    def __init__(self, model: FlatModel, sources: Sources) -> None:
        self.model, self.sources = model, sources
        self.derived, self.states = dict(model.derived), dict(model.states)
        self.saving_events: dict[str, Event] = {}
        self.versions: dict[tuple[str, frozenset[str]], object] = {}
        self.position = {name: number for number, name in enumerate(model.events)}
        cascades = Cascades(model)
        self.fired = {name: cascades.at_once(name) for name, e in model.events.items() if e.condition}
        # For each state with a derivative, the conditions of its own instance that test it.
        self.watchers: dict[str, list[str]] = defaultdict(list)
        for name in self.fired:
            for used in names(model.events[name].condition or ZERO):
                is_own = used in model.states and sources[used].instance is sources[name].instance
                if is_own and model.states[used].derivative != ZERO:
                    self.watchers[used].append(name)
        # For each event, the conditions that set it off without a delay.
        self.causes: dict[str, set[str]] = defaultdict(set)
        for first, fired in self.fired.items():
            for name in fired:
                self.causes[name].add(first)

    def apply(self, own: list[str]) -> FlatModel:
        events = dict(self.model.events)
        for name in own:
            event = events[name]
            condition = event.condition and self._lag(event.condition, name, self._racing_states(name))
            affect = tuple(
                (state, self._lag(e, name, self._jumping_states(name, e))) for state, e in event.affect
            )
            events[name] = replace(event, condition=condition, affect=affect)
        return replace(
            self.model, derived=self.derived, states=self.states, events=events | self.saving_events
        )

    def _states_assigned(self, first: str) -> set[str]:
        return {state for name in self.fired[first] for state, _ in self.model.events[name].affect}

    def _states_tested(self, name: str) -> frozenset[str]:
        return self.model.varying_in(self.model.events[name].condition or ZERO)

    def _racing_states(self, name: str) -> set[str]:
        """Find the states on which this condition races one that sees them a step sooner in jLEMS."""
        condition = self.model.events[name].condition or ZERO
        derived = [Name(used) for used in names(condition) if used in self.model.derived]
        indirect = frozenset().union(*map(self.model.varying_in, derived))
        return {
            state
            for state in self._states_tested(name)
            for rival in self.watchers.get(state, ())
            if rival != name
            if state in indirect
            or (name not in self.watchers[state] and self.position[name] < self.position[rival])
            if self._states_assigned(rival) & self._states_tested(name)
            or self._states_assigned(name) & self._states_tested(rival)
        }

    def _jumping_states(self, name: str, value: Expr) -> set[str]:
        """Find the states whose crossing fires this event and makes a derived variable in `value` jump."""
        definitions = self.model.definitions
        nodes = (
            node for used in dependency_order(definitions, names(value)) for node in walk(definitions[used])
        )
        jumps = (
            self.model.varying_in(node) for node in nodes if isinstance(node, Op) and node.op in _JUMPING
        )
        return {
            s for states in jumps for s in states if self.causes[name].intersection(self.watchers.get(s, ()))
        }

    def _lag(self, expr: Expr, event: str, states: set[str]) -> Expr:
        """Rewrite an event's expression to read these states as they were before the step.

        Where it reads a state of its own instance directly, it still gets the current value.
        """
        if not states:
            return expr
        model, instance = self.model, self.sources[event].instance
        old: dict[str, Expr] = {state: self._add_previous_value(state) for state in sorted(states)}
        for name in dependency_order(model.definitions, names(expr)):
            if states & model.varying_in(Name(name)):
                source = self.sources[name]
                version = self.versions.setdefault((name, frozenset(states)), object())
                copy = self.sources.name(source.instance, f"{source.name} before", shared=version)
                earlier = substitute(model.definitions[name], old)
                self.derived[copy] = replace(model.derived[name], expression=earlier, origin="")
                old[name] = Name(copy)
        current = [state for state in states if self.sources[state].instance is instance]
        return substitute(expr, {name: value for name, value in old.items() if name not in current})

    def _add_previous_value(self, state: str) -> Name:
        """Add a state that holds another's value from before the step, and the event that saves it."""
        source = self.sources[state]
        name = self.sources.name(source.instance, f"{source.name} before")
        self.states[name] = State(ZERO, Name(state), self.states[state].dimension)
        keep = self.sources.name(source.instance, f"keep {source.name}")
        self.saving_events[keep] = Event(TRUE, ((name, Name(state)),))
        return Name(name)
