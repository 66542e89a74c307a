"""Pictures of a variable that was recorded in many compartments, against distance and time."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from nml_bridge.model.flat import FlatModel
from nml_bridge.morphology import Cable
from nml_bridge.simulate.tables import heading
from nml_bridge.simulate.trace import Array, Trace
from nml_bridge.views.figures import add_legend, colours, set_time_range, thin_out

PANELS = 3
_FEWEST_COMPARTMENTS, _CURVES, _MOST_TIMES = 6, 5, 2000
_DISTANCE = "distance (um)"


@dataclass(frozen=True)
class Profile:
    """One variable along one cell. `columns` names the trace's column for each recorded compartment."""

    variable: str
    title: str
    cable: Cable
    columns: dict[int, str]


def profiles(model: FlatModel, trace: Trace) -> list[Profile]:
    """Make a profile for each variable and cell that has too many recorded compartments for a legend."""
    found: dict[tuple[str, int], dict[int, str]] = defaultdict(dict)
    for name in trace.columns if model.morphologies else ():
        (variable, at, place), over = name.partition("@"), model.set_of(name)
        if at and over and model.layout.is_spatial(over):
            cell, segment, fraction = model.layout.place(over, place)
            found[variable, cell].setdefault(model.layout.cable(over).locate(segment, fraction), name)
    return [
        Profile(
            variable,
            f" of cell {cell}" if model.layout.cells(over) > 1 else "",
            model.layout.cable(over),
            columns,
        )
        for (variable, cell), columns in found.items()
        if len(columns) >= _FEWEST_COMPARTMENTS and (over := model.set_of(variable))
    ]


def draw_profile(axes: Any, profile: Profile, trace: Trace) -> None:
    """Draw three panels: a few traces, a map over time and distance, and the extremes.

    Branches share distances, so the first two follow one path. The last has every compartment.
    """
    (curves, image, extremes), cable, columns = axes, profile.cable, profile.columns
    parents = _recorded_parents(cable, columns)
    path = [max(columns, key=cable.distances.__getitem__)]
    while path[0] in parents:
        path.insert(0, parents[path[0]])
    label = heading(profile.variable, trace.units.get(columns[path[0]], ""))
    distances = np.array([cable.distances[index] for index in path])

    targets = np.linspace(distances[0], distances[-1], _CURVES)
    shown = np.unique(abs(distances[:, None] - targets).argmin(axis=0))
    for position, colour in zip(shown, colours(len(shown)), strict=True):
        curves.plot(*thin_out(trace.time, trace.columns[columns[path[position]]]), color=colour)
    add_legend(curves, [f"{distances[position]:.0f} um" for position in shown])
    title = f"{profile.variable}{profile.title}, on the way to {cable.sections[path[-1]][0]}"
    curves.set_title(title, loc="left", fontweight="bold", fontsize="medium")
    curves.set(ylabel=label, xlabel="time (ms)")

    starts = np.arange(0, len(trace.time), 1 + len(trace.time) // _MOST_TIMES)
    values = np.array([np.maximum.reduceat(trace.columns[columns[index]], starts) for index in path])
    edges = [distances[0] - cable.lengths[path[0]] / 2, *(distances[:-1] + distances[1:]) / 2]
    edges.append(distances[-1] + cable.lengths[path[-1]] / 2)
    mesh = image.pcolormesh(
        [*trace.time[starts], trace.time[-1]], edges, values, cmap="magma", rasterized=True
    )
    image.figure.colorbar(mesh, cax=image.inset_axes((1.015, 0, 0.02, 1)), label=label)
    image.set(ylabel=_DISTANCE, xlabel="time (ms)")
    set_time_range(curves, trace.time[-1])
    set_time_range(image, trace.time[-1])

    for extreme, colour in ((np.max, "C3"), (np.min, "C0")):
        points: dict[int, Array] = {
            index: np.array([cable.distances[index], extreme(trace.columns[column])])
            for index, column in columns.items()
        }
        extremes.plot(*np.array(list(points.values())).T, ".", markersize=3, color=colour)
        links = [(points[child], points[parent]) for child, parent in parents.items()]
        extremes.add_collection(LineCollection(links, colors=colour, linewidths=0.7))
    add_legend(extremes, ["highest", "lowest"])
    extremes.set(xlabel=f"{_DISTANCE}, in every branch", ylabel=label)


def _recorded_parents(cable: Cable, columns: dict[int, str]) -> dict[int, int]:
    """Map each recorded compartment to the nearest recorded one on the way to the root."""
    nearest: dict[int, int | None] = {0: None}
    for parent, child, _ in cable.links([1.0] * cable.size):
        nearest[child] = parent if parent in columns else nearest[parent]
    return {index: found for index in columns if (found := nearest[index]) is not None}
