"""What the comparison of two expressions comes to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from nml_bridge.model.expr import Expr


@dataclass(frozen=True)
class Outcome:
    """The verdict on two expressions, and how it was reached.

    `method` is symbolic or sampled. `detail` gives both values at a point, or what could not be seen.
    `variables` are those on which the unequal terms depend, and `parts` the smallest parts that differ.
    """

    verdict: Literal["equal", "different", "undecided"]
    method: str = "sampled"
    detail: str = ""
    variables: frozenset[str] = frozenset()
    parts: tuple[Subexpression, Subexpression] | None = None


@dataclass(frozen=True)
class Subexpression:
    """A part of the expression `around`. `owner` is the name that `around` defines, if any."""

    expr: Expr
    around: Expr
    owner: str = ""


PROVED = Outcome("equal", "symbolic")


def against(x: float, y: float) -> str:
    """Print two numbers with enough digits to tell them apart."""
    digits = next((n for n in range(6, 17) if f"{x:.{n}g}" != f"{y:.{n}g}"), 17)
    return f"{x + 0.0:.{digits}g} against {y + 0.0:.{digits}g}"
