"""Pictures of morphologies, coloured by a parameter."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Compartments
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import measure
from nml_bridge.morphology import Cable
from nml_bridge.views.figures import WIDTH, first_that_fit
from nml_bridge.views.set_tables import densities, on_first_cell, spatial_set_of

_ABSENT = "0.82"
_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0, 0.85, 256)))  # thin lines vanish in yellow
# In inches: the tallest panel, and the room around one for its labels and colour bar.
_TALLEST, _ABOVE, _BELOW, _BESIDE = 6.0, 0.5, 0.55, 1.6


class _Drawing:
    """A cable's frusta, seen along the axis in which it extends least."""

    def __init__(self, cable: Cable) -> None:
        pieces = [(n, *a, *b) for n, trace in enumerate(cable.traces()) for a, b in pairwise(trace)]
        table = np.array(sorted(pieces, key=lambda piece: piece[4] + piece[8]))  # the thickest on top
        points = table[:, 1:].reshape(-1, 2, 4)
        self.compartments, self.diameters = table[:, 0].astype(int), points[:, :, 3].mean(axis=1)
        self.thinnest = 1.8 if len(pieces) < 500 else 1.0  # points
        flattest = 2 - int(np.ptp(points[:, :, 2::-1], axis=(0, 1)).argmin())
        self.axes = [axis for axis in range(3) if axis != flattest]
        self.lines = points[:, :, self.axes]
        self.lines[(self.lines[:, 0] == self.lines[:, 1]).all(axis=1), 1] += 0.01  # or it would not be drawn
        low, high = self.lines.min(axis=(0, 1)), self.lines.max(axis=(0, 1))
        self.centre = (low + high) / 2
        self.extent = np.maximum(1.08 * (high - low) + self.diameters.max(), 0.3 * (high - low).max())

    def draw(self, axes: Axes, values: Any, width: float) -> None:
        """Draw the cable with a value for each compartment, to scale in a panel `width` inches wide."""
        shown, scale = values[self.compartments], min(width / self.extent[0], _TALLEST / self.extent[1])
        widths, inside = np.maximum(72 * scale * self.diameters, self.thinnest), ~np.isnan(shown)
        if inside.sum() * 50 < len(shown):  # such as a soma, which would be lost in its tree
            widths[inside] = np.maximum(widths[inside], 3.5)
        low, high = min(0, np.nanmin(values)), np.nanmax(values)
        style: Any = {"capstyle": "round", "rasterized": len(shown) > 5000}
        coloured = LineCollection(
            list(self.lines[inside]),
            linewidths=widths[inside],
            array=shown[inside],
            cmap=_COLOURS,
            norm=Normalize(low if high > 0 else np.nanmin(values), high if high > low else low + 1),
            **style,
        )
        axes.add_collection(
            LineCollection(list(self.lines[~inside]), linewidths=widths[~inside], colors=_ABSENT, **style)
        )
        axes.add_collection(coloured)
        limits = zip(self.centre - self.extent / 2, self.centre + self.extent / 2, strict=True)
        for name, axis, pair in zip("xy", self.axes, limits, strict=True):
            axes.set(**{f"{name}lim": pair, f"{name}label": f"{'xyz'[axis]} (um)"})
        axes.set_aspect("equal")
        axes.xaxis.set_major_locator(MaxNLocator(max(2, round(1.5 * width))))
        axes.figure.colorbar(coloured, cax=axes.inset_axes((1.04, 0, 0.14 / width, 1)))


class CellPanels:
    """One panel for each density, or for the parameter `colour`. Grey is where it is absent."""

    def __init__(self, model: FlatModel, colour: str | None) -> None:
        self.model = model
        self.shown, self.remark = first_that_fit(_choose_parameters(model, colour), "densities")
        homes = {model.layout.compartments_of(parameter.over) for _, parameter in self.shown}
        self.drawings = {home: _Drawing(model.layout.cable(home)) for home in homes if home}
        shape = max(drawing.extent[1] / drawing.extent[0] for drawing in self.drawings.values())
        self.columns = min(len(self.shown), 2 if shape < 0.8 else 3 if shape < 3.5 else 4)
        self.rows = math.ceil(len(self.shown) / self.columns)
        self.width = min(WIDTH / self.columns - _BESIDE, _TALLEST / shape)
        self.height = self.rows * (self.width * shape + _BELOW + _ABOVE)

    def draw(self, figure: Any) -> None:
        """Place the panels by hand, since a layout cannot keep both their aspect and their labels apart."""
        cell, row_height = WIDTH / self.columns, self.height / self.rows
        for position, (name, parameter) in enumerate(self.shown):
            row, column = divmod(position, self.columns)
            left = cell * column + (cell - self.width) / 2
            bottom = row_height * (self.rows - row - 1) + _BELOW
            size = self.width / WIDTH, (row_height - _BELOW - _ABOVE) / self.height
            axes = figure.add_axes((left / WIDTH, bottom / self.height, *size))
            drawing = self.drawings[self.model.layout.compartments_of(parameter.over) or ""]
            drawing.draw(axes, on_first_cell(self.model, parameter), self.width)
            unit = f"\n({parameter.unit})" if parameter.unit else ""
            axes.set_title(name + unit, fontweight="bold", fontsize="medium")


def _choose_parameters(model: FlatModel, colour: str | None) -> list[tuple[str, Parameter]]:
    """Choose what colours each panel: `colour`, or else each density, or else the distance."""
    if colour is None:
        whole = [name for name, item in model.sets.items() if isinstance(item, Compartments)]
        return list(densities(model).items()) or [("distance", measure("distance", name)) for name in whole]
    if density := densities(model).get(colour):
        return [(colour, density)]
    if colour not in model.parameters:
        raise BridgeError(
            f"the model has no parameter '{colour}'", hint=did_you_mean(colour, model.parameters)
        )
    if not (home := spatial_set_of(model, colour)):
        raise BridgeError(f"'{colour}' has no value in compartments to colour them by")
    return [(colour, replace(model.parameters[colour], over=home))]
