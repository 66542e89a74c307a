"""One step of the default method: Strang splitting, with Rush and Larsen's exact update for the gates.

Each equation is x' = slope*x + source (see `linear_rates`). A step is symmetric, and so of second order:

1. The gates advance exactly by half a step, while all else is held at the step's start.
2. The other states advance by a whole step, with the gates at their halfway values. Where these states need
   one another at the middle of the step, backward Euler estimates them. Coupled ones take an implicit solve
   (`kernel.solver`).
3. The gates advance by the second half, while all else is held at the step's end.

The rates of part 3, where the exponentials are, are those of the next step's part 1. So that part is done at
once, and its result is *carried* over, unless the rates read the time or something that events change.
Kinetic schemes advance as gates do, by their matrix exponential (`kernel.markov`).

At the edge of a stimulus, a clamped potential jumps in far less than a step. What was carried over is then
computed again, from the potential after the jump. That is the *restart*, and every run begins with one.
"""

from __future__ import annotations

from collections.abc import Iterable

from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.simulate.lowering.actions import Action, AdvanceSchemes, SchemeStates, Solve
from nml_bridge.simulate.lowering.expressions import Clock, Lowering
from nml_bridge.simulate.lowering.graph import CONTINUOUS, TIME, Block, Node, Substitution, operations
from nml_bridge.simulate.lowering.junctions import settle_junctions
from nml_bridge.simulate.lowering.linear import Dependencies
from nml_bridge.simulate.lowering.linear_rates import LinearRates
from nml_bridge.simulate.lowering.optimise import JUMPS
from nml_bridge.simulate.lowering.stepping import Restart, Stepping, Thresholds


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
        clock: Clock,
    ) -> None:
        self._graph = graph = lowering.graph
        self._thresholds, self._schemes, self._flows = thresholds, schemes, flows
        step = lowering.model.settings.step
        self._whole, self._half = graph.constant(step), graph.constant(step / 2)
        self._in_schemes = {x: half for s in schemes for x, half in zip(s.states, s.halfway, strict=True)}
        self._linear = linear = LinearRates(lowering, rates, self._half, self._in_schemes)
        gates = linear.choose_gates(self._in_schemes, [*linear.read_by(flows.values()), *thresholds.levels])
        self._gates = {gate: linear.uncoupled[gate] for gate in gates}
        self._others = {x: rate for x, rate in linear.uncoupled.items() if x not in self._gates}
        self._unknowns = linear.system.unknowns
        self._at_junctions = settle_junctions(lowering.balances)
        self._midstep = {clock.time: clock.time + self._half}

        states = lowering.moving | lowering.held
        self._between_steps = Dependencies([*clock, *(states[name] for name in lowering.model.assigned)])
        self._carried = {
            gate: graph.variable(size=gate.size)
            for gate, rate in self._gates.items()
            if linear.read_by(rate) and self._outlasts_step([gate, *rate])
        }
        self._carried_flows = {flow: rate for flow, rate in flows.items() if self._outlasts_step([rate])}

    def _outlasts_step(self, nodes: Iterable[Node]) -> bool:
        """Whether some nodes are at the start of each step what they were at the end of the last."""
        return not any(map(self._between_steps.of, nodes))

    def stepping(self) -> Stepping:
        actions: list[Action] = []
        at_start = Substitution(self._midstep)
        if self._schemes:
            flows = {flow: at_start(x) for flow, x in self._flows.items() if flow not in self._carried_flows}
            actions += [flows, AdvanceSchemes(second_half=False)]
        halfway = self._in_schemes | {
            gate: self._carried.get(gate) or rate.at(at_start).advance(gate, self._half)
            for gate, rate in self._gates.items()
        }
        middle = halfway | self._estimate_others(halfway)
        ends: Block = {}
        if self._unknowns:
            solves, middle, ends = self._solve_coupled(middle)
            actions += solves
        actions.append(self._finish(middle, ends))
        if self._schemes:
            actions.append(AdvanceSchemes(second_half=True))
        restart = self._restart() if self._carried or self._carried_flows else None
        return Stepping(actions, self._schemes, self._linear.system if self._unknowns else None, restart)

    def _estimate_others(self, halfway: Block) -> Block:
        """Estimate for the middle of the step the uncoupled states, other than gates, that are read."""
        parts = [*self._linear.coefficients.values(), *(p for rate in self._others.values() for p in rate)]
        needed, with_gates = self._linear.read_by(parts), Substitution(halfway | self._midstep)
        return {
            x: self._thresholds.clip(x, x, rate.at(with_gates).estimate(x, self._half))
            for x, rate in self._others.items()
            if x in needed
        }

    def _solve_coupled(self, middle: Block) -> tuple[list[Action], Block, Block]:
        """Build the actions that advance the coupled states, given the others at the middle of the step.

        Return them, with all states at the middle, and the coupled ones at the end, as read after them.
        """
        graph, coefficients, clip = self._graph, self._linear.coefficients, self._thresholds.clip
        at_start, in_middle = Substitution(self._midstep), Substitution(middle | self._midstep)
        block = in_middle.of_values(coefficients)
        for unknown in self._unknowns:
            slope, source = coefficients[unknown.slope], coefficients[unknown.source]
            present = at_start(self._at_junctions(unknown.state))  # an event may have moved a junction
            parts = [(slope, present), (source, graph.one)]
            changes = [(in_middle(x) - at_start(x)) * y for x, y in parts if in_middle(x) is not at_start(x)]
            if changes:
                block[unknown.drift] = sum(changes, graph.zero)

        def keep(value: Node) -> Node:
            variable = graph.variable(size=value.size)
            block[variable] = value
            return variable

        middle = {x: keep(value) if value.args else value for x, value in middle.items()}
        coupled = [unknown.state for unknown in self._unknowns]
        read = self._linear.read_by(part for rate in self._others.values() for part in rate)
        starts = {x: keep(x) for x in coupled if x in read or x in self._thresholds.levels}
        ends = {x: clip(x, start, x) for x, start in starts.items()}
        if self._linear.read_by(coefficients.values()).isdisjoint(coupled):
            means = {x: graph.number(0.5) * (start + ends[x]) for x, start in starts.items()}
            return [block, Solve(whole_step=True)], middle | means, ends
        # The system is not linear, as with an instantaneous gate, so its coefficients need estimates too.
        middle |= {u.state: clip(u.state, starts.get(u.state, u.state), u.estimate) for u in self._unknowns}
        improved = Substitution(middle | self._midstep).of_values(coefficients)
        return [block, Solve(whole_step=False), improved, Solve(whole_step=True)], middle, ends

    def _finish(self, middle: Block, ends: Block) -> Block:
        """Build the block that advances the uncoupled states, and then the gates by their second half."""
        in_middle, block = Substitution(middle | self._midstep), {}
        gates = {*self._gates, *self._in_schemes}
        for x, rate in self._others.items():
            # Held at its middle, a conductance makes the exact solution lag. The trapezoidal rule does not.
            is_gated = not gates.isdisjoint(self._linear.read_by([rate.slope]))
            rate = rate.at(in_middle)
            block[x] = (rate.advance_by_trapezoid if is_gated else rate.advance)(x, self._whole)
        ends = ends | {x: self._thresholds.clip(x, x, end) for x, end in block.items()}
        at_end = Substitution(ends | self._midstep)
        for gate, rate in self._gates.items():
            if gate in self._carried:
                block[gate], block[self._carried[gate]] = rate.at(at_end).advance_twice(
                    middle[gate], self._half
                )
            else:
                block[gate] = rate.at(at_end).advance(middle[gate], self._half)
        return block | at_end.of_values(self._flows)

    def _restart(self) -> Restart:
        """Build the restart.

        From x, two backward Euler steps give y and z. Then 2*y - z is still x for a slow state, to second
        order, and for a very fast one it is where that settles.
        """
        graph, at_start = self._graph, Substitution(self._midstep)
        actions: list[Action] = []
        settled, block = {}, {}
        for x, rate in self._others.items():
            once = rate.at(at_start).backward_euler(x, self._half)
            settled[x] = once + once - rate.at(at_start).backward_euler(once, self._half)
        if self._unknowns:
            block = {u.state: graph.variable(size=u.state.size) for u in self._unknowns}
            shift = {saved: x for x, saved in block.items()} | {u.state: u.estimate for u in self._unknowns}
            coefficients = at_start.of_values(self._linear.coefficients)
            actions += [coefficients, Solve(whole_step=False), shift, Solve(whole_step=False)]
            settled = Substitution(block).of_values(settled)
            settled |= {u.state: u.state + u.state - u.estimate for u in self._unknowns}

        at_edge, after_jump = graph.variable(), Substitution(settled)
        carried = after_jump.of_values(self._carried_flows) | {
            halfway: self._gates[gate].at(after_jump).advance(gate, self._half)
            for gate, halfway in self._carried.items()
        }
        is_due = graph.apply(">", at_edge, graph.zero)
        actions.append(block | {old: is_due.choose(new, old) for old, new in carried.items()})
        return Restart(*self._watch_edges(), at_edge, actions)

    def _watch_edges(self) -> tuple[Block, list[Node]]:
        """Return a block that compares each switch with its last value, and the variables for the outcome."""
        graph = self._graph
        sources = [*self._linear.coefficients.values(), *(p for rate in self._others.values() for p in rate)]
        jumps = [n for n in operations(sources) if n.op in JUMPS and not n.varies & (TIME | CONTINUOUS)]
        block: Block = {}
        changes = []
        for jump in jumps:
            last, change = graph.variable(size=jump.size), graph.variable(size=jump.size)
            block |= {last: jump, change: graph.apply("!=", jump, last)}
            changes.append(change)
        return block, changes
