"""Why traces that agree can still show a large error, or unequal numbers of spikes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nml_bridge.verify.findings import Refinement, VariableResult

_LARGE = 0.02  # of a variable's range


def explanation(results: Sequence[VariableResult], refinements: Sequence[Refinement], engine: str) -> str:
    """Return further sentences for a check that agrees, or "" if its figures speak for themselves."""
    large = [r for r in results if r.largest_error > _LARGE * np.ptp(r.curves.reference) > 0]
    spiking = [r for r in large if all(r.name in item.spike_shift for item in refinements[-2:])]
    sentences = []
    if spiking:
        result, (coarse, fine) = max(spiking, key=lambda r: r.largest_error), refinements[-2:]
        sentences.append(
            f"{result.name} is up to {result.largest_error:.3g} {result.unit} off only because"
            f" {engine}'s step moves a spike: by {coarse.spike_shift[result.name]:.3g} ms at a step of"
            f" {coarse.step:g} ms, and by {fine.spike_shift[result.name]:.3g} ms at {fine.step:g} ms"
        )
    elif large:
        result, (coarse, fine) = large[0], refinements[-2:]
        sentences.append(
            f"{result.name} is furthest off where it changes fast, and its RMSE goes from"
            f" {coarse.rmse[result.name]:.3g} at a step of {coarse.step:g} ms to {fine.rmse[result.name]:.3g}"
            f" at {fine.step:g} ms"
        )
    return "".join(f"; {sentence}" for sentence in sentences) + unequal_counts(results)


def unequal_counts(results: Sequence[VariableResult]) -> str:
    """Return a sentence on why two traces that agree have different numbers of spikes, or ""."""
    for result in results:
        if result.spikes and len(result.spikes.reference) != len(result.spikes.candidate):
            fewer, more = sorted((result.spikes.reference, result.spikes.candidate), key=len)
            time, shift = result.curves.time, result.spikes.largest_shift or 0.0
            cause = (
                "in one run the last spike falls just after the end of the run"
                if more[len(fewer)] > time[-1] - 3 * shift - 5 * time[1]
                else f"a peak only just reaches the level of {result.spikes.level:.3g} {result.unit}"
            )
            counts = f"{len(result.spikes.reference)} against {len(result.spikes.candidate)}"
            return f"; the spike count of {result.name} is {counts}, because {cause}"
    return ""
