"""Running a model for each row of a table of values, and timing its spikes in each run.

The model is compiled once for many runs, which differ only in their constants. A potential that rises from
-10 mV at 5 or 20 mV/ms crosses zero at 2 or 0.5 ms:

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import Parameter, State
>>> ramp = FlatModel("ramp", {"rate": Parameter(1.0)}, states={"v": State(parse("rate"), parse("-10"))})
>>> result = run_sweep(ramp.with_settings(duration=3), {"rate": [5, 20]}, spikes="v")
>>> [times.round(6).tolist() for times in result.spike_times]
[[2.0], [0.5]]
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Executor, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.files import atomic_file
from nml_bridge.model.flat import FlatModel, unit_of
from nml_bridge.model.sets import variable_of
from nml_bridge.model.units import parse_unit
from nml_bridge.sets.members import at_roots, one_by_one
from nml_bridge.simulate.batches import REPORT_SECONDS, Batches, Progress, compile_for_runs
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.recording import Recording, check_names, is_variable, plan
from nml_bridge.simulate.tables import csv_line, heading, table_format, write_npz
from nml_bridge.simulate.trace import Array, Trace

_RUNS_PER_TASK, _MOST_TASKS = 32, 256
_MEMBERS_TIMES_RUNS = 1_000_000

# The spike times and the trace of each run.
_Results = tuple[list[Array], list[Trace]]


@dataclass(frozen=True, eq=False)
class SweepResult:
    """The results of a sweep, with one entry for each run, in the order of `table`'s rows. Times are in ms.

    `spike_source` is the variable or event whose spikes were timed. `traces` is empty unless something was
    recorded.
    """

    table: Mapping[str, Array]
    units: Mapping[str, str]
    duration: float
    spike_source: str
    spike_times: Sequence[Array]
    traces: Sequence[Trace]

    def __len__(self) -> int:
        return len(self.spike_times)

    def __repr__(self) -> str:
        return f"<SweepResult: {len(self)} runs over {', '.join(self.table)}>"

    @property
    def spike_counts(self) -> NDArray[np.int64]:
        return np.array([len(times) for times in self.spike_times], dtype=np.int64)

    @property
    def rates(self) -> Array:
        """Spikes per second, over the whole duration."""
        return self.spike_counts.astype(np.float64) * 1000 / self.duration

    def to_csv(self) -> str:
        """Return CSV with a row for each run. The last cell holds its spike times, with spaces between."""
        names = [heading(name, self.units[name]) for name in self.table]
        lines = [csv_line([*names, "spikes", "rate (Hz)", "spike times (ms)"])]
        rows = np.column_stack([*self.table.values(), self.spike_counts, self.rates]).tolist()
        for row, times in zip(rows, self.spike_times, strict=True):
            cells = [*(f"{number:.15g}" for number in row), " ".join(f"{time:.10g}" for time in times)]
            lines.append(",".join(cells) + "\n")
        return "".join(lines)

    def save(self, path: str | os.PathLike[str], inputs: Sequence[str] = ()) -> None:
        """Write a .csv or .npz file, whole or not at all, and never over one of `inputs`."""
        kind = table_format(Path(path))
        with atomic_file(Path(path), inputs) as stream:
            if kind == ".csv":
                stream.write(self.to_csv().encode())
                return
            spikes = {
                "counts": self.spike_counts,
                "rates": self.rates,
                "times": np.concatenate(self.spike_times),
            }
            arrays = {**self.table, **{f"spikes.{name}": array for name, array in spikes.items()}}
            units = {**self.units, "spikes.rates": "Hz", "spikes.times": "ms"}
            if self.traces:
                first = self.traces[0]
                arrays["t"], units["t"] = first.time, "ms"
                for name in first.columns:
                    arrays[f"traces.{name}"] = np.stack([trace[name] for trace in self.traces])
                    units[f"traces.{name}"] = first.units[name]
                for name in first.events:
                    times = [trace.events[name] for trace in self.traces]
                    arrays[f"events.{name}.counts"] = np.array(list(map(len, times)))
                    arrays[f"events.{name}.times"] = np.concatenate(times)
                    units[f"events.{name}.times"] = "ms"
            write_npz(stream, arrays, units)


def grid(axes: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Return a table of every combination, in which the last name varies fastest."""
    columns = np.meshgrid(*(np.asarray(values, dtype=float) for values in axes.values()), indexing="ij")
    return {name: column.ravel() for name, column in zip(axes, columns, strict=True)}


