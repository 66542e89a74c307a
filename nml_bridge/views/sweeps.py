"""Pictures of sweeps."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.simulate.tables import heading
from nml_bridge.simulate.trace import Array
from nml_bridge.views.figures import (
    MOST_LABELS,
    add_legend,
    colours,
    first_that_fit,
    panels,
    set_time_range,
    thin_out,
)

if TYPE_CHECKING:
    from nml_bridge.simulate.sweep import SweepResult

_RATE, _RUN = "mean rate over the run (Hz)", "run"


def can_spike(model: FlatModel, source: str) -> bool:
    """Whether it is an event or a membrane potential, as against a gate or a concentration."""
    name = variable_of(source)
    return name in model.events or name in membrane_potentials(model)


def plot_sweep(result: SweepResult, model: FlatModel, counted: str, path: Path | None) -> Figure:
    """Draw the rates against what was varied, the spike times, and some of the recorded traces.

    Where nothing can spike, as in a channel, each trace's last value takes the place of the rates. `counted`
    is the model's own name for what spiked.
    """
    varied = {
        heading(name, result.units.get(name, "")): values
        for name, values in result.table.items()
        if np.ptp(values) > 0
    }
    label, position = (
        next(iter(varied.items()))
        if len(varied) == 1
        else (_RUN, np.arange(1, len(result) + 1, dtype=np.float64))
    )
    names, remark = first_that_fit(list(result.traces[0].columns) if result.traces else [], "recorded names")
    has_spikes = not names or bool(result.spike_counts.any()) or can_spike(model, counted)
    with panels(path, model.name + remark, len(names) + (2 if has_spikes else len(names))) as grid:
        summaries, trace_panels = np.split(grid[:, 0], [len(grid) - len(names)])
        curves = {_RATE: result.rates}
        if has_spikes:
            _draw_raster(summaries[1], result, label, position)
        else:
            curves = {
                f"last {heading(name, result.traces[0].units.get(name, ''))}": np.array(
                    [trace[name][-1] for trace in result.traces]
                )
                for name in names
            }
        for axes, (title, values) in zip(summaries, curves.items(), strict=False):
            if len(varied) == 2:
                _draw_over_two(axes, varied, title, values)
            else:
                _draw_curve(axes, label, position, title, values)

        shown = np.unique(np.linspace(0, len(result) - 1, 5).round().astype(int))
        for name, axes in zip(names, trace_panels, strict=True):
            for run, colour in zip(shown, colours(len(shown)), strict=True):
                axes.plot(*thin_out(result.traces[run].time, result.traces[run][name]), color=colour)
            axes.set(xlabel="time (ms)", ylabel=heading(name, result.traces[0].units.get(name, "")))
            set_time_range(axes, result.duration)
            add_legend(axes, [f"{label} = {position[run]:.4g}" for run in shown])
    figure: Figure = grid[0, 0].figure
    return figure


def _draw_raster(axes: Axes, result: SweepResult, label: str, position: Array) -> None:
    axes.plot(
        np.concatenate(result.spike_times),
        position.repeat(result.spike_counts),
        "|",
        markersize=float(np.clip(150 / len(result), 1, 10)),
        rasterized=True,
    )
    axes.update_datalim([(0, position.min()), (0, position.max())])
    axes.set(xlabel=f"spike times of {result.spike_source} (ms)", ylabel=label)
    if label == _RUN:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    set_time_range(axes, result.duration)


def _draw_curve(
    axes: Axes, label: str, position: Array, title: str, values: Array, colour: Any = None
) -> None:
    order = position.argsort()
    axes.plot(position[order], values[order], ".-" if len(values) <= 200 else "-", color=colour)
    axes.set(xlabel=label, ylabel=title)


def _draw_over_two(axes: Axes, varied: dict[str, Array], title: str, values: Array) -> None:
    """Draw values over two parameters: a curve for each of a few values of one, or else a map."""
    (x_label, x), (y_label, y) = sorted(varied.items(), key=lambda item: -len(np.unique(item[1])))
    xs, ys = np.unique(x), np.unique(y)
    if len(ys) <= MOST_LABELS and len(values) >= 2 * len(ys):
        for level, colour in zip(ys, colours(len(ys)), strict=True):
            _draw_curve(axes, x_label, x[y == level], title, values[y == level], colour)
        add_legend(axes, [f"{y_label} = {level:.4g}" for level in ys])
        return
    drawn: Any
    if len(xs) * len(ys) == len(values):
        image = np.full((len(ys), len(xs)), np.nan)
        image[ys.searchsorted(y), xs.searchsorted(x)] = values
        drawn = axes.pcolormesh(xs, ys, image, shading="nearest", rasterized=True)
    else:
        drawn = axes.scatter(x, y, c=values, s=14)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.figure.colorbar(drawn, ax=axes, label=title)
