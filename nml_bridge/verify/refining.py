"""jNeuroML against the local reference, with jNeuroML's step halved until that decides."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from nml_bridge.engines.jneuroml.java import BlowUpError
from nml_bridge.engines.jneuroml.jobs import Job, run_jobs
from nml_bridge.errors import BridgeError
from nml_bridge.simulate.trace import Trace
from nml_bridge.verify.findings import Refinement, TraceCheck, VariableResult
from nml_bridge.verify.judging import Columns, Judge, conclusion, rmse, undecided
from nml_bridge.verify.local_runs import LocalRuns

_SINGLE_PRECISION = 2e-6
# States times steps, in a run below the file's own step that is only meant to see further.
_MOST_WORK = 8_000_000


@dataclass
class Subject:
    """What jNeuroML runs. `job` takes the step; `names` maps what it records to the model's names."""

    title: str
    label: str
    local: LocalRuns
    job: Callable[[float], Job]
    names: Mapping[str, str]
    runs: dict[float, Columns] = field(default_factory=dict)
    check: TraceCheck | None = None
    wanted: list[float] = field(default_factory=list)

    def take(self, step: float, outcome: Trace | BridgeError) -> None:
        if isinstance(outcome, Trace):
            self.runs[step] = {name: outcome.columns[own] for own, name in self.names.items()}
        elif isinstance(outcome, BlowUpError) and step > self.local.grid.last_step:
            self.runs.clear()
        elif self.check is None:
            self.check = undecided(self.title, outcome)
            self.runs.clear()
            self.wanted = []

    def advance(self) -> None:
        """Judge the last two runs, and choose the steps of the next, if there are to be any."""
        if not self.wanted:
            return
        step, last_step = self.wanted[-1], self.local.grid.last_step
        if len(self.runs) < 2 or step not in self.runs:
            can_go_on = self.check is None and step > last_step
            self.wanted = [step / 2] * can_go_on
            self.check = self.check or (
                None if can_go_on else undecided(self.title, "jNeuroML's runs blow up")
            )
            return
        check = self._judged(step)
        if check.verdict != "differ":
            work = len(self.local.model.states) * self.local.grid.duration / (step / 2)
            is_affordable = step > self.local.grid.own_step or work <= _MOST_WORK
            is_lost = any(result.resolved_until is not None for result in check.variables)
            goes_on = is_lost and step > last_step and is_affordable
        elif self._is_confirmed(step):
            goes_on = False
        else:
            summary = f"{check.summary}, but smaller steps have not confirmed it"
            check, goes_on = replace(check, verdict="undecided", summary=summary), step >= last_step
        self.check, self.wanted = check, [step / 2] * goes_on

    def _is_confirmed(self, step: float) -> bool:
        """Two steps can agree by chance, so a difference must also dwarf the change over two halvings."""
        if 4 * step not in self.runs:
            return False
        return any(result.verdict == "differ" for result in self._results(step, (2 * step, 4 * step)))

    def _results(self, step: float, coarser: Sequence[float]) -> tuple[VariableResult, ...]:
        local, finest, reference = self.local, self.runs[step], self.local.reference
        spreads = [
            *((self.runs[size], finest) for size in coarser),
            *((run.columns, reference.columns) for size in coarser for run in local.stepped(size / 2)),
        ]
        return Judge(
            local.influence, reference.time, reference.columns, finest, spreads, _SINGLE_PRECISION, lag=1
        ).results()

    def _judged(self, step: float) -> TraceCheck:
        local, reference, results = self.local, self.local.reference, self._results(step, (2 * step,))
        return TraceCheck(
            self.title,
            *conclusion(local.model, results, "step error"),
            f"local run, step {local.grid.reference_step:g} ms",
            f"{self.label} in jNeuroML, step {step:g} ms",
            results,
            tuple(
                Refinement(
                    size, {name: rmse(reference.columns[name], values) for name, values in run.items()}
                )
                for size, run in self.runs.items()
            ),
        )


def refine(subjects: Sequence[Subject], time_limit: float | None) -> list[TraceCheck]:
    """The subjects share the runs of jNeuroML that go on at the same time."""
    for subject in subjects:
        subject.wanted = [subject.local.grid.first_step, subject.local.grid.first_step / 2]
    while any(subject.wanted for subject in subjects):
        planned = []
        for subject in subjects:
            try:
                planned += [(subject, step, subject.job(step)) for step in subject.wanted]
            except BridgeError as error:
                subject.take(subject.wanted[-1], error)
        outcomes = run_jobs([job for _, _, job in planned], time_limit)
        for (subject, step, _), outcome in zip(planned, outcomes, strict=True):
            subject.take(step, outcome)
        for subject in subjects:
            subject.advance()
    return [subject.check for subject in subjects if subject.check]
