"""Many runs of a model, over a grid or a table of parameter values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from nml_bridge.api.loading import Options, PathName, Source, load, warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path
from nml_bridge.api.running import TABLES, Progress, recorded, sample_interval
from nml_bridge.errors import BridgeError
from nml_bridge.model.sets import variable_of
from nml_bridge.model.units import coherent_value
from nml_bridge.sets.checks import check_sets

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from numpy.typing import ArrayLike

    from nml_bridge.simulate.sweep import SweepResult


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
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> SweepResult:
    """Run a model for each of many sets of values, and count its spikes.

    vary       values by name, or "START:STOP:COUNT"; every combination is run
    table      instead of `vary`: columns by name, or a CSV file; each row is run
    spikes     the variable or event that spikes; by default, the membrane potential or the spike event
    threshold  the level that the variable rises through; by default, 0
    record     names whose traces to keep; by default, none
    threads    by default, one for each core
    executor   any concurrent.futures executor, or the address of a Dask scheduler

    Names and values are read as by `FlatModel.set`, so `g@apical` varies a segment group. A cell with a
    morphology spikes at its root unless `spikes` gives a place. The other arguments are those of `run`.
    """
    import numpy as np

    from nml_bridge.simulate.sweep import grid, run_sweep, spike_source
    from nml_bridge.value_sets import grid_axes, read_table, table_columns

    if (vary is None) == (table is None):
        raise BridgeError("a sweep needs either values to vary or a table of them", hint="--vary or --table")
    if threads is not None and threads < 1:
        raise BridgeError(f"the number of threads must be at least 1, not {threads}")
    saved, picture, names = optional_path(output, TABLES), optional_path(plot, PICTURES), recorded(record)
    if names and saved and saved.suffix.lower() == ".csv" and not picture:
        raise BridgeError("a sweep's CSV has one row for each run, so it cannot hold traces", hint="use .npz")
    model = load(source, **options)
    inputs = model.source_files
    sets: Mapping[str, ArrayLike]
    if table is None:
        sets = grid(grid_axes(model, vary or {}))
    elif isinstance(table, Mapping):
        sets = table_columns(model, table)
    else:
        notices: list[str] = []
        sets, inputs = read_table(model, Path(table), notices), (*inputs, str(table))
        warn(notices)
    check_outputs([saved, picture], inputs)
    if model.sets:
        check_sets(model.set({name: float(np.min(values)) for name, values in sets.items()}))

    level = None
    if threshold is not None:
        spikes = spikes or spike_source(model, by_threshold=True)
        dimension = (
            model.dimension_of(spikes) if variable_of(spikes) in {*model.states, *model.derived} else None
        )
        level = coherent_value(threshold, dimension, "the threshold")
    with ExitStack() as stack:
        if isinstance(executor, str):
            from nml_bridge.simulate.cluster import dask_executor

            executor = stack.enter_context(dask_executor(executor))
        result = run_sweep(
            model,
            sets,
            record=names,
            record_every=sample_interval(record_every),
            spikes=spikes,
            threshold=level,
            threads=threads,
            executor=executor,
            progress=progress,
        )
    result = replace(result, traces=[trace.in_typed_units(model) for trace in result.traces])
    if saved:
        result.save(saved)
    if picture:
        from nml_bridge.views.plots import plot_sweep

        plot_sweep(result, model.name, picture)
    return result
