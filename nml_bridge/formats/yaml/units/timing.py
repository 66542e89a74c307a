"""The unit of time of a file that gives no `time_scale`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from nml_bridge.algebra.unit_inference import FAMILIAR
from nml_bridge.errors import Location, Problem
from nml_bridge.model.flat import Settings
from nml_bridge.model.printing import number_text
from nml_bridge.model.unit_system import exponent_of, system_of
from nml_bridge.model.units import TIME, VOLTAGE, Dimension, parse_unit

# A run with neither above these would be absurdly fine and short in ms.
_LIKELY_SECONDS = {"step_size": 0.001, "duration": 20.0}
_SECOND = _VOLT = 3  # their exponents: 1000 ms and 1000 mV


def _holds_time(dimension: Dimension) -> bool:
    """Whether a dimension's unit is written with one of time, as a rate's is and a capacitance's is not."""
    return dimension == TIME or dimension.times(VOLTAGE, -dimension.m).t < 0


@dataclass(frozen=True)
class Timing:
    """What `integration` says: its `time_scale`, and the number and unit of `step_size` and `duration`."""

    scale: str | None = None
    given: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    where: Location | None = None

    def time_units(self, stated: Collection[str]) -> tuple[str, ...]:
        """The unit of `t` and of the derivatives, and after it any other that could be meant."""
        if self.scale:
            return (self.scale,)
        usual = [unit for unit in stated if parse_unit(unit).dimension in FAMILIAR]
        system = system_of(usual)
        if system.misfits or system.exponent(TIME) != _SECOND:
            return ("ms",)
        if system.exponent(VOLTAGE) == _VOLT:
            return ("s",)
        timed = [unit for unit in usual if _holds_time(parse_unit(unit).dimension)]
        if not timed:
            return ("ms",)  # nF and nS, which go with ms more often than with s
        duration_unit = self.given.get("duration", (0.0, ""))[1]
        is_long = len(timed) > 1 and duration_unit and exponent_of(duration_unit) >= _SECOND
        return ("s",) if is_long or self._runs_in_seconds() else ("ms", "s")

    def _runs_in_seconds(self) -> bool:
        return "step_size" in self.given and all(
            exponent_of(unit) == _SECOND if unit else number <= _LIKELY_SECONDS[key]
            for key, (number, unit) in self.given.items()
        )

    def settle(self, settings: Settings, time_unit: str) -> tuple[Settings, list[str]]:
        """Return the settings and any notice, with a bare step and duration read in s or ms by their size.

        That is done only where the model's units say that time is in s, and no `time_scale` does.
        """
        bare = {key: number for key, (number, unit) in self.given.items() if not unit}
        if self.scale or time_unit == "ms" or not bare:
            return settings, []
        is_seconds = all(number <= _LIKELY_SECONDS[key] for key, number in bare.items())
        read, other = ("s", "ms") if is_seconds else ("ms", "s")
        numbers = " and ".join(f"{key}: {number_text(number)}" for key, number in bare.items())
        cause = (
            f"the model's units have time in s and the default is ms; {numbers} read in {read}, not {other}"
        )
        notice = Problem(cause, self.where, "put a unit after each, or set 'time_scale'")
        times = {key: parse_unit(read).to_coherent(number) for key, number in bare.items()}
        step, duration = times.get("step_size", settings.step), times.get("duration", settings.duration)
        return replace(settings, step=step, duration=duration), [str(notice)]
