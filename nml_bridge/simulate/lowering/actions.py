"""The actions that make up a step: blocks of assignments, implicit solves, and advances of kinetic schemes.

`kernel.loops` emits them in order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from nml_bridge.simulate.lowering.graph import Block, Node
from nml_bridge.simulate.lowering.linear import Entries


class Unknown(NamedTuple):
    """A state of the implicit solve, with state' = slope*state + source + what other states drive.

    For a junction, that sum is zero instead. `drift` is by how much the sum has changed from the start of
    a whole step to its middle. A backward Euler solve ignores that, and writes its result to `estimate`.
    """

    state: Node
    slope: Node
    source: Node
    drift: Node
    estimate: Node
    is_junction: bool


@dataclass(frozen=True, eq=False)
class CoupledStates:
    """The linear system of the states that are solved together.

    Each of `drives` is off the diagonal: a state, the entries at which another drives it, and their factor.
    `length` is the time that a backward Euler solve covers, and half of a whole step.
    """

    unknowns: list[Unknown]
    drives: list[tuple[Node, Entries, Node]]
    length: Node

    @property
    def is_constant(self) -> bool:
        """Whether the entries off the diagonal never change, so that they are assembled only once."""
        return not any(factor.varies for _, _, factor in self.drives)


class Solve(NamedTuple):
    """Advance the coupled states by a whole step, or else only compute their estimates, by backward Euler."""

    whole_step: bool


@dataclass(frozen=True)
class SchemeStates:
    """A kinetic scheme's states, the variables for their values after half a step, and its transitions.

    A transition is (source, target, its rate times half a step).
    """

    states: list[Node]
    halfway: list[Node]
    transitions: list[tuple[int, int, Node]]


class AdvanceSchemes(NamedTuple):
    """Advance every scheme by half a step: from `states` into `halfway`, or in the second half back again."""

    second_half: bool


Action = Block | Solve | AdvanceSchemes
