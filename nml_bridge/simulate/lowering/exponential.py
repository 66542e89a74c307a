"""One step of the default method: a second-order exponential integrator of the Rush-Larsen kind.

The Rush-Larsen method writes an equation as x' = slope*x + source, holds the slope and source still, and
solves that exactly. Here they are taken at the middle of the step, which has three parts:

1. The states are estimated for the middle of the step, by backward Euler.
2. Gates take their slopes and sources from those estimates, and advance exactly, by half a step twice.
3. The other states take theirs from the estimates and the halfway gates, and advance by a whole step: exactly
   where they stand alone, and by an implicit solve (`kernel.solver`) where they are coupled.

A gate, here, is any state that is linear in itself and reads no other gate, so a synapse is one too. Nothing
reads a gate's estimate, which is why its rates, where the exponentials are, are computed only once a step.
Kinetic schemes advance as gates do, by their matrix exponential (`kernel.markov`).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.model import units
from nml_bridge.simulate.lowering.actions import (
    Action,
    AdvanceSchemes,
    CoupledStates,
    SchemeStates,
    Solve,
    Unknown,
)
from nml_bridge.simulate.lowering.coupling import find_coupling
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import Block, Node, Substitution
from nml_bridge.simulate.lowering.linear import Dependencies, LinearForm, split_diagonal, value_of
from nml_bridge.simulate.lowering.stepping import Stepping, Thresholds


class _LinearRate(NamedTuple):
    """The right side of x' = slope*x + source."""

    slope: Node
    source: Node

    def at(self, values: Callable[[Node], Node]) -> _LinearRate:
        return _LinearRate(values(self.slope), values(self.source))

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

    def estimate(self, start: Node, length: Node) -> Node:
        """Return backward Euler's solution, or the exact one where a constant slope makes that as cheap."""
        if not self.slope.varies:
            return self.advance(start, length)
        one = start.graph.one
        damping = one / (one - length * self.slope)  # this form shortens the chain of dependent operations
        return damping * start + damping * (length * self.source)


def lower_schemes(lowering: Lowering, flows: Block) -> list[SchemeStates]:
    """Lower the model's kinetic schemes, and add the assignments of their transitions' rates to `flows`."""
    model, graph, schemes = lowering.model, lowering.graph, []
    half = graph.constant(model.settings.step / 2)
    for scheme in find_schemes(model):
        over, states = model.set_of(scheme.states[0]), [lowering.names[name] for name in scheme.states]
        if any(model.set_of(name) != over for name in scheme.states):
            continue
        transitions = []
        for (source, target), rate in scheme.rates.items():
            flow = graph.variable(size=states[0].size)
            flows[flow] = half * lowering.lower_now(rate, over)
            transitions.append((scheme.states.index(source), scheme.states.index(target), flow))
        schemes.append(SchemeStates(states, [graph.variable(size=x.size) for x in states], transitions))
    return schemes


