"""What each check of a verification found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from nml_bridge.simulate.trace import Array

NOT_COMPARED = "not compared"  # the topic of the notes that stand beside a verdict of agreement
Verdict = Literal["agree", "differ", "undecided"]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Combine verdicts. Any difference decides, and agreement needs at least one, all of which agree."""
    found = set(verdicts)
    return "differ" if "differ" in found else "agree" if found == {"agree"} else "undecided"


@dataclass(frozen=True)
class Spikes:
    """The times, in ms, at which each trace rises through `level`.

    `largest_shift` is the largest difference between them, when they are paired in order.
    """

    level: float
    reference: tuple[float, ...]
    candidate: tuple[float, ...]
    largest_shift: float | None


@dataclass(frozen=True)
class Curves:
    """The two traces of a variable, and the largest difference that step error or rounding would explain."""

    time: Array
    reference: Array
    candidate: Array
    allowed: Array


@dataclass(frozen=True)
class VariableResult:
    """How one variable compares between two runs. Times are in ms.

    `correlation` is None if a trace is flat. `resolved_until` is set if from that time on a difference could
    not have been seen.
    """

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
    """A comparison of two runs, which `reference` and `candidate` describe."""

    title: str
    verdict: Verdict
    summary: str
    reference: str = ""
    candidate: str = ""
    variables: tuple[VariableResult, ...] = ()
    refinements: tuple[Refinement, ...] = ()


@dataclass(frozen=True)
class EquationResult:
    """How one equation compares between two models.

    `method` is symbolic, sampled or table, or empty where the two could not be compared.
    """

    subject: str
    verdict: Verdict
    method: str
    detail: str = ""


@dataclass(frozen=True)
class EquationCheck:
    """A comparison of two models' equations.

    Unless they agree, `parameters` describes those that have the same name and different values.
    """

    title: str
    verdict: Verdict
    summary: str
    equations: tuple[EquationResult, ...] = ()
    parameters: tuple[str, ...] = ()


Check = TraceCheck | EquationCheck
