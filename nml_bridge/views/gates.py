"""Each gate's steady state and time constant against voltage, with every other state held at its start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nml_bridge.model.evaluate import evaluate, evaluate_arrays
from nml_bridge.model.expr import Expr, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.sets import Compartments, Population
from nml_bridge.sets.representative import representative
from nml_bridge.simulate.trace import Array

# Just off the round numbers, at which a rate written without a guard is 0/0.
VOLTAGES = np.linspace(-120, 80, 2001) + 1e-6


@dataclass(frozen=True, eq=False)
class GateCurves:
    """A gate's steady state, and its time constant unless it is instantaneous, at VOLTAGES.

    `held` has the other states that they depend on, with the values used.
    """

    name: str
    power: float
    steady_state: Array
    time_constant: Array | None
    held: Mapping[str, float]

    @property
    def half_voltage(self) -> float | None:
        """Where the steady state passes 1/2, if it does so just once."""
        excess = self.steady_state - 0.5
        (before,) = np.nonzero((excess[:-1] < 0) != (excess[1:] < 0))
        if len(before) != 1 or not np.isfinite(excess).all():
            return None
        i = before[0]
        return float(VOLTAGES[i] + (VOLTAGES[i + 1] - VOLTAGES[i]) * excess[i] / (excess[i] - excess[i + 1]))


@dataclass(frozen=True)
class ChannelView:
    """What is shown of a channel.

    `conductance` and `reversal` are values at t = 0, or None where the model does not have them.
    """

    name: str
    ion: str
    conductance: float | None
    reversal: float | None
    gates: tuple[GateCurves, ...]
    is_per_area: bool


def channel_views(model: FlatModel) -> list[ChannelView]:
    """Find a model's channels, and compute their gates' curves.

    A channel in compartments has no one conductance: its densities are shown by group.
    """
    if not model.sets:
        return _views_without_sets(model)
    cells = [name for name, item in model.sets.items() if isinstance(item, Compartments | Population)]

    def has_states(name: str) -> bool:
        return any(state.over == name for state in model.states.values()) and model.layout.size(name) > 0

    found = [
        view
        for name in cells
        if has_states(name)
        for view in _views_without_sets(representative(model, name))
    ]
    return [replace(view, conductance=None) if view.is_per_area else view for view in found]


def _views_without_sets(model: FlatModel) -> list[ChannelView]:
    from nml_bridge.biophysics.channel_summary import FoundScheme, find_channels

    start = model.start_values()

    def gate_curves(gate: Any, voltage: str) -> GateCurves:
        if isinstance(gate, FoundScheme):
            label, given = "+".join(gate.open_states), list(gate.scheme.rates.values())
            rates = dict(
                zip(gate.scheme.rates, _evaluate_at_voltages(model, start, voltage, given), strict=True)
            )
            steady_state, *time_constant = _scheme_curves(gate.scheme.states, gate.open_states, rates)
        else:
            label, given = gate.name, [e for e in (gate.steady_state, gate.time_constant) if e is not None]
            steady_state, *time_constant = _evaluate_at_voltages(model, start, voltage, given)
        others = frozenset().union(*map(model.varying_in, given)) - {voltage}
        held = {name: start[name] for name in sorted(others)}
        return GateCurves(label, gate.power, steady_state, next(iter(time_constant), None), held)

    return [
        ChannelView(
            channel.name,
            channel.ion or "",
            None if channel.conductance is None else evaluate(channel.conductance, start),
            None if channel.reversal is None else evaluate(channel.reversal, start),
            tuple(gate_curves(gate, channel.voltage) for gate in channel.gates),
            channel.is_per_area,
        )
        for channel in find_channels(model)
    ]


def _scheme_curves(
    states: tuple[str, ...], open_states: tuple[str, ...], rates: Mapping[tuple[str, str], Array]
) -> list[Array]:
    """Return a kinetic scheme's open fraction at equilibrium, and the slowest of its time constants.

    The rate matrix's eigenvector for the eigenvalue zero is the equilibrium, and the next smallest eigenvalue
    is the slowest rate.
    """
    flows = np.zeros((len(VOLTAGES), len(states), len(states)))
    for (source, target), rate in rates.items():
        flows[:, states.index(target), states.index(source)] += np.nan_to_num(rate, posinf=0, neginf=0)
        flows[:, states.index(source), states.index(source)] -= np.nan_to_num(rate, posinf=0, neginf=0)
    eigenvalues, eigenvectors = np.linalg.eig(flows)
    order, rows = np.argsort(abs(eigenvalues), axis=1), np.arange(len(VOLTAGES))
    occupancy = abs(eigenvectors[rows, :, order[:, 0]])
    is_open = [state in open_states for state in states]
    with np.errstate(divide="ignore"):
        return [
            occupancy[:, is_open].sum(axis=1) / occupancy.sum(axis=1),
            1 / abs(eigenvalues[rows, order[:, 1]].real),
        ]


def _evaluate_at_voltages(
    model: FlatModel, start: Mapping[str, float], voltage: str, expressions: list[Expr]
) -> list[Array]:
    values: dict[str, Any] = {**start, voltage: VOLTAGES}
    needed = [name for name in names(*expressions) if name in model.definitions]
    for name in dependency_order(model.definitions, needed):
        if name != voltage:
            values[name] = evaluate_arrays(model.definitions[name], values)
    return [np.broadcast_to(evaluate_arrays(expr, values), VOLTAGES.shape) for expr in expressions]
