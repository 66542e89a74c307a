"""Pictures of gates, traces and sweeps. They need no screen, and leave pyplot's state alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nml_bridge.errors import BridgeError
from nml_bridge.files import atomic_file
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.tables import heading
from nml_bridge.simulate.trace import Array, Trace
from nml_bridge.views.gates import VOLTAGES, ChannelView
from nml_bridge.views.summary import held_text, temperature_text
from nml_bridge.views.tables import one_line

if TYPE_CHECKING:
    from nml_bridge.simulate.sweep import SweepResult

_STYLE: Any = {
    "text.parse_math": False,  # names are text, whatever signs they hold
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "lines.linewidth": 1.2,
}
_MOST_PANELS = 12
_MOST_LABELS = 10
_MOST_POINTS = 20_000
_WIDEST_LINEAR_RATIO = 25
_RATE = "mean rate over the run (Hz)"


@contextmanager
def _panels(path: Path, title: str, rows: int, columns: int = 1, **layout: Any) -> Iterator[Any]:
    """A grid of axes, saved when the block ends."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(10, 1.6 + 2.2 * rows), layout="constrained")
        figure.suptitle(one_line(title)[:110])
        yield figure.subplots(rows, columns, squeeze=False, **layout)
        with atomic_file(path) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


def _legend(axes: Axes, labels: Sequence[str]) -> None:
    shown = list(labels[:_MOST_LABELS])
    title = f"{len(shown)} of {len(labels)}" if len(shown) < len(labels) else None
    axes.legend(axes.lines[: len(shown)], shown, loc="upper left", bbox_to_anchor=(1, 1), title=title)


def _first(items: Sequence[Any], what: str) -> tuple[Sequence[Any], str]:
    """As many as fit in one picture, and what the title must then say."""
    cut = len(items) > _MOST_PANELS
    return items[:_MOST_PANELS], f" (the first {_MOST_PANELS} of {len(items)} {what})" * cut


def plot_gates(model: FlatModel, channels: Sequence[ChannelView], path: Path) -> None:
    gated, remark = _first([channel for channel in channels if channel.gates], "channels")
    if not gated:
        raise BridgeError("there are no Hodgkin-Huxley gates to plot in this model", hint="try run --plot")
    with _panels(path, model.name + temperature_text(model) + remark, len(gated), 2, sharex=True) as grid:
        for channel, (left, right) in zip(gated, grid, strict=True):
            labels = []
            for gate in channel.gates:
                left.plot(VOLTAGES, gate.steady_state)
                instant = gate.time_constant is None
                right.plot(VOLTAGES, np.nan * VOLTAGES if instant else gate.time_constant)
                labels.append(
                    gate.name + " (instantaneous)" * instant + f"\n{held_text(model, gate)}".rstrip()
                )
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
            _legend(right, labels)
        for axes in grid[-1]:
            axes.set_xlabel("membrane potential (mV)")


def plot_trace(trace: Trace, title: str, path: Path) -> None:
    """One panel for each unit, voltage first, and one for events."""
    groups: dict[tuple[str, bool], list[str]] = {}
    for name, column in trace.columns.items():
        unit = trace.units.get(name, "")
        # Without units to go by, gates would lie flat in the voltage's panel.
        is_fraction = not unit and bool(((column >= -1e-9) & (column <= 1 + 1e-9)).all())
        groups.setdefault((unit, is_fraction), []).append(name)
    panels, remark = _first(sorted(groups.items(), key=lambda group: group[0][0] != "mV"), "units")
    with _panels(path, title + remark, len(panels) + bool(trace.events), sharex=True) as grid:
        for ((unit, _), names), axes in zip(panels, grid[:, 0], strict=False):
            for name in names:
                axes.plot(*_thinned(trace.time, trace[name]))
            axes.set_ylabel(heading(names[0], unit) if len(names) == 1 else unit)
            if len(names) > 1:
                _legend(axes, names)
        if trace.events:
            axes, events = grid[-1, 0], list(trace.events)
            axes.eventplot(list(trace.events.values()), linelengths=0.8, lineoffsets=range(len(events)))
            every = 1 + len(events) // _MOST_LABELS
            axes.set_yticks(range(0, len(events), every), events[::every])
        grid[-1, 0].set_xlabel("time (ms)")
        _span(grid[-1, 0], trace.time[-1])


def _span(axes: Axes, end: float) -> None:
    axes.set_xlim(0, end or None)


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """Fewer points with the same outline: each stretch keeps its extremes, so no spike is lost."""
    if len(time) <= _MOST_POINTS:
        return time, values
    starts = np.arange(0, len(time), 2 * len(time) // _MOST_POINTS)
    extremes = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    return time[starts].repeat(2), extremes.ravel()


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
    names, remark = _first(list(result.traces[0].columns) if result.traces else [], "recorded names")
    with _panels(path, title + remark, 2 + len(names)) as grid:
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
        _span(raster, result.duration)

        shown = np.unique(np.linspace(0, len(result) - 1, 5).round().astype(int))
        for name, axes in zip(names, trace_panels, strict=True):
            for run, colour in zip(shown, _colours(len(shown)), strict=True):
                axes.plot(*_thinned(result.traces[run].time, result.traces[run][name]), color=colour)
            axes.set(xlabel="time (ms)", ylabel=heading(name, result.traces[0].units.get(name, "")))
            _span(axes, result.duration)
            _legend(axes, [f"{label} = {position[run]:.4g}" for run in shown])


def _colours(count: int) -> Any:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count))


def _rate_curve(axes: Axes, label: str, position: Array, rates: Array, colour: Any = None) -> None:
    order = position.argsort()
    axes.plot(position[order], rates[order], ".-" if len(rates) <= 200 else "-", color=colour)
    axes.set(xlabel=label, ylabel=_RATE)


def _rates_over_two(axes: Axes, varied: dict[str, Array], rates: Array) -> None:
    """A curve for each of a few values of one parameter, or else a map."""
    (x_label, x), (y_label, y) = sorted(varied.items(), key=lambda item: -len(np.unique(item[1])))
    xs, ys = np.unique(x), np.unique(y)
    if len(ys) <= _MOST_LABELS and len(rates) >= 2 * len(ys):
        for level, colour in zip(ys, _colours(len(ys)), strict=True):
            _rate_curve(axes, x_label, x[y == level], rates[y == level], colour)
        _legend(axes, [f"{y_label} = {level:.4g}" for level in ys])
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
