"""The routes: for each member of each event, the members of other events that follow it, and how soon.

Most followers only add a constant to a state, as a spike does to a synapse. Such a route holds the state's
slot and the amount, so that its arrival reads nothing else from memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nml_bridge.simulate.lowering.events import Firing, LoweredEvents
from nml_bridge.simulate.lowering.graph import Indices, Node
from nml_bridge.simulate.lowering.program import Program

# In place of an event's number, this marks a route that only adds a constant.
ADDITION = 2**31 - 1


class Routes(NamedTuple):
    """All routes, in compressed sparse rows: those of one leading member lie between two `starts`.

    A payload is the mask of the lanes that take the route. Where the event is ADDITION, the member is a slot,
    and the payload is the bits of the amount to add to it.
    """

    starts: Indices
    delays: NDArray[np.float64]
    events: NDArray[np.int32]
    members: NDArray[np.int32]
    payloads: Indices


def first_starts(events: LoweredEvents) -> list[int]:
    """Return for each event its first member's index in `starts`. One that nothing follows takes no room."""
    return [0, *accumulate(firing.size if firing.followers else 0 for firing in events.firings)]


def additive_events(program: Program) -> set[int]:
    """Return the events over sets that do nothing but add constants, and are not recorded."""
    return {
        number
        for number, firing in enumerate(program.events.firings)
        if firing.size > 1 and not (firing.condition or firing.followers)
        if all(_amount(target, value) for target, value in firing.affect.items())
    } - program.logged_events()


def _amount(target: Node, value: Node) -> Node | None:
    others = [arg for arg in value.args if arg is not target]
    return others[0] if value.op == "+" and len(others) == 1 and not others[0].varies else None


def find_routes(program: Program, slot_of: Callable[[Node], int], lane_runs: Indices) -> Routes:
    """Build the routes for a machine whose lanes make the runs `lane_runs`.

    With a fixed step, delays are in whole steps: the fewest that last as long, rounding aside.
    """
    firings, firsts, adding = program.events.firings, first_starts(program.events), additive_events(program)
    columns: list[list[Any]] = [
        [np.zeros(0, dtype)] for dtype in (np.int32, float, np.int32, np.int32, np.int64)
    ]
    for first, leader in zip(firsts, firings, strict=False):
        for number, pre in leader.followers:
            follower = firings[number]
            leading, following = program.lowering.members.pairs(leader.over, follower.over, pre)
            if number in adding:
                routes = _additions(follower, following, slot_of, lane_runs[0])
            else:
                routes = (
                    (d, number, following, mask)
                    for d, mask in _by_lanes(follower.delay, following, lane_runs)
                )
            for delay, *arrival in routes:
                delay = np.ceil(delay / program.recording.step * (1 - 1e-12)) if program.stepping else delay
                for column, values in zip(columns, (leading + first, delay, *arrival), strict=True):
                    column.append(np.broadcast_to(np.asarray(values, column[0].dtype), len(leading)))
    leaders = np.concatenate(columns.pop(0))
    order = np.argsort(leaders, kind="stable")
    starts = np.concatenate([[0], np.bincount(leaders, minlength=firsts[-1]).cumsum()])
    return Routes(starts, *(np.concatenate(column)[order] for column in columns))


def _additions(
    firing: Firing, members: Indices, slot_of: Callable[[Node], int], run: int
) -> Iterator[tuple[Any, int, Any, Any]]:
    for target, value in firing.affect.items():
        if target.op == "gather":
            slots = slot_of(target.args[0]) + target.link.members[members * (target.size > 1)]
        else:
            slots = slot_of(target) + members * (target.size > 1)
        amounts = _in_run(_amount(target, value) or value, members, run)
        yield _in_run(firing.delay, members, run), ADDITION, slots, amounts.view(np.int64)


def _in_run(constant: Node, members: Indices, run: int) -> Any:
    """Return a constant at some members of a set. Where there are sets, there is one lane, and so one run."""
    values = np.atleast_2d(np.asarray(constant.data, float))
    return values[members if constant.size > 1 else 0, run if values.shape[1] > 1 else 0]


def _by_lanes(delay: Node, members: Indices, lane_runs: Indices) -> list[tuple[Any, int]]:
    """List each different delay, with the mask of the lanes that have it."""
    if delay.size > 1:
        return [(_in_run(delay, members, lane_runs[0]), 1)]
    if not isinstance(delay.data, np.ndarray):
        return [(delay.data, 2 ** len(lane_runs) - 1)]
    masks: dict[float, int] = {}
    for lane, value in enumerate(delay.data[lane_runs].tolist()):
        masks[value] = masks.get(value, 0) | 1 << lane
    return list(masks.items())
