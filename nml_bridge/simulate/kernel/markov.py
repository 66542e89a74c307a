"""Advancing a kinetic scheme by its matrix exponential, in IR, through uniformisation (Jensen's method).

With L the largest total outflow of a state over the step, exp(Q) = exp(-L) * sum of (Q + L)**k / k!. No term
is negative, so occupancies stay positive and nothing cancels. Where L is too large for the series, scaling
and squaring is used: the series gives the matrix for a fraction of the step, which is then squared.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import Memory, Module, Value
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.kernel.threads import thread_range
from nml_bridge.simulate.lowering.actions import SchemeStates

_LONGEST_SERIES = 600.0  # the terms add up to exp(L), which overflows at 709
_MOST_HALVINGS = 1100
_MEMBERS_AT_ONCE = 16


class _Diagram(NamedTuple):
    """What a scheme's code depends on, so that schemes which differ only in their rates share it."""

    width: int
    state_count: int
    arrows: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, scheme: SchemeStates) -> _Diagram:
        arrows = tuple((source, target) for source, target, _ in scheme.transitions)
        return cls(_width(scheme), len(scheme.states), arrows)


def scratch_slots(schemes: Sequence[SchemeStates]) -> int:
    """Return the scratch room that the largest scheme needs: two vectors and two matrices."""
    return max((len(s.states) * (2 + 2 * len(s.states)) * _width(s) for s in schemes), default=0)


def _width(scheme: SchemeStates) -> int:
    return 1 if scheme.states[0].size == 1 else _MEMBERS_AT_ONCE


def define_schemes(module: Module, layout: WorkspaceLayout, schemes: Sequence[SchemeStates]) -> None:
    """Define `schemes`, which takes each from its states to halfway, or with the argument 1 back again."""
    frame = Frame(module, integers=1)
    by_diagram: dict[_Diagram, list[int]] = {}
    for scheme in schemes:
        by_diagram.setdefault(_Diagram.of(scheme), []).append(_list_scheme(layout, scheme))
    for diagram, entries in by_diagram.items():
        width = diagram.width
        with frame.each(len(entries)) as place:
            entry = frame.table().at(frame.table()[place + layout.add_list(entries)])
            with frame.between(*thread_range(frame, entry[0], width), width) as first:
                workspace = frame.workspace.at(first).wide(width) if width > 1 else frame.workspace
                _Advance(frame, workspace, entry.at(1), diagram).emit()
    frame.export("schemes")


def _list_scheme(layout: WorkspaceLayout, scheme: SchemeStates) -> int:
    sizes = [scheme.states[0].size, len(scheme.states)]
    slots = [layout[node] for node in (*scheme.states, *scheme.halfway)]
    return layout.add_list(sizes + slots + [layout[flow] for _, _, flow in scheme.transitions])


class _Advance:
    """Emits the advance of the scheme that an entry of the table describes."""

    def __init__(self, frame: Frame, workspace: Memory, entry: Memory, diagram: _Diagram) -> None:
        self.frame, self.workspace, self.size, self.diagram = frame, workspace, entry[0], diagram
        slots, shift = entry.at(1), frame.integers[0] * self.size
        self.start_slots, self.state_slots = slots.at(shift), slots.at(self.size - shift)
        flow_slots = slots.at(self.size * 2)
        self.flows = [workspace[flow_slots[n]] for n in range(len(diagram.arrows))]
        scratch = frame.ports.array_at(Port.SCRATCH, workspace.element)
        self.start, self.result, self.matrix = (scratch.at(self.size * n) for n in range(3))
        self.square = self.matrix.at(self.size * self.size)
        self.zero, self.one = (frame.constant(workspace.element, number) for number in (0, 1))
        self.outflows = [self.zero] * diagram.state_count
        for (source, _), flow in zip(diagram.arrows, self.flows, strict=True):
            self.outflows[source] = self.outflows[source] + flow

    def emit(self) -> None:
        frame, largest = self.frame, self.zero
        for outflow in self.outflows:
            largest = largest.intrinsic("maxnum", outflow.intrinsic("fabs"))
        too_long = (largest > _LONGEST_SERIES).any()
        with frame.when(~too_long):
            with frame.each(self.size) as i:
                self.result[i] = self.workspace[self.start_slots[i]]
            self._series(self.result, largest, self.one)
        with frame.when(too_long):
            self._scale_and_square(largest)
        with frame.each(self.size) as i:
            self.workspace[self.state_slots[i]] = self.result[i]

    def _series(self, vector: Memory, largest: Value, fraction: Value) -> None:
        """Replace a vector by exp(fraction*Q) times it.

        Nearly all the time goes here, so the loops over states and arrows are written out.
        """
        frame, states = self.frame, range(self.diagram.state_count)
        order, weight, weights = (frame.local(self.one) for _ in range(3))
        terms, sums = ([frame.local(vector[i]) for i in states] for _ in range(2))
        staying = [largest - outflow for outflow in self.outflows]
        start = frame.loop_start()
        with frame.when((weight[0] > weights[0] * 1e-17).any(), then_go_to=start):
            factor, last = fraction / order[0], [term[0] for term in terms]
            following = [staying[i] * last[i] for i in states]
            for (source, target), flow in zip(self.diagram.arrows, self.flows, strict=True):
                following[target] = flow.intrinsic("fmuladd", last[source], following[target])
            for i in states:
                terms[i][0] = term = following[i] * factor
                sums[i][0] = sums[i][0] + term
            weight[0] = weight[0] * largest * factor
            weights[0], order[0] = weights[0] + weight[0], order[0] + 1
        for i in states:
            vector[i] = sums[i][0] / weights[0]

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
            self.start[i] = self.workspace[self.start_slots[i]]
        self._multiply(self.result, self.start)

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
