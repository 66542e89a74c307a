"""One run of a model: locally, in jNeuroML or in NEURON."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from nml_bridge.api.arguments import check_types
from nml_bridge.api.loading import Options, PathName, Source, file_of, load_and_warn
from nml_bridge.api.names import Names
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path
from nml_bridge.api.progress import Progress, show_progress
from nml_bridge.api.recording import as_list, choose_record
from nml_bridge.biophysics.plausibility import runaway_notices
from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel, positive_time
from nml_bridge.model.sets import variable_of
from nml_bridge.sources import is_xml

if TYPE_CHECKING:
    from nml_bridge.api.results import Trace
    from nml_bridge.simulate import trace as plain

ENGINES = ("local", "jneuroml", "neuron")
TABLES = (".csv", ".npz")


def run(
    source: Source,
    *,
    engine: Literal["local", "jneuroml", "neuron"] = "local",
    record: str | Sequence[str] | None = None,
    record_every: float | str | None = None,
    output: PathName | None = None,
    output_files: PathName | None = None,
    plot: PathName | None = None,
    time_limit: float | None = None,
    progress: Progress | bool | None = None,
    threads: int = 1,
    start: Literal["rest"] | None = None,
    check_step: bool = False,
    drive: Mapping[str, Any] | None = None,
    inject: str | Sequence[str] | None = None,
    tolerance: float | None = None,
    **options: Unpack[Options],
) -> Trace:
    """Run a model and return what was recorded.

    engine        "jneuroml" and "neuron" run an unedited XML source as it is, and the rest as we write it
    record        names of variables, parameters or events; by default, every state.
                  `v@12:0.3` is a place, `v@apical` a segment group, and `x@3` a member of a set
    record_every  the time between samples, in ms or as text with a unit; by default, every step
    output        a .csv or .npz file for the trace
    output_files  a folder for the source's own output files; their columns are then recorded
    plot          a .png, .svg or .pdf file
    time_limit    seconds after which to give up
    progress      called with the fraction done, by the local engine; True or False turn a bar on or off
    threads       how many share a large network or several cables, in the local engine; results do not change
    start         "rest" starts from the steady state that the model has with its stimuli off
    check_step    run again at half the step or a tighter tolerance: `step_check` says whether that matters
    drive         by parameter or variable, the waveform that it follows: a CSV file, (times in ms, values),
                  or (times, values, unit)
    inject        a step of current, or several, as "AMPLITUDE:DELAY:DURATION[@PLACE]", by default at the
                  soma; `v@electrode` is the potential at the first
    tolerance     for the method "adaptive": the relative error allowed in one step; by default, 1e-6
    """
    check_types(
        drive=drive,
        tolerance=tolerance,
        engine=engine,
        record=record,
        record_every=record_every,
        start=start,
        output_files=output_files,
    )
    if engine not in ENGINES:
        raise BridgeError(f"unknown engine '{engine}'", hint=f"use {', '.join(ENGINES)}")
    if engine == "jneuroml" and options.get("method") not in (None, "euler"):
        raise BridgeError("jNeuroML only has Euler's method", hint="other methods need the local engine")
    if engine == "neuron" and options.get("method") is not None:
        raise BridgeError(
            "NEURON runs with its own fixed-step method", hint="other methods need the local engine"
        )
    check_start(start)
    if check_step and engine != "local":
        raise BridgeError("the step is checked in the local engine", hint="verify does so for the others")
    if drive and engine != "local":
        raise BridgeError("only the local engine can follow a waveform", hint=f"leave out --engine {engine}")
    if tolerance is not None and engine != "local":
        raise BridgeError("only the local engine takes a tolerance", hint=f"leave out --engine {engine}")
    check_time_limit(time_limit)
    check_threads(threads)
    table, picture = optional_path(output, TABLES), optional_path(plot, PICTURES)
    names, asked, folder = load_and_warn(source, options), as_list(record), optional_path(output_files)
    names, interval = with_electrodes(names, inject), sample_interval(record_every, names.model)

    from nml_bridge.api.results import Trace
    from nml_bridge.simulate.methods import check_tolerance
    from nml_bridge.simulate.output_files import output_paths, write_output_files

    check_tolerance(tolerance, names.model.settings.method)
    if folder and not names.model.outputs:
        raise BridgeError("the model declares no output files", hint="save the trace with -o instead")
    for name in drive or ():
        names = names.separate(str(name))[0]
    wanted = [*asked, *map(names.as_released, names.model.recorded if folder else ())]
    with_spikes = engine == "local" and not asked and bool(picture or not folder)  # for a raster
    columns = choose_record(names, wanted, interval, with_spikes)
    model = _apply_drives(columns.names, drive) if drive else columns.names.model
    check_outputs([table, picture, *(output_paths(model, folder) if folder else ())], model.source_files)
    if start:
        model = _start_at_rest(model)

    check = None
    if engine == "local":
        from nml_bridge.simulate.local import run_local

        with show_progress(progress) as display:
            watch = _with_deadline(display, time_limit)
            result = run_local(
                model,
                record=columns.members,
                record_every=interval,
                progress=watch,
                threads=threads,
                tolerance=tolerance,
            )
            if check_step:
                from nml_bridge.simulate import convergence

                check = convergence.check_step(model, columns.members, watch, tolerance)
    else:
        xml = None if start or inject else _unedited_xml(source, options)
        result = _run_elsewhere(engine, model, xml, columns.members, not wanted, interval, time_limit)

    warn(runaway_notices(model, result.columns))
    if folder:
        write_output_files(model, result, folder)
    trace = Trace.of(result, columns, check)
    if check and not check.converged:
        warn([str(check)])
    if table:
        trace.save(table)
        if table.suffix.lower() == ".csv":
            warn_of_events_missing_from_csv(trace, asked)
    if picture:
        trace.draw(picture)
    return trace


def with_electrodes(names: Names, inject: str | Sequence[str] | None) -> Names:
    """Add an electrode for each step of current in a caller's `inject` argument."""
    if inject is None:
        return names
    steps = [inject] if isinstance(inject, str) else inject
    if not isinstance(steps, Sequence) or not all(isinstance(step, str) for step in steps):
        raise BridgeError(f"inject cannot be {inject!r:.60}", hint="it is text such as '0.2nA:10ms:100ms'")
    if not steps:
        return names
    from nml_bridge.experiments.injection import add_electrodes

    _ = names.legacy  # these are derived from the model as its source has it, so before it is changed
    model, electrodes = add_electrodes(names.model, steps, names.resolve)
    return replace(names, model=model, electrodes=electrodes)


