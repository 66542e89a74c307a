"""What a model is made of: parameters, derived variables, states and events."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from nml_bridge.errors import Location
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr
from nml_bridge.model.units import Dimension


@dataclass(frozen=True)
class Symbol:
    """A name and a dimension that NeuroML dictates, such as the `v` that a cell gives to its channels."""

    name: str
    dimension: Dimension


@dataclass(frozen=True, kw_only=True)
class Described:
    """Something with a place in a file and a description.

    `info` holds descriptive YAML keys, such as `description`, which are kept and never interpreted.
    """

    info: Mapping[str, Any] = field(default_factory=dict)
    where: Location | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class OverSet(Described):
    """Something that exists once, or for each member of the set that `over` names (see `model/sets.py`)."""

    over: str | None = None


@dataclass(frozen=True)
class Parameter(OverSet):
    """A constant, whose `value` is in `unit`, as written. Without a unit it is in the coherent system."""

    value: float
    unit: str | None = None

    @property
    def dimension(self) -> Dimension | None:
        return units.parse_unit(self.unit).dimension if self.unit else None

    @cached_property
    def coherent(self) -> float:
        return units.parse_unit(self.unit).to_coherent(self.value) if self.unit else self.value


@dataclass(frozen=True)
class Derived(OverSet):
    """A named expression. `origin`, here and below, is the LEMS path that it was flattened from."""

    expression: Expr
    dimension: Dimension | None = None
    origin: str = ""
    is_parameter: bool = False

    def expressions(self) -> list[Expr]:
        return [self.expression]

    def mapped(self, rewrite: Callable[[Expr], Expr]) -> Derived:
        expression = rewrite(self.expression)
        return self if expression is self.expression else replace(self, expression=expression)


@dataclass(frozen=True)
class State(OverSet):
    """A variable that follows a differential equation, or that events assign to.

    `derivative` is per ms, and zero if only events change the state. `initial` may use parameters, derived
    variables and other states, all taken at t = 0.
    """

    derivative: Expr = ZERO
    initial: Expr = ZERO
    dimension: Dimension | None = None
    origin: str = ""
    of_interest: bool = False

    def expressions(self) -> list[Expr]:
        return [self.derivative, self.initial]

    def mapped(self, rewrite: Callable[[Expr], Expr]) -> State:
        return replace(self, derivative=rewrite(self.derivative), initial=rewrite(self.initial))


@dataclass(frozen=True)
class Event(OverSet):
    """Assignments made in order when `condition` holds, or `delay` after any of the events in `after`.

    Conditions are tested in the model's order at the end of every step, and an event fires at every
    step at which its condition holds. Followers without a delay fire at once, depth first. Throughout
    a step's events, states are current, and derived variables keep their values from before the first.
    An event with neither a condition nor `after` is a port: it fires when a spike arrives from outside.
    """

    condition: Expr | None = None
    affect: tuple[tuple[str, Expr], ...] = ()
    after: tuple[str, ...] = ()
    delay: Expr | None = None
    origin: str = ""
    after_pre: tuple[str, ...] = ()

    def expressions(self) -> list[Expr]:
        return [
            e for e in (self.condition, self.delay, *(value for _, value in self.affect)) if e is not None
        ]

    def mapped(self, rewrite: Callable[[Expr], Expr]) -> Event:
        return replace(
            self,
            condition=self.condition and rewrite(self.condition),
            delay=self.delay and rewrite(self.delay),
            affect=tuple((state, rewrite(value)) for state, value in self.affect),
        )
