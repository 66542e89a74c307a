"""Comparing another simulator with the local reference, and halving its step until that decides.

The other simulators' methods are of first order. So halving the step halves step error, and leaves a true
difference as it is.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.engines.jneuroml.java import BlowUpError
from nml_bridge.engines.jneuroml.jobs import Job, run_jobs
from nml_bridge.errors import BridgeError
from nml_bridge.simulate.trace import Trace
from nml_bridge.verify.findings import Refinement, TraceCheck, VariableResult
from nml_bridge.verify.traces.crossings import largest_shift, rises
from nml_bridge.verify.traces.local_runs import LocalRuns
from nml_bridge.verify.traces.step_error import explanation
from nml_bridge.verify.traces.trace_comparison import Columns, TraceComparison, conclusion, not_run, rmse

_SINGLE_PRECISION = 2e-6
# States times steps, in a run below the file's own step that is only meant to see further.
_MOST_WORK = 8_000_000
# What halving the step leaves of an error: at first order a half, and of a true difference all.
_FIRST_ORDER, _SETTLED, _SETTLED_IF_GROSS = 0.62, 0.9, 0.99
_GROSS = 0.05  # of a variable's range
_AFTER_ONSET = 16  # samples


@dataclass
class EngineComparison:
    """One comparison of an `engine` with the local runs, while it is being refined.

    `job` takes the step, and gives a job for jNeuroML, or else makes the run. `names` maps what it records to
    the model's names. `departures` are known ways in which the engine runs another model, so that a
    difference from it proves nothing. `runs` has the results by step, `check` the verdict so far, and
    `wanted` the steps to run next.
    """

    title: str
    label: str
    local: LocalRuns
    job: Callable[[float], Job | Trace]
    names: Mapping[str, str]
    engine: str = "jNeuroML"
    departures: Sequence[str] = ()
    runs: dict[float, Columns] = field(default_factory=dict)
    check: TraceCheck | None = None
    wanted: list[float] = field(default_factory=list)

    def take(self, step: float, outcome: Trace | BridgeError) -> None:
        """Keep the outcome of a run. A blow-up discards the coarser runs, and any other failure is final."""
        if isinstance(outcome, Trace):
            self.runs[step] = {name: outcome.columns[own] for own, name in self.names.items()}
        elif isinstance(outcome, BlowUpError) and step > self.local.grid.last_step:
            self.runs.clear()
        elif self.check is None:
            self.check = not_run(self.title, outcome)
            self.runs.clear()
            self.wanted = []

    def advance(self) -> None:
        """Judge the last two runs, and choose the steps of the next, if there are to be any."""
        if not self.wanted:
            return
        step, last_step = self.wanted[-1], self.local.grid.last_step
        if len(self.runs) < 2 or step not in self.runs:
            can_go_on = self.check is None and step > last_step
            self.wanted = [step / 2] if can_go_on else []
            if self.check is None and not can_go_on:
                self.check = not_run(self.title, f"{self.engine}'s runs blow up")
            return
        check = self._judge(step)
        if check.verdict != "differ":
            work = len(self.local.model.states) * self.local.grid.duration / (step / 2)
            is_affordable = step > self.local.grid.own_step or work <= _MOST_WORK
            is_unresolved = any(result.resolved_until is not None for result in check.variables)
            goes_on = is_unresolved and step > last_step and is_affordable
        elif self.departures:
            summary = f"{check.summary}, but {'; '.join(self.departures)}"
            check, goes_on = replace(check, verdict="undecided", summary=summary), False
        elif shrinking := self._still_shrinking(check.variables, step):
            summary = f"{self.engine} is still moving towards the local run as its step shrinks: {shrinking}"
            check, goes_on = replace(check, verdict="undecided", summary=summary), step >= last_step
        elif self._is_confirmed(step):
            goes_on = False
        else:
            summary = f"{check.summary}, but smaller steps have not confirmed it"
            check, goes_on = replace(check, verdict="undecided", summary=summary), step >= last_step
        self.check, self.wanted = check, [step / 2] if goes_on else []

    def _still_shrinking(self, results: Sequence[VariableResult], step: float) -> str:
        """Describe an error that falls too slowly to be step error but has not settled, or return "".

        In that case the change from one step to the next says little about what is left. Only the trace up to
        the first divergence counts.
        """
        reference = self.local.reference
        first = min(results, key=lambda r: np.inf if r.diverges_at is None else r.diverges_at)
        until = slice(int(np.searchsorted(reference.time, first.diverges_at or 0.0)) + _AFTER_ONSET)
        for name in (first.name, *filter(self.local.graph.is_potential, self.runs[step])):
            ours = reference.columns[name]
            before, now = (rmse(ours[until], self.runs[size][name][until]) for size in (2 * step, step))
            settled = _SETTLED_IF_GROSS if now > _GROSS * np.ptp(ours) else _SETTLED
            if _FIRST_ORDER * before < now < settled * before and now > _SINGLE_PRECISION * abs(ours).max():
                return f"halving it to {step:g} ms took the error of {name} from {before:.3g} to {now:.3g}"
        return ""

    def _is_confirmed(self, step: float) -> bool:
        """Whether a difference also dwarfs the change over two halvings: two steps can agree by chance."""
        if 4 * step not in self.runs:
            return False
        return any(result.verdict == "differ" for result in self._compare(step, (2 * step, 4 * step)))

    def _compare(self, step: float, coarser: Sequence[float]) -> tuple[VariableResult, ...]:
        local, finest, reference = self.local, self.runs[step], self.local.reference
        spreads = [
            *((self.runs[size], finest) for size in coarser),
            *((run.columns, reference.columns) for size in coarser for run in local.runs_at_step(size / 2)),
        ]
        return TraceComparison(
            local.graph, reference.time, reference.columns, finest, spreads, _SINGLE_PRECISION, lag=1
        ).results()

    def _judge(self, step: float) -> TraceCheck:
        local, results = self.local, self._compare(step, (2 * step,))
        refinements = tuple(self._measure_refinement(size, results) for size in self.runs)
        verdict, summary = conclusion(local.model, results, "step error")
        if verdict == "agree":
            summary += explanation(results, refinements, self.engine)
        return TraceCheck(
            self.title,
            verdict,
            summary,
            f"local run, step {local.grid.reference_step:g} ms",
            f"{self.label} in {self.engine}, step {step:g} ms",
            results,
            refinements,
        )

    def _measure_refinement(self, step: float, results: Sequence[VariableResult]) -> Refinement:
        reference, run = self.local.reference, self.runs[step]
        shifts = {
            r.name: largest_shift(
                np.array(r.spikes.reference), rises(reference.time, run[r.name], r.spikes.level)
            )
            for r in results
            if r.spikes
        }
        errors = {name: rmse(reference.columns[name], values) for name, values in run.items()}
        return Refinement(step, errors, {name: shift for name, shift in shifts.items() if shift is not None})


def refine(
    comparisons: Sequence[EngineComparison], time_limit: float | None, progress: Callable[[float], None]
) -> list[TraceCheck]:
    """Refine each comparison until it ends, and return their checks.

    The jNeuroML runs of one round go on at the same time. Progress is measured in integration steps.
    """
    done = planned = 0.0

    def on_end(step: float) -> None:
        nonlocal done
        done += 1 / step
        progress(done / planned)

    for comparison in comparisons:
        comparison.wanted = [comparison.local.grid.first_step, comparison.local.grid.first_step / 2]
    while any(comparison.wanted for comparison in comparisons):
        planned += sum(1 / step for comparison in comparisons for step in comparison.wanted)
        _run_wanted(comparisons, time_limit, on_end)
        for comparison in comparisons:
            comparison.advance()
    return [comparison.check for comparison in comparisons if comparison.check]


def _run_wanted(
    comparisons: Sequence[EngineComparison], time_limit: float | None, on_end: Callable[[float], None]
) -> None:
    waiting: list[tuple[EngineComparison, float, Job]] = []
    for comparison, step in [(each, step) for each in comparisons for step in each.wanted]:
        if not comparison.wanted:  # its first run failed
            continue
        try:
            outcome: Job | Trace | BridgeError = comparison.job(step)
        except BridgeError as error:
            outcome = error
        if isinstance(outcome, Job):
            waiting.append((comparison, step, outcome))
        else:
            comparison.take(step, outcome)
            on_end(step)
    outcomes = run_jobs([job for _, _, job in waiting], time_limit, lambda index: on_end(waiting[index][1]))
    for (comparison, step, _), result in zip(waiting, outcomes, strict=True):
        comparison.take(step, result)
