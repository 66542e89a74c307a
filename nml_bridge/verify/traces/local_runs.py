"""The local runs that a verification measures against, all sampled at the same times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

from nml_bridge import limits
from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Num, Op, mul, names, walk
from nml_bridge.model.flat import TEMPERATURE, FlatModel, Settings
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated, Varying
from nml_bridge.simulate.local import run_local
from nml_bridge.simulate.trace import Trace
from nml_bridge.verify.dependency_graph import DependencyGraph

ROUNDING = 1e-5  # of a number that is written with six digits, at the most
_FEWEST_STEPS, _LEAST_SAMPLES, _MOST_SAMPLES = 30_000, 1000, 60_000
_COARSEST_STEP = 0.01


@dataclass(frozen=True)
class TimeGrid:
    """The duration, the time between samples, and the steps of a verification's runs, in ms.

    jNeuroML starts at `first_step`, which is halved if need be: to the file's `own_step`, and beyond.
    """

    duration: float
    interval: float
    first_step: float
    own_step: float

    @property
    def last_step(self) -> float:
        return self.own_step / 4

    @property
    def reference_step(self) -> float:
        return min(self.first_step / 16, self.own_step / 2)

    def apply(self, model: FlatModel, step: float, method: str | None = None) -> FlatModel:
        """Give a model the grid's duration, and this step and method."""
        return replace(model, settings=Settings(step, self.duration, method, model.settings.seed))


def grid_for(settings: Settings, is_step_chosen: bool) -> TimeGrid:
    """Choose the grid of a verification.

    A long run at a very small step starts coarser than its file says, since jNeuroML is slow.
    """
    step = own = settings.step
    while settings.duration / step < _LEAST_SAMPLES:
        step = own = step / 2
    while not is_step_chosen and settings.duration / step >= 2 * _FEWEST_STEPS and 2 * step <= _COARSEST_STEP:
        step *= 2
    if 4 * settings.duration / step > limits.RECORDED_SAMPLES:  # time and one variable, at half the step
        raise BridgeError(
            f"{settings.duration:g} ms in steps of {step:g} ms makes jNeuroML write more than the limit of"
            f" {limits.RECORDED_SAMPLES:,} samples",
            settings.where,
            "use a shorter --duration, or --equations-only",
        )
    interval = step * math.ceil(settings.duration / step / _MOST_SAMPLES)
    return TimeGrid(round(settings.duration / interval) * interval, interval, step, own)


class LocalRuns:
    """The reference run of a model, and runs that show how much error to expect. Each records `watched`."""

    def __init__(self, model: FlatModel, watched: Sequence[str], grid: TimeGrid) -> None:
        self.model, self.watched, self.grid = model, watched, grid
        self.graph = DependencyGraph(model)
        self._by_step: dict[float, list[Trace]] = {}

    def _run(self, model: FlatModel, step: float, method: str) -> Trace:
        return run_local(
            self.grid.apply(model, step, method), record=self.watched, record_every=self.grid.interval
        )

    def _run_if_stable(self, model: FlatModel, step: float, *methods: str) -> list[Trace]:
        """Return a run with the first of the methods that does not fail, or none."""
        for method in methods:
            try:
                return [self._run(model, step, method)]
            except BridgeError:
                continue
        return []

    @cached_property
    def reference(self) -> Trace:
        return self._run(self.model, self.grid.reference_step, "auto")

    @cached_property
    def _methods(self) -> tuple[str, ...]:
        """The methods most like the other simulator's.

        jLEMS uses forward Euler, except in a kinetic scheme. NEURON, which runs cables, is implicit.
        """
        if self.model.morphologies:
            return ("auto",)
        return ("exponential",) if self.model.sets or find_schemes(self.model) else ("euler", "exponential")

    def runs_at_step(self, step: float) -> list[Trace]:
        """Return runs with the kind of error that jNeuroML makes at this step.

        They have two different steps, so that their events snap to two grids.
        """
        if step not in self._by_step:
            runs = [self._run_if_stable(self.model, size, *self._methods) for size in (step, step * 2 / 3)]
            self._by_step[step] = [trace for found in runs for trace in found]
        return self._by_step[step]

    def runs_with_rounding(self) -> list[Trace]:
        """Return runs that show what rounding to six digits can do, and one at twice the step."""
        step = self.grid.reference_step
        runs = [self._run_if_stable(_perturb(self.model, seed), step, "auto") for seed in range(3)]
        return [
            trace for found in (*runs, self._run_if_stable(self.model, 2 * step, "auto")) for trace in found
        ]


def _perturb(model: FlatModel, seed: int) -> FlatModel:
    """Move each parameter and initial value up or down by ROUNDING, at random.

    The temperature, exponents, and what is tested for equality stay exact.
    """
    draw = Random(seed)
    nodes = [node for expr in model.expressions() for node in walk(expr) if isinstance(node, Op)]
    exact = {TEMPERATURE}
    exact.update(names(*(node.args[1] for node in nodes if node.op == "^")))
    exact.update(names(*(node for node in nodes if node.op in ("==", "!="))))

    def factor(name: str) -> float:
        return 1.0 if name in exact else 1 + draw.choice((-ROUNDING, ROUNDING))

    return replace(
        model,
        parameters={name: _scale_parameter(model, p, factor(name)) for name, p in model.parameters.items()},
        states={
            name: replace(s, initial=mul(s.initial, Num(factor(name)))) for name, s in model.states.items()
        },
    )


def _scale_parameter(model: FlatModel, parameter: Parameter, factor: float) -> Parameter:
    if isinstance(parameter, Varying):
        column = (model.layout.written(parameter) * factor).tolist()
        return Tabulated(unit=parameter.unit, over=parameter.over, column=column)
    return replace(parameter, value=parameter.value * factor)
