"""Advancing a kinetic scheme by its matrix exponential, in IR, through uniformisation (Jensen's method).

With L the largest total outflow of a state over the step, exp(Q) = exp(-L) * sum of (Q + L)**k / k!. No term
is negative, so occupancies stay positive and nothing cancels. Where L is too large for the series, scaling
and squaring is used: the series gives the matrix for a fraction of the step, which is then squared.
"""

from __future__ import annotations

from collections.abc import Sequence

from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import Memory, Module, Value
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.kernel.threads import thread_range
from nml_bridge.simulate.lowering.actions import SchemeStates

_LONGEST_SERIES = 100.0
_MOST_HALVINGS = 1100
_MEMBERS_AT_ONCE = 16


def scratch_slots(schemes: Sequence[SchemeStates]) -> int:
    """Return the scratch room that the largest scheme needs: four vectors and two matrices."""
    return max((len(s.states) * (4 + 2 * len(s.states)) * _width(s) for s in schemes), default=0)


def _width(scheme: SchemeStates) -> int:
    return 1 if scheme.states[0].size == 1 else _MEMBERS_AT_ONCE


def define_schemes(module: Module, layout: WorkspaceLayout, schemes: Sequence[SchemeStates]) -> None:
    """Define `schemes`, which takes each from its states to halfway, or with the argument 1 back again."""
    frame = Frame(module, integers=1)
    for width in sorted(set(map(_width, schemes))):
        entries = [_list_scheme(layout, scheme) for scheme in schemes if _width(scheme) == width]
        with frame.each(len(entries)) as place:
            entry = frame.table().at(frame.table()[place + layout.add_list(entries)])
            with frame.between(*thread_range(frame, entry[0], width), width) as first:
                workspace = frame.workspace.at(first).wide(width) if width > 1 else frame.workspace
                _Advance(frame, workspace, entry.at(1)).emit()
    frame.export("schemes")


def _list_scheme(layout: WorkspaceLayout, scheme: SchemeStates) -> int:
    sizes = [scheme.states[0].size, len(scheme.states), len(scheme.transitions)]
    slots = [layout[node] for node in (*scheme.states, *scheme.halfway)]
    transitions = [n for source, target, flow in scheme.transitions for n in (source, target, layout[flow])]
    return layout.add_list(sizes + slots + transitions)


class _Advance:
    """Emits the advance of the scheme that an entry of the table describes, so that schemes share code."""

    def __init__(self, frame: Frame, workspace: Memory, entry: Memory) -> None:
        self.frame, self.workspace, self.size, self.transition_count = frame, workspace, entry[0], entry[1]
        slots, shift = entry.at(2), frame.integers[0] * self.size
        self.start_slots, self.state_slots = slots.at(shift), slots.at(self.size - shift)
        self.transitions = slots.at(self.size * 2)
        scratch = frame.ports.array_at(Port.SCRATCH, workspace.element)
        self.outflow, self.term, self.next, self.result, self.matrix = (
            scratch.at(self.size * n) for n in range(5)
        )
        self.square = self.matrix.at(self.size * self.size)
        self.zero, self.one = (frame.constant(workspace.element, number) for number in (0, 1))

    def emit(self) -> None:
        frame, largest = self.frame, self._largest_outflow()
        too_long = (largest > _LONGEST_SERIES).any()
        with frame.when(~too_long):
            with frame.each(self.size) as i:
                self.result[i] = self.workspace[self.start_slots[i]]
            self._series(self.result, largest, self.one)
        with frame.when(too_long):
            self._scale_and_square(largest)
        with frame.each(self.size) as i:
            self.workspace[self.state_slots[i]] = self.result[i]

    def _largest_outflow(self) -> Value:
        frame, largest = self.frame, self.frame.local(self.zero)
        with frame.each(self.size) as i:
            self.outflow[i] = self.zero
        with frame.each(self.transition_count) as n:
            source, flow = self.transitions[n * 3], self.workspace[self.transitions[n * 3 + 2]]
            self.outflow[source] = self.outflow[source] + flow
        with frame.each(self.size) as i:
            largest[0] = largest[0].intrinsic("maxnum", self.outflow[i].intrinsic("fabs"))
        return largest[0]

    def _series(self, vector: Memory, largest: Value, fraction: Value) -> None:
        """Replace a vector by exp(fraction*Q) times it."""
        frame = self.frame
        order, weight, weights = (frame.local(self.one) for _ in range(3))
        with frame.each(self.size) as i:
            self.term[i] = vector[i]
        start = frame.loop_start()
        with frame.when((weight[0] > weights[0] * 1e-17).any(), then_go_to=start):
            factor = fraction / order[0]
            with frame.each(self.size) as i:
                self.next[i] = (largest - self.outflow[i]) * self.term[i]
            with frame.each(self.transition_count) as n:
                source, target, flow = (self.transitions[n * 3 + field] for field in range(3))
                self.next[target] = self.workspace[flow].intrinsic(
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
        fraction, halvings = frame.local(self.one), frame.local(frame.index(0))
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
            self.term[i] = self.workspace[self.start_slots[i]]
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
        """Scale a column to a sum of 1. Each squaring would otherwise double the error in that sum."""
        frame, total = self.frame, self.frame.local(self.zero)
        with frame.each(self.size) as i:
            total[0] = total[0] + column[i]
        scale = self.one / total[0]
        with frame.each(self.size) as i:
            target[i] = column[i] * scale
