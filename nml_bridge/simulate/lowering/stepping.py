"""One stage of a fixed-step method, as assignments that the kernel repeats for each stage of a step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.simulate.lowering.affine import affine
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import Block, Node, operations


@dataclass(frozen=True)
class SchemeStep:
    """A kinetic scheme's variables. A transition is (source, target, its rate times the stage's length)."""

    states: list[Node]
    starts: list[Node]
    transitions: list[tuple[int, int, Node]]


class Stepping:
    """The states hold each stage's estimate, and `starts` what they held when the step began."""

    def __init__(
        self, lowering: Lowering, rates: Mapping[Node, Node], conditions: list[Node], method: str
    ) -> None:
        self._lowering, graph = lowering, lowering.graph
        self._step = graph.constant(lowering.model.settings.step)
        self.block: Block = {}
        self.schemes: list[SchemeStep] = []
        self.length, self.weight, self.is_first, self.is_last = (graph.variable() for _ in range(4))
        if method == "euler":
            self.block = {state: state + self._step * rate for state, rate in rates.items()}
            return
        self._first, self._last = (graph.apply(">", f, graph.zero) for f in (self.is_first, self.is_last))
        self._starts = {state: graph.variable() for state in rates}
        if method == "exponential":
            self._add_schemes()
        in_schemes = {state for scheme in self.schemes for state in scheme.states}
        thresholds = _thresholds(lowering, conditions)
        for state, rate in rates.items():
            start = self.block[self._starts[state]] = self._first.choose(state, self._starts[state])
            if state in in_schemes:
                continue
            change = self._relaxed(state, start, rate) if method == "exponential" else self._weighted(rate)
            estimate = start + change
            # Equations need not hold beyond a threshold that resets the state: AdEx overflows there.
            for threshold in thresholds.get(state, ()):
                crossed = graph.apply("<", (estimate - threshold) * (start - threshold), graph.zero)
                estimate = (crossed & ~self._last).choose(threshold, estimate)
            self.block[state] = estimate

    def _weighted(self, rate: Node) -> Node:
        """Runge-Kutta: the last stage takes the weighted sum of all the stages' rates."""
        total = rate.graph.variable()
        self.block[total] = self._first.choose(rate.graph.zero, total) + self.weight * rate
        return self.length * self._last.choose(self.block[total], rate)

    def _relaxed(self, state: Node, start: Node, rate: Node) -> Node:
        """Rush-Larsen: with rate = slope*state + rest, the exact change if slope and rest stood still."""
        graph, slope = state.graph, _slope(rate, state)
        if slope is None:
            return self.length * rate
        slope = graph.apply("min", slope, graph.zero)  # fitting growth would let a step leap over a blow-up

        def reach(length: Node) -> Node:
            return length * graph.apply("phi1", slope * length)

        if slope.kind:
            factor = reach(self.length)
        else:
            factor = self._last.choose(reach(self._step), reach(self._step / graph.number(2)))
        return factor * (rate + slope * (start - state))

    def _add_schemes(self) -> None:
        lowering = self._lowering
        for scheme in find_schemes(lowering.model):
            states = [lowering.names[name] for name in scheme.states]
            transitions = []
            for (source, target), rate in scheme.rates.items():
                flow = lowering.graph.variable()
                self.block[flow] = self.length * lowering.now(rate)
                transitions.append((scheme.states.index(source), scheme.states.index(target), flow))
            self.schemes.append(SchemeStep(states, [self._starts[state] for state in states], transitions))


def _slope(rate: Node, state: Node) -> Node | None:
    """d(rate)/d(state), with denominators and functions held still; None where that is zero.

    For a gate this is -1/tau, and for a membrane the total conductance over the capacitance.
    """
    graph = state.graph
    slopes = {state: graph.one}
    for node in operations([rate], lambda node: node.op in ("+", "-", "neg", "*", "/", "select")):
        left, right = node.args[0], node.args[-1]
        if left not in slopes and (right not in slopes or node.op == "/"):
            continue
        of_left, of_right = slopes.get(left, graph.zero), slopes.get(right, graph.zero)
        if node.op == "*":
            terms = [slopes[a] * b for a, b in ((left, right), (right, left)) if a in slopes]
            slopes[node] = sum(terms, graph.zero)
        elif node.op == "/":
            slopes[node] = of_left / right
        elif node.op == "select":
            slopes[node] = node.args[1].choose(of_left, of_right)
        else:
            slopes[node] = -of_left if node.op == "neg" else graph.apply(node.op, of_left, of_right)
    return slopes.get(rate)


def _thresholds(lowering: Lowering, conditions: list[Node]) -> Mapping[Node, list[Node]]:
    """For each state that events assign, the constants with which their conditions compare it."""
    assigned = {lowering.names[name] for event in lowering.model.events.values() for name, _ in event.affect}
    found = defaultdict(list)
    for node in operations(conditions, lambda node: node.op in ("and", "or", "<", "<=", ">", ">=")):
        if node.op not in ("and", "or"):
            form = affine(node.args[0] - node.args[1])
            if form.base in assigned:
                found[form.base].append(lowering.graph.constant(-form.offset / form.scale))
    return found