def run_sweep(
    model: FlatModel,
    table: Mapping[str, ArrayLike],
    *,
    record: Sequence[str] = (),
    record_every: float | None = None,
    spikes: str | None = None,
    threshold: float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    tolerance: float | None = None,
) -> SweepResult:
    """Make a run for each row of `table`, whose numbers are read as `FlatModel.set` reads them.

    `spikes` names an event, or a variable that spikes when it rises through `threshold` (0 by default).
    `threads` is by default one for each core, or with an `executor` one for each of its tasks.
    """
    columns = _check_table(model, table)
    count = len(next(iter(columns.values())))
    recording = plan(model, record, record_every, runs=count)
    source = spikes or spike_source(model, by_threshold=threshold is not None)
    check_names(model, [source])
    source = _first_member(model, source)
    if threshold is not None and not is_variable(model, source):
        raise BridgeError(f"'{source}' is an event, so it takes no threshold")

    varied = {name: _to_coherent(model, name, values) for name, values in columns.items()}
    task = _Task(
        model,
        recording,
        varied,
        source,
        threshold or 0.0,
        threads or (1 if executor else _cores()),
        tolerance,
    )
    spike_times, traces = _distribute(task, executor, progress) if executor else task.run(progress)
    parameters = {name: model.parameters.get(variable_of(name)) for name in columns}
    units = {name: (p.unit or "") if p else unit_of(model, name) for name, p in parameters.items()}
    return SweepResult(columns, units, float(recording.times(recording.steps)), source, spike_times, traces)


def spike_source(model: FlatModel, by_threshold: bool = False) -> str:
    """Choose what spikes: the membrane potential or, unless `by_threshold`, the event that resets it."""
    if not model.states:
        raise BridgeError("the model has no state variable that could spike", hint="name one with --spikes")
    from nml_bridge.biophysics.potentials import membrane_potentials, somatic_potential, spike_event

    candidates = membrane_potentials(model) or list(model.states)
    declared = (name for name in candidates if model.states[name].of_interest)
    voltage = somatic_potential(model, candidates) or next(declared, candidates[0])
    return voltage if by_threshold else spike_event(model, voltage) or voltage


def _first_member(model: FlatModel, name: str) -> str:
    """Return the first member of a name over a set. A cable's potential gives the first cell's root."""
    return next((root for root in at_roots(model) if variable_of(root) == name), one_by_one(model, [name])[0])


def _check_table(model: FlatModel, table: Mapping[str, ArrayLike]) -> dict[str, Array]:
    columns = {name: np.array(values, dtype=float).ravel() for name, values in table.items()}
    lengths = {len(values) for values in columns.values()}
    if len(lengths) != 1 or 0 in lengths:
        raise BridgeError("a sweep needs at least one value for each name, and as many for all")
    if lengths.pop() > limits.SWEEP_RUNS:
        raise BridgeError(f"a sweep is limited to {limits.SWEEP_RUNS:,} runs")
    for extreme in (np.min, np.max):  # this refuses what cannot be set, and numbers that are not finite
        model.set({name: float(extreme(values)) for name, values in columns.items()})
    return columns


def _to_coherent(model: FlatModel, name: str, values: Array) -> Array:
    parameter = model.parameters.get(variable_of(name))
    unit = parameter.unit if parameter else None
    if not unit:
        return values
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(list(map(parse_unit(unit).to_coherent, distinct.tolist())))[places]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class _Task:
    """A sweep, or a part of one that can be sent to another process."""

    model: FlatModel
    recording: Recording
    varied: Mapping[str, Array]
    source: str
    threshold: float
    threads: int
    tolerance: float | None

    def __len__(self) -> int:
        return len(next(iter(self.varied.values())))

    def parts(self, size: int) -> list[_Task]:
        return [
            replace(self, varied={name: values[first : first + size] for name, values in self.varied.items()})
            for first in range(0, len(self), size)
        ]

    def run(self, progress: Progress | None = None) -> _Results:
        """Make the runs, only so many at a time: a constant may have a value per member and run."""
        members = max(map(self.model.layout.size, self.model.sets), default=1)
        parts = self.parts(max(_MEMBERS_TIMES_RUNS // max(members, 1), self.threads))

        def report(number: int, fraction: float) -> None:
            if progress:
                progress((number + fraction) / len(parts))

        return _join_results(
            [part._run_together(partial(report, number)) for number, part in enumerate(parts)]
        )

    def _run_together(self, progress: Progress) -> _Results:
        program = Program(self.model, self.recording, self.varied, (self.source, self.threshold))
        batches = Batches(
            compile_for_runs(program, len(self), self.threads), len(self), self.threads, self.tolerance
        )
        batches.run(progress)
        traces = batches.traces() if self.recording.variables or self.recording.events else []
        return [times[program.spikes] for times in batches.event_times], traces


def _join_results(results: Sequence[_Results]) -> _Results:
    return [times for part, _ in results for times in part], [trace for _, part in results for trace in part]


def _distribute(task: _Task, executor: Executor, progress: Progress | None) -> _Results:
    size = _RUNS_PER_TASK * -(-len(task) // (_RUNS_PER_TASK * _MOST_TASKS))
    futures = [executor.submit(_Task.run, part) for part in task.parts(size)]
    try:
        pending = set(futures)
        while pending:
            done, pending = wait(pending, REPORT_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
            if progress:
                progress(1 - len(pending) / len(futures))
    finally:
        for future in futures:
            future.cancel()
    return _join_results([future.result() for future in futures])
