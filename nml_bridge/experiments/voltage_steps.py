"""The command potentials of a family of voltage steps, and their times.

>>> family = parse_voltage_steps("-80mV", "-60:40mV:3", "10ms", None, None, interval=0.1, notices=[])
>>> family.levels, family.time(family.onset), family.step_length
([-60.0, -10.0, 40.0], 1.0, 100)
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from nml_bridge.errors import BridgeError
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel, positive_time
from nml_bridge.model.variables import Parameter
from nml_bridge.sweep_grid import grid_axes

Quantity = float | str
Levels = Quantity | Iterable[Quantity]
_BASELINE = 0.1  # of the step's duration


@dataclass(frozen=True)
class VoltageSteps:
    """A family of runs, each a baseline at `hold`, then any prepulse, then the step.

    Either the prepulse or the step varies, never both. Potentials are in mV. Each length is a count of
    samples, which are `interval` ms apart.
    """

    hold: float
    steps: list[float]
    prepulses: list[float]
    interval: float
    baseline_length: int
    prepulse_length: int
    step_length: int

    @property
    def varies_prepulse(self) -> bool:
        return len(self.prepulses) > 1

    @property
    def levels(self) -> list[float]:
        """The potentials that differ from run to run."""
        return self.prepulses if self.varies_prepulse else self.steps

    @property
    def onset(self) -> int:
        """The step's first sample."""
        return self.baseline_length + self.prepulse_length

    def time(self, samples: int) -> float:
        """Convert a count of samples to ms, in decimal, so that 3 samples of 0.1 ms are 0.3 ms."""
        return float(Decimal(f"{self.interval:.12g}") * samples)


def parse_voltage_steps(
    hold: Quantity,
    steps: Levels,
    step_duration: Quantity,
    prepulse: Levels | None,
    prepulse_duration: Quantity | None,
    interval: float,
    notices: list[str],
) -> VoltageSteps:
    """Check a caller's potentials and durations. Durations are rounded to whole samples, with a notice."""

    def count_samples(duration: Quantity, what: str) -> int:
        time = positive_time(duration, what)
        samples = max(1, round(min(time / interval, 1e18)))
        if not math.isclose(samples * interval, time, rel_tol=1e-9):
            whole = f"to be whole samples of {interval:.10g} ms"
            notices.append(f"{what} is {samples * interval:.10g} ms, not {time:.10g}, {whole}")
        return samples

    if (prepulse is None) != (prepulse_duration is None):
        raise BridgeError(
            "a prepulse needs both a potential and a duration",
            hint="as in --prepulse -120:-20mV:6 --prepulse-duration 200ms",
        )
    levels, before = (
        _parse_levels(steps, "steps"),
        [] if prepulse is None else _parse_levels(prepulse, "prepulse"),
    )
    if len(levels) > 1 and len(before) > 1:
        raise BridgeError("the prepulse and the step cannot both vary", hint="give one, as in --steps 0mV")
    step_length = count_samples(step_duration, "the step's duration")
    return VoltageSteps(
        units.coherent_value(hold, units.VOLTAGE, "the holding potential"),
        levels,
        before,
        interval,
        math.ceil(_BASELINE * step_length),
        0 if prepulse_duration is None else count_samples(prepulse_duration, "the prepulse's duration"),
        step_length,
    )


def _parse_levels(given: Levels, name: str) -> list[float]:
    is_one = ":" not in given if isinstance(given, str) else not isinstance(given, Iterable)
    values = given if isinstance(given, Iterable) and not is_one else [given]
    try:
        return grid_axes(FlatModel("", {name: Parameter(0.0, "mV")}), {name: values})[name]  # type: ignore[dict-item]
    except BridgeError as error:
        cause = error.problems[0].message
        raise BridgeError(cause, hint="write one potential, or START:STOP:COUNT, as -60:40mV:6") from None
