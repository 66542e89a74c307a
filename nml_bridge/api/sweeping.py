"""Many runs of a model, over a grid or a table of parameter values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from nml_bridge.api.arguments import check_types
from nml_bridge.api.loaded_model import LoadedModel
from nml_bridge.api.loading import Options, PathName, Source, load_and_warn
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path
from nml_bridge.api.progress import Progress, show_progress
from nml_bridge.api.recording import as_list, record_named
from nml_bridge.api.running import TABLES, check_start, check_threads, sample_interval, with_electrodes
from nml_bridge.biophysics.plausibility import runaway_notices
from nml_bridge.biophysics.spike_threshold import stated_thresholds
from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.quantities import as_text
from nml_bridge.model.sets import variable_of
from nml_bridge.model.units import coherent_value
from nml_bridge.sets.checks import check_sets
from nml_bridge.sweep_grid import check_columns, frame_columns, grid_axes, read_table, table_columns

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from nml_bridge.api.results import SweepResult


def sweep(
    source: Source,
    *,
    vary: Mapping[str, str | Iterable[float | str]] | None = None,
    table: Mapping[str, Iterable[float | str]] | PathName | None = None,
    spikes: str | None = None,
    threshold: float | str | None = None,
    record: str | Sequence[str] | None = None,
    record_every: float | str | None = None,
    threads: int | None = None,
    executor: Executor | str | None = None,
    output: PathName | None = None,
    plot: PathName | None = None,
    progress: Progress | bool | None = None,
    start: Literal["rest"] | None = None,
    inject: str | Sequence[str] | None = None,
    tolerance: float | None = None,
    **options: Unpack[Options],
) -> SweepResult:
    """Run a model for each of many sets of values, and count its spikes.

    vary       values by name, or "START:STOP:COUNT"; every combination is run
    table      instead of `vary`: columns by name, a data frame or a CSV file; each row is run
    spikes     the variable or event that spikes; by default, the membrane potential or the spike event
    threshold  the level that the variable rises through; by default, its cell's <spikeThresh>, or 0
    record     names whose traces to keep; by default, none
    threads    by default, one for each core
    executor   any concurrent.futures executor, or the address of a Dask scheduler
    inject     as for `run`; `amplitude_electrode` can then be varied, and a cable's spikes are counted there

    Names and values are read as by `FlatModel.set`, so `g@apical` varies a segment group. A cell with a
    morphology spikes at its root unless `spikes` gives a place. The other arguments are those of `run`.
    """
    import numpy as np

    from nml_bridge.api.results import SweepResult, Trace
    from nml_bridge.biophysics.potentials import membrane_potentials
    from nml_bridge.simulate.methods import check_tolerance
    from nml_bridge.simulate.sweep import run_sweep, spike_source

    threshold = as_text(threshold)
    if hasattr(table, "columns"):
        table = frame_columns(table)
    check_types(
        vary=vary, table=table, spikes=spikes, threshold=threshold, record=record, record_every=record_every
    )
    if (vary is None) == (table is None):
        raise BridgeError("a sweep needs either values to vary or a table of them", hint="--vary or --table")
    check_threads(threads)
    check_start(start)
    saved, picture, asked = optional_path(output, TABLES), optional_path(plot, PICTURES), as_list(record)
    if asked and saved and saved.suffix.lower() == ".csv" and not picture:
        raise BridgeError("a sweep's CSV has one row for each run, so it cannot hold traces", hint="use .npz")
    names = with_electrodes(load_and_warn(source, options), inject)
    check_types(tolerance=tolerance)
    check_tolerance(tolerance, names.model.settings.method)
    given, inputs = _read_values(LoadedModel.of(names), vary, table), names.model.source_files
    check_outputs([saved, picture], inputs if isinstance(table, Mapping | None) else (*inputs, str(table)))
    targets = {}
    for name in given:
        names, targets[name] = names.separate(name)
    model, varied = names.model, {own: values for name, values in given.items() for own in targets[name]}
    check_columns(model, varied)
    if model.sets:
        check_sets(model.set({name: float(np.min(values)) for name, values in varied.items()}))

    if not spikes and names.electrodes and model.set_of(names.electrodes["electrode"]) in model.cables:
        spikes = "v@electrode"
    counted = names.resolve(spikes)[0] if spikes else None
    level = None
    if threshold is not None:
        counted = counted or spike_source(model, by_threshold=True)
        is_variable = variable_of(counted) in {*model.states, *model.derived}
        level = coherent_value(
            threshold, model.dimension_of(counted) if is_variable else None, "the threshold"
        )
    else:
        level = _own_threshold(model, counted or spike_source(model))
    if picture and not asked and not counted and not membrane_potentials(model):
        # A channel has no rate to draw.
        asked = [name for name in (*model.recorded, "fopen") if name in model.derived] or list(model.states)
    columns = record_named(names, asked)
    with ExitStack() as stack:
        if isinstance(executor, str):
            from nml_bridge.simulate.cluster import dask_executor

            executor = stack.enter_context(dask_executor(executor))
        found = (_from_rest if start else run_sweep)(
            columns.names.model,
            varied,
            record=columns.members,
            record_every=sample_interval(record_every, model),
            spikes=counted,
            threshold=level,
            threads=threads,
            executor=executor,
            tolerance=tolerance,
            progress=stack.enter_context(show_progress(progress)),
        )
    warn([notice for trace in found.traces for notice in runaway_notices(model, trace.columns)][:1])
    first = {name: own[0] for name, own in targets.items()}
    result = SweepResult(
        {name: found.table[member] for name, member in first.items()},
        {name: found.units[member] for name, member in first.items()},
        found.duration,
        spikes if spikes and counted != spikes else found.spike_source,
        found.spike_times,
        [Trace.of(trace, columns) for trace in found.traces],
        model,
        found.spike_source,
    )
    if saved:
        result.save(saved)
    if picture:
        result.draw(picture)
    return result


def _own_threshold(model: FlatModel, counted: str) -> float | None:
    """Return the level at which the cell of a potential spikes, if it states one."""
    from nml_bridge.flatten.on_sets.member_sources import component_of_member

    cell = component_of_member(model, counted) if "@" in counted else None
    levels = stated_thresholds(model, counted, cell.id if cell else "")
    if len(levels) > 1:
        cause = (
            f"the cell has spike thresholds from {levels[0]:g} to {levels[-1]:g} mV, and the lowest is used"
        )
        warn([f"{cause} (choose another with --threshold)"])
    return levels[0] if levels else None


def _from_rest(model: FlatModel, table: Mapping[str, Any], **settings: Any) -> Any:
    from nml_bridge.simulate.resting.sweeping import sweep_from_rest

    return sweep_from_rest(model, table, notify=warn, **settings)


def _read_values(
    model: FlatModel,
    vary: Mapping[str, str | Iterable[float | str]] | None,
    table: Mapping[str, Iterable[float | str]] | PathName | None,
) -> Mapping[str, Any]:
    """Return each varied name's value in every run, from the grid, the table or its file."""
    from nml_bridge.simulate.sweep import grid

    for name, values in (vary or (table if isinstance(table, Mapping) else {})).items():
        is_one = not isinstance(values, Iterable) or getattr(values, "ndim", None) == 0
        if is_one or (vary is None and isinstance(values, str)):
            raise BridgeError(f"the values of '{name}' must be a list, not {values!r:.60}")
    if table is None:
        return grid(grid_axes(model, vary or {}))
    if isinstance(table, Mapping):
        return table_columns(model, table)
    notices: list[str] = []
    columns = read_table(model, Path(table), notices)
    warn(notices)
    return columns
