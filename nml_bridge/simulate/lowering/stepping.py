"""One step of a fixed-step method, as a list of actions; and the explicit Runge-Kutta methods."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from nml_bridge.simulate.lowering.actions import Action, CoupledStates, SchemeStates
from nml_bridge.simulate.lowering.affine import affine
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import TIME, Block, Node, operations
from nml_bridge.simulate.methods import STAGES


class Restart(NamedTuple):
    """The `actions` that come before the first step, and before each step in which a stimulus jumps.

    The block `watch` runs before every step, and sets some of `changes` to 1 at a jump. The variable
    `at_edge` then tells the actions in which runs that was.
    """

    watch: Block
    changes: list[Node]
    at_edge: Node
    actions: list[Action]


@dataclass
class Stepping:
    """The actions of one step, in order, with the kinetic schemes and the linear system that they work on."""

    actions: list[Action]
    schemes: list[SchemeStates] = field(default_factory=list)
    system: CoupledStates | None = None
    restart: Restart | None = None

    @property
    def blocks(self) -> list[Block]:
        """The blocks among the actions, each once, however often it runs."""
        actions = [*self.actions, *([self.restart.watch, *self.restart.actions] if self.restart else [])]
        return list({id(action): action for action in actions if isinstance(action, dict)}.values())


class Thresholds:
    """The levels at which events test the states that events assign, found in the events' conditions.

    Equations need not hold beyond a threshold that resets a state: AdEx overflows there.
    """

    def __init__(self, lowering: Lowering, conditions: Iterable[Node]) -> None:
        assigned = {lowering.names[name] for name in lowering.model.assigned}
        self.levels: dict[Node, list[Node]] = defaultdict(list)
        for node in operations(conditions, lambda node: node.op in ("and", "or", "<", "<=", ">", ">=")):
            if node.op not in ("and", "or"):
                form = affine(node.args[0] - node.args[1])
                if form.base in assigned and node.size == form.base.size:
                    self.levels[form.base].append(-form.offset / form.scale)

    def clip(self, state: Node, start: Node, estimate: Node) -> Node:
        """Limit an estimate within a step, so that it goes no further from `start` than a threshold."""
        graph = state.graph
        for level in self.levels.get(state, ()):
            has_crossed = graph.apply("<", (estimate - level) * (start - level), graph.zero)
            estimate = has_crossed.choose(level, estimate)
        return estimate


def explicit_step(rates: Block, thresholds: Thresholds, method: str, time: Node, step: float) -> Stepping:
    """Build a step of forward Euler, Heun's method or the classical Runge-Kutta method.

    The stages share one block, in which the states hold each stage's estimate. A small block before each sets
    the stage's length and weight, and whether it is the first or the last.
    """
    graph = time.graph
    if method == "euler":
        length = graph.constant(step)
        return Stepping([{state: state + length * rate for state, rate in rates.items()}])
    controls = [graph.variable() for _ in range(4)]
    stage, stages = _stage(rates, thresholds, *controls), STAGES[method]
    reads_time = any(rate.varies & TIME for rate in rates.values())
    actions: list[Action] = []
    for place, (when, fraction, weight) in enumerate(stages):
        values = (step * fraction, weight, float(place == 0), float(place == len(stages) - 1))
        setting = dict(zip(controls, map(graph.constant, values), strict=True))
        if reads_time and place:
            setting[time] = time + graph.constant(step * (when - stages[place - 1].time))
        actions += [setting, stage]
    return Stepping(actions)


def _stage(
    rates: Mapping[Node, Node], thresholds: Thresholds, length: Node, weight: Node, *flags: Node
) -> Block:
    """Build the block of a stage. The last stage takes the weighted sum of all the stages' rates."""
    graph, block = length.graph, {}
    first, last = (graph.apply(">", flag, graph.zero) for flag in flags)
    for state, rate in rates.items():
        start, total = graph.variable(size=state.size), graph.variable(size=state.size)
        block[start] = first.choose(state, start)
        block[total] = first.choose(graph.zero, total) + weight * rate
        estimate = block[start] + length * last.choose(block[total], rate)
        block[state] = last.choose(estimate, thresholds.clip(state, block[start], estimate))
    return block
