"""Pictures of models, traces and sweeps."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.tables import heading
from nml_bridge.simulate.trace import Array, Trace
from nml_bridge.views.cells import CellPanels
from nml_bridge.views.figures import (
    MOST_LABELS,
    ROW_HEIGHT,
    colours,
    first,
    legend,
    panels,
    picture,
    span,
    thinned,
)
from nml_bridge.views.gates import VOLTAGES, ChannelView
from nml_bridge.views.profiles import PANELS, draw_profile, profiles
from nml_bridge.views.summary import held_text, temperature_text

if TYPE_CHECKING:
    from nml_bridge.simulate.sweep import SweepResult

_MOST_PROFILES = 3
_WIDEST_LINEAR_RATIO = 25
_NO_UNIT = {True: "dimensionless", False: "no unit given"}
_RATE = "mean rate over the run (Hz)"


def plot_model(
    model: FlatModel, channels: Sequence[ChannelView], path: Path, colour: str | None = None
) -> None:
    """Its morphology coloured by each density, and its gates; or only the morphology, by one parameter."""
    gated, remark = first([channel for channel in channels if channel.gates and not colour], "channels")
    cells = CellPanels(model, colour) if any(map(model.layout.is_spatial, model.sets)) else None
    if colour and not cells:
        raise BridgeError("the model has no morphology to colour")
    if not gated and not cells:
        raise BridgeError("there are no Hodgkin-Huxley gates to plot in this model", hint="try run --plot")
    heights = [cells.height] if cells else []
    heights += [ROW_HEIGHT * len(gated)] if gated else []
    title = model.name + temperature_text(model) + (cells.remark if cells else "") + remark
    with picture(path, title, sum(heights)) as figure:
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        if cells:
            cells.draw(parts[0])
        if gated:
            _draw_gates(parts[-1].subplots(len(gated), 2, squeeze=False, sharex=True), model, gated)


def _draw_gates(grid: Any, model: FlatModel, gated: Sequence[ChannelView]) -> None:
    for channel, (left, right) in zip(gated, grid, strict=True):
        labels = []
        for gate in channel.gates:
            left.plot(VOLTAGES, gate.steady_state)
            instant = gate.time_constant is None
            right.plot(VOLTAGES, np.nan * VOLTAGES if instant else gate.time_constant)
            labels.append(gate.name + " (instantaneous)" * instant + f"\n{held_text(model, gate)}".rstrip())
        left.set_title(channel.name, loc="left", fontweight="bold")
        left.set_ylabel("steady state")
        left.set_ylim(min(-0.03, left.dataLim.y0), max(1.03, left.dataLim.y1))
        right.set_ylabel("time constant (ms)")
        peaks = [gate.time_constant.max() for gate in channel.gates if gate.time_constant is not None]
        if peaks and 0 < _WIDEST_LINEAR_RATIO * min(peaks) < max(peaks):
            right.set_yscale("log")
            right.yaxis.set_major_formatter("{x:g}")
            right.yaxis.set_minor_formatter("")
        else:
            right.set_ylim(bottom=0)
        legend(right, labels)
    for axes in grid[-1]:
        axes.set_xlabel("membrane potential (mV)")


def plot_trace(trace: Trace, model: FlatModel, path: Path) -> None:
    """Against distance, what was recorded along a cable; then a panel for each unit, and one for events."""
    every_profile = profiles(model, trace)
    along = every_profile[:_MOST_PROFILES]
    drawn = {name for profile in every_profile for name in profile.columns.values()}
    groups: dict[tuple[str, bool], list[str]] = {}
    for name, column in trace.columns.items():
        unit = trace.units.get(name, "")
        # Without units to go by, gates would lie flat in the voltage's panel.
        is_fraction = not unit and bool(((column >= -1e-9) & (column <= 1 + 1e-9)).all())
        if name not in drawn:
            groups.setdefault((unit, is_fraction), []).append(name)
    by_unit, remark = first(sorted(groups.items(), key=lambda group: group[0][0] != "mV"), "units")
    remark += f" (the first {len(along)} of {len(every_profile)} profiles)" * (
        len(along) < len(every_profile)
    )
    rows = PANELS * len(along) + len(by_unit) + bool(trace.events)
    with panels(path, model.name + remark, rows, sharex=not along) as grid:
        for number, profile in enumerate(along):
            draw_profile(grid[PANELS * number : PANELS * (number + 1), 0], profile, trace)
        in_time = grid[PANELS * len(along) :, 0]
        for ((unit, is_fraction), names), axes in zip(by_unit, in_time, strict=False):
            for name in names:
                axes.plot(*thinned(trace.time, trace.columns[name]))
            axes.set_ylabel(heading(names[0], unit) if len(names) == 1 else unit or _NO_UNIT[is_fraction])
            if len(names) > 1:
                legend(axes, names)
        if trace.events:
            axes, events = in_time[-1], list(trace.events)
            axes.eventplot(list(trace.events.values()), linelengths=0.8, lineoffsets=range(len(events)))
            every = 1 + len(events) // MOST_LABELS
            axes.set_yticks(range(0, len(events), every), events[::every])
        for axes in in_time if along else in_time[-1:]:
            axes.set_xlabel("time (ms)")
            span(axes, trace.time[-1])


def plot_sweep(result: SweepResult, title: str, path: Path) -> None:
    """Rates against what was varied, the spike times, and some of the recorded traces."""
    varied = {
        heading(name, result.units.get(name, "")): values
        for name, values in result.table.items()
        if np.ptp(values) > 0
    }
    label, position = (
        next(iter(varied.items()))
        if len(varied) == 1
        else ("run", np.arange(1, len(result) + 1, dtype=np.float64))
    )
    names, remark = first(list(result.traces[0].columns) if result.traces else [], "recorded names")
    with panels(path, title + remark, 2 + len(names)) as grid:
        rates, raster, *trace_panels = grid[:, 0]
        if len(varied) == 2:
            _rates_over_two(rates, varied, result.rates)
        else:
            _rate_curve(rates, label, position, result.rates)
        raster.plot(
            np.concatenate(result.spike_times),
            position.repeat(result.spike_counts),
            "|",
            markersize=float(np.clip(150 / len(result), 1, 10)),
            rasterized=True,
        )
        raster.update_datalim([(0, position.min()), (0, position.max())])
        raster.set(xlabel=f"spike times of {result.spike_source} (ms)", ylabel=label)
        if len(varied) != 1:
            raster.yaxis.set_major_locator(MaxNLocator(integer=True))
        span(raster, result.duration)

        shown = np.unique(np.linspace(0, len(result) - 1, 5).round().astype(int))
        for name, axes in zip(names, trace_panels, strict=True):
            for run, colour in zip(shown, colours(len(shown)), strict=True):
                axes.plot(*thinned(result.traces[run].time, result.traces[run][name]), color=colour)
            axes.set(xlabel="time (ms)", ylabel=heading(name, result.traces[0].units.get(name, "")))
            span(axes, result.duration)
            legend(axes, [f"{label} = {position[run]:.4g}" for run in shown])


def _rate_curve(axes: Axes, label: str, position: Array, rates: Array, colour: Any = None) -> None:
    order = position.argsort()
    axes.plot(position[order], rates[order], ".-" if len(rates) <= 200 else "-", color=colour)
    axes.set(xlabel=label, ylabel=_RATE)


def _rates_over_two(axes: Axes, varied: dict[str, Array], rates: Array) -> None:
    """A curve for each of a few values of one parameter, or else a map."""
    (x_label, x), (y_label, y) = sorted(varied.items(), key=lambda item: -len(np.unique(item[1])))
    xs, ys = np.unique(x), np.unique(y)
    if len(ys) <= MOST_LABELS and len(rates) >= 2 * len(ys):
        for level, colour in zip(ys, colours(len(ys)), strict=True):
            _rate_curve(axes, x_label, x[y == level], rates[y == level], colour)
        legend(axes, [f"{y_label} = {level:.4g}" for level in ys])
        return
    drawn: Any
    if len(xs) * len(ys) == len(rates):
        image = np.full((len(ys), len(xs)), np.nan)
        image[ys.searchsorted(y), xs.searchsorted(x)] = rates
        drawn = axes.pcolormesh(xs, ys, image, shading="nearest", rasterized=True)
    else:
        drawn = axes.scatter(x, y, c=rates, s=14)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.figure.colorbar(drawn, ax=axes, label=_RATE)
