"""Pictures of models and traces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.tables import heading
from nml_bridge.simulate.trace import Trace
from nml_bridge.views import rasters
from nml_bridge.views.cells import CellPanels
from nml_bridge.views.figures import (
    MOST_LABELS,
    ROW_HEIGHT,
    add_legend,
    first_that_fit,
    panels,
    picture,
    set_time_range,
    thin_out,
)
from nml_bridge.views.gates import VOLTAGES, ChannelView
from nml_bridge.views.profiles import PANELS, draw_profile, profiles
from nml_bridge.views.summary import held_text, temperature_text

_MOST_PROFILES = 3
_WIDEST_LINEAR_RATIO = 25
_NO_UNIT = {True: "dimensionless", False: "no unit given"}


def plot_model(
    model: FlatModel, channels: Sequence[ChannelView], path: Path, colour: str | None = None
) -> None:
    """Draw the morphology coloured by each density, and the gates; or with `colour`, only the morphology."""
    gated, remark = first_that_fit(
        [channel for channel in channels if channel.gates and not colour], "channels"
    )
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
            if gate.time_constant is None:
                right.plot(VOLTAGES, np.nan * VOLTAGES)  # keeps its colour and its place in the legend
                name = f"{gate.name} (instantaneous)"
            else:
                right.plot(VOLTAGES, gate.time_constant)
                name = gate.name
            labels.append(name + f"\n{held_text(model, gate)}".rstrip())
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
        add_legend(right, labels)
    for axes in grid[-1]:
        axes.set_xlabel("membrane potential (mV)")


def plot_trace(
    trace: Trace, model: FlatModel, path: Path | None, own_names: Mapping[str, str] | None = None
) -> Figure:
    """Draw what was recorded along a cable against distance, then a panel for each unit, and the events.

    `own_names` gives the model's name for each event that the trace has under another.
    """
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
    by_unit, remark = first_that_fit(sorted(groups.items(), key=lambda group: group[0][0] != "mV"), "units")
    if len(along) < len(every_profile):
        remark += f" (the first {len(along)} of {len(every_profile)} profiles)"
    trains = rasters.trains_of(
        model, {(own_names or {}).get(name, name): times for name, times in trace.events.items()}
    )
    rows = PANELS * len(along) + len(by_unit)
    if trace.events:
        rows += rasters.PANELS if trains else 1
    end = trace.time[-1] if len(trace.time) else model.settings.duration
    if not rows:
        raise BridgeError("nothing was recorded that could be plotted")
    with panels(path, model.name + remark, rows, sharex=not along) as grid:
        for number, profile in enumerate(along):
            draw_profile(grid[PANELS * number : PANELS * (number + 1), 0], profile, trace)
        in_time = grid[PANELS * len(along) :, 0]
        for ((unit, is_fraction), names), axes in zip(by_unit, in_time, strict=False):
            for name in names:
                axes.plot(*thin_out(trace.time, trace.columns[name]))
            axes.set_ylabel(heading(names[0], unit) if len(names) == 1 else unit or _NO_UNIT[is_fraction])
            if len(names) > 1:
                add_legend(axes, names)
        if trains:
            rasters.draw_raster(in_time[-rasters.PANELS :], model, trains, end)
        elif trace.events:
            axes, events = in_time[-1], list(trace.events)
            axes.eventplot(list(trace.events.values()), linelengths=0.8, lineoffsets=range(len(events)))
            every = 1 + len(events) // MOST_LABELS
            axes.set_yticks(range(0, len(events), every), events[::every])
        for axes in in_time if along else in_time[-1:]:
            axes.set_xlabel("time (ms)")
            set_time_range(axes, end)
    figure: Figure = grid[0, 0].figure
    return figure
