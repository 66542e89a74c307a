"""What a run records and when, checked before any work is done. Every engine uses this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, did_you_mean
from nml_bridge.model.flat import FlatModel, positive_time
from nml_bridge.model.sets import variable_of

_MOST_STEPS = 10**13


@dataclass(frozen=True)
class Recording:
    """The variables and events to record, and the run's grid of times.

    The run makes `steps` steps, each `step` ms long. Variables are sampled at t = 0 and after every `stride`
    steps.
    """

    variables: tuple[str, ...]
    events: tuple[str, ...]
    step: float
    steps: int
    stride: int

    @property
    def samples(self) -> int:
        return self.steps // self.stride + 1 if self.variables else 0

    @cached_property
    def step_ratio(self) -> tuple[float, float]:
        """The step as a fraction (a, b). Unlike n*step, n*a/b is the very time that a user would write."""
        top, bottom = Decimal(repr(self.step)).as_integer_ratio()
        exact = max(top * self.steps, bottom) < 2**53
        return (float(top), float(bottom)) if exact else (self.step, 1.0)

    def times(self, steps: Any) -> Any:
        """Return the time after a number of steps, or after each of an array of them."""
        top, bottom = self.step_ratio
        return steps * top / bottom


def plan(
    model: FlatModel, record: Sequence[str], record_every: float | None = None, runs: int = 1
) -> Recording:
    """Check what is to be recorded and the limits on its size, and return the `Recording`.

    `record` names each member by itself. `record_every` is in ms, and is rounded to whole steps.
    """
    step = positive_time(model.settings.step, "the step")
    duration = positive_time(model.settings.duration, "the duration")
    if duration / step > _MOST_STEPS:
        raise BridgeError(
            f"{duration:g} ms in steps of {step:g} ms is more than the limit of {_MOST_STEPS:.0e} steps",
            model.settings.where,
            "use a larger --dt or a shorter --duration",
        )
    steps = max(1, round(duration / step))
    interval = step if record_every is None else positive_time(record_every, "the recording interval")
    stride = max(1, round(min(interval / step, steps + 1)))

    wanted = list(dict.fromkeys(record))
    assert all("@" in name or model.set_of(name) is None for name in wanted), "a whole set is no column"
    check_names(model, [name for name in wanted if name != "t"])
    variables = tuple(name for name in wanted if is_variable(model, name))
    events = tuple(
        name for name in wanted if variable_of(name) in model.events and not is_variable(model, name)
    )
    recording = Recording(variables, events, step, steps, stride)

    numbers = recording.samples * (len(variables) * runs + 1)
    if numbers > limits.RECORDED_SAMPLES:
        raise BridgeError(
            f"this would record {numbers:,} samples, and the limit is {limits.RECORDED_SAMPLES:,}",
            hint="record less often with --record-every, or fewer variables with --record",
        )
    return recording


def is_variable(model: FlatModel, name: str) -> bool:
    """Whether a name, or the member's variable, is a state, a derived variable or a parameter."""
    name = variable_of(name)
    return name in model.states or name in model.derived or name in model.parameters


def check_names(model: FlatModel, wanted: Sequence[str]) -> None:
    """Raise for all the names that are neither variables nor events."""
    known = [*model.states, *model.derived, *model.parameters, *model.events]
    unknown = [
        name for name in wanted if not is_variable(model, name) and variable_of(name) not in model.events
    ]
    if unknown:
        raise BridgeError(
            Problem(f"the model has no variable or event '{name}'", hint=did_you_mean(name, known))
            for name in unknown
        )
