"""One run of a model, in either engine."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

from nml_bridge.api.loading import Options, PathName, Source, load, warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path
from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel, positive_time
from nml_bridge.sets.members import by_default, one_by_one
from nml_bridge.sources import is_xml

if TYPE_CHECKING:
    from nml_bridge.simulate.trace import Trace

Progress = Callable[[float], None]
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
    progress: Progress | None = None,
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
    progress      called with the fraction done, by the local engine
    """
    if engine not in ENGINES:
        raise BridgeError(f"unknown engine '{engine}'", hint=f"use {', '.join(ENGINES)}")
    if engine == "jneuroml" and options.get("method") not in (None, "euler"):
        raise BridgeError("jNeuroML only has Euler's method", hint="other methods need the local engine")
    if engine == "neuron" and options.get("method") is not None:
        raise BridgeError(
            "NEURON runs with its own fixed-step method", hint="other methods need the local engine"
        )
    check_time_limit(time_limit)
    table, picture, folder = (
        optional_path(output, TABLES),
        optional_path(plot, PICTURES),
        optional_path(output_files),
    )
    model, names, interval = load(source, **options), recorded(record), sample_interval(record_every)

    from nml_bridge.simulate.output_files import output_paths, write_output_files

    if folder:
        if not model.outputs:
            raise BridgeError("the model declares no output files", hint="save the trace with -o instead")
        names = list(dict.fromkeys([*names, *model.recorded]))
    if model.sets:
        names = one_by_one(model, names) if names else by_default(model)
    check_outputs([table, picture, *(output_paths(model, folder) if folder else ())], model.source_files)

    if engine == "local":
        from nml_bridge.simulate.local import run_local

        watch = _with_deadline(progress, time_limit)
        trace = run_local(model, record=names or None, record_every=interval, progress=watch)
    elif engine == "neuron":
        from nml_bridge.engines.neuron import run_neuron

        given = _unedited_xml(source, options)
        trace = run_neuron(
            model, given, record=names or None, record_every=interval, time_limit=time_limit, notify=warn
        )
    else:
        trace = _run_in_jneuroml(model, _unedited_xml(source, options), names or None, interval, time_limit)

    if folder:
        write_output_files(model, trace, folder)
    trace = trace.in_typed_units(model)
    if table:
        trace.save(table)
        if table.suffix.lower() == ".csv":
            warn_of_events_missing_from_csv(trace, recorded(record))
    if picture:
        from nml_bridge.views.plots import plot_trace

        plot_trace(trace, model, picture)
    return trace


def recorded(record: str | Sequence[str] | None) -> list[str]:
    return [record] if isinstance(record, str) else list(record or ())


def warn_of_events_missing_from_csv(trace: Trace, asked_for: Sequence[str]) -> None:
    if events := [name for name in asked_for if name in trace.events]:
        warn([f"the CSV has no place for the times of {', '.join(events)} (an .npz file holds them)"])


def sample_interval(record_every: float | str | None) -> float | None:
    return None if record_every is None else positive_time(record_every, "the time between samples")


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise BridgeError(f"the time limit must be a number of seconds greater than zero, not {seconds}")


def _with_deadline(progress: Progress | None, seconds: float | None) -> Progress | None:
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
    return None if isinstance(source, FlatModel) or edited or not is_xml(Path(source)) else Path(source)


def _run_in_jneuroml(
    model: FlatModel,
    source: Path | None,
    record: list[str] | None,
    record_every: float | None,
    time_limit: float | None,
) -> Trace:
    from nml_bridge.engines.jneuroml import run_flat, run_source

    if source is None or model.morphologies:  # jNeuroML runs a cable only as flat LEMS
        return run_flat(model, record=record, record_every=record_every, time_limit=time_limit)
    return run_source(source, model, record=record, record_every=record_every, time_limit=time_limit)
