"""The picture of a voltage clamp: the family and its protocol, and beside them the curves."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nml_bridge.experiments.family import ClampFamily
from nml_bridge.experiments.readouts import ELECTRODE, OPEN_FRACTION, TOTAL
from nml_bridge.simulate.tables import heading
from nml_bridge.views.figures import MOST_LABELS, ROW_HEIGHT, add_legend, colours, picture, thin_out
from nml_bridge.views.summary import temperature_text

_MOST_TRACES = 40


def plot_clamp(result: ClampFamily, path: Path | None) -> Figure:
    main, *others = result.measured
    currents = [name for name in others if name != ELECTRODE and not name.startswith(OPEN_FRACTION)]
    with picture(path, result.model.name + temperature_text(result.model), 2.2 * ROW_HEIGHT) as figure:
        grid = figure.add_gridspec(2, 2, width_ratios=(4, 3))
        _draw_family(figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[1, 0]), result)
        curves = figure.add_subplot(grid[0, 1] if currents else grid[:, 1])
        curves.plot(result.v, result.peak[main], "o-", result.v, result.steady[main], "s--", markersize=4)
        _label_curves(curves, result, main, ["peak", "steady"])
        if result.varies_prepulse:
            title = "inactivation"
        else:
            title = "activation" if main == OPEN_FRACTION else "I-V curve"
        curves.set_title(title, loc="left")
        if currents:
            _draw_each_current(figure.add_subplot(grid[1, 1]), result, currents)
    return figure


def _draw_family(above: Axes, below: Axes, result: ClampFamily) -> None:
    """Draw the response to the step, with a little before it, and below that the whole protocol."""
    time, main, place = result.traces[0].time, result.measured[0], next(iter(result.units))
    start, shades = int(time.searchsorted(-0.1 * time[-1])), colours(len(result))
    named = _choose_runs(len(result), MOST_LABELS)
    for run in dict.fromkeys([*named, *_choose_runs(len(result), _MOST_TRACES)]):
        above.plot(*thin_out(time[start:], result.traces[run][main][start:]), color=shades[run])
        below.plot(*thin_out(time, result.traces[run][place]), color=shades[run])
    above.set(xlabel="time from the step (ms)", ylabel=_label(result, main), xlim=(time[start], time[-1]))
    below.set(xlabel="time from the step (ms)", ylabel=f"{place} (mV)", xlim=(time[0], time[-1]))
    add_legend(above, [f"{result.v[run]:.4g} mV" for run in named])


def _choose_runs(count: int, most: int) -> range:
    """Choose at most `most` of `count` runs, evenly spaced."""
    return range(0, count, -(-count // most))


def _draw_each_current(axes: Axes, result: ClampFamily, names: list[str]) -> None:
    """Draw the I-V curve of each current, or of the largest if there are more than a legend holds."""
    shown = sorted(names, key=lambda name: -np.abs(result.peak[name]).max())[:MOST_LABELS]
    shown = [name for name in names if name in shown]
    lines = [axes.plot(result.v, result.peak[name], "o-", markersize=3)[0] for name in shown]
    for name, line in zip(shown, lines, strict=True):
        axes.plot(result.v, result.steady[name], "--", color=line.get_color())
    _label_curves(axes, result, shown[0], shown + [name for name in names if name not in shown])
    axes.set_ylabel(heading("outward current", result.units[shown[0]]))
    axes.set_title("peak, and steady (dashed)", loc="left")


def _label_curves(axes: Axes, result: ClampFamily, name: str, labels: list[str]) -> None:
    add_legend(axes, labels)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel=f"{'prepulse' if result.varies_prepulse else 'step'} (mV)", ylabel=_label(result, name))


def _label(result: ClampFamily, name: str) -> str:
    return heading("total outward current" if name == TOTAL else name, result.units[name])
