"""Whether two responses to the protocol are the same, to within a fraction of their peak.

A clamped mechanism does not act back on its inputs, so errors do not grow into shifted spikes, and samples
can be compared one by one.

>>> common_factor(np.array([1.0, 2.0]), np.array([3.0, 6.0]))
3.0
"""

from __future__ import annotations

import numpy as np

from nml_bridge.errors import listed
from nml_bridge.simulate.trace import Array
from nml_bridge.verify.findings import Curves, TraceCheck, VariableResult, Verdict, worst
from nml_bridge.verify.mechanisms.protocol import IS_COMPARED, SAMPLE_TIMES
from nml_bridge.verify.traces.trace_comparison import rmse

OUR_TOLERANCE, THEIR_TOLERANCE = 1e-4, 1e-3  # others round their numbers
_SAFETY = 3.0  # times the estimate of step error
_LARGE_ERROR = 0.01  # of the peak: a sample with more step error than this is unresolved
_MOST_UNRESOLVED = 0.01  # of all samples


def compare_responses(
    name: str, unit: str, reference: Array, step_error: Array, candidate: Array, tolerance: float
) -> VariableResult:
    """Compare one variable, allowing `tolerance` times its peak, and a multiple of the reference's error.

    Where the reference is not finite, or its error is large, a difference cannot be seen.
    """
    time, a, b, step_error = (
        column[IS_COMPARED] for column in (SAMPLE_TIMES, reference, candidate, step_error)
    )
    is_known = np.isfinite(a) & np.isfinite(step_error)
    peak = float(abs(a[is_known & (step_error <= abs(a))]).max(initial=0.0))
    a, step_error = np.where(is_known, a, 0.0), np.where(is_known, step_error, np.inf)
    allowed, errors = tolerance * peak + _SAFETY * step_error, np.where(is_known, abs(a - b), 0.0)
    is_off, is_unresolved = ~(errors <= allowed), step_error > _LARGE_ERROR * peak
    # A few samples beside an edge may be unresolved.
    until = float(time[is_unresolved][0]) if is_unresolved.mean() > _MOST_UNRESOLVED else None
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
    """Sum up the results of several variables as one check."""
    verdict = worst(result.verdict for result in results)
    summary = f"every difference is within {tolerance:.2%} of the peak, beyond step error"
    if off := [result for result in results if result.diverges_at is not None]:
        share = off[0].largest_error / (abs(off[0].curves.reference).max() or np.nan)
        summary = (
            f"{off[0].name} diverges at t = {off[0].diverges_at:.6g} ms, by up to {share:.2%} of its peak"
        )
        if len(off) > 1:
            summary += f"; so do {listed([result.name for result in off[1:]])}"
    elif verdict == "undecided":
        lost = listed([result.name for result in results if result.verdict == "undecided"])
        summary = f"in {reference}, {lost} is not finite or does not converge as the step shrinks"
    elif all(result.correlation is None for result in results):
        verdict, summary = "undecided", "nothing moves, and flat lines prove nothing (give values with --set)"
    return TraceCheck(
        f"{reference} against {candidate}", verdict, summary, reference, candidate, tuple(results)
    )


def common_factor(reference: Array, candidate: Array) -> float:
    """Return the factor by which the candidate is larger throughout, by least squares, or 1 if none."""
    a, b = np.nan_to_num(reference), np.nan_to_num(candidate)
    size = float(a @ b / (a @ a)) if a.any() else 1.0
    is_other = size > 0 and abs(size - 1) > THEIR_TOLERANCE
    return size if is_other and np.std(b / size - a) < THEIR_TOLERANCE * abs(a).max() else 1.0
