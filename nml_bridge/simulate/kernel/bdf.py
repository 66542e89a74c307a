"""One step of the adaptive method, in IR: backward differentiation formulas of orders 1 to 5.

These are Shampine and Reichelt's numerical differentiation formulas (NDF), with a quasi-constant step. The
history is the backward differences of the states at equal steps, which are interpolated anew when the step
changes. Their sum predicts the next states. The kernel's function `step` (see `lowering.corrector`) is then
repeated until it settles, and the whole correction measures the error. The same differences give the states
at any time within the last step.

An error is weighed by 1/(tolerance*(|x| + floor)), and the largest counts, so that one active compartment
is not diluted among many quiet ones.

The states lie in one *span* of the workspace, and so do the corrector's known parts. The method's own memory,
at the port ADAPTIVE, has the `Control` values and then the `Vector`s, each as long as the span.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum, auto
from itertools import accumulate

from nml_bridge.simulate.kernel.blocks import members_at_once
from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Memory, Module, Value, lanes_of
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.lowering.corrector import Corrector
from nml_bridge.simulate.lowering.graph import Node

_HIGHEST_ORDER = 5
# By order, from 0. The last entries are for the error that one order more would make.
# The first order is plain backward Euler, which needs no history, and so is right after a restart.
_KAPPA = (0, 0, -1 / 9, -0.0823, -0.0415, 0, 0)
_GAMMA = (0, *accumulate(1 / order for order in range(1, _HIGHEST_ORDER + 2)))
_ALPHA = [(1 - kappa) * gamma for kappa, gamma in zip(_KAPPA, _GAMMA, strict=True)]
_ERROR = [kappa * gamma + 1 / (n + 1) for n, (kappa, gamma) in enumerate(zip(_KAPPA, _GAMMA, strict=True))]

_MOST_ITERATIONS, _SETTLED = 4, 0.2
_MARGIN = 4  # a step aims at an error this many times below what is allowed, so that few are repeated
_LEAST_GROWTH, _MOST_GROWTH, _LEAST_SHRINKING = 1.2, 10, 0.9
_SHORTEST_STEP, _RESOLUTION = 1e-40, 1e-15


class Control(IntEnum):
    """The method's own numbers, all doubles. Times are in ms."""

    TOLERANCE = 0
    LONGEST = auto()
    ORIGIN = auto()  # the last restart. Time is counted from there, so steps can be finer than it resolves
    STOP = auto()
    ELAPSED = auto()
    SEEN = auto()  # the time up to which events and samples are dealt with
    LENGTH = auto()
    ORDER = auto()
    EQUAL_STEPS = auto()  # since the length or the order changed
    CONTRACTION = auto()  # by how much an iteration has lately reduced the change
    ERROR = auto()  # of the last step, and then what it would be at the order below and the one above
    ERROR_BELOW = auto()
    ERROR_ABOVE = auto()


class Vector(IntEnum):
    """The method's arrays. A slot that has no state, or whose error does not count, has an infinite floor."""

    FLOOR = 0
    WEIGHT = auto()
    PREDICTED = auto()
    CORRECTION = auto()
    DIFFERENCES = auto()  # the states, and after them each of their backward differences


CONTROLS = 64  # the room before the vectors, which also holds the coefficients of interpolation
VECTORS = Vector.DIFFERENCES + _HIGHEST_ORDER + 2
_COEFFICIENTS = 16


def define_bdf(module: Module, layout: WorkspaceLayout, corrector: Corrector, time: Node) -> None:
    """Define `take_step`, which returns 1 if no step is short enough, and the functions that it calls."""
    for name, numbers in (("gamma", _GAMMA), ("alpha", _ALPHA), ("error", _ERROR)):
        entries = ", ".join(str(Frame(module).constant(REAL, number)) for number in numbers)
        module.add(f"@{name} = internal constant [{len(numbers)} x double] [{entries}]")
    History(Frame(module, integers=1), layout, corrector).define_rescale()
    _Step(Frame(module), layout, corrector).define(layout[time])


def span_of(layout: WorkspaceLayout, corrector: Corrector) -> range:
    """Return the slots in which the states lie, with room to fill the last vector register."""
    first = min(map(layout.__getitem__, corrector.known), default=0)
    size = max((layout[state] + state.size for state in corrector.known), default=0) - first
    return range(first, first + size + -size % members_at_once(size))


def _least(one: Value, other: Value | float) -> Value:
    return (one < other).choose(one, other)


def _most(one: Value, other: Value | float) -> Value:
    return (one > other).choose(one, other)


def _basis(steps: Value) -> list[Value]:
    """Return the factor of each difference in the states some `steps` from the last (Newton's formula)."""
    factors = [steps.coerce(1)]
    for n in range(_HIGHEST_ORDER):
        factors.append(factors[-1] * ((steps + n) * (1 / (n + 1))))
    return factors


