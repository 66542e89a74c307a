"""The spikes of many members: a raster, and each population's rate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from nml_bridge.errors import listed
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Population
from nml_bridge.simulate.trace import Array
from nml_bridge.views.figures import add_legend, set_time_range

PANELS = 2
_FEWEST_MEMBERS, _FEWEST_BINS, _MOST_BINS, _SPIKES_A_BIN = 2, 10, 200, 25

# For each event over a set, the times of each member that was recorded.
Trains = dict[str, dict[int, Array]]


def trains_of(model: FlatModel, events: Mapping[str, Array]) -> Trains:
    """Group spike times by event and member. The result is empty unless an event has several members."""
    found: Trains = defaultdict(dict)
    for name, times in events.items():
        event, _, place = name.partition("@")
        found[event][model.layout.member(model.set_of(event) or "", place).number if place else 0] = times
    return dict(found) if max(map(len, found.values()), default=0) >= _FEWEST_MEMBERS else {}


def draw_raster(axes: Any, model: FlatModel, trains: Trains, duration: float) -> None:
    """Draw the spikes in the first of two panels, and the mean rates in the second."""
    (raster, rates), rows, first = axes, sum(1 + max(members) for members in trains.values()), 0
    spikes = sum(len(times) for members in trains.values() for times in members.values())
    edges = np.linspace(
        0, duration, 1 + int(np.clip(spikes / _SPIKES_A_BIN / len(trains), _FEWEST_BINS, _MOST_BINS))
    )
    labels = []
    for number, (name, members) in enumerate(trains.items()):
        times, colour = np.concatenate(list(members.values())), f"C{number % 10}"
        cells = first + np.repeat(list(members), list(map(len, members.values())))
        size = float(np.clip(110 / rows, 0.6, 10))
        raster.plot(
            times, cells, "|", markersize=size, markeredgewidth=min(1, size), color=colour, rasterized=True
        )
        counts = np.histogram(times, edges)[0] * 1000 / (edges[1] * len(members))
        rates.plot(edges, [*counts, counts[-1]], drawstyle="steps-post", color=colour)
        mean = len(times) * 1000 / (duration * len(members))
        labels.append(f"{name}: {len(members):,} at {mean:.3g} Hz")
        first += 1 + max(members)
    overs = [model.set_of(name) or "" for name in trains]
    are_cells = all(isinstance(model.sets.get(over), Population | None) for over in overs)
    raster.set(ylim=(-0.5, rows - 0.5), ylabel="cell" if are_cells else f"member of {listed(overs, 1)}")
    raster.yaxis.set_major_locator(MaxNLocator(integer=True))
    rates.set(ylabel=f"rate (Hz), in {edges[1]:.3g} ms bins", ylim=(0, None))
    add_legend(rates, labels)
    for panel in axes:
        set_time_range(panel, duration)
