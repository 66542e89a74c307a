"""Initial values where they depend on how often jLEMS runs <OnStart>.

jLEMS sweeps an instance three times, the first without derived variables, and starts the children twice in
between. In most models that reaches a fixed point, and their initial values stay formulas. For the others,
the sweeps are replayed here, and the states get jLEMS's numbers.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

from nml_bridge import limits
from nml_bridge.algebra.event_cascades import Cascades
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.events import InstanceEvents
from nml_bridge.flatten.equations.variables import InstanceEquations
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.instantiate.instances import InstanceTree
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Num, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order

_SETTLED_DEPTH = 3  # from here on, an instance gets 16 sweeps with derived variables or more
_DERIVED_ORDER = ("required", "selected", "DerivedVariable", "ConditionalDerivedVariable")
_Steps = list[tuple[str, Expr]]


def with_jlems_start(
    model: FlatModel, tree: InstanceTree, equations: InstanceEquations, events: InstanceEvents
) -> FlatModel:
    """Replace each initial value that jLEMS would not reach with the number that it does reach.

    `model` is not yet simplified, and has provisional names.
    """
    if not start_may_differ(model, tree, equations):
        return model
    given = _start_formulas(model)
    start = _StartReplay(model, tree, equations, events)
    for _ in range(4 if equations.external_inputs.is_bare else 1):  # a bare part would be run in a population
        start.initialise(tree.root)
    ours, states = _evaluate_formulas(given, start), dict(model.states)
    for name, state in model.states.items():
        theirs, source = start.values[name], equations.sources[name]
        if math.isfinite(theirs) and not math.isclose(theirs, ours[name], rel_tol=1e-9):
            states[name] = replace(state, initial=Num(theirs))
            unit = units.unit_name(state.dimension or units.NONE).removesuffix("dimensionless")
            text = (
                f"'{source.name}' of {source.instance.element.label} starts at"
                f" {f'{theirs:.6g} {unit}'.strip()}, as in"
                " jNeuroML, which repeats <OnStart> and the first <OnEntry> a fixed number of times"
            )
            advice = "write the initial value in terms of parameters"
            equations.notices.add(state.where, text, advice, topic=(source.instance.type, source.name))
    return replace(model, states=states)


def _start_formulas(model: FlatModel) -> dict[str, Expr]:
    return {**model.definitions, **{name: state.initial for name, state in model.states.items()}}


def start_may_differ(model: FlatModel, tree: InstanceTree, equations: InstanceEquations) -> bool:
    """Whether the sweeps might give other values than the formulas. If not, they need not be replayed."""
    given = _start_formulas(model)
    fixed = {*equations.parameters.named, *equations.external_inputs.parameters, "t"}
    fixed.update(name for name, derived in equations.derived.items() if derived.is_parameter)
    dependent = []
    for instance in (item for item in tree.instances if not item.type.author("Dynamics").is_core):
        dynamics = equations.dynamics(instance)
        read = set(names(*(value.expr for _, value in dynamics.initial_assignments)))
        if (
            dynamics.sent_at_start
            or dynamics.sent_on_entry
            or (dynamics.prelude and read & {*dynamics.states})
        ):
            return True
        starts = [equations.sources.name(instance, state) for state, _ in dynamics.initial_assignments]
        if read & {*dynamics.states} or not fixed.issuperset(names(*map(given.__getitem__, starts))):
            if sum(1 for _ in instance.lineage()) <= _SETTLED_DEPTH or len(set(starts)) < len(starts):
                return True
            dependent += starts
    try:
        dependency_order(given, dependent)
    except CircularDefinitionError:
        return True
    return False


def _evaluate_formulas(given: dict[str, Expr], start: _StartReplay) -> dict[str, float]:
    """Return the values that the formulas give, and NaN where they go round in a circle."""
    while True:
        try:
            order = dependency_order(given)
            break
        except CircularDefinitionError as error:
            given = {**given, **dict.fromkeys(error.cycle, Num(math.nan))}
    values = start.constants()
    for name in order:
        values[name] = _evaluate(given[name], values)
    return values


def _evaluate(expr: Expr, values: dict[str, float]) -> float:
    """Evaluate an expression. One that draws at random has no value to compare, and gives NaN."""
    return math.nan if uses(expr, "random") else evaluate(expr, values)


class _StartReplay:
    """Runs jLEMS's sweeps on numbers. `values` has each variable as they leave it."""

    def __init__(
        self, model: FlatModel, tree: InstanceTree, equations: InstanceEquations, events: InstanceEvents
    ) -> None:
        self.equations, self.events = equations, events
        self._steps = {instance: self._translate_start(instance) for instance in tree.instances}
        self.model = model = replace(model, derived=equations.derived)
        self.values = self.constants() | dict.fromkeys([*model.states, *model.derived], 0.0)
        self._derived: dict[Instance, _Steps] = defaultdict(list)
        for name, expression in model.definitions.items():
            if model.derived[name].is_parameter:
                self.values[name] = _evaluate(expression, self.values)
        for name in sorted(model.derived, key=self._rank):
            if not model.derived[name].is_parameter:
                self._derived[equations.sources[name].instance].append((name, model.definitions[name]))
        self._cascades = Cascades(model)
        self._changes = self._sweeps = 0
        self._unchanged_at: dict[Instance, int] = {}
        started = {name for parts in self._steps.values() for part in parts for name, _ in part}
        self._assign([(name, state.initial) for name, state in model.states.items() if name not in started])
        for instance, (prelude, _, _) in self._steps.items():
            presets = equations.presets(instance)
            self._assign([*((equations.sources.name(instance, n), e) for n, e in presets.items()), *prelude])

    def constants(self) -> dict[str, float]:
        parameters = self.equations.external_inputs.parameters | self.equations.parameters.named
        values = defaultdict(lambda: math.nan, {name: item.coherent for name, item in parameters.items()})
        values["t"] = 0.0
        return values

    def _translate_start(self, instance: Instance) -> list[_Steps]:
        equations, dynamics = self.equations, self.equations.dynamics(instance)
        return [
            [
                (equations.sources.name(instance, name), equations.for_state(instance, name, value))
                for name, value in assignments
                if name in dynamics.states
            ]
            for assignments in (dynamics.prelude, dynamics.start, dynamics.entry)
        ]

    def _rank(self, name: str) -> tuple[int, int]:
        """Return a key for the order in which jLEMS computes an instance's derived variables."""
        source = self.equations.sources[name]
        dynamics = self.equations.dynamics(source.instance)
        if source.is_recording or source.name not in dynamics.derived:
            return 0, 0
        kind = dynamics.derived[source.name].tag if source.name in dynamics.formulas else "selected"
        return _DERIVED_ORDER.index(kind), list(dynamics.derived).index(source.name)

    def initialise(self, instance: Instance) -> None:
        """Start an instance and its parts. One that changed nothing is skipped until another changes."""
        before = self._changes
        if self._unchanged_at.get(instance) == before:
            return
        self._sweep(instance, with_derived=False)
        for _ in range(2):
            for part in instance.in_stepping_order():
                self.initialise(part)
            self._sweep(instance, with_derived=True)
        if self._changes == before:
            self._unchanged_at[instance] = before

    def _sweep(self, instance: Instance, with_derived: bool) -> None:
        self._sweeps += 1
        if self._sweeps > 20 * limits.INSTANCES:
            raise BridgeError(
                "the initial values build on each other and never settle", instance.element.where
            )
        dynamics, (_, start, entry) = self.equations.dynamics(instance), self._steps[instance]
        self._assign([step for step in self._derived[instance] if with_derived or not self._rank(step[0])[0]])
        for _ in range(2 if instance.is_copied else 1):  # a copy has each <OnStart> twice
            self._assign(start)
            self._send(instance, dynamics.sent_at_start)
        self._assign(entry)
        self._send(instance, dynamics.sent_on_entry)

    def _assign(self, steps: _Steps) -> None:
        for name, expression in steps:
            old, new = self.values[name], _evaluate(expression, self.values)
            if old != new and not (math.isnan(old) and math.isnan(new)):
                self._changes += 1
            self.values[name] = new

    def _send(self, instance: Instance, ports: list[str]) -> None:
        for first in (name for port in ports for name in self.events.listeners[instance, port]):
            cascades = self._cascades
            for name in cascades.at_once(first):
                if name in cascades.delays or cascades.later(name):
                    cause = (
                        f"{instance.element.label} sends a delayed event as it starts, which is not supported"
                    )
                    raise BridgeError(cause, instance.element.where, "send it from an <OnCondition>")
                self._assign(list(self.model.events[name].affect))
