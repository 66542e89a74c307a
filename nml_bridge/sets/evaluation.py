"""The value of a variable in every member of its set, at one moment."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import Expr, Name, Op, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Values
from nml_bridge.model.sets import AXIAL, OPERATORS, PRE, SUM_PRE, operand


class Evaluation:
    """The values of a model's variables in all members, at a given time and state.

    A state that is not given has its initial value. `axial` are the axial currents, by set, or else zero. The
    end of a cable counts as its nearest compartment, so this compares models and does not run them.
    """

    def __init__(
        self,
        model: FlatModel,
        time: float = 0.0,
        states: Mapping[str, Values] | None = None,
        axial: Mapping[str, Values] | None = None,
    ) -> None:
        self.model, self.layout, self.axial = model, model.layout, axial or {}
        self._known: dict[str, Values] = {"t": np.array([time]), **(states or {})}

    def value(self, name: str) -> Values:
        if name not in self._known:
            model, over = self.model, self.model.set_of(name)
            if name in model.parameters:
                values = self.layout.values(model.parameters[name])
                self._known[name] = np.broadcast_to(values, self.layout.size(over))
            else:
                self._known[name] = self.of(model.definitions.get(name) or model.states[name].initial, over)
        return self._known[name]

    def derivative(self, name: str) -> Values:
        return self.of(self.model.states[name].derivative, self.model.set_of(name))

    def of(self, expr: Expr, over: str | None) -> Values:
        """Evaluate an expression for each member of the set `over`."""
        values: dict[str, Values] = {}

        def without_operators(node: Expr) -> Expr:
            if not isinstance(node, Op):
                return node
            if node.op not in OPERATORS:
                return Op(node.op, tuple(map(without_operators, node.args)))
            values[str(node)] = self._apply_operator(node, over)
            return Name(str(node))

        plain = without_operators(expr)
        values |= {name: self._read(name, over) for name in names(plain) if name not in values}
        return np.broadcast_to(
            np.asarray(evaluate_arrays(plain, values), dtype=float), self.layout.size(over)
        )

    def _read(self, name: str, over: str | None, pre: bool = False) -> Values:
        """Read a variable from each member of `over`. Outside a region, index -1 finds the appended zero."""
        return np.append(self.value(name), 0.0)[self.layout.index(over, self.model.set_of(name), pre)]

    def _apply_operator(self, node: Op, over: str | None) -> Values:
        name, size = operand(node), self.layout.size(over)
        if node.op == AXIAL:
            return self.axial.get(over or "", np.zeros(size))
        if node.op == PRE:
            return self._read(name, over, pre=True)
        targets = self.layout.index(self.model.set_of(name), over, node.op == SUM_PRE)
        return np.bincount(targets[targets >= 0], self.value(name)[targets >= 0], size).astype(float)
