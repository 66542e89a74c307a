"""A potential that an event resets, as one of NeuroML's integrate-and-fire, Izhikevich or AdEx cells.

Each function reads the coefficients as if the model were that cell, and leaves the rest of dv/dt at one
point to the stimulus. Whether it is that cell is for the check of the written file to say.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from nml_bridge.biophysics.scope import Scope
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    is_op,
    mul,
    names,
    sub,
    substitute,
    transform,
    walk,
)

_PATCH_AREA = 1000.0  # um2
ASSUMED_CAPACITANCE = 100.0  # pF


@dataclass(frozen=True)
class PointCell:
    """A standard cell that a model may be.

    `values` are its attributes in the coherent system, and `states` has its name for each of the model's.
    """

    tag: str
    values: Mapping[str, float]
    states: Mapping[str, str]
    stimulus: Expr
    assumes_capacitance: bool = False


def point_cells(scope: Scope) -> Iterator[PointCell]:
    """Yield the cells that a model with one event, and one or two states, may be."""
    model = scope.model
    if len(model.events) != 1 or len(model.states) > 2:
        return
    (event,) = model.events.values()
    condition = event.condition
    if not (isinstance(condition, Op) and condition.op in (">", ">=", "<", "<=")):
        return
    for v in model.varying_in(condition) & model.assigned:
        if line := scope.line(Op("-", condition.args), v):
            reader = _Reader(scope, v, line)
            for read in (
                (reader.izhikevich, reader.izhikevich_2007, reader.adex) if reader.w else (reader.iaf,)
            ):
                with suppress(ZeroDivisionError):
                    cell = read()
                    if cell and all(map(math.isfinite, cell.values.values())) and cell.values.get("C", 1) > 0:
                        yield cell


class _Reader:
    """Reads coefficients off the equations of the potential `v` and the recovery variable `w`."""

    def __init__(self, scope: Scope, v: str, threshold_line: tuple[float, float]) -> None:
        self.scope, self.model, self.v, self.threshold_line = scope, scope.model, v, threshold_line
        self.w = next((name for name in self.model.states if name != v), "")
        self.dv, self.dw = (scope.inline(self.model.states[name].derivative) for name in (v, self.w or v))
        self.start = scope.values[v]
        (event,) = self.model.events.values()
        self.affect = dict(event.affect)
        self.whole = Op("+", (self.dv, self.dw, *event.expressions()))

    def at(self, expr: Expr, v: float, w: float = 0.0) -> float:
        return evaluate(self.scope.inline(expr), {**self.scope.values, self.v: v, self.w: w})

    def per_v(self, expr: Expr) -> float:
        return (self.at(expr, 1) - self.at(expr, -1)) / 2

    def per_w(self, expr: Expr) -> float:
        return self.at(expr, self.start, 1) - self.at(expr, self.start)

    def snap(self, value: float) -> float:
        """Round further than `Scope.snap` does, since differences of slopes lose more digits."""
        return self.scope.snap(float(f"{value:.10g}"), self.whole) if math.isfinite(value) else value

    def spike(self, threshold: str, reset: str, jump: str = "") -> dict[str, float]:
        """Return the threshold, the reset and the jump of `w`, under the given names of attributes."""
        slope, offset = self.threshold_line
        found = {threshold: -offset / slope, reset: self.at(self.affect[self.v], self.start)}
        return found | ({jump: self.at(self.affect.get(self.w, Name(self.w)), self.start)} if jump else {})

    def cell(self, tag: str, w: str, dv: Expr, rest: float, values: Mapping[str, float]) -> PointCell:
        """Make the cell. Its stimulus is the current that flows at `rest`, where it has none of its own."""
        values = {name: self.snap(value) for name, value in values.items()}
        flow = substitute(dv, {self.v: Num(self.snap(rest)), self.w: ZERO})
        states = {self.v: "v", **({self.w: w} if w else {})}
        return PointCell(tag, values, states, mul(Num(values.get("C", 1.0)), flow))

    def iaf(self) -> PointCell:
        """Read C dv/dt = g (E - v) + I, where E is also the start."""
        given = {p.dimension: p.coherent for n in names(self.dv) if (p := self.model.parameters.get(n))}
        density = given.get(units.CAPACITANCE.per(units.AREA), 0.0)
        stated = given.get(units.CAPACITANCE) or density * _PATCH_AREA
        c = stated or ASSUMED_CAPACITANCE
        values = {"C": c, "leakConductance": -c * self.per_v(self.dv), "leakReversal": self.start}
        cell = self.cell("iafCell", "", self.dv, self.start, values | self.spike("thresh", "reset"))
        return replace(cell, assumes_capacitance=not stated)

    def izhikevich(self) -> PointCell:
        """Read dv/dt = 0.04 v^2 + 5 v + 140 - u + I, du/dt = a (b v - u)."""
        a = -self.per_w(self.dw)
        values = {"v0": self.start, "a": a, "b": self.per_v(self.dw) / a, **self.spike("thresh", "c", "d")}
        return self.cell("izhikevichCell", "U", sub(self.dv, Num(140.0)), 0.0, values)

    def izhikevich_2007(self) -> PointCell | None:
        """Read C dv/dt = k (v - vr) (v - vt) - u + I, du/dt = a (b (v - vr) - u)."""
        c, a, coupling = -1 / self.per_w(self.dv), -self.per_w(self.dw), self.per_v(self.dw)
        k = c * (self.at(self.dv, 100) + self.at(self.dv, -100) - 2 * self.at(self.dv, 0)) / 2e4
        vr = -self.at(self.dw, 0) / coupling if coupling else self.start
        values = {
            "C": c,
            "k": k,
            "vr": vr,
            "vt": -c * self.per_v(self.dv) / k - vr,
            "a": a,
            "b": coupling / a,
        }
        values |= {"v0": self.start, **self.spike("vpeak", "c", "d")}
        return self.cell("izhikevich2007Cell", "u", self.dv, vr, values) if self.w_is_current() else None

    def adex(self) -> PointCell | None:
        """Read C dv/dt = -gL (v - EL) + gL delT exp((v - VT)/delT) - w + I, tauw dw/dt = a (v - EL) - w."""
        growth = next((n for n in walk(self.dv) if is_op(n, "exp") and self.v in names(n)), None)
        line = self.scope.line(growth.args[0], self.v) if isinstance(growth, Op) else None
        if not line or not self.w_is_current():
            return None
        linear = transform(self.dv, lambda node: ZERO if node == growth else node)
        c, tau = -1 / self.per_w(linear), -1 / self.per_w(self.dw)
        values = {"C": c, "gL": -c * self.per_v(linear), "EL": self.start, "VT": -line[1] / line[0]}
        values |= {"delT": 1 / line[0], "tauw": tau, "a": tau * self.per_v(self.dw), "refract": 0.0}
        return self.cell("adExIaFCell", "w", linear, self.start, values | self.spike("thresh", "reset", "b"))

    def w_is_current(self) -> bool:
        return self.model.dimension_of(self.w) in (None, units.CURRENT)
