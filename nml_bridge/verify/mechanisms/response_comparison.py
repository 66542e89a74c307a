"""Whether two responses to the protocol are the same, as fractions of their peak."""

from __future__ import annotations

import numpy as np

from nml_bridge.errors import listed
from nml_bridge.simulate.trace import Array
from nml_bridge.verify.findings import Curves, TraceCheck, VariableResult, Verdict, worst
from nml_bridge.verify.mechanisms.protocol import IS_COMPARED, SAMPLE_TIMES
from nml_bridge.verify.traces.trace_comparison import rmse

OUR_TOLERANCE, THEIR_TOLERANCE = 1e-4, 1e-3  # others round their numbers
_SAFETY = 3.0
_BLIND = 0.01


def compare_responses(
    name: str, unit: str, reference: Array, doubt: Array, candidate: Array, tolerance: float
) -> VariableResult:
    """Where the reference is not finite, or its doubt is large, nothing can be seen."""
    time, a, b, doubt = (column[IS_COMPARED] for column in (SAMPLE_TIMES, reference, candidate, doubt))
    is_known = np.isfinite(a) & np.isfinite(doubt)
    peak = float(abs(a[is_known & (doubt <= abs(a))]).max(initial=0.0))
    a, doubt = np.where(is_known, a, 0.0), np.where(is_known, doubt, np.inf)
    allowed, errors = tolerance * peak + _SAFETY * doubt, np.where(is_known, abs(a - b), 0.0)
    is_off, is_blind = ~(errors <= allowed), doubt > _BLIND * peak
    # A few samples beside an edge may be unresolved.
    until = float(time[is_blind][0]) if is_blind.mean() > _BLIND else None
    verdict: Verdict = "differ" if is_off.any() else "agree" if until is None else "undecided"
    moves = np.ptp(a) > tolerance * peak and np.ptp(b) > 0
    return VariableResult(
        name,
        unit,
        verdict,
        rmse(errors, 0 * errors),
        float(errors.max()),
        float(np.corrcoef(a / peak, b / peak)[0, 1]) if moves and peak else None,
        None,
        float(time[is_off][0]) if is_off.any() else None,
        until,
        False,
        Curves(time, a, b, np.minimum(allowed, peak)),
    )


def trace_check(
    reference: str, candidate: str, results: list[VariableResult], tolerance: float
) -> TraceCheck:
    verdict = worst(result.verdict for result in results)
    summary = f"every difference is within {tolerance:.2%} of the peak, beyond step error"
    if off := [result for result in results if result.diverges_at is not None]:
        share = off[0].largest_error / (abs(off[0].curves.reference).max() or np.nan)
        summary = (
            f"{off[0].name} diverges at t = {off[0].diverges_at:.6g} ms, by up to {share:.2%} of its peak"
        )
        summary += f"; so do {listed([result.name for result in off[1:]])}" * bool(off[1:])
    elif verdict == "undecided":
        lost = listed([result.name for result in results if result.verdict == "undecided"])
        summary = f"in {reference}, {lost} is not finite or does not converge as the step shrinks"
    elif all(result.correlation is None for result in results):
        verdict, summary = "undecided", "nothing moves, and flat lines prove nothing (give values with --set)"
    return TraceCheck(
        f"{reference} against {candidate}", verdict, summary, reference, candidate, tuple(results)
    )


def common_factor(reference: Array, candidate: Array) -> float:
    """By which the candidate is larger throughout, or 1 if there is none."""
    a, b = np.nan_to_num(reference), np.nan_to_num(candidate)
    size = float(a @ b / (a @ a)) if a.any() else 1.0
    is_other = size > 0 and abs(size - 1) > THEIR_TOLERANCE
    return size if is_other and np.std(b / size - a) < THEIR_TOLERANCE * abs(a).max() else 1.0
