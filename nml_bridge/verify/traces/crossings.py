"""Upward crossings of a level: the spikes of a trace, and how far two runs of one model drift apart.

>>> rises(np.array([0.0, 1.0, 2.0, 3.0]), np.array([-1.0, 3.0, -1.0, 1.0]), level=0.0).tolist()
[0.25, 2.5]
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nml_bridge.simulate.trace import Array

_LOST_FRACTION = 0.1  # of a variable's range: two runs that stay closer than this have not parted


def rises(time: Array, values: Array, level: float) -> Array:
    """Return the times at which the values rise through a level, by linear interpolation."""
    before = np.flatnonzero((values[:-1] < level) & (values[1:] >= level))
    fraction = (level - values[before]) / (values[before + 1] - values[before])
    return np.asarray(time[before] + fraction * (time[before + 1] - time[before]), dtype=float)


def largest_shift(a: Array, b: Array) -> float | None:
    """Return the largest time between two trains' spikes, paired in order, or None if there is no pair."""
    shifts = abs(a[: len(b)] - b[: len(a)])
    return float(shifts.max()) if len(shifts) else None


def clear_level(values: Array, preferred: float | None = None) -> float:
    """Choose a level that the trace crosses squarely, far from every peak and trough."""
    low, span = float(values.min()), float(np.ptp(values))
    slopes = np.diff(values)
    turns = np.r_[values[1:-1][slopes[:-1] * slopes[1:] <= 0], values[0], values[-1]]

    def margin(level: float) -> float:
        return float(abs(turns - level).min())

    if preferred is not None and low < preferred < low + span and margin(preferred) > 0.03 * span:
        return preferred
    return max((low + span * percent / 100 for percent in range(30, 95, 5)), key=margin)


@dataclass(frozen=True)
class Drift:
    """How far apart in time two runs get.

    `shift` has, for each sample, the largest shift of a crossing up to the next one. After the time
    `horizon`, crossings cannot be paired at all.
    """

    shift: Array
    horizon: float


def drift(time: Array, first: Array, second: Array, level: float) -> Drift:
    """Measure the drift of two runs by their crossings of a level."""
    a, b = rises(time, first, level), rises(time, second, level)
    if abs(first - second).max() <= _LOST_FRACTION * np.ptp(second) and len(a) != len(b):
        return Drift(np.zeros_like(time), math.inf)  # one of them only grazes the level
    paired = min(len(a), len(b))
    shifts = np.maximum.accumulate(np.r_[0.0, abs(a[:paired] - b[:paired])])
    kept = int(np.searchsorted(shifts[1:], time[-1] / (2 * max(len(a), len(b), 4))))
    earlier = np.minimum(a[:kept], b[:kept])
    unpaired = min([*a[kept:], *b[kept:]], default=math.inf)
    # The partner of a last crossing may lie beyond the end.
    is_whole = kept == paired and unpaired > time[-1] - 3 * shifts[kept] - 5 * time[1]
    horizon = math.inf if is_whole else float(earlier[-1] if kept else unpaired / 2)
    return Drift(shifts[np.minimum(np.searchsorted(earlier, time) + 1, kept)], horizon)
