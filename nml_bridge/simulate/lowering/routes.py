"""Routes: for each member of each event, the members of other events that follow it, and how soon."""

from __future__ import annotations

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nml_bridge.simulate.lowering.events import Events
from nml_bridge.simulate.lowering.graph import Indices
from nml_bridge.simulate.lowering.members import Members


class Routes(NamedTuple):
    """Those of one leader lie between two `starts`. A mask says in which lanes."""

    starts: Indices
    delays: NDArray[np.float64]
    events: NDArray[np.int32]
    members: NDArray[np.int32]
    masks: NDArray[np.int32]


def first_starts(events: Events) -> list[int]:
    """For each event, its first member's place among the starts. One that nothing follows takes none."""
    return [0, *accumulate(firing.size if firing.followers else 0 for firing in events.firings)]


def find_routes(events: Events, members: Members, lane_runs: Indices, step: float | None) -> Routes:
    """With a `step`, delays are in whole steps: the fewest that last as long, rounding aside."""
    firings, firsts = events.firings, first_starts(events)
    columns: list[list[Any]] = [[np.zeros(0, kind)] for kind in (np.int32, float, *[np.int32] * 3)]
    for first, leader in zip(firsts, firings, strict=False):
        for number, pre in leader.followers:
            follower = firings[number]
            heard, listening = members.pairs(leader.over, follower.over, pre)
            for delay, mask in _by_lanes(follower.delay.value, lane_runs):
                delay = delay[listening] if follower.delay.size > 1 else delay
                delay = np.ceil(delay / step * (1 - 1e-12)) if step else delay
                for column, values in zip(
                    columns, (heard + first, delay, number, listening, mask), strict=True
                ):
                    column.append(np.broadcast_to(np.asarray(values, column[0].dtype), len(heard)))
    leaders = np.concatenate(columns.pop(0))
    order = np.argsort(leaders, kind="stable")
    starts = np.concatenate([[0], np.bincount(leaders, minlength=firsts[-1]).cumsum()])
    return Routes(starts, *(np.concatenate(column)[order] for column in columns))


def _by_lanes(delay: Any, lane_runs: Indices) -> list[tuple[Any, int]]:
    """Each different delay, and the mask of the lanes that have it."""
    if not isinstance(delay, np.ndarray):
        return [(delay, 2 ** len(lane_runs) - 1)]
    if delay.ndim == 2:  # where there are members, there is one lane
        return [(delay[:, lane_runs[0] if delay.shape[1] > 1 else 0], 1)]
    masks: dict[float, int] = {}
    for lane, value in enumerate(delay[lane_runs].tolist()):
        masks[value] = masks.get(value, 0) | 1 << lane
    return list(masks.items())