class History:
    """The method's memory, as one function sees it."""

    def __init__(self, frame: Frame, layout: WorkspaceLayout, corrector: Corrector) -> None:
        self.frame, self._layout, self._corrector = frame, layout, corrector
        self.span = span_of(layout, corrector)
        self._width = members_at_once(len(self.span))
        self.control = frame.ports.array_at(Port.ADAPTIVE, REAL)
        self._coefficients = self.control.at(_COEFFICIENTS)

    def order(self) -> Value:
        return self.control[Control.ORDER].cast("fptosi", INDEX)

    def _vector(self, number: Value | int) -> Memory:
        return self.control.at(CONTROLS).at(number * len(self.span)).wide(self._width)

    def _difference(self, number: Value | int) -> Memory:
        return self._vector(number + Vector.DIFFERENCES)

    @contextmanager
    def _each_place(self) -> Iterator[Value]:
        with self.frame.between(0, len(self.span), self._width) as place:
            yield place

    def _zeros(self) -> Memory:
        return self.frame.local(self.frame.constant(lanes_of(self._width), 0))

    def interpolate(self, time: Value, slots: list[int] | None = None) -> None:
        """Emit the setting of all states, or of those at some slots, to their values at a time."""
        frame, control, order = self.frame, self.control, self.order()
        steps = (time - control[Control.ORIGIN] - control[Control.ELAPSED]) / control[Control.LENGTH]
        for degree, factor in enumerate(_basis(steps)):
            self._coefficients[degree] = factor

        def set_states(place: Value, width: int) -> None:
            total = frame.local(frame.constant(lanes_of(width), 0))
            with frame.between(order, -1, -1) as number:
                factor = self._coefficients[number].broadcast(width)
                total[0] = factor.intrinsic("fmuladd", self._difference(number).wide(width)[place], total[0])
            frame.workspace.at(self.span.start).wide(width)[place] = total[0]

        if slots is None or len(slots) * self._width > max(len(self.span), self._width):
            with self._each_place() as place:
                set_states(place, self._width)
        else:
            places = frame.table().at(self._layout.add_list(slot - self.span.start for slot in slots))
            with frame.each(len(slots)) as number:
                set_states(places[number], 1)

    def define_rescale(self) -> None:
        """Define `rescale`, which multiplies the step by a factor, given as the bits of a double."""
        frame, control, order, size = self.frame, self.control, self.order(), _HIGHEST_ORDER + 1
        factor = frame.integers[0].cast("bitcast", REAL)
        earlier = [_basis(factor * -back) for back in range(1, size)]
        for row in range(1, size):
            for column in range(row, size):
                terms = [earlier[n - 1][column] * ((-1) ** n * math.comb(row, n)) for n in range(1, row + 1)]
                self._coefficients[row * size + column] = sum(terms[1:], terms[0])
        with self._each_place() as place, frame.between(1, order + 1) as new:
            total = self._zeros()
            with frame.between(new, order + 1) as old:
                share = self._coefficients[new * size + old].broadcast(self._width)
                total[0] = share.intrinsic("fmuladd", self._difference(old)[place], total[0])
            self._difference(new)[place] = total[0]
        control[Control.LENGTH], control[Control.EQUAL_STEPS] = control[Control.LENGTH] * factor, 0
        frame.export("rescale")


