"""The events that pass from one set to another, such as a cell's spikes to its synapses.

In the member that follows them they become a port, at which a spike may arrive at any time. Where they fire,
a state counts them. So the two halves are compared apart, and the events' names do not matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, home_of
from nml_bridge.equivalence.sets.generic_member import outside_leaders
from nml_bridge.model.flat import FlatModel

_Leaders = frozenset[str]
_Ports = dict[tuple[bool, _Leaders], str]


class Signal(NamedTuple):
    """Events of the first model and of the second that must fire equally often. `name` is their counter's."""

    name: str
    first: _Leaders
    second: _Leaders


class Ports(NamedTuple):
    """The port for each set of leaders on each side. It is not `is_certain` if they could pair otherwise."""

    first: _Ports
    second: _Ports
    signals: list[Signal]
    is_certain: bool


def pair_ports(correspondence: Correspondence, match: Match) -> Ports:
    """Pair what the members follow at each end: if it is one thing in both, or else by name."""
    first, second, signals, is_certain = _Ports(), _Ports(), [], True
    for is_pre in (False, True):
        end = "the pre cell" if is_pre else "the cell"
        ours = followed_events(correspondence.a, [match.first], is_pre)
        theirs = followed_events(correspondence.b, match.second, is_pre)
        pairs = [
            (x, y)
            for x in ours
            for y in theirs
            if len(ours) == len(theirs) == 1 or _are_paired(correspondence, x, y)
        ]
        for number, (x, y) in enumerate(pairs):
            which = f" (no. {number + 1})" if number else ""
            first[is_pre, x] = second[is_pre, y] = f"a spike of {end}{which}"
            signals.append(Signal(f"the count of {' and '.join(sorted(x))}", x, y))
        lone = [x for x in ours if (is_pre, x) not in first], [y for y in theirs if (is_pre, y) not in second]
        is_certain &= not all(lone)
        for side, (ports, leaders) in enumerate(zip((first, second), lone, strict=True)):
            ports |= {(is_pre, x): f"{' or '.join(sorted(x))} of {end} in model {side + 1}" for x in leaders}
    return Ports(first, second, signals, is_certain)


def followed_events(model: FlatModel, parts: Sequence[Rows], is_pre: bool) -> list[_Leaders]:
    """List the sets of events that the members follow at one end, as the first model has the ends."""
    found = (
        outside_leaders(model, event, is_pre != rows.is_reversed)
        for rows in parts
        for event in model.events.values()
        if home_of(model, event.over) == rows.over
    )
    return list(dict.fromkeys(filter(None, found)))


def _are_paired(correspondence: Correspondence, first: _Leaders, second: _Leaders) -> bool:
    partners = [{y for y in second if x == y or (x, y) in correspondence.names} for x in first]
    return len(first) == len(second) and all(partners) and set().union(*partners) == second
