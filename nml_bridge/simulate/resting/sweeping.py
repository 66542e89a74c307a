"""A sweep in which each run starts from its own resting state.

Runs that differ only in their stimuli share one, and are made together.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.biophysics.stimuli import remove_stimuli
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.sets import variable_of
from nml_bridge.simulate.batches import Progress
from nml_bridge.simulate.resting.rest import at_rest
from nml_bridge.simulate.sweep import SweepResult, run_sweep


def sweep_from_rest(
    model: FlatModel,
    table: Mapping[str, Any],
    *,
    notify: Callable[[list[str]], None],
    progress: Progress | None = None,
    **settings: Any,
) -> SweepResult:
    """Do as `run_sweep` does, with its `settings`. `notify` is given the notices on the resting states."""
    columns = {name: np.asarray(values, dtype=float) for name, values in table.items()}
    if states := [name for name in columns if variable_of(name) in model.states]:
        raise BridgeError(f"'{states[0]}' cannot both start at rest and have its initial value varied")
    if len({len(values) for values in columns.values()}) != 1:
        raise BridgeError("a sweep needs at least one value for each name, and as many for all")
    read_at_rest = _names_read_at_rest(model)
    deciding = [name for name in columns if variable_of(name) in read_at_rest]
    runs_by_values: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for run in range(len(next(iter(columns.values())))):
        runs_by_values[tuple(float(columns[name][run]) for name in deciding)].append(run)

    parts: list[SweepResult] = []
    notices: list[str] = []

    def report(fraction: float) -> None:
        if progress:
            progress((len(parts) + fraction) / len(runs_by_values))

    for values, runs in runs_by_values.items():
        rested = _rest_with(model, dict(zip(deciding, values, strict=True)))
        notices += rested.notices[len(model.notices) :]
        own_columns = {name: column[runs] for name, column in columns.items()}
        parts.append(run_sweep(rested, own_columns, progress=report, **settings))
    notify(notices)
    in_table_order = np.argsort([run for runs in runs_by_values.values() for run in runs]).tolist()
    spike_times = [times for part in parts for times in part.spike_times]
    traces = [trace for part in parts for trace in part.traces]
    return replace(
        parts[0],
        table=columns,
        spike_times=[spike_times[n] for n in in_table_order],
        traces=[traces[n] for n in in_table_order] if traces else [],
    )


def _names_read_at_rest(model: FlatModel) -> set[str]:
    quiet = remove_stimuli(model, membrane_potentials(model))[0]
    exprs = [
        e for name, item in quiet.equations.items() if name not in quiet.derived for e in item.expressions()
    ]
    derived = dependency_order(quiet.definitions, names(*exprs))
    return set(names(*exprs, *(quiet.definitions[name] for name in derived)))


def _rest_with(model: FlatModel, values: Mapping[str, float]) -> FlatModel:
    try:
        return at_rest(model.set(values))
    except BridgeError as error:
        given = ", ".join(f"{name}={value:g}" for name, value in values.items())
        raise error.located(None, f"with {given}: " if given else "") from None
