"""Advancing a kinetic scheme by its matrix exponential, in IR.

With L the largest total outflow of a state over the step, exp(Q) = exp(-L) * sum of (Q + L)**k / k!.
No term is negative, so occupancies stay positive and nothing cancels. Where L is too large for the
series, it gives the matrix for a fraction of the step, which is then squared.
"""

from __future__ import annotations

from collections.abc import Sequence

from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import Memory, Module, Value
from nml_bridge.simulate.kernel.layout import Layout
from nml_bridge.simulate.lowering.stepping import SchemeStep

_LONGEST_SERIES = 100.0
_MOST_HALVINGS = 1100


def scratch_slots(schemes: Sequence[SchemeStep]) -> int:
    size = max((len(scheme.states) for scheme in schemes), default=0)
    return size * (4 + 2 * size)


def define_schemes(module: Module, layout: Layout, schemes: Sequence[SchemeStep]) -> None:
    """Defines `schemes`, which takes each scheme from its starts to its states."""
    entries = [
        layout.listed(
            [len(scheme.states), len(scheme.transitions)]
            + [layout[node] for node in (*scheme.starts, *scheme.states)]
            + [
                entry
                for source, target, flow in scheme.transitions
                for entry in (source, target, layout[flow])
            ]
        )
        for scheme in schemes
    ]
    frame = Frame(module)
    with frame.each(len(entries)) as place:
        _Advance(frame, frame.table().at(frame.table()[place + layout.listed(entries)])).emit()
    frame.export("schemes")


class _Advance:
    def __init__(self, frame: Frame, entry: Memory) -> None:
        self.frame, self.size, self.transition_count = frame, entry[0], entry[1]
        self.start_slots = entry.at(2)
        self.state_slots = self.start_slots.at(self.size)
        self.transitions = self.state_slots.at(self.size)
        scratch = frame.ports.follow(Port.SCRATCH, frame.module.lanes)
        self.outflow, self.term, self.next, self.result, self.matrix = (
            scratch.at(self.size * n) for n in range(5)
        )
        self.square = self.matrix.at(self.size * self.size)
        self.zero, self.one = (frame.constant(frame.module.lanes, number) for number in (0, 1))

    def emit(self) -> None:
        frame, largest = self.frame, self._largest_outflow()
        too_long = (largest > _LONGEST_SERIES).any()
        with frame.when(~too_long):
            with frame.each(self.size) as i:
                self.result[i] = frame.workspace[self.start_slots[i]]
            self._series(self.result, largest, self.one)
        with frame.when(too_long):
            self._scale_and_square(largest)
        with frame.each(self.size) as i:
            frame.workspace[self.state_slots[i]] = self.result[i]

    def _largest_outflow(self) -> Value:
        frame, largest = self.frame, self.frame.cell(self.zero)
        with frame.each(self.size) as i:
            self.outflow[i] = self.zero
        with frame.each(self.transition_count) as n:
            source, flow = self.transitions[n * 3], frame.workspace[self.transitions[n * 3 + 2]]
            self.outflow[source] = self.outflow[source] + flow
        with frame.each(self.size) as i:
            largest[0] = largest[0].intrinsic("maxnum", self.outflow[i].intrinsic("fabs"))
        return largest[0]

    def _series(self, vector: Memory, largest: Value, fraction: Value) -> None:
        """Replace a vector by exp(fraction*Q) times it."""
        frame = self.frame
        order, weight, weights = (frame.cell(self.one) for _ in range(3))
        with frame.each(self.size) as i:
            self.term[i] = vector[i]
        start = frame.loop_start()
        with frame.when((weight[0] > weights[0] * 1e-17).any(), then_go_to=start):
            factor = fraction / order[0]
            with frame.each(self.size) as i:
                self.next[i] = (largest - self.outflow[i]) * self.term[i]
            with frame.each(self.transition_count) as n:
                source, target, flow = (self.transitions[n * 3 + field] for field in range(3))
                self.next[target] = frame.workspace[flow].intrinsic(
                    "fmuladd", self.term[source], self.next[target]
                )
            with frame.each(self.size) as i:
                self.term[i] = term = self.next[i] * factor
                vector[i] = vector[i] + term
            weight[0] = weight[0] * largest * factor
            weights[0], order[0] = weights[0] + weight[0], order[0] + 1
        with frame.each(self.size) as i:
            vector[i] = vector[i] / weights[0]

    def _scale_and_square(self, largest: Value) -> None:
        frame, size = self.frame, self.size
        fraction, halvings = frame.cell(self.one), frame.cell(frame.index(0))
        start = frame.loop_start()
        with frame.when(
            (largest * fraction[0] > 0.25).any() & (halvings[0] < _MOST_HALVINGS), then_go_to=start
        ):
            fraction[0], halvings[0] = fraction[0] * 0.5, halvings[0] + 1
        with frame.each(size) as j:
            column = self.matrix.at(j * size)
            with frame.each(size) as i:
                column[i] = i.compare("==", j).choose(self.one, 0)
            self._series(column, largest, fraction[0])
        with frame.each(halvings[0]):
            with frame.each(size) as j:
                self._multiply(self.square.at(j * size), self.matrix.at(j * size))
            with frame.each(size) as j:
                self._normalise(self.matrix.at(j * size), self.square.at(j * size))
        with frame.each(size) as i:
            self.term[i] = frame.workspace[self.start_slots[i]]
        self._multiply(self.result, self.term)

    def _multiply(self, product: Memory, vector: Memory) -> None:
        frame = self.frame
        with frame.each(self.size) as i:
            product[i] = self.zero
        with frame.each(self.size) as j:
            column, entry = self.matrix.at(j * self.size), vector[j]
            with frame.each(self.size) as i:
                product[i] = column[i].intrinsic("fmuladd", entry, product[i])

    def _normalise(self, target: Memory, column: Memory) -> None:
        """Each squaring would otherwise double the error in a column's sum, which must be 1."""
        frame, total = self.frame, self.frame.cell(self.zero)
        with frame.each(self.size) as i:
            total[0] = total[0] + column[i]
        scale = self.one / total[0]
        with frame.each(self.size) as i:
            target[i] = column[i] * scale
