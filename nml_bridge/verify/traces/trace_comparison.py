"""Deciding whether two traces differ by more than runs that should be alike differ from each other.

The difference between two such runs is called their spread. In a spiking model, small errors also shift
spikes in time, so the allowance widens as the runs drift. Once their spikes cannot be paired, as in chaos,
nothing more can be decided.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from nml_bridge.errors import listed
from nml_bridge.model.flat import FlatModel, unit_of
from nml_bridge.model.sets import variable_of
from nml_bridge.simulate.trace import Array
from nml_bridge.verify.dependency_graph import DependencyGraph
from nml_bridge.verify.findings import Curves, Spikes, TraceCheck, VariableResult, Verdict, worst
from nml_bridge.verify.traces.crossings import Drift, clear_level, drift, largest_shift, rises

Columns = Mapping[str, Array]

# At first order, the error at half the step equals the change that halving it made.
_SAFETY = 3.0
_LAG_SAMPLES = 3
_LEAST_WINDOW = 16
_CANCELLATION = 1e-9  # what rounding leaves of a difference of currents or potentials
_WIDEST_ALLOWANCE = 0.25  # of a variable's range: an allowance this wide could hide anything
_SPIKE_HEIGHT, _SPIKE_PEAK = 30.0, -20.0  # mV, at the least


def rmse(a: Array, b: Array) -> float:
    return float(np.sqrt(np.mean((a - b) ** 2)))


@dataclass
class TraceComparison:
    """Compares `candidate` with `reference`, both sampled at `time`.

    Each of `spreads` is a pair of runs that differ only by step or rounding. `precision` is the fraction of
    a variable's size to which it is known at best, and `lag` the samples by which it may be early or late.
    """

    graph: DependencyGraph
    time: Array
    reference: Columns
    candidate: Columns
    spreads: Sequence[tuple[Columns, Columns]]
    precision: float
    lag: int

    def results(self) -> tuple[VariableResult, ...]:
        return tuple(self._compare_variable(name) for name in self.candidate)

    @cached_property
    def _levels(self) -> dict[str, float]:
        return {
            name: clear_level(self.reference[name], 0.0 if self.graph.is_potential(name) else None)
            for name in self.candidate
        }

    @cached_property
    def _drifts(self) -> dict[str, list[Drift]]:
        return {
            name: [drift(self.time, a[name], b[name], self._levels[name]) for a, b in self.spreads]
            for name in self.candidate
            if self.graph.is_continuous(name) and np.ptp(self.reference[name]) > 100 * self._floor(name)
        }

    def _timing_sources(self, name: str) -> list[str]:
        """List the variables whose timing this one follows: the potentials upstream, or else all states."""
        upstream = self.graph.upstream(name)
        moving = [state for state in self._drifts if variable_of(state) in upstream]
        return [state for state in moving if self.graph.is_potential(state)] or moving

    def _own_drift(self, name: str) -> Drift:
        return drift(self.time, self.candidate[name], self.reference[name], self._levels[name])

    def _floor(self, name: str) -> float:
        """Return the difference that the precision of the numbers alone allows."""
        size = max(abs(self.reference[name]).max(), abs(self.candidate[name]).max())
        is_state = variable_of(name) in self.graph.model.states
        return float(self.precision * size + (0.0 if is_state else _CANCELLATION))

    def _compare_variable(self, name: str) -> VariableResult:
        time, reference, candidate = self.time, self.reference[name], self.candidate[name]
        timing_sources = self._timing_sources(name)
        drifts = [item for state in timing_sources for item in self._drifts[state]]
        shift = np.max([np.zeros_like(time), *(item.shift for item in drifts)], axis=0)
        horizon = min((item.horizon for item in drifts), default=math.inf)
        own = [self._own_drift(state) for state in timing_sources if horizon < math.inf]
        keeps_pace = all(item.horizon == math.inf for item in own)
        if keeps_pace:
            shift = np.where(time > horizon, np.max([shift, *(item.shift for item in own)], axis=0), shift)
        allowed = _SAFETY * self._step_error(name, shift) + self._floor(name)
        spikes, is_random = self._spikes(name), self.graph.is_random(name)

        onset = min(self._first_excess(name, allowed), self._first_stray_spike(spikes, shift))
        diverges_at = onset if onset < horizon and not is_random else None
        if keeps_pace and onset == math.inf:
            horizon = math.inf  # a coarser run lost track, but this one did not
        if (
            name in timing_sources
            and not spikes
            and np.median(allowed) > _WIDEST_ALLOWANCE * np.ptp(reference)
        ):
            horizon = min(horizon, float(time[np.argmax(allowed > _WIDEST_ALLOWANCE * np.ptp(reference))]))
        is_resolved = not is_random and horizon == math.inf
        is_flat = min(np.ptp(reference), np.ptp(candidate)) <= self._floor(name)
        return VariableResult(
            name,
            unit_of(self.graph.model, name),
            "differ" if diverges_at is not None else "agree" if is_resolved else "undecided",
            rmse(reference, candidate),
            float(abs(reference - candidate).max()),
            None if is_flat else float(np.corrcoef(reference, candidate)[0, 1]),
            spikes,
            diverges_at,
            None if is_random or horizon == math.inf else horizon,
            is_random,
            Curves(time, reference, candidate, allowed),
        )

    def _step_error(self, name: str, shift: Array) -> Array:
        """Return the largest spread near each sample, in a window that widens as the runs drift."""
        spread = np.max(
            [np.zeros_like(self.time), *(abs(a[name] - b[name]) for a, b in self.spreads)], axis=0
        )
        widths = 2 ** np.ceil(np.log2(np.maximum(_LEAST_WINDOW, _SAFETY * shift / self.time[1]))).astype(int)
        error = np.zeros_like(spread)
        for width in map(int, np.unique(widths)):
            # Where the leading error passes through zero, what came before bounds the rest.
            lasting = minimum_filter1d(spread, width, mode="nearest")
            past = [
                maximum_filter1d(lasting, 2 * k * width + 1, origin=k * width, mode="nearest") / k
                for k in (8, 64)
            ]
            nearby = maximum_filter1d(spread, 2 * width + 1, mode="nearest")
            error = np.where(widths == width, np.max([nearby, *past], axis=0), error)
        return np.asarray(error, dtype=float)

    def _first_excess(self, name: str, allowed: Array) -> float:
        """Find when the candidate first leaves the allowed band around the reference, or return infinity."""
        reference, candidate = self.reference[name], self.candidate[name]
        is_smooth = self.graph.is_continuous(name) and not self.graph.is_assigned(name)
        width = 2 * (self.lag if is_smooth else _LAG_SAMPLES) + 1
        low, high = (band(reference, width, mode="nearest") for band in (minimum_filter1d, maximum_filter1d))
        if not is_smooth:  # if a jump falls on a sample, only the later run shows the value just before it
            allowed = allowed + 2 * median_filter(abs(np.diff(reference, prepend=reference[0])), width)
        is_outside = np.maximum(low - candidate, candidate - high) > allowed
        if not is_smooth:
            # jLEMS takes a few steps to pass these between levels, and an edge at the end has no partner.
            is_outside[:_LAG_SAMPLES] = is_outside[-_LAG_SAMPLES:] = False
        return float(self.time[np.argmax(is_outside)]) if is_outside.any() else math.inf

    def _spikes(self, name: str) -> Spikes | None:
        traces, is_reset = (self.reference[name], self.candidate[name]), self.graph.is_assigned(name)

        def has_spikes(values: Array) -> bool:
            has_resets = is_reset and np.diff(values).min() < -0.1 * np.ptp(values)
            return bool(has_resets or (np.ptp(values) > _SPIKE_HEIGHT and values.max() > _SPIKE_PEAK))

        spiking = next(filter(has_spikes, traces), None)
        if not self.graph.is_potential(name) or spiking is None:
            return None
        level = clear_level(spiking, 0.0)
        a, b = (rises(self.time, values, level) for values in traces)
        return Spikes(level, tuple(a.tolist()), tuple(b.tolist()), largest_shift(a, b))

    def _first_stray_spike(self, spikes: Spikes | None, shift: Array) -> float:
        """Find the first spike that is further from its counterpart than drift explains."""
        if spikes is None:
            return math.inf
        for a, b in zip(spikes.reference, spikes.candidate, strict=False):
            explained = _SAFETY * np.interp(max(a, b), self.time, shift) + _LAG_SAMPLES * self.time[1]
            if abs(a - b) > explained:
                return min(a, b)
        return math.inf


def conclusion(model: FlatModel, results: Sequence[VariableResult], explained_by: str) -> tuple[Verdict, str]:
    """Return the verdict on all variables, and a sentence. `explained_by` names the error that is allowed."""
    diverged = sorted((r for r in results if r.diverges_at is not None), key=lambda r: r.diverges_at or 0.0)
    if diverged:
        first, others = diverged[0], [result.name for result in diverged[1:]]
        text = f"{first.name} first diverges at t = {first.diverges_at:.6g} ms"
        text += f", beyond what {explained_by} explains"
        return "differ", text + (f"; then {listed(others)}" if others else "")
    obstacles = []
    if random := [result.name for result in results if result.is_random]:
        obstacles.append(f"random sources act on {listed(random)}, which cannot be compared point by point")
    if lost := [result for result in results if result.resolved_until is not None]:
        until = min(result.resolved_until or 0.0 for result in lost)
        obstacles.append(
            f"no difference up to t = {until:.6g} ms, but after that {explained_by} alone makes runs of"
            f" {listed([result.name for result in lost])} part, as in chaos or near a"
            " threshold (a shorter --duration may decide)"
        )
    if model.states and all(result.correlation is None for result in results):
        obstacles.append("nothing moves in these runs, and flat lines prove nothing")
    if obstacles:
        return "undecided", "; ".join(obstacles)
    verdict = worst(result.verdict for result in results)
    return verdict, f"every difference is within what {explained_by} explains"


def not_run(title: str, cause: object) -> TraceCheck:
    """Make the check for a comparison that could not be run."""
    return TraceCheck(title, "undecided", "it did not run: " + " ".join(str(cause).split()))
