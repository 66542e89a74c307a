"""Writing each equation as x' = slope*x + source, which is what the implicit methods work with.

The slope and the source may themselves depend on the states. A *gate*, here, is any state that is linear in
itself and reads no other gate, so a synapse is one too. *Coupled* states also hold multiples of one another.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from nml_bridge.model import units
from nml_bridge.simulate.lowering.actions import CoupledStates, Unknown
from nml_bridge.simulate.lowering.coupling import find_coupling
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import Block, Node
from nml_bridge.simulate.lowering.linear import Dependencies, LinearForm, split_diagonal, value_of


class LinearRate(NamedTuple):
    """The right side of x' = slope*x + source."""

    slope: Node
    source: Node

    def at(self, values: Callable[[Node], Node]) -> LinearRate:
        return LinearRate(values(self.slope), values(self.source))

    def advance(self, start: Node, length: Node) -> Node:
        """Return the exact solution after a time `length`: the Rush-Larsen, or exponential Euler, update."""
        graph = start.graph
        if self.slope is graph.zero:
            return start + length * self.source
        exponent, gain = self.slope * length, self.source * length
        share = graph.apply("phi1", exponent)
        if exponent.varies:
            return start + share * (exponent * start + gain)
        decayed = graph.apply("exp", exponent) * start
        return decayed if self.source is graph.zero else decayed + share * gain

    def advance_twice(self, start: Node, length: Node) -> tuple[Node, Node]:
        """Return the exact solutions after `length` and after twice that, for little more than the first."""
        graph, exponent = start.graph, self.slope * length
        share = graph.apply("phi1", exponent)
        change = share * (exponent * start + self.source * length)
        return start + change, start + change * (graph.number(2) + share * exponent)

    def advance_by_trapezoid(self, start: Node, length: Node) -> Node:
        """Return the trapezoidal rule's solution, or the steady state where that rule would overshoot it."""
        graph, exponent = start.graph, self.slope * length
        # The last bound keeps a growing state away from the rule's pole.
        bound = graph.apply("max", -exponent, graph.number(0.25))
        divisor = graph.apply("max", graph.one - graph.number(0.5) * exponent, bound)
        return start + (exponent * start + self.source * length) / divisor

    def backward_euler(self, start: Node, length: Node) -> Node:
        return (start + length * self.source) / (start.graph.one - length * self.slope)

    def estimate(self, start: Node, length: Node) -> Node:
        """Return backward Euler's solution, or the exact one where a constant slope makes that as cheap."""
        return self.backward_euler(start, length) if self.slope.varies else self.advance(start, length)


class LinearRates:
    """A model's equations in linear form, but for those of the states that are `left_out`.

    `system` has the coupled states and the junctions, and the block `coefficients` fills it. Its backward
    Euler solve covers the time `length`. `uncoupled` has the rate of each other state.
    """

    def __init__(
        self, lowering: Lowering, rates: Block, length: Node, left_out: Collection[Node] = ()
    ) -> None:
        self._lowering, self._graph = lowering, lowering.graph
        self._rates = rates | lowering.balances
        self._dependencies = Dependencies(self._rates)
        self.coefficients: Block = {}
        self.system = self._couple(length, left_out)
        taken = {*left_out, *(unknown.state for unknown in self.system.unknowns)}
        self.uncoupled = {state: self._split(state, set())[0] for state in rates if state not in taken}

    def _of_dimension(self, dimension: units.Dimension) -> set[Node]:
        states = self._lowering.model.states
        return {node for name, node in self._lowering.moving.items() if states[name].dimension == dimension}

    def _split(self, state: Node, drivers: set[Node]) -> tuple[LinearRate, LinearForm]:
        """Return a state's slope and source, and apart from these what the drivers add."""
        graph = self._graph
        slope, others = split_diagonal(
            self._dependencies.form(self._rates[state], {state, *drivers}, state.size), state
        )
        if not drivers:
            others = LinearForm({}, value_of(others))
        source = others.rest
        if state in self._dependencies.of(slope):
            # Only decay is taken as exponential. With growth, a step could leap over a blow-up.
            decay = graph.apply("min", slope, graph.zero)
            slope, source = decay, source + (slope - decay) * state
        return LinearRate(slope, source), others

    def _couple(self, length: Node, left_out: Collection[Node]) -> CoupledStates:
        """Build the linear system of the coupled states and the junctions."""
        graph, junctions = self._graph, self._lowering.balances
        rates = {state: rate for state, rate in self._rates.items() if state not in left_out}
        coupled = find_coupling(rates, self._dependencies, self._of_dimension(units.CONCENTRATION))
        system = CoupledStates([], [], length)
        for state in rates:
            if state not in coupled and state not in junctions:
                continue
            linear, others = self._split(state, coupled.get(state, set()))
            slope, source, drift, estimate = (graph.variable(size=state.size) for _ in range(4))
            self.coefficients |= {slope: linear.slope, source: linear.source}
            system.unknowns.append(Unknown(state, slope, source, drift, estimate, state in junctions))
            for entries, factor in others.multiples.items():
                coefficient = factor
                if factor.varies:
                    coefficient = graph.variable(size=factor.size)
                    self.coefficients[coefficient] = factor
                system.drives.append((state, entries, coefficient))
        return system

    def read_by(self, nodes: Iterable[Node]) -> set[Node]:
        """Return the moving states and the junctions on which some nodes depend."""
        return set().union(*map(self._dependencies.of, nodes))

    def choose_gates(self, known: Iterable[Node] = (), ruled_out: Iterable[Node] = ()) -> list[Node]:
        """Choose more gates beside the `known` ones, greedily, so that none reads another.

        Of a gate and its potential, either would do. The potential is tried last: it reads more, and costs
        less.
        """
        potentials = self._of_dimension(units.VOLTAGE)
        reads = {state: self.read_by(linear) for state, linear in self.uncoupled.items()}
        taken, read = set(known), set(ruled_out)
        for state in sorted(reads, key=lambda state: (state in potentials, len(reads[state]))):
            if state not in read and state not in reads[state] and taken.isdisjoint(reads[state]):
                taken.add(state)
                read |= reads[state]
        return [state for state in reads if state in taken]
