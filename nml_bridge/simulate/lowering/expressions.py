"""Turning a model's expressions into graph nodes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from random import Random
from typing import Any

from nml_bridge.model.expr import Expr, Name, Num, branches
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.lowering.graph import CONTINUOUS, DISCRETE, TIME, Graph, Node
from nml_bridge.simulate.lowering.singularities import Limits, Singularities, vtrap
from nml_bridge.simulate.lowering.tuning import JUMPS

_HIGHEST_MULTIPLIED_POWER = 16

Scope = Callable[[str], Node]


class Lowering:
    """The model's names as nodes. `given` replaces values of parameters, and initial values of states.

    Jumps that depend on time alone read `switch_time`, which a method holds still across a step.
    """

    def __init__(self, model: FlatModel, given: Mapping[str, Any]) -> None:
        self.model = model
        self.graph = graph = Graph()
        self.time = graph.variable(TIME)
        self.switch_time = graph.variable(DISCRETE)
        self.step_number = graph.variable(DISCRETE)
        self.switches: dict[Node, None] = {}
        self._random = Random(model.settings.seed or 0)
        self._singularities, self._limits = Singularities(), Limits()

        moving = [name for name, state in model.states.items() if state.derivative != Num(0)]
        self.moving = {name: graph.variable(CONTINUOUS) for name in moving}
        self.held = {name: graph.variable(DISCRETE) for name in model.states if name not in self.moving}
        constants = {
            name: graph.constant(given.get(name, p.coherent)) for name, p in model.parameters.items()
        }

        start = {"t": graph.zero, **constants}
        for name, expr in model.start_definitions.items():
            node = graph.constant(given[name]) if name in given else self.lower(expr, start.__getitem__)
            start[name] = graph.constant(node.value) if name in model.states else node
        self.names = {"t": self.time, **constants, **self.moving, **self.held}
        self.initial = {self.names[name]: start[name] for name in model.states}
        for name, expr in model.definitions.items():
            if not model.derived[name].is_parameter:
                self.names[name] = self.now(expr)
            elif name in start and not model.varying_in(expr):
                self.names[name] = start[name]  # so that a random parameter is drawn only once
            else:
                self.names[name] = self.lower(expr, self.names.__getitem__)

    def now(self, expr: Expr) -> Node:
        """An expression of the current state, with one random draw for each step."""
        return self.lower(expr, self.names.__getitem__, self.step_number)

    def lower(self, expr: Expr, scope: Scope, count: Node | None = None) -> Node:
        """Random terms are drawn anew whenever `count` changes, or without it only once."""
        graph = self.graph
        if isinstance(expr, Num):
            return graph.number(expr.value)
        if isinstance(expr, Name):
            return scope(expr.name)
        if expr.op == "piecewise":
            result = self.lower(expr.args[-1], scope, count)
            for value, condition in reversed(branches(expr)):
                result = self.lower(condition, scope, count).choose(self.lower(value, scope, count), result)
            return result
        args = [self.lower(arg, scope, count) for arg in expr.args]
        if expr.op == "random":
            bits = float(self._random.getrandbits(52))
            if count is None:
                return args[0] * graph.constant((bits + 0.5) / 2**52)
            return args[0] * graph.apply("draw", graph.constant(bits), count)
        return self._applied(expr.op, args)

    def _applied(self, op: str, args: list[Node]) -> Node:
        graph = self.graph
        if not any(arg.kind for arg in args):
            if op == "^" and args[1].is_number(-1):
                op, args = "/", [graph.one, args[0]]
            return self._limits.taken(graph.apply(op, *args))
        if op == "vtrap":
            return vtrap(*args)
        if op == "q10_correction":
            return graph.apply("^", args[0], (args[2] - args[1]) / graph.number(10))
        if op == "^" and args[1].op == "number":
            exponent = args[1].value
            if exponent.is_integer() and abs(exponent) <= _HIGHEST_MULTIPLIED_POWER:
                return self._singularities.removed(args[0] ** int(exponent))
        node = graph.apply(op, *args)
        if node.kind & (TIME | CONTINUOUS) != TIME:
            return self._singularities.removed(node)
        if op == "mod" and not args[1].kind & TIME:  # of a sawtooth, only the count of periods jumps
            periods = graph.apply("floor", (args[0] - node) / args[1] + graph.number(0.5))
            return args[0] - self._switched(periods) * args[1]
        return self._switched(node) if op in JUMPS else self._singularities.removed(node)

    def _switched(self, jump: Node) -> Node:
        switch = self.graph.replaced(jump, {self.time: self.switch_time}, TIME)
        self.switches[switch] = None
        return switch