def _apply_drives(names: Names, drive: Mapping[str, Any]) -> FlatModel:
    from nml_bridge.experiments.driving import apply_drives

    driven = apply_drives(names.model, drive, {name: names.separate(str(name))[1] for name in drive})
    warn(driven.notices[len(names.model.notices) :])
    return driven


def _start_at_rest(model: FlatModel) -> FlatModel:
    from nml_bridge.simulate.resting import at_rest

    rested = at_rest(model)
    warn(rested.notices[len(model.notices) :])
    return rested


def warn_of_events_missing_from_csv(trace: Trace, asked_for: Sequence[str]) -> None:
    if events := [name for name in asked_for if any(name in (key, variable_of(key)) for key in trace.events)]:
        warn([f"the CSV has no place for the times of {', '.join(events)} (an .npz file holds them)"])


def sample_interval(record_every: float | str | None, model: FlatModel) -> float | None:
    """Return the time between samples in ms, and warn if the run cannot keep to it."""
    if record_every is None:
        return None
    interval = positive_time(record_every, "the time between samples")
    step, duration = model.settings.step, model.settings.duration
    whole = step * max(1, round(min(interval, duration) / step))
    if interval > duration * (1 + 1e-9):
        warn(
            [f"only the start is recorded, since the run of {duration:g} ms is shorter than {interval:g} ms"]
        )
    elif not math.isclose(whole, interval, rel_tol=1e-9):
        warn([f"samples are {whole:.10g} ms apart, not {interval:.10g}, to be whole steps of {step:g} ms"])
    return interval


def check_start(start: str | None) -> None:
    check_types(start=start)
    if start not in (None, "rest"):
        raise BridgeError(f"a run cannot start from '{start}'", hint="use rest, or leave it out")


def check_threads(threads: int | None) -> None:
    check_types(threads=threads)
    if threads is not None and threads < 1:
        raise BridgeError(f"the number of threads must be at least 1, not {threads}")


def check_time_limit(seconds: float | None) -> None:
    check_types(time_limit=seconds)
    if seconds is not None and not 0 < seconds < math.inf:
        raise BridgeError(f"the time limit must be a number of seconds greater than zero, not {seconds}")


def _with_deadline(progress: Progress | None, seconds: float | None) -> Progress | None:
    """Wrap a progress function so that it ends the run once the time limit has passed."""
    if seconds is None:
        return progress
    deadline = time.monotonic() + seconds

    def watch(fraction: float) -> None:
        if fraction < 1 and time.monotonic() > deadline:
            raise BridgeError(f"the run reached its time limit of {seconds:g} s when {fraction:.0%} was done")
        if progress:
            progress(fraction)

    return watch


def _unedited_xml(source: Source, options: Options) -> Path | None:
    edited = options.get("values") or options.get("segment") is not None
    return None if isinstance(source, FlatModel) or edited or not is_xml(path := file_of(source)) else path


def _run_elsewhere(
    engine: str,
    model: FlatModel,
    xml: Path | None,
    record: list[str],
    skip_missing: bool,
    record_every: float | None,
    time_limit: float | None,
) -> plain.Trace:
    """Run in jNeuroML or NEURON. `xml` is the source file, if the model is still what that says."""
    if engine == "neuron":
        from nml_bridge.engines.neuron import run_neuron

        return run_neuron(
            model,
            xml,
            record=record,
            skip_missing=skip_missing,
            record_every=record_every,
            time_limit=time_limit,
            notify=warn,
        )
    from nml_bridge.engines.jneuroml import run_flat, run_source

    if xml is None or model.morphologies:  # jNeuroML runs a cable only as flat LEMS
        return run_flat(model, record=record, record_every=record_every, time_limit=time_limit)
    return run_source(
        xml, model, record=record, skip_missing=skip_missing, record_every=record_every, time_limit=time_limit
    )
