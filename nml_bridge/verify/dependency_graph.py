"""Which states act on which variables, and which variables are worth comparing.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> states = {"x": State(parse("-x")), "y": State(parse("x - y")), "z": State(parse("y - z"))}
>>> sorted(DependencyGraph(FlatModel("chain", states=states)).upstream("y"))
['x', 'y']
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.graphs import reachable
from nml_bridge.model.expr import ZERO, Expr, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.sets.members import at_roots

_RANDOM = ("chance", "")
_MOST_MEMBERS = 10
_Node = tuple[str, str]


class DependencyGraph:
    """What acts on each variable of a model, through equations and events, random draws included.

    Its methods also take the name of one member of a set, as in `v@3`.
    """

    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self._causes: dict[_Node, set[_Node]] = {}
        self._upstream: dict[tuple[str, ...], set[_Node]] = {}
        for name, derived in model.derived.items():
            self._link(("variable", name), derived.expression)
        for name, state in model.states.items():
            self._link(("variable", name), state.derivative, state.initial)
        for name, event in model.events.items():
            timing = [expr for expr in (event.condition, event.delay) if expr is not None]
            self._link(("event", name), *timing).update(
                ("event", leader) for leader in (*event.after, *event.after_pre)
            )
            for target, value in event.affect:
                self._link(("variable", target), value).add(("event", name))

    def _link(self, node: _Node, *exprs: Expr) -> set[_Node]:
        """Record that the expressions act on a node, and return all that is so far known to."""
        causes = self._causes.setdefault(node, set())
        causes.update(("variable", name) for name in names(*exprs))
        if any(uses(expr, "random") for expr in exprs):
            causes.add(_RANDOM)
        return causes

    def _reach(self, *variables: str) -> set[_Node]:
        if variables not in self._upstream:
            starts = [("variable", variable_of(name)) for name in variables]
            self._upstream[variables] = reachable(starts, lambda node: self._causes.get(node, ()))
        return self._upstream[variables]

    def upstream(self, *variables: str) -> set[str]:
        """Return the variables themselves, and every name that acts on them, however indirectly."""
        return {cause for kind, cause in self._reach(*variables) if kind == "variable"}

    def is_random(self, name: str) -> bool:
        return _RANDOM in self._reach(name)

    @cached_property
    def continuous(self) -> list[str]:
        """The states that have a derivative, as against those that only events change."""
        return [name for name, state in self.model.states.items() if state.derivative != ZERO]

    @cached_property
    def potentials(self) -> list[str]:
        return membrane_potentials(self.model)

    def is_potential(self, name: str) -> bool:
        return variable_of(name) in self.potentials

    def is_continuous(self, name: str) -> bool:
        return (state := self.model.states.get(variable_of(name))) is not None and state.derivative != ZERO

    def is_assigned(self, name: str) -> bool:
        return variable_of(name) in self.model.assigned

    @cached_property
    def results(self) -> list[str]:
        """What the model records, and what it computes for no further use, such as a channel's fopen."""
        model = self.model
        recorded = [
            variable_of(c.name) for file in model.outputs if not file.event_format for c in file.columns
        ]
        used = set(names(*model.expressions()))
        ends = [name for name, item in model.derived.items() if name not in used and not item.is_parameter]
        return [
            name for name in dict.fromkeys(recorded + ends) if name in model.states or name in model.derived
        ]

    @cached_property
    def watched(self) -> list[str]:
        """The variables whose traces are compared, the most informative first.

        A state that only events change is among them only if it acts on none of the others.
        """
        states = self.model.states
        chosen = [name for name, state in states.items() if state.of_interest]
        first = list(dict.fromkeys([*chosen, *self.potentials, *self.results, *self.continuous]))
        shown = self.upstream(*first)
        return first + [name for name in states if name not in shown]


def some_members(model: FlatModel, variables: Sequence[str]) -> list[str]:
    """Choose what to record of the variables: each itself, or a few members if it is over a set.

    A potential gets more members than others. The roots of cables, and what the model records, come first.
    """
    if not model.sets:
        return list(variables)
    found, potentials = at_roots(model), DependencyGraph(model).potentials
    found += [name for name in model.recorded if variable_of(name) in variables][:_MOST_MEMBERS]
    for name in variables:
        if (over := model.set_of(name)) is None:
            found.append(name)
        elif size := model.layout.size(over):
            count = min(size, _MOST_MEMBERS if name in potentials else 2)
            numbers = (index * (size - 1) // max(count - 1, 1) for index in range(count))
            found += [f"{name}@{model.layout.label(over, number)}" for number in numbers]
    # A member may have several names, of which the first is kept.
    by_member = {
        (variable_of(name), model.layout.member(model.set_of(name) or "", name.partition("@")[2]))
        if "@" in name
        else name: name
        for name in reversed(found)
        if variable_of(name) in variables
    }
    return sorted(by_member.values(), key=found.index)
