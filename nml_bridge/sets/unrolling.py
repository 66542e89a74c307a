"""Any model as one without sets, in which each member has variables of its own.

Member 3 of `x` is `x__3`, and a parameter with one value keeps its name. A cable's potential `v` brings the
conductances `v__axial0`, ... and the potentials of its junctions, `v__end0`, ...

>>> from nml_bridge.model.printing import to_text
>>> from nml_bridge.model.sets import Population
>>> model = FlatModel(
...     "pair",
...     derived={"both": Derived(Op(SUM, (Name("x"),)))},
...     states={"x": State(over="cells")},
...     sets={"cells": Population(2)},
... )
>>> to_text(unroll_sets(model).definitions["both"])
'x__0 + x__1'
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op, mul, neg, sub, total, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, PRE, SUM, SUM_PRE, can_read, operand, variable_of
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import Varying
from nml_bridge.sets.junctions import Junction, with_junctions_solved
from nml_bridge.sets.representative import rebuild

_Item = TypeVar("_Item", Derived, State, Event)


def unroll_sets(model: FlatModel) -> FlatModel:
    return Unrolling(model).model


def count_unrolled(model: FlatModel) -> int:
    """Count the variables and events that the members of a model's sets have for themselves."""
    varying = (item for item in model.parameters.values() if isinstance(item, Varying))
    return sum(model.layout.size(item.over) for item in (*varying, *model.equations.values()) if item.over)


class Unrolling:
    """A model with its sets written out, and the way from the old names to the new.

    `model` is the result. `name_of` finds in it what was `recorded`, or is in the output files.
    """

    def __init__(self, given: FlatModel, recorded: Sequence[str] = ()) -> None:
        self.given = self.model = given
        if not given.sets:
            return
        self._layout, self._separator = given.layout, "__"
        everything = [*given.parameters, *given.derived, *given.states, *given.events]
        while any(self._separator in name for name in everything):
            self._separator += "_"
        self._check_size()
        self._indices: dict[tuple[str | None, str | None, bool], list[int]] = {}
        self._readers: dict[tuple[str | None, str | None, bool], Mapping[int, list[int]]] = {}
        self.wanted = [*recorded, *given.recorded]
        self._cables = {name: _Cable(self, name) for name in given.cables}
        self.model = self._build_model()

    def _check_size(self) -> None:
        given = self.given
        if (count := count_unrolled(given)) > limits.UNROLLED:
            raise BridgeError(
                f"written out for each member, the model has {count:,} variables, and the limit is"
                f" {limits.UNROLLED:,}",
                given.where,
                "YAML without --plain, and the local engine, keep each equation once",
            )

    def _is_shared(self, name: str) -> bool:
        """Whether a name has one value for all members, and so stays as it is."""
        parameter = self.given.parameters.get(name)
        return not isinstance(parameter, Varying) if parameter else self.given.set_of(name) is None

    def own(self, name: str, member: int | str) -> str:
        """The name of a member's own copy of a variable."""
        return name if self._is_shared(name) else f"{name}{self._separator}{member}"

    def name_of(self, name: str) -> str:
        """The unrolled name of one member, such as `v@12:0.5`."""
        variable, at, place = name.partition("@")
        over = self.given.set_of(variable)
        if over is None:
            return name
        if not at and not self._is_shared(name) and self._layout.size(over) != 1:
            raise BridgeError(
                f"'{name}' has a value for each member of '{over}'", hint=f"name one, as {name}@0"
            )
        if not at:
            return self.own(name, 0)
        member, cable = self._layout.member(over, place), self._cables.get(over)
        if cable and variable == cable.equation.potential:
            return cable.potential(cable.tree.node_at(member)).name
        return self.own(variable, member.number)

    def index(self, reader: str | None, owner: str | None, pre: bool = False) -> list[int]:
        if (key := (reader, owner, pre)) not in self._indices:
            self._indices[key] = self._layout.index(*key).tolist()
        return self._indices[key]

    def _readers_of(self, reader: str | None, owner: str | None, pre: bool, member: int) -> list[int]:
        """The members of `reader` that read this member of `owner`."""
        if (key := (reader, owner, pre)) not in self._readers:
            self._readers[key] = _inverse(self.index(*key))
        return self._readers[key].get(member, [])

    def _read(self, name: str, over: str | None, member: int, pre: bool = False) -> Expr:
        if self._is_shared(name):
            return Name(name)
        owner = self.given.set_of(name)
        cable = self._cables.get(owner or "")
        if cable and name == cable.equation.potential and (over, pre) in cable.nodes:
            return cable.potential(cable.nodes[over, pre][member])
        number = self.index(over, owner, pre)[member]
        return ZERO if number < 0 else Name(self.own(name, number))

    def _for_member(self, expr: Expr, over: str | None, member: int) -> Expr:
        """Write an expression out for one member of the set `over`."""
        if isinstance(expr, Num):
            return expr
        if isinstance(expr, Name):
            return self._read(expr.name, over, member)
        if expr.op == PRE:
            return self._read(operand(expr), over, member, pre=True)
        if expr.op == AXIAL:
            return self._cables[over or ""].inflow(member)
        if expr.op in (SUM, SUM_PRE):
            name, pre, cable = operand(expr), expr.op == SUM_PRE, self._cables.get(over or "")
            if cable and (self.given.set_of(name), pre) in cable.nodes:
                return cable.point_current(expr, member)
            members = self._readers_of(self.given.set_of(name), over, pre, member)
            return total([Name(self.own(name, number)) for number in members])
        return rebuild(expr, [self._for_member(arg, over, member) for arg in expr.args])

    def _each_member(self, items: Mapping[str, _Item]) -> Iterator[tuple[str, _Item, int, dict[str, Any]]]:
        """Each member's name, the item, its number, and the fields to clear since it leaves its set."""
        for name, item in items.items():
            cleared = {"over": None, "origin": ""} if item.over else {}
            for member in range(self._layout.size(item.over)):
                yield self.own(name, member), item, member, cleared

    def _event(self, event: Event, member: int) -> Event:
        leaders = []
        for leader, pre in (*((n, False) for n in event.after), *((n, True) for n in event.after_pre)):
            source = self.given.set_of(leader)
            if pre or can_read(self.given.sets, event.over, source):
                members = [self.index(event.over, source, pre)[member]]
            else:
                members = self._readers_of(source, event.over, False, member)
            leaders += [self.own(leader, number) for number in members if number >= 0]
        own = event.mapped(lambda expr: self._for_member(expr, event.over, member))
        targets = (self.own(s, self.index(event.over, self.given.set_of(s))[member]) for s, _ in own.affect)
        affect = tuple(zip(targets, (value for _, value in own.affect), strict=True))
        return replace(own, affect=affect, after=tuple(leaders), after_pre=())

    def _parameters(self) -> dict[str, Parameter]:
        """Unroll the parameters, but drop a resistivity that only `axial` used: a change would do nothing."""
        given, found = self.given, {}
        resistivities = [cable.resistivity for cable in given.cables.values()]
        used = [node.name for expr in given.expressions() for node in walk(expr) if isinstance(node, Name)]
        used += map(variable_of, self.wanted)
        for name, item in given.parameters.items():
            if name in resistivities and used.count(name) == resistivities.count(name):
                continue
            values = self._layout.written(item).tolist() if isinstance(item, Varying) else [item.value]
            for member, value in enumerate(values):
                found[self.own(name, member)] = Parameter(value, item.unit, info=item.info, where=item.where)
        for cable in self._cables.values():
            found |= cable.conductances
        return found

    def _build_model(self) -> FlatModel:
        given = self.given
        model = replace(
            given,
            parameters=self._parameters(),
            derived={
                name: replace(
                    item, expression=self._for_member(item.expression, item.over, member), **cleared
                )
                for name, item, member, cleared in self._each_member(given.derived)
            },
            states={
                name: replace(
                    item,
                    derivative=self._for_member(item.derivative, item.over, member),
                    initial=self._for_member(item.initial, item.over, member),
                    of_interest=item.of_interest and not member,
                    **cleared,
                )
                for name, item, member, cleared in self._each_member(given.states)
            },
            events={
                name: replace(self._event(item, member), **cleared)
                for name, item, member, cleared in self._each_member(given.events)
            },
            outputs=tuple(
                replace(file, columns=tuple(replace(c, name=self.name_of(c.name)) for c in file.columns))
                for file in given.outputs
            ),
            outline=None,
            sets={},
            morphologies={},
        )
        return with_junctions_solved(model, [j for cable in self._cables.values() for j in cable.junctions()])


