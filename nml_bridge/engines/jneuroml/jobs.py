"""LEMS simulations to run in jNeuroML, and their output files read back as traces."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nml_bridge import limits
from nml_bridge.engines.jneuroml.java import JavaProcess, jneuroml
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import Column, FlatModel, OutputFile, Settings, unit_of
from nml_bridge.model.sets import variable_of
from nml_bridge.model.units import TIME, Dimension
from nml_bridge.simulate.recording import Recording
from nml_bridge.simulate.trace import Array, Trace

_LEMS_FILE, _VALUES_FILE, _EVENTS_FILE = "LEMS_run.xml", "values.dat", "events.dat"
_AT_ONCE = 2
_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Job:
    """A LEMS simulation, with what is needed to read its output.

    `lems` must write the files of `outputs_for(recording)`, and run with the settings of `one_step_longer`.
    jLEMS records a derived value one step after the states that it comes from, so the variables in `late` are
    read from the next row.
    """

    lems: str
    model: FlatModel
    recording: Recording
    late: Collection[str]


def job_for(model: FlatModel, recording: Recording, lems: str, late: Collection[str] = ()) -> Job:
    """Make a job, unless its output would be over the limit."""
    written = recording.steps * (len(recording.variables) + 1)
    if written > limits.RECORDED_SAMPLES:
        raise BridgeError(
            f"jNeuroML writes every step, which makes {written:,} samples;"
            f" the limit is {limits.RECORDED_SAMPLES:,}",
            hint="record fewer variables, or shorten the duration",
        )
    return Job(lems, model, recording, late)


def depends_on_states(model: FlatModel, name: str) -> bool:
    """Whether a name is a derived variable that changes with a state."""
    name = variable_of(name)
    return name in model.derived and bool(model.varying_in(Name(name)) - {"t"})


def outputs_for(recording: Recording) -> tuple[OutputFile, ...]:
    """Return the output files that a job must write for a recording."""
    values = tuple(Column(f"c{index}", name) for index, name in enumerate(recording.variables))
    events = tuple(Column(str(index), name) for index, name in enumerate(recording.events))
    files = (
        OutputFile("values", _VALUES_FILE, values),
        OutputFile("events", _EVENTS_FILE, events, "ID_TIME"),
    )
    return files if events else files[:1]


def one_step_longer(settings: Settings, recording: Recording) -> Settings:
    """Return a job's settings: one step more than the recording, for the values that are recorded late."""
    return Settings(settings.step, (recording.steps + 1) * settings.step, seed=settings.seed)


def run_job(job: Job, time_limit: float | None) -> Trace:
    with _start(job, time_limit) as running:
        return _read_trace(job, running)


def run_jobs(
    jobs: Sequence[Job], time_limit: float | None, on_end: Callable[[int], None] = lambda index: None
) -> list[Trace | BridgeError]:
    """Run the jobs, two at a time, and return each one's trace or error. `on_end` gets each one's index.

    There are no threads, so an interrupt reaches every process.
    """
    results: dict[int, Trace | BridgeError] = {}
    waiting = list(enumerate(jobs))
    active: dict[int, tuple[JavaProcess, ExitStack]] = {}
    with ExitStack() as everything:
        while waiting or active:
            while waiting and len(active) < _AT_ONCE:
                index, job = waiting.pop(0)
                own = everything.enter_context(ExitStack())
                active[index] = own.enter_context(_start(job, time_limit)), own
            time.sleep(_POLL_SECONDS)
            for index in [index for index, (running, _) in active.items() if running.is_over]:
                running, own = active.pop(index)
                with own:
                    try:
                        results[index] = _read_trace(jobs[index], running)
                    except BridgeError as error:
                        results[index] = error
                on_end(index)
    return [results[index] for index in range(len(jobs))]


@contextmanager
def _start(job: Job, time_limit: float | None) -> Iterator[JavaProcess]:
    with jneuroml([_LEMS_FILE, "-nogui"], {_LEMS_FILE: job.lems}, time_limit) as running:
        yield running


def _read_trace(job: Job, running: JavaProcess) -> Trace:
    running.wait()
    values_file, recording = running.folder / _VALUES_FILE, job.recording
    if not values_file.exists():
        raise running.failure()
    first_rows = (0, 1) if job.late else (0,)
    tables = {first: _read_rows(values_file, first, recording) for first in first_rows}
    if any(len(table) < recording.samples for table in tables.values()):
        raise running.failure()
    columns = {
        name: tables[1 if name in job.late else 0][:, index] / _si_factor(job.model.dimension_of(name))
        for index, name in enumerate(recording.variables, 1)
    }
    units = {name: unit_of(job.model, name) for name in columns}
    # The file's own times have single precision.
    times = _times(np.arange(recording.samples) * recording.stride, recording)
    return Trace(times, columns, units, _read_events(job, running.folder / _EVENTS_FILE))


def _times(steps: Any, recording: Recording) -> Array:
    top, bottom = recording.step_ratio
    return np.asarray(steps * top / bottom, dtype=float)


def _si_factor(dimension: Dimension | None) -> float:
    return 1.0 if dimension is None else 10.0**dimension.si_exponent


def _read_rows(path: Path, first: int, recording: Recording) -> Array:
    with path.open(encoding="ascii") as stream:
        return np.loadtxt(islice(stream, first, first + recording.steps + 1, recording.stride), ndmin=2)


def _read_events(job: Job, path: Path) -> dict[str, Array]:
    if not job.recording.events:
        return {}
    ids, seconds = np.array(path.read_text(encoding="ascii").split(), dtype=float).reshape(-1, 2).T
    steps = np.rint(seconds / _si_factor(TIME) / job.recording.step)
    return {
        name: _times(steps[(ids == index) & (steps <= job.recording.steps)], job.recording)
        for index, name in enumerate(job.recording.events)
    }
