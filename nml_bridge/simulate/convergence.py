"""Checking that a run's step is small enough, by step halving: half the step must give the same result.

The adaptive method is checked by a tenth of its tolerance instead. The two runs are only compared.
Nothing is extrapolated from them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nml_bridge.model.expr import uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.batches import Progress
from nml_bridge.simulate.local import run_local
from nml_bridge.simulate.methods import DEFAULT_TOLERANCE, TIGHTEST_TOLERANCE, method_named
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.trace import Array, Trace

# Two runs agree if each column keeps within this fraction of its range, give or take this many ms.
_FRACTION, _SHIFT = 0.01, 0.1
_AGREEMENT = f"moves nothing by more than {_FRACTION:.0%} of its range or {_SHIFT:g} ms"
_MOST_HALVINGS, _MOST_TIGHTENINGS, _MOST_COLUMNS, _MOST_SAMPLES = 6, 4, 200, 10_000_000


@dataclass(frozen=True)
class StepCheck:
    """The outcome of checking a step, with the `line` that reports it.

    `converged` is None where halving tells nothing. `step` is the longest that was seen to be small enough,
    in ms, and None for the adaptive method.
    """

    converged: bool | None
    step: float | None
    line: str

    def __str__(self) -> str:
        return self.line


def check_step(
    model: FlatModel, record: Sequence[str], progress: Progress | None = None, tolerance: float | None = None
) -> StepCheck:
    """Run the model at its step and at half of it. If they differ, go on halving until two runs agree."""
    method = method_named(model.settings.method)
    if method == "lsoda":
        return StepCheck(None, None, "the step was not checked: lsoda chooses its own")
    if method != "adaptive" and any(uses(expr, "random") for expr in model.expressions()):
        return StepCheck(None, None, "the step was not checked: random draws differ at another step")
    planned = plan(model, record, model.settings.duration)
    columns = planned.variables[:: 1 + len(planned.variables) // (_MOST_COLUMNS + 1)]
    step = model.settings.step
    shortest = step * 2.0 ** math.ceil(math.log2(max(planned.steps * len(columns), 1) / _MOST_SAMPLES))

    def run(halvings: int, tolerance: float | None = None) -> Trace:
        interval = max(step / 2**halvings, shortest)
        finer = model.with_settings(dt=step / 2**halvings, duration=planned.steps * step)
        wanted = [*columns, *planned.events]
        return run_local(finer, record=wanted, record_every=interval, progress=progress, tolerance=tolerance)

    if method == "adaptive":
        return _tighten_until_converged(partial(run, 0), tolerance or DEFAULT_TOLERANCE)
    return _halve_until_converged(run, step)


def _halve_until_converged(run: Callable[[int], Trace], step: float) -> StepCheck:
    difference, enough = _refine(run, _MOST_HALVINGS)
    if not difference:
        return StepCheck(True, step, f"converged at a step of {step:g} ms: half of it {_AGREEMENT}")
    verdict = f"not converged at a step of {step:g} ms: at half of it, {difference}"
    if enough is None:
        shortest = step / 2 ** (_MOST_HALVINGS - 1)
        return StepCheck(
            False, None, f"{verdict}; nor does any step down to {shortest:g} ms do; try --method adaptive"
        )
    step /= 2**enough
    return StepCheck(False, step, f"{verdict}; --dt {step:.10g}ms would do, or try --method adaptive")


def _tighten_until_converged(run: Callable[[float], Trace], tolerance: float) -> StepCheck:
    most = min(_MOST_TIGHTENINGS, int(math.log10(tolerance / TIGHTEST_TOLERANCE) + 1e-9))
    if not most:
        return StepCheck(None, None, f"the tolerance was not checked: a tenth of {tolerance:g} is too tight")
    difference, enough = _refine(lambda tenths: run(tolerance / 10**tenths), most)
    if not difference:
        return StepCheck(True, None, f"converged at a tolerance of {tolerance:g}: a tenth of it {_AGREEMENT}")
    verdict = f"not converged at a tolerance of {tolerance:g}: at a tenth of it, {difference}"
    if enough is None:
        return StepCheck(False, None, f"{verdict}; nor does any down to {tolerance / 10 ** (most - 1):g} do")
    return StepCheck(False, None, f"{verdict}; --tolerance {tolerance / 10**enough:.10g} would do")


def _refine(run: Callable[[int], Trace], most: int) -> tuple[str, int | None]:
    """Describe how the runs 0 and 1 differ, and find the first before `most` that agrees with its next."""
    fine = run(1)
    if not (difference := _describe_difference(run(0), fine)):
        return "", 0
    for level in range(1, most):
        coarse, fine = fine, run(level + 1)
        if not _describe_difference(coarse, fine):
            return difference, level
    return difference, None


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
