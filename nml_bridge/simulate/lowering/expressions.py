"""Turning a model's expressions into graph nodes.

A *switch* is a jump that depends on time alone, such as `t > 5`. It reads a clock of its own, which a method
holds still across a step, so that no stage of the step sees the other side of the jump.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Any, NamedTuple

import numpy as np

from nml_bridge.model.expr import Expr, Name, Num, Op, branches
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import OPERATORS
from nml_bridge.simulate.lowering.graph import CONTINUOUS, DISCRETE, TIME, Graph, Node, Substitution
from nml_bridge.simulate.lowering.members import Scope, SetGeometry
from nml_bridge.simulate.lowering.optimise import JUMPS
from nml_bridge.simulate.lowering.singularities import Limits, Singularities, vtrap
from nml_bridge.simulate.lowering.waveforms import Waveforms

_HIGHEST_MULTIPLIED_POWER = 16


class Clock(NamedTuple):
    """The variables for time. Switches read `switch_time`, and random draws `step_number`."""

    time: Node
    switch_time: Node
    step_number: Node

    @staticmethod
    def of(graph: Graph) -> Clock:
        return Clock(graph.variable(TIME), graph.variable(DISCRETE), graph.variable(DISCRETE))


class Lowering:
    """A model's graph, with the node for each of its `names`, and the `initial` value of each state.

    `given` replaces values of parameters, and initial values of states. `moving` has the states with a
    derivative, and `held` those that only events change. `balances` gives, for the potentials of each cable's
    junctions, the current that they must make zero.
    """

    def __init__(self, model: FlatModel, given: Mapping[str, Any], recorded: Sequence[str] = ()) -> None:
        self.model, self._given = model, dict(model.parameters)
        self.graph = graph = Graph()
        self.clock = Clock.of(graph)
        self.switches: dict[Node, None] = {}
        self._random = Random(model.settings.seed or 0)
        self._singularities, self._limits = Singularities(), Limits()

        self._parameters = constants = {
            name: graph.constant(given[name] if name in given else _values(model, name))
            for name in model.parameters
        }
        self.members = members = SetGeometry(graph, model, constants, recorded)
        sizes = {name: members.size(state.over) for name, state in model.states.items()}
        moving = [name for name, state in model.states.items() if state.derivative != Num(0)]
        self.moving = {name: graph.variable(CONTINUOUS, sizes[name]) for name in moving}
        self.held = {
            name: graph.variable(DISCRETE, n) for name, n in sizes.items() if name not in self.moving
        }
        junctions = {c.junction_name: graph.variable(CONTINUOUS, c.junctions) for c in members.with_junctions}

        start = {"t": graph.zero, **constants}
        for name, expr in model.start_definitions.items():
            over = model.set_of(name)
            node = graph.constant(given[name]) if name in given else self.lower(expr, start.__getitem__, over)
            start[name] = graph.compute(lambda value: value, node) if name in model.states else node
            start |= {
                c.junction_name: c.junction_potentials(node)
                for c in members.with_junctions
                if c.potential == name
            }
        self.names = {"t": self.clock.time, **constants, **self.moving, **self.held, **junctions}
        self.waveforms = Waveforms(model, self.clock.time, self.clock.switch_time)
        self.names |= self.waveforms.nodes
        self.initial = {self.names[name]: start[name] for name in (*model.states, *junctions)}
        for name, expr in model.definitions.items():
            over = model.derived[name].over
            if not model.derived[name].is_parameter:
                self.names[name] = self.lower_now(expr, over)
            elif name in start and not model.varying_in(expr):
                self.names[name] = start[name]  # so that a random parameter is drawn only once
            else:
                self.names[name] = self.lower(expr, self.names.__getitem__, over)
        self.balances = {
            junctions[c.junction_name]: members.balance(c, self.names.__getitem__)
            for c in members.with_junctions
        }

    def update(self, model: FlatModel) -> list[Node] | None:
        """Take the values of a model that differs in nothing else, as `Graph.update` does."""
        old, new = self._given, model.parameters
        changed = self.graph.update(
            {
                node: _values(model, name)
                for name, node in self._parameters.items()
                if new[name] is not old[name]
            }
        )
        if changed is not None:
            self.model, self._given = model, dict(new)
        return changed

    def lower_now(self, expr: Expr, over: str | None) -> Node:
        """Lower an expression of the current state, with one random draw for each step."""
        return self.lower(expr, self.names.__getitem__, over, self.clock.step_number)

    def lower(self, expr: Expr, scope: Scope, over: str | None, count: Node | None = None) -> Node:
        """Lower an expression over a set. `scope` gives each name over its own set.

        Random terms are drawn anew whenever `count` changes, or without it only once.
        """
        return self.lower_terms(expr, lambda term: self.members.read(term, scope, over), over, count)

    def lower_terms(
        self, expr: Expr, read: Callable[[Name | Op], Node], over: str | None, count: Node | None
    ) -> Node:
        """Lower an expression, where `read` gives each name and operator of sets over its set."""

        def visit(expr: Expr) -> Node:
            if isinstance(expr, Num):
                return self.graph.number(expr.value)
            if isinstance(expr, Name) or expr.op in OPERATORS:
                return read(expr)
            if expr.op == "piecewise":
                result = visit(expr.args[-1])
                for value, condition in reversed(branches(expr)):
                    result = visit(condition).choose(visit(value), result)
                return result
            args = [visit(arg) for arg in expr.args]
            return args[0] * self._draw(over, count) if expr.op == "random" else self._apply(expr.op, args)

        return visit(expr)

    def _draw(self, over: str | None, count: Node | None) -> Node:
        graph, seed = self.graph, self._random.getrandbits(52)
        bits: Any = float(seed)
        if over:
            bits = (
                np.random.default_rng(seed).integers(2**52, size=(self.members.size(over), 1)).astype(float)
            )
        if count is None:
            return graph.constant((bits + 0.5) / 2**52)
        return graph.apply("draw", graph.constant(bits), count)

    def _apply(self, op: str, args: list[Node]) -> Node:
        """Apply an operator. Small whole powers become products, 0/0 is removed, and switches are noted."""
        graph = self.graph
        if not any(arg.varies for arg in args):
            if op == "^" and args[1].is_number(-1):
                op, args = "/", [graph.one, args[0]]
            return self._limits.take(graph.apply(op, *args))
        if op == "vtrap":
            return vtrap(*args)
        if op == "q10_correction":
            return graph.apply("^", args[0], (args[2] - args[1]) / graph.number(10))
        if op == "^" and args[1].op == "number":
            exponent = args[1].value
            if exponent.is_integer() and abs(exponent) <= _HIGHEST_MULTIPLIED_POWER:
                return self._singularities.remove(args[0] ** int(exponent))
        node = graph.apply(op, *args)
        if node.varies & (TIME | CONTINUOUS) != TIME:
            return self._singularities.remove(node)
        if op == "mod" and not args[1].varies & TIME:  # of a sawtooth, only the count of periods jumps
            periods = graph.apply("floor", (args[0] - node) / args[1] + graph.number(0.5))
            return args[0] - self._as_switch(periods) * args[1]
        return self._as_switch(node) if op in JUMPS else self._singularities.remove(node)

    def _as_switch(self, jump: Node) -> Node:
        switch = Substitution({self.clock.time: self.clock.switch_time})(jump)
        self.switches[switch] = None
        return switch


def _values(model: FlatModel, name: str) -> Any:
    parameter = model.parameters[name]
    values = model.layout.values(parameter) if parameter.over else parameter.coherent
    return values[:, None] if isinstance(values, np.ndarray) else values
