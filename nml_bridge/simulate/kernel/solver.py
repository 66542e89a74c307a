"""The implicit solve of coupled states, in IR: sparse Gaussian elimination, or on a tree Hines's method.

With M*x' = A*x + b, where M is 1, or 0 for a junction, backward Euler over a time s solves
(M/s - A)*y = M*x/s + b. One such solve over half a step gives the estimates for the middle.

A whole step h is three solves with one matrix, for s = h/(3 + sqrt(6)). The first two are each extrapolated
to y + sqrt(3/2)*(y - x). A mode with the exponent z is thus multiplied by (1 + a*z)**2/(1 - g*z)**3, where g
= s/h and a = sqrt(3/2)*g. That is of second order, never negative for a decaying mode, and zero at infinity
(L-stable). So unlike with Crank-Nicolson nothing rings, however small a compartment is.

The three solves end at the times g, 2*g + a and 1, in steps, and each takes b at its own time, from its
drift: this is a diagonally implicit Runge-Kutta method. With b held at the middle of the step, the fast modes
of a cable would follow the channels' currents half a step late, which is an error of first order.

Chains are eliminated by the Thomas algorithm, with one more row and column for the head; `elimination`
explains the words. There is no pivoting, since along a cable or a gap junction the matrix is diagonally
dominant.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nml_bridge.simulate.kernel.elimination import LANES, Band
from nml_bridge.simulate.kernel.frame import Frame
from nml_bridge.simulate.kernel.ir import REAL, Memory, Module, Value, lanes_of
from nml_bridge.simulate.kernel.matrix import Matrix
from nml_bridge.simulate.kernel.threads import thread_range

_SOLVES, _SHARE_OF_STEP, _EXTRAPOLATION = 3, 1 / (3 + math.sqrt(6)), math.sqrt(1.5)
# In half steps: the time of the first solve after the step's middle, and that from one solve to the next.
_FIRST_TIME, _TIME_BETWEEN = 2 * _SHARE_OF_STEP - 1, 1 - _SHARE_OF_STEP
_TOLERANCE, _MOST_ROUNDS = 1e-13, 100_000
_PART_FIELDS, _GROUP_FIELDS = 6, 2 + 4 * LANES


def define_solver(module: Module, matrix: Matrix) -> None:
    """Define `assemble`, which loads the entries off the diagonal, and `solve`.

    With the argument 1, `solve` makes a whole step, and with 0 the estimates for its middle.
    """
    frame = Frame(module)
    given, lists = frame.workspace.at(matrix.arrays["given"]), _lists(frame, matrix)
    with frame.each(matrix.given_size) as place:
        given[place] = 0
    with frame.each(matrix.entries) as entry:
        target = given.at(lists["targets"][entry])
        target[0] = target[0] - frame.workspace[lists["slots"][entry]]
    with frame.each(matrix.positions) as position:
        mass = lists["mass"][position].cast("sitofp", REAL)
        frame.workspace.at(matrix.arrays["mass"])[position] = mass.broadcast()
    frame.export("assemble")

    frame = Frame(module, integers=1)
    with frame.between(*thread_range(frame, frame.index(matrix.parts))) as part:
        _Part(frame, matrix, part).solve()
    frame.export("solve")


def _lists(frame: Frame, matrix: Matrix) -> dict[str, Memory]:
    table = frame.table()
    return {name: table.at(place) for name, place in matrix.lists.items()}


class _Part:
    """Emits the LU factorisation and the solves of one part of the system.

    The array `value` holds x and then each solve's result, and `forward` the right side as it is eliminated.
    """

    def __init__(self, frame: Frame, matrix: Matrix, number: Value) -> None:
        self.frame, self.matrix, self.lists = frame, matrix, _lists(frame, matrix)
        self.arrays = {name: frame.workspace.at(slot) for name, slot in matrix.arrays.items()}
        self.wide = {name: array.wide(LANES) for name, array in self.arrays.items()}
        fields = self.lists["parts"].at(number * _PART_FIELDS)
        self.first_group, self.end_group, self.first, self.end, self.end_of_all, self.first_update = (
            fields[field] for field in range(_PART_FIELDS)
        )
        self.is_whole = frame.integers[0] > 0
        length = Memory(frame.workspace.at(matrix.length_slot).address, REAL)[0]
        self.per_time = self.is_whole.choose(frame.constant(REAL, 0.5 / _SHARE_OF_STEP), 1) / length
        self.first_time = self.is_whole.choose(frame.constant(REAL, _FIRST_TIME), 0)
        self.solution = self.arrays["upper"]  # the core has no other use for it

    def solve(self) -> None:
        frame = self.frame
        self._load_core()
        for group in self._groups():
            self._factor_chains(group)
        self._factor_core()
        solves = self.is_whole.choose(frame.index(_SOLVES), 1)
        results = self.is_whole.choose(self.lists["state"].address, self.lists["estimate"].address)
        slots = Memory(results, self.lists["state"].element)
        with frame.each(solves) as number:
            is_last = number.compare("==", solves - 1)
            extrapolation = is_last.choose(frame.constant(REAL, 0), _EXTRAPOLATION)
            if self.matrix.has_loose:
                self._iterate(extrapolation)
                self._store(slots, self.first, self.end_of_all)
            else:
                self._solve_core(extrapolation)
                for group in self._groups():
                    self._back_substitute(group, extrapolation)
                    with frame.when(~is_last):
                        self._forward_substitute(group)
                    with frame.when(is_last):
                        self._store(slots, group[0], group[1])
        self._store(slots, self.first, self.end)

    def _iterate(self, extrapolation: Value) -> None:
        """Emit one solve by matrix splitting, with the loose entries on the right side.

        It is repeated until it settles. If it does not, the result is NaN.
        """
        frame, arrays, lists = self.frame, self.arrays, self.lists
        value, source, start, own_source, guess = (
            arrays[n] for n in ("value", "source", "start", "own_source", "guess")
        )
        with frame.between(self.first, self.end_of_all) as position:
            start[position] = guess[position] = value[position]
            own_source[position] = source[position]
        rounds, zero = frame.local(frame.index(0)), frame.constant(value.element, 0)
        again = frame.loop_start()
        with frame.between(self.first, self.end_of_all) as row:
            total = frame.local(own_source[row])
            with frame.between(lists["loose_starts"][row], lists["loose_starts"][row + 1]) as entry:
                factor = frame.workspace[lists["loose_slots"][entry]]
                total[0] = total[0] + factor * guess[lists["loose_columns"][entry]]
            source[row], value[row] = total[0], start[row]
            arrays["forward"][row] = self._right_side(arrays, row, start[row])
        for group in self._groups():
            self._forward_substitute(group)
        self._solve_core(extrapolation.coerce(0))
        for group in self._groups():
            self._back_substitute(group, extrapolation.coerce(0))
        change, size = frame.local(zero), frame.local(zero)
        with frame.between(self.first, self.end_of_all) as position:
            change[0] = change[0] + (value[position] - guess[position]).intrinsic("fabs")
            size[0] = size[0] + value[position].intrinsic("fabs")
            guess[position] = value[position]
        rounds[0], unsettled = rounds[0] + 1, change[0] > size[0] * _TOLERANCE
        with frame.when(unsettled.any() & (rounds[0] < _MOST_ROUNDS), then_go_to=again):
            pass
        with frame.between(self.first, self.end_of_all) as position:
            value[position], source[position] = start[position], own_source[position]
            self._extrapolate(
                arrays, position, unsettled.choose(zero.coerce(math.nan), guess[position]), extrapolation
            )

    def _groups(self) -> Iterator[Memory]:
        """Yield once, inside an emitted loop over the groups; and not at all if the system has none."""
        if self.matrix.has_chains:
            with self.frame.between(self.first_group, self.end_group) as number:
                yield self.lists["groups"].at(number * _GROUP_FIELDS)

    def _store(self, slots: Memory, first: Value, end: Value) -> None:
        with self.frame.between(first, end) as position:
            self.frame.workspace[slots[position]] = self.arrays["value"][position]

    def _right_side(self, arrays: dict[str, Memory], position: Value, value: Value) -> Value:
        weight = arrays["mass"][position] * self.per_time.broadcast(value.width)
        return weight.intrinsic("fmuladd", value, arrays["source"][position])

    def _load(self, arrays: dict[str, Memory], position: Value, width: int) -> Value:
        """Load the states and sources at a position, and return the diagonal."""
        state, source, slope, drift = (
            self.frame.workspace.gather(self.lists[name].at(position), width)
            for name in ("state", "source", "slope", "drift")
        )
        arrays["value"][position], arrays["drift"][position] = state, drift
        arrays["source"][position] = drift.intrinsic(
            "fmuladd", self.first_time.broadcast(drift.width), source
        )
        return arrays["mass"][position] * self.per_time.broadcast(slope.width) - slope

    def _extrapolate(
        self, arrays: dict[str, Memory], position: Value, solution: Value, extrapolation: Value
    ) -> Value:
        """Set the value and the source for the next solve. With no extrapolation, the source stays."""
        interval = (extrapolation * (_TIME_BETWEEN / _EXTRAPOLATION)).broadcast(solution.width)
        source = arrays["source"]
        source[position] = arrays["drift"][position].intrinsic("fmuladd", interval, source[position])
        value = solution.minus_product(
            extrapolation.broadcast(solution.width), arrays["value"][position] - solution
        )
        arrays["value"][position] = value
        return value

    def _load_core(self) -> None:
        frame, arrays = self.frame, self.arrays
        starts, positions = self.lists["starts"], self.matrix.positions
        with frame.between(self.first, self.end) as position:
            arrays["factors"][position] = self._load(arrays, position, 1)
            arrays["forward"][position] = self._right_side(arrays, position, arrays["value"][position])
        with frame.between(starts[self.first] * 2, starts[self.end] * 2) as entry:
            arrays["factors"][entry + positions] = arrays["given"][entry + len(Band) * positions]

    def _factor_core(self) -> None:
        frame, factors, starts = self.frame, self.arrays["factors"], self.lists["starts"]
        edges, update = factors.at(self.matrix.positions), frame.local(self.first_update)
        with frame.between(self.first, self.end) as pivot:
            diagonal, first, end = factors[pivot], starts[pivot], starts[pivot + 1]
            factors[pivot] = inverse = diagonal.coerce(1) / diagonal
            with frame.between(first, end) as row:
                edges[row * 2] = lower = edges[row * 2] * inverse
                with frame.between(first, end) as column:
                    target = factors.at(self.lists["updates"][update[0]])
                    target[0] = target[0].minus_product(lower, edges[column * 2 + 1])
                    update[0] = update[0] + 1

    def _solve_core(self, extrapolation: Value) -> None:
        """Emit forward and back substitution in the core, and set up its right side for the next solve."""
        frame, arrays, starts, others = self.frame, self.arrays, self.lists["starts"], self.lists["others"]
        edges, forward = arrays["factors"].at(self.matrix.positions), arrays["forward"]
        with frame.between(starts[self.first], starts[self.end]) as edge:
            target = forward.at(others[edge])
            target[0] = target[0].minus_product(edges[edge * 2], forward[self.lists["pivots"][edge]])
        with frame.between(self.end - 1, self.first - 1, -1) as pivot:
            rest = frame.local(forward[pivot])
            with frame.between(starts[pivot], starts[pivot + 1]) as edge:
                rest[0] = rest[0].minus_product(edges[edge * 2 + 1], self.solution[others[edge]])
            self.solution[pivot] = solution = rest[0] * arrays["factors"][pivot]
            forward[pivot] = self._right_side(
                arrays, pivot, self._extrapolate(arrays, pivot, solution, extrapolation)
            )

    def _zeros(self, count: int) -> list[Memory]:
        return [self.frame.local(self.frame.constant(lanes_of(LANES), 0)) for _ in range(count)]

    def _add_to_core(self, array: str, group: Memory, field: int, values: Value) -> None:
        """Add each lane's value at one of the group's places in the core.

        `field` chooses the head (0), the tail (1), or the entry from head to tail (2) or from tail to head
        (3).
        """
        for lane in range(LANES):
            target = self.arrays[array].at(group[2 + field * LANES + lane])
            target[0] = target[0] + values.lane(lane)

    def _factor_chains(self, group: Memory) -> None:
        """Factor a group of chains. Each row hands its changes on to the next, and the last to the tail."""
        wide = self.wide
        diagonal, head, of_head, head_diagonal = self._zeros(4)
        with self._forward_sweep(group) as (position, eliminate):
            given = {band: wide["given"][position + band * self.matrix.positions] for band in Band}
            pivot = self._load(wide, position, LANES) + diagonal[0]
            wide["factors"][position] = inverse = pivot.coerce(1) / pivot
            to_head, in_head = given[Band.HEAD] + head[0], given[Band.OF_HEAD] + of_head[0]
            wide["lower"][position] = lower = -given[Band.OF_NEXT] * inverse
            wide["to_head"][position] = onto_head = -in_head * inverse
            wide["upper"][position] = given[Band.NEXT] * inverse
            wide["from_head"][position] = to_head * inverse
            diagonal[0] = given[Band.NEXT] * -given[Band.OF_NEXT] * inverse
            head[0], of_head[0] = lower * to_head, onto_head * given[Band.NEXT]
            head_diagonal[0] = onto_head.intrinsic("fmuladd", to_head, head_diagonal[0])
            eliminate()
        for field, change in enumerate((head_diagonal, diagonal, of_head, head)):
            self._add_to_core("factors", group, field, change[0])

    def _forward_substitute(self, group: Memory) -> None:
        with self._forward_sweep(group) as (_, eliminate):
            eliminate()

    @contextmanager
    def _forward_sweep(self, group: Memory) -> Iterator[tuple[Value, Callable[[], None]]]:
        """Emit a loop down the rows. It gives the position, and what eliminates the right side there."""
        wide, (carried, before, at_head) = self.wide, self._zeros(3)

        def eliminate() -> None:
            right = self._right_side(wide, position, wide["value"][position])
            carried[0] = right = before[0].intrinsic("fmuladd", carried[0], right)
            before[0] = wide["lower"][position]
            at_head[0] = wide["to_head"][position].intrinsic("fmuladd", right, at_head[0])
            wide["forward"][position] = right * wide["factors"][position]

        with self.frame.between(group[0], group[1], LANES) as position:
            yield position, eliminate
        self._add_to_core("forward", group, 0, at_head[0])
        self._add_to_core("forward", group, 1, before[0] * carried[0])

    def _back_substitute(self, group: Memory, extrapolation: Value) -> None:
        wide = self.wide
        head = self.solution.gather(group.at(2), LANES)
        following = self.frame.local(self.solution.gather(group.at(2 + LANES), LANES))
        with self.frame.between(group[1] - LANES, group[0] - LANES, -LANES) as position:
            known = wide["forward"][position].minus_product(wide["from_head"][position], head)
            following[0] = solution = known.minus_product(wide["upper"][position], following[0])
            self._extrapolate(wide, position, solution, extrapolation)
