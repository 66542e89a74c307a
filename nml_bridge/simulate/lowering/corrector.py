"""The corrector of the adaptive method: one iteration towards the x with x = known + length*rate(x).

That is a backward Euler step from `known`, and every backward differentiation formula has this form. The
iteration is Newton's, with the Jacobian that NEURON gives to CVODE: each state's own slope, and the coupling
along cables. With the rates as slope*x + source it needs no derivatives. The gates go first, and the other
states already see their new values (Gauss-Seidel).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from nml_bridge.simulate.lowering.actions import Action, Solve
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import Block, Node, Substitution
from nml_bridge.simulate.lowering.linear_rates import LinearRates
from nml_bridge.simulate.lowering.stepping import Stepping


@dataclass(frozen=True)
class Corrector:
    """An `iteration`, which improves the states in place, and the variables that it reads.

    `known` has one for each moving state and junction, with those over sets first. `rates` are the model's.
    """

    iteration: Stepping
    known: Block
    length: Node
    rates: list[Node]


def lower_corrector(lowering: Lowering, rates: Block) -> Corrector:
    graph, equations = lowering.graph, rates | lowering.balances
    length = graph.variable()
    known = {x: graph.variable(size=x.size) for x in sorted(equations, key=lambda x: x.size == 1)}
    linear = LinearRates(lowering, rates, length)
    gates = {
        gate: linear.uncoupled[gate].backward_euler(known[gate], length) for gate in linear.choose_gates()
    }
    with_gates = Substitution(gates)
    block = gates | {
        x: rate.at(with_gates).backward_euler(known[x], length)
        for x, rate in linear.uncoupled.items()
        if x not in gates
    }
    actions: list[Action] = [block]
    system = None
    if unknowns := linear.system.unknowns:
        block |= with_gates.of_values(linear.coefficients) | {u.state: known[u.state] for u in unknowns}
        system = replace(linear.system, unknowns=[u._replace(estimate=u.state) for u in unknowns])
        actions.append(Solve(whole_step=False))
    return Corrector(Stepping(actions, system=system), known, length, list(equations.values()))