class ExponentialStep:
    """Sorts the states into gates, coupled states and the rest. `stepping` then builds the step."""

    def __init__(
        self,
        lowering: Lowering,
        rates: Block,
        thresholds: Thresholds,
        schemes: list[SchemeStates],
        flows: Block,
    ) -> None:
        self._lowering, self._graph, self._thresholds = lowering, lowering.graph, thresholds
        step = lowering.model.settings.step
        self._whole, self._half = self._graph.constant(step), self._graph.constant(step / 2)
        self._rates = rates | lowering.balances
        self._dependencies = Dependencies(self._rates)
        self._schemes, self._flows = schemes, flows
        self._halfway = {x: half for s in self._schemes for x, half in zip(s.states, s.halfway, strict=True)}
        self._coefficients: Block = {}
        self._system = self._couple()
        self._estimates = {unknown.state: unknown.estimate for unknown in self._system.unknowns}
        self._linear_rates = {
            state: self._split(state, set())[0] for state in rates if state not in self._estimates
        }

    def _of_dimension(self, dimension: units.Dimension) -> set[Node]:
        states = self._lowering.model.states
        return {node for name, node in self._lowering.moving.items() if states[name].dimension == dimension}

    def _split(self, state: Node, drivers: set[Node]) -> tuple[_LinearRate, LinearForm]:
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
        return _LinearRate(slope, source), others

    def _couple(self) -> CoupledStates:
        """Build the linear system of the coupled states and the junctions."""
        graph, junctions = self._graph, self._lowering.balances
        rates = {state: rate for state, rate in self._rates.items() if state not in self._halfway}
        coupled = find_coupling(rates, self._dependencies, self._of_dimension(units.CONCENTRATION))
        system = CoupledStates([], [])
        for state in rates:
            if state not in coupled and state not in junctions:
                continue
            linear, others = self._split(state, coupled.get(state, set()))
            slope, source, estimate = (graph.variable(size=state.size) for _ in range(3))
            self._coefficients |= {slope: linear.slope, source: linear.source}
            system.unknowns.append(Unknown(state, slope, source, estimate, state in junctions))
            for entries, factor in others.multiples.items():
                coefficient = factor
                if factor.varies:
                    coefficient = graph.variable(size=factor.size)
                    self._coefficients[coefficient] = factor
                system.drives.append((state, entries, coefficient))
        return system

    def _read_by(self, *nodes: Node) -> set[Node]:
        return set().union(*map(self._dependencies.of, nodes))

    def _gates(self) -> list[Node]:
        """Choose the states to treat as gates, greedily, so that none reads another.

        Of a gate and its potential, either would do. The potential is tried last: it reads more, and costs
        less.
        """
        potentials = self._of_dimension(units.VOLTAGE)
        reads = {state: self._read_by(*linear) for state, linear in self._linear_rates.items()}
        taken = set(self._halfway)
        read = self._read_by(*self._flows.values()) | self._thresholds.levels.keys()
        for state in sorted(reads, key=lambda state: (state in potentials, len(reads[state]))):
            if state not in read and state not in reads[state] and taken.isdisjoint(reads[state]):
                taken.add(state)
                read |= reads[state]
        return [state for state in reads if state in taken and state not in self._halfway]

    def stepping(self, time: Node) -> Stepping:
        graph, linear_rates, half = self._graph, self._linear_rates, self._half
        actions: list[Action] = [self._coefficients, Solve(whole_step=False)] if self._estimates else []
        gates = self._gates()
        halfway = {*gates, *self._halfway}
        others = [state for state in linear_rates if state not in halfway]
        needed = self._read_by(
            *self._flows.values(), *(part for gate in gates for part in linear_rates[gate])
        )
        needed |= (
            self._read_by(*self._coefficients.values(), *(p for x in others for p in linear_rates[x]))
            - halfway
        )

        estimates = self._estimates | {
            x: linear.estimate(x, half) for x, linear in linear_rates.items() if x in needed
        }
        estimates = {x: self._thresholds.clip(x, x, estimate) for x, estimate in estimates.items()}
        clock = {time: time + half}
        if self._schemes:
            stored = {x: graph.variable(size=x.size) for x, estimate in estimates.items() if estimate.args}
            flows = Substitution(estimates | clock).of_values(self._flows)
            actions += [{stored[x]: estimates[x] for x in stored} | flows, AdvanceSchemes(second_half=False)]
            estimates |= stored

        block = {estimate: estimate for estimate in estimates.values() if estimate.args}
        at_estimates, middle = Substitution(estimates | clock), estimates | self._halfway
        for gate in gates:
            linear = linear_rates[gate].at(at_estimates)
            middle[gate] = linear.advance(gate, half)
            block[gate] = linear.advance(middle[gate], half)
        in_middle = Substitution(middle | clock)
        block |= {state: linear_rates[state].at(in_middle).advance(state, self._whole) for state in others}
        actions.append(block | in_middle.of_values(self._coefficients))
        if self._estimates:
            actions.append(Solve(whole_step=True))
        if self._schemes:
            actions.append(AdvanceSchemes(second_half=True))
        return Stepping(actions, self._schemes, self._system if self._estimates else None)
