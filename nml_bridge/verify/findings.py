"""What each check of a verification found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from nml_bridge.simulate.trace import Array

Verdict = Literal["agree", "differ", "undecided"]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    return "differ" if "differ" in found else "agree" if found == {"agree"} else "undecided"


@dataclass(frozen=True)
class Spikes:
    """Times, in ms, of rises through `level`. `largest_shift` pairs them in order."""

    level: float
    reference: tuple[float, ...]
    candidate: tuple[float, ...]
    largest_shift: float | None


@dataclass(frozen=True)
class Curves:
    """`allowed` is the largest difference that step error or rounding explains."""

    time: Array
    reference: Array
    candidate: Array
    allowed: Array


@dataclass(frozen=True)
class VariableResult:
    """`resolved_until` is set if from that time on, in ms, a difference could not have been seen."""

    name: str
    unit: str
    verdict: Verdict
    rmse: float
    largest_error: float
    correlation: float | None
    spikes: Spikes | None
    diverges_at: float | None
    resolved_until: float | None
    is_random: bool
    curves: Curves = field(repr=False, compare=False)


@dataclass(frozen=True)
class Refinement:
    """The RMSE of each variable, and the largest shift of a spike, when the other engine ran at `step`."""

    step: float
    rmse: dict[str, float]
    spike_shift: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class TraceCheck:
    """`reference` and `candidate` say which runs were compared."""

    title: str
    verdict: Verdict
    summary: str
    reference: str = ""
    candidate: str = ""
    variables: tuple[VariableResult, ...] = ()
    refinements: tuple[Refinement, ...] = ()


@dataclass(frozen=True)
class EquationResult:
    """`method` is symbolic, sampled or table, or empty where the two could not be compared."""

    subject: str
    verdict: Verdict
    method: str
    detail: str = ""


@dataclass(frozen=True)
class EquationCheck:
    """`parameters` describes those of one name whose values differ, unless the equations agree."""

    title: str
    verdict: Verdict
    summary: str
    equations: tuple[EquationResult, ...] = ()
    parameters: tuple[str, ...] = ()


Check = TraceCheck | EquationCheck