class _Cable:
    """The tree of one set of compartments, as expressions."""

    def __init__(self, unrolling: Unrolling, name: str) -> None:
        given, layout = unrolling.given, unrolling.given.layout
        self.given, self.own, self.equation = given, unrolling.own, given.cables[name]
        places = [wanted.partition("@") for wanted in unrolling.wanted]
        recorded = [layout.member(name, at) for v, _, at in places if at and v == self.equation.potential]
        self.tree = tree = layout.tree(name, given.parameters[self.equation.resistivity], recorded)
        self.nodes: dict[tuple[str | None, bool], list[int]] = {
            (placed, pre): tree.nodes_at(layout.index(placed, name, pre), layout.ends(placed, pre)).tolist()
            for placed, pre in layout.placed_on(name)
        }
        self.placed = {key: _inverse(nodes) for key, nodes in self.nodes.items()}
        self.conductances: dict[str, Parameter] = {}
        self.arms: dict[int, list[tuple[Expr, int]]] = defaultdict(list)
        resistivity = given.dimension_of(self.equation.resistivity)
        unit = resistivity and units.unit_name(units.LENGTH.per(resistivity))
        links = zip(tree.parents.tolist(), tree.children.tolist(), tree.conductances.tolist(), strict=True)
        for number, (parent, child, value) in enumerate(links):
            key = self.own(self.equation.potential, f"axial{number}")
            self.conductances[key] = Parameter(value, unit)
            self.arms[parent].append((Name(key), child))
            self.arms[child].append((Name(key), parent))

    def potential(self, node: int) -> Name:
        size = self.tree.size
        return Name(self.own(self.equation.potential, node if node < size else f"end{node - size}"))

    def inflow(self, node: int) -> Expr:
        return total(
            [mul(g, sub(self.potential(other), self.potential(node))) for g, other in self.arms[node]]
        )

    def point_current(self, term: Op, node: int) -> Expr:
        name = operand(term)
        members = self.placed.get((self.given.set_of(name), term.op == SUM_PRE), {}).get(node, [])
        return total([Name(self.own(name, member)) for member in members])

    def junctions(self) -> Iterator[Junction]:
        state = self.given.states[self.equation.potential]
        for node in range(self.tree.size, self.tree.nodes):
            currents = [(sign, self.point_current(term, node)) for sign, term in self.equation.point_currents]
            yield Junction(
                self.potential(node).name,
                [(g, self.potential(other)) for g, other in self.arms[node]],
                total([current if sign > 0 else neg(current) for sign, current in currents]),
                state,
            )


def _inverse(index: Sequence[int]) -> dict[int, list[int]]:
    """Map each value of an index to the positions that hold it."""
    found: dict[int, list[int]] = {}
    for position, target in enumerate(index):
        found.setdefault(target, []).append(position)
    return found
