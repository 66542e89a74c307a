"""Whether two models give the same values at seeded sample points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nml_bridge.algebra.cascades import Cascades
from nml_bridge.algebra.sampling import Array, Values, sample_points
from nml_bridge.model.expr import Expr, Name
from nml_bridge.model.flat import FlatModel

TOLERANCE = 1e-9
_SHOWN_VARIABLES = 4
_LATEST_ARRIVALS = 20_000


@dataclass(frozen=True)
class Difference:
    """`kind` is derivative, initial, event, value or missing. `name` is the variable's in the first model."""

    kind: str
    name: str
    message: str


def _mismatch(x: Array, y: Array, size: Callable[[], Any], tolerance: float) -> int | None:
    """The first point at which two values differ by more than their rounding, if any."""
    with np.errstate(all="ignore"):
        is_same = (x == y) | (np.isnan(x) & np.isnan(y))
        gap = np.where(np.isfinite(x) & np.isfinite(y), abs(x - y), np.nan)
        is_same |= gap <= tolerance * np.maximum(abs(x), abs(y))
        if not is_same.all():
            is_same |= gap <= tolerance * np.nan_to_num(size(), posinf=0.0) / 2
    return None if is_same.all() else int(np.argmin(is_same))


class Comparison:
    """Two models at the same points. `tolerance` is relative.

    `names` pairs the states of `a` with those of `b`. It may also pair derived variables, which are then
    compared, and parameters, which are then varied. If `physical`, no concentration is negative.
    """

    def __init__(
        self,
        a: FlatModel,
        b: FlatModel,
        names: Mapping[str, str],
        tolerance: float,
        *,
        physical: bool = False,
    ) -> None:
        self.a, self.b, self.names, self.tolerance = a, b, names, tolerance
        self.states = {name: names[name] for name in a.states if names.get(name) in b.states}
        self.points = sample_points(a, b, names, physical)
        self.in_a = Values(a, self.points[0]).define(a.definitions)
        self.in_b = Values(b, self.points[1]).define(b.definitions)

    def differences(self) -> list[Difference]:
        a, b = self.a, self.b
        found = [
            Difference("missing", name, f"the state '{name}' has no counterpart")
            for name in a.states
            if name not in self.states
        ]
        for name, other in self.states.items():
            if shown := self.contrast(a.states[name].derivative, b.states[other].derivative):
                found.append(Difference("derivative", name, f"d{name}/dt is {shown}"))
        for name, other in self.names.items():
            if name in a.derived and (shown := self.contrast(Name(name), Name(other))):
                found.append(Difference("value", name, f"'{name}' is {shown}"))
        return [*found, *self.initial_differences(self.tolerance), *self.event_differences()]

    def contrast(self, x: Expr, y: Expr) -> str:
        """Nothing if an expression of the first model equals one of the second; else both at one point."""
        first, second = self.in_a.of(x), self.in_b.of(y)
        row = _mismatch(first, second, lambda: self.in_a.size(x) + self.in_b.size(y), self.tolerance)
        if row is None:
            return ""
        return _against(first[row], second[row]) + self.place(self.a.varying_in(x), row)

    def place(self, variables: frozenset[str], row: int) -> str:
        order = [name for name in ("t", *self.a.states) if name in variables]
        shown = [f"{name} = {self.points[0][name][row]:.6g}" for name in order[:_SHOWN_VARIABLES]]
        return f" at {', '.join(shown + ['...'] * (len(order) > len(shown)))}" if shown else ""

    def initial_differences(self, tolerance: float) -> Iterator[Difference]:
        first, second = (
            Values(model, {**points, "t": np.zeros_like(points["t"])}).define(model.start_definitions)
            for model, points in zip((self.a, self.b), self.points, strict=True)
        )
        for name, other in self.states.items():
            x, y = first.known[name], second.known[other]
            # A value that should be zero is judged against the state's usual size.
            usual = np.median(abs(self.points[0][name])) * 1e-3
            row = _mismatch(x, y, usual.item, tolerance)
            if row is not None:
                yield Difference("initial", name, f"'{name}' starts at {_against(x[row], y[row])}")

    def event_differences(self) -> Iterator[Difference]:
        """Events are compared by their effect, so it does not matter how they are named or split."""
        runs = _EventRun(self.in_a), _EventRun(self.in_b)
        reported: set[str] = set()
        back = {other: name for name, other in self.states.items()}
        time = 0.0
        while True:
            touched = {*runs[0].take_touched(), *(back.get(other, "") for other in runs[1].take_touched())}
            for name in sorted(name for name in touched - reported if name in self.states):
                x, y = runs[0].state(name), runs[1].state(self.states[name])
                before = self.points[0][name]
                row = _mismatch(x, y, abs(before).copy, self.tolerance)
                if row is not None:
                    reported.add(name)
                    when = f"{time:.6g} ms after the events" if time else "after the events"
                    message = f"{when}, '{name}' is {_against(x[row], y[row])}"
                    yield Difference("event", name, message + self.place(frozenset({"t", name}), row))
            due = [arrival for run in runs for arrival in run.pending]
            if not due or runs[0].arrivals + runs[1].arrivals > _LATEST_ARRIVALS:
                return
            time = min(due)
            for run in runs:
                run.deliver(time * (1 + self.tolerance))


def _against(x: float, y: float) -> str:
    digits = next((n for n in range(6, 17) if f"{x:.{n}g}" != f"{y:.{n}g}"), 17)
    return f"{x:.{digits}g} against {y:.{digits}g}"


class _EventRun:
    """The events of one step's end at every point, and then those that they set off after delays."""

    def __init__(self, values: Values) -> None:
        self._model, self._cascades = values.model, Cascades(values.model)
        self._values = Values(values.model, values.known)
        self._touched: set[str] = set()
        self.pending: dict[float, list[tuple[str, Any]]] = {}
        self.arrivals = 0
        for name, event in self._model.events.items():
            if event.condition is not None:
                self._fire(name, self._values.of(event.condition), 0.0)

    def state(self, name: str) -> Array:
        value: Array = self._values.known[name]
        return value

    def take_touched(self) -> set[str]:
        touched, self._touched = self._touched, set()
        return touched

    def deliver(self, latest: float) -> None:
        for time in sorted(time for time in self.pending if time <= latest):
            for name, where in self.pending.pop(time):
                self.arrivals += 1
                self._fire(name, where, time)

    def _fire(self, first: str, where: Any, time: float) -> None:
        for name in self._cascades.at_once(first) if where.any() else ():
            for state, value in self._model.events[name].affect:
                self._values.known[state] = np.where(where, self._values.of(value), self.state(state))
                self._touched.add(state)
            for follower in self._cascades.later(name):
                self.pending.setdefault(time + self._cascades.delays[follower], []).append((follower, where))
