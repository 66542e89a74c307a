"""What a step is made of, besides blocks of assignments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from nml_bridge.simulate.lowering.graph import Block, Node
from nml_bridge.simulate.lowering.linear import Entries


class Unknown(NamedTuple):
    """state' = slope*state + source + what others drive. For a junction, that sum is zero instead."""

    state: Node
    slope: Node
    source: Node
    estimate: Node
    is_junction: bool


@dataclass(frozen=True, eq=False)
class CoupledStates:
    """Coupled states. Each of `drives` is a state, where another drives it, and by what factor."""

    unknowns: list[Unknown]
    drives: list[tuple[Node, Entries, Node]]

    @property
    def is_constant(self) -> bool:
        return not any(factor.varies for _, _, factor in self.drives)


class Solve(NamedTuple):
    """Takes the states a whole step on, or else puts estimates for its middle beside them."""

    whole_step: bool


@dataclass(frozen=True)
class SchemeStates:
    """A kinetic scheme's variables. A transition is (source, target, its rate times half a step)."""

    states: list[Node]
    halfway: list[Node]
    transitions: list[tuple[int, int, Node]]


class AdvanceSchemes(NamedTuple):
    """Takes every scheme from its states to halfway, or from there back to its states."""

    second_half: bool


Action = Block | Solve | AdvanceSchemes
