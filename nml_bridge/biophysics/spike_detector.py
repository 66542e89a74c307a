"""A threshold detector: an event that sets a flag as the potential rises, and so fires only once."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from nml_bridge.model.expr import ZERO, Expr, Name, Op, walk
from nml_bridge.model.flat import FlatModel


class SpikeDetector(NamedTuple):
    flag: str
    threshold: Expr


def find_spike_detector(model: FlatModel, potential: str, events: Collection[str]) -> SpikeDetector | None:
    """Read the flag and the threshold off one of these events. Only a check can show that this is all."""
    for event in (model.events[name] for name in events):
        flags = [state for state, _ in event.affect if model.states[state].derivative == ZERO]
        for node in walk(event.condition) if event.condition and len(flags) == len(event.affect) == 1 else ():
            if isinstance(node, Op) and node.op in (">", ">=", "<", "<="):
                higher, lower = node.args if ">" in node.op else node.args[::-1]
                if higher == Name(potential) and not model.varying_in(lower):
                    return SpikeDetector(flags[0], lower)
    return None
