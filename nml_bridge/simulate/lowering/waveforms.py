"""Driven parameters as nodes: follow(time, address) reads a waveform that lies outside the workspace."""

from __future__ import annotations

import math

import numpy as np

from nml_bridge.model.driven import Driven
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.lowering.graph import Node
from nml_bridge.simulate.methods import CHOOSING_THEIR_STEPS, method_named


class Waveforms:
    """The node for each driven parameter, and the tables that those nodes read.

    A table is a count, the times, and then the values. The kernel has only its address, so this object must
    outlive the runs.
    """

    def __init__(self, model: FlatModel, time: Node, switch_time: Node) -> None:
        graph, is_adaptive = time.graph, method_named(model.settings.method) in CHOOSING_THEIR_STEPS
        self.nodes: dict[str, Node] = {}
        self._tables, corners = [], [np.array([math.inf])]
        for name, item in model.parameters.items():
            if not isinstance(item, Driven):
                continue
            times, values = np.asarray(item.times), np.asarray(item.values)
            self._tables.append(np.concatenate([[len(times)], times, values]))
            address = graph.constant(float(self._tables[-1].ctypes.data))
            self.nodes[name] = graph.apply("follow", time, address)
            if item.is_slope:
                # Across a whole fixed step, so that its integral meets the waveform at the end of each.
                half = model.settings.step / 2
                offsets = (0.0, 1e-3 * float(np.diff(times).min())) if is_adaptive else (-half, half)
                first, last = (
                    graph.apply("follow", switch_time + graph.constant(x), address) for x in offsets
                )
                self.nodes[name] = (last - first) / graph.constant(offsets[1] - offsets[0])
            if is_adaptive:
                slopes = np.pad(np.diff(values) / np.diff(times), 1)
                corners.append(times[~np.isclose(slopes[:-1], slopes[1:], rtol=1e-10, atol=0)])
        self._corners = np.unique(np.concatenate(corners))

    def next_corner(self, time: float) -> float:
        """Return the next change of slope. The adaptive method stops there, or it could step over a pulse."""
        return float(self._corners[self._corners.searchsorted(time, "right")])