class _Step(History):
    """Emits `take_step`."""

    def define(self, time_slot: int) -> None:
        frame, control = self.frame, self.control
        with frame.when(control[Control.EQUAL_STEPS] > control[Control.ORDER]):
            self._choose_order_and_length()
        whole, elapsed = control[Control.STOP] - control[Control.ORIGIN], control[Control.ELAPSED]
        with frame.when(control[Control.LENGTH] > whole - elapsed):
            self._rescale((whole - elapsed) / control[Control.LENGTH])

        again = frame.loop_start()
        order, length = self.order(), control[Control.LENGTH]
        end = (whole - (elapsed + length) < whole * (8 * _RESOLUTION)).choose(whole, elapsed + length)
        frame.workspace[time_slot] = control[Control.ORIGIN] + end
        frame.workspace[self._layout[self._corrector.length]] = length / self._by_order("alpha", order)
        self._predict(order)
        has_settled, correction = self._correct(order)
        error = correction * self._by_order("error", order)
        with frame.when(~(has_settled & (error < 1)), then_go_to=again):
            with frame.when(length < _most(elapsed * _RESOLUTION, _SHORTEST_STEP)):
                frame.leave(frame.index(1))
            factor = _most(self._growth(error, control[Control.ORDER]), 0.1)
            with frame.when(has_settled & (factor < 0.25) & (order > 1)):  # the history is not smooth
                control[Control.ORDER] = control[Control.ORDER] - 1
            self._rescale(has_settled.choose(factor, 0.25))
            control[Control.CONTRACTION] = 1
        control[Control.ELAPSED], control[Control.ERROR] = end, error
        control[Control.EQUAL_STEPS] = control[Control.EQUAL_STEPS] + 1
        self._accept(order)
        frame.export("take_step")

    def _by_order(self, table: str, order: Value) -> Value:
        return Memory(Value(self.frame, "ptr", f"@{table}"), REAL)[order]

    def _rescale(self, factor: Value) -> None:
        self.frame.invoke("rescale", factor.cast("bitcast", INDEX))

    def _states(self) -> Memory:
        return self.frame.workspace.at(self.span.start).wide(self._width)

    def _growth(self, error: Value, order: Value) -> Value:
        """Return the factor of the step that would bring an error to its aim."""
        return self.frame.external("pow", error * _MARGIN + 1e-30, order.coerce(-1) / (order + 1))

    def _choose_order_and_length(self) -> None:
        frame, control = self.frame, self.control
        order = control[Control.ORDER]
        best, factor = order, self._growth(control[Control.ERROR], order)
        for other, error, exists in (
            (order - 1, Control.ERROR_BELOW, order > 1),
            (order + 1, Control.ERROR_ABOVE, order < _HIGHEST_ORDER),
        ):
            growth = self._growth(control[error], other)
            is_better = exists & (growth > factor)
            best, factor = is_better.choose(other, best), is_better.choose(growth, factor)
        factor = _least(_least(factor, _MOST_GROWTH), control[Control.LONGEST] / control[Control.LENGTH])
        with frame.when((factor > _LEAST_GROWTH) | (factor < _LEAST_SHRINKING)):
            control[Control.ORDER] = best
            # The iteration's gain grows with the step, at most as its square.
            control[Control.CONTRACTION] = _least(control[Control.CONTRACTION] * _most(factor * factor, 1), 1)
            self._rescale(factor)

    def _predict(self, order: Value) -> None:
        frame, width = self.frame, self._width
        first_known = min(map(self._layout.__getitem__, self._corrector.known.values()), default=0)
        known = frame.workspace.at(first_known).wide(width)
        share = (frame.constant(REAL, 1) / self._by_order("alpha", order)).broadcast(width)
        tolerance = self.control[Control.TOLERANCE].broadcast(width)
        with self._each_place() as place:
            change, weighted = self._zeros(), self._zeros()
            with frame.between(order, 0, -1) as number:
                difference, gamma = self._difference(number)[place], self._by_order("gamma", number)
                change[0] = change[0] + difference
                weighted[0] = gamma.broadcast(width).intrinsic("fmuladd", difference, weighted[0])
            last = self._difference(0)[place]
            self._states()[place] = self._vector(Vector.PREDICTED)[place] = predicted = last + change[0]
            known[place] = predicted.minus_product(share, weighted[0])
            size = last.intrinsic("fabs") + self._vector(Vector.FLOOR)[place]
            self._vector(Vector.WEIGHT)[place] = size.coerce(1) / (size * tolerance)
            self._vector(Vector.CORRECTION)[place] = size.coerce(0)

    def _weigh(self, largest: Memory, values: Value, place: Value) -> None:
        """Raise `largest` to some weighed values. NaN counts as infinite, unless it has no weight."""
        weight = self._vector(Vector.WEIGHT)[place]
        size = _least((values * weight).intrinsic("fabs"), math.inf)
        largest[0] = _most((weight > 0).choose(size, 0), largest[0])

    def _correct(self, order: Value) -> tuple[Value, Value]:
        """Emit the iteration. Return whether it settled, and the size of the whole correction."""
        frame, control = self.frame, self.control
        count, previous = frame.local(frame.index(0)), frame.local(frame.constant(REAL, math.inf))
        again = frame.loop_start()
        frame.invoke("step")
        largest_change, largest_correction = self._zeros(), self._zeros()
        with self._each_place() as place:
            correction = self._states()[place] - self._vector(Vector.PREDICTED)[place]
            self._weigh(largest_change, correction - self._vector(Vector.CORRECTION)[place], place)
            self._weigh(largest_correction, correction, place)
            self._vector(Vector.CORRECTION)[place] = correction
        change, lately = largest_change[0].largest(), control[Control.CONTRACTION]
        # Unless it is measured, the contraction creeps up, so that it is measured again before long.
        contraction = (count[0] > 0).choose(_most(change / previous[0], lately * 0.3), lately * 1.05 + 1e-3)
        control[Control.CONTRACTION] = contraction = _least(contraction, 1)
        has_settled = change * contraction * self._by_order("error", order) < _SETTLED
        may_settle = (change < previous[0] * 2) & (count[0] < _MOST_ITERATIONS - 1)
        with frame.when(~has_settled & may_settle, then_go_to=again):
            count[0], previous[0] = count[0] + 1, change
        return has_settled, largest_correction[0].largest()

    def _accept(self, order: Value) -> None:
        """Emit the update of the differences, and the errors that the neighbouring orders would have made."""
        below, above = self._zeros(), self._zeros()
        with self._each_place() as place:
            correction, highest = self._vector(Vector.CORRECTION)[place], self._difference(order + 1)
            self._weigh(above, correction - highest[place], place)
            self._weigh(below, correction + self._difference(order)[place], place)
            highest[place], total = correction, self.frame.local(correction)
            with self.frame.between(order, -1, -1) as number:
                self._difference(number)[place] = total[0] = total[0] + self._difference(number)[place]
        self.control[Control.ERROR_BELOW] = below[0].largest() * self._by_order("error", order - 1)
        self.control[Control.ERROR_ABOVE] = above[0].largest() * self._by_order("error", order + 1)
