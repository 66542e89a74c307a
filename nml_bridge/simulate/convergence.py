"""Checking that a run's step is small enough, by step halving: half the step must give the same result.

The two runs are only compared. Nothing is extrapolated from them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nml_bridge.model.expr import uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.batches import Progress
from nml_bridge.simulate.local import run_local
from nml_bridge.simulate.methods import method_named
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.trace import Array, Trace

# Two runs agree if each column keeps within this fraction of its range, give or take this many ms.
_FRACTION, _SHIFT = 0.01, 0.1
_MOST_HALVINGS, _MOST_COLUMNS, _MOST_SAMPLES = 6, 200, 10_000_000


@dataclass(frozen=True)
class StepCheck:
    """The outcome of checking a step, with the `line` that reports it.

    `converged` is None where halving tells nothing. `step` is the longest that was seen to be small enough,
    in ms.
    """

    converged: bool | None
    step: float | None
    line: str

    def __str__(self) -> str:
        return self.line


def check_step(model: FlatModel, record: Sequence[str], progress: Progress | None = None) -> StepCheck:
    """Run the model at its step and at half of it. If they differ, go on halving until two runs agree."""
    if method_named(model.settings.method) == "lsoda":
        return StepCheck(None, None, "the step was not checked: lsoda chooses its own")
    if any(uses(expr, "random") for expr in model.expressions()):
        return StepCheck(None, None, "the step was not checked: random draws differ at another step")
    planned = plan(model, record, model.settings.duration)
    columns = planned.variables[:: 1 + len(planned.variables) // (_MOST_COLUMNS + 1)]
    step = model.settings.step
    shortest = step * 2.0 ** math.ceil(math.log2(max(planned.steps * len(columns), 1) / _MOST_SAMPLES))

    def run(halvings: int) -> Trace:
        interval = max(step / 2**halvings, shortest)
        finer = model.with_settings(dt=step / 2**halvings, duration=planned.steps * step)
        return run_local(finer, record=[*columns, *planned.events], record_every=interval, progress=progress)

    return _halve_until_converged(run, step)


def _halve_until_converged(run: Callable[[int], Trace], step: float) -> StepCheck:
    coarse, fine = run(0), run(1)
    if not (difference := _describe_difference(coarse, fine)):
        agreement = f"moves nothing by more than {_FRACTION:.0%} of its range or {_SHIFT:g} ms"
        return StepCheck(True, step, f"converged at a step of {step:g} ms: half of it {agreement}")
    verdict = f"not converged at a step of {step:g} ms: at half of it, {difference}"
    for halvings in range(1, _MOST_HALVINGS):
        coarse, fine = fine, run(halvings + 1)
        if not _describe_difference(coarse, fine):
            return StepCheck(
                False, step / 2**halvings, f"{verdict}; --dt {step / 2**halvings:.10g}ms would do"
            )
    return StepCheck(
        False, None, f"{verdict}; nor does any step down to {step / 2 ** (_MOST_HALVINGS - 1):g} ms do"
    )


def _describe_difference(coarse: Trace, fine: Trace) -> str:
    """Describe an event or a column (a potential, if any) in which two runs differ; "" if they agree."""
    for name, times in coarse.events.items():
        if len(times) != len(other := fine.events[name]):
            return f"{name} fires {len(other)} times and not {len(times)}"
        if (shift := np.abs(times - other).max(initial=0)) > _SHIFT * (1 + 1e-9):
            return f"{name} moves by up to {shift:.3g} ms"
    if len(coarse.time) < 2:
        return ""
    window, every = int(_SHIFT / coarse.time[1] + 1e-9), round(coarse.time[1] / fine.time[1])
    gaps = {
        name: _gap(column, fine.columns[name][::every], window) for name, column in coarse.columns.items()
    }
    # A column that hardly moves has only rounding for a range.
    allowed = {
        name: max(_FRACTION * np.ptp(c), 1e-6 * np.abs(c).max(), 1e-300) for name, c in fine.columns.items()
    }
    failing = [name for name in gaps if gaps[name].max() > allowed[name]]
    if not failing:
        return ""
    name = next((name for name in failing if coarse.units[name] == "mV"), failing[0])
    first = coarse.time[(gaps[name] > allowed[name]).argmax()]
    amount = f"{gaps[name].max():.3g} {coarse.units[name].replace('dimensionless', '')}".rstrip()
    return f"{name} differs from {first:.4g} ms on, by up to {amount}"


def _gap(one: Array, other: Array, window: int) -> Array:
    """Return how far each sample of either column lies outside the other's range within `window` samples."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    width = 2 * window + 1
    outside = [
        np.maximum(a - maximum_filter1d(b, width), minimum_filter1d(b, width) - a)
        for a, b in ((one, other), (other, one))
    ]
    return np.asarray(np.maximum(np.maximum(*outside), 0.0))
