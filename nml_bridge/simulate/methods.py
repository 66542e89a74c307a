"""The integration methods, and the names by which files and users ask for them.

`euler` is forward Euler, `heun` the explicit trapezoidal rule, and `rk4` the classical Runge-Kutta method.
`exponential` is Strang splitting with Rush-Larsen gates (see `lowering.exponential`).
`adaptive` is backward differentiation of variable order and step (see `kernel.bdf`), and `lsoda` is SciPy's.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from nml_bridge.errors import BridgeError, Location, did_you_mean

METHODS = ("auto", "euler", "heun", "rk4", "exponential", "adaptive", "lsoda")
CHOOSING_THEIR_STEPS = ("adaptive", "lsoda")
DEFAULT_TOLERANCE, TIGHTEST_TOLERANCE = 1e-6, 1e-12

_SPELLINGS = {
    **{name: name for name in METHODS},
    **dict.fromkeys(("auto", "rushlarsen"), "exponential"),
    **dict.fromkeys(("forwardeuler", "eulerdeterministic"), "euler"),
    "heundeterministic": "heun",
    **dict.fromkeys(("rungekutta4", "rungekutta4thorder", "rungekutta4thorderdeterministic"), "rk4"),
}


class Stage(NamedTuple):
    """One stage of an explicit Runge-Kutta method, in fractions of a step.

    The rates are taken at `time`. They carry the state over `length`, from the start of the step to the next
    stage's estimate, and enter the final sum with `weight`.
    """

    time: float
    length: float
    weight: float


STAGES = {
    "heun": (Stage(0, 1, 1 / 2), Stage(1, 1, 1 / 2)),
    "rk4": (Stage(0, 1 / 2, 1 / 6), Stage(1 / 2, 1 / 2, 1 / 3), Stage(1 / 2, 1, 1 / 3), Stage(1, 1, 1 / 6)),
}


def method_named(name: str | None, where: Location | None = None) -> str:
    """Return the method that a name stands for. None and "auto" give one that is stable at ordinary steps."""
    spelled = re.sub(r"[\s_-]", "", (name or "auto").lower())
    if spelled not in _SPELLINGS:
        hint = did_you_mean(spelled, METHODS) or f"choose one with --method: {', '.join(METHODS)}"
        raise BridgeError(f"unknown integration method '{name}'", where, hint)
    return _SPELLINGS[spelled]


def check_tolerance(tolerance: float | None, method: str | None) -> None:
    """Refuse a tolerance that is out of range, or that the method would ignore."""
    if tolerance is None:
        return
    if not TIGHTEST_TOLERANCE <= tolerance < 1:
        raise BridgeError(f"the tolerance must be from {TIGHTEST_TOLERANCE:g} to below 1, not {tolerance}")
    if (name := method_named(method)) != "adaptive":
        raise BridgeError(f"the method {name} takes no tolerance", hint="use --method adaptive")
