"""A voltage clamp of a channel or a cell."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from nml_bridge.api.arguments import check_types
from nml_bridge.api.loading import Options, PathName, Source, load_and_warn
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path
from nml_bridge.api.progress import Progress, show_progress
from nml_bridge.api.recording import Record, as_list, record_named
from nml_bridge.api.running import TABLES, sample_interval
from nml_bridge.errors import BridgeError
from nml_bridge.model.quantities import as_text

if TYPE_CHECKING:
    from nml_bridge.api.clamp_result import ClampResult

_LONGEST_STEP = 0.01  # ms; a sodium current's peak lasts little longer


def clamp(
    source: Source,
    *,
    hold: float | str = "-80mV",
    steps: float | str | Iterable[float | str] = "-60:40mV:6",
    step_duration: float | str = "100ms",
    prepulse: float | str | Iterable[float | str] | None = None,
    prepulse_duration: float | str | None = None,
    calcium: float | str | None = None,
    at: str | int | None = None,
    record: str | Sequence[str] | None = None,
    record_every: float | str | None = None,
    output: PathName | None = None,
    plot: PathName | None = None,
    progress: Progress | bool | None = None,
    **options: Unpack[Options],
) -> ClampResult:
    """Step an ideal voltage clamp from the steady state at `hold`, with the model's own stimuli off.

    Outward currents are positive. Bare numbers are in mV and ms.

    steps              "START:STOP:COUNT", a list of potentials, or one
    prepulse           likewise, for a pulse just before the step; only one of the two may vary
    calcium            holds the concentration inside, such as "1uM"
    at                 a place such as "12:0.3", or one of several potentials; by default, the soma
    record             further variables for the traces
    record_every       the time between samples, among which peaks are found; by default, every step
    output             a .csv or .npz file for the traces
    plot               a .png, .svg or .pdf file
    progress           called with the fraction done; True or False turn a bar on or off
    """
    hold, steps, prepulse, calcium = map(as_text, (hold, steps, prepulse, calcium))
    check_types(hold=hold, steps=steps, step_duration=step_duration, calcium=calcium, at=at, record=record)
    check_types(prepulse=prepulse, prepulse_duration=prepulse_duration, record_every=record_every)
    if any(given is None for given in (hold, steps, step_duration)):
        raise BridgeError("a clamp needs a holding potential, steps and their duration")
    if options.get("duration") is not None:
        raise BridgeError("a clamp lasts as long as its protocol", hint="give the step's duration instead")
    table, picture = optional_path(output, TABLES), optional_path(plot, PICTURES)
    names = load_and_warn(
        source, options, supplied=["duration"] if calcium is None else ["duration", "caConc"]
    )
    columns = record_named(names, as_list(record))
    model = columns.names.model
    check_outputs([table, picture], model.source_files)

    import numpy as np

    from nml_bridge.api.clamp_result import ClampResult
    from nml_bridge.api.results import Trace
    from nml_bridge.experiments.clamping import clamp_family
    from nml_bridge.experiments.preparation import prepare_experiment
    from nml_bridge.experiments.voltage_steps import parse_voltage_steps

    step = model.settings.step if options.get("dt") else min(model.settings.step, _LONGEST_STEP)
    model = replace(model, notices=()).with_settings(dt=step, method=options.get("method") or "auto")
    interval = sample_interval(record_every, model.with_settings(duration=step_duration)) or step
    notices: list[str] = []
    commands = parse_voltage_steps(
        hold,
        steps,
        step_duration,
        prepulse,
        prepulse_duration,
        step * max(1, round(interval / step)),
        notices,
    )
    preparation = prepare_experiment(model, None if at is None else names.resolve(str(at))[0], calcium)
    warn([*notices, *preparation.model.notices])
    with show_progress(progress) as display:
        family = clamp_family(preparation, commands, columns.members, display)
    measured = {name: name for name in (preparation.place, *preparation.measured)}
    headings = Record(names.with_model(model), measured | columns.columns)
    traces = [Trace.under_headings(trace, headings) for trace in family]
    result = ClampResult(
        np.array(commands.levels), traces, tuple(preparation.measured), commands.varies_prepulse, model
    )
    if table:
        result.save(table)
    if picture:
        result.draw(picture)
    return result
