"""The pictures of the report, as PNG data."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from nml_bridge.simulate.trace import Array
from nml_bridge.verify.findings import TraceCheck, VariableResult

_REFERENCE, _CANDIDATE, _ALLOWED, _ALARM = "#1f5fa8", "#e07b00", "#d9dee5", "#b3261e"
_STYLE: Any = {
    **{"text.parse_math": False, "font.size": 9, "axes.titlesize": 10, "axes.titlelocation": "left"},
    **{"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False},
}
_WIDTH = 10.0
_MOST_PANELS = 5
_COLUMNS = 1500


def figures_of(check: TraceCheck) -> list[tuple[str, bytes]]:
    """Draw a check's pictures, and return each with a description of it."""
    shown = sorted(check.variables, key=lambda result: result.verdict != "differ")[:_MOST_PANELS]
    if not shown:
        return []
    with matplotlib.rc_context(_STYLE):
        pictures = [("Overlaid traces and their residuals", _to_png(_draw_traces(check, shown)))]
        spiking = [result for result in shown if result.spikes and result.spikes.largest_shift is not None]
        if spiking or check.refinements:
            pictures.append(
                ("Spike timing and convergence with step", _to_png(_draw_details(check, shown, spiking)))
            )
    return pictures


def _to_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return stream.getvalue()


def _label(result: VariableResult) -> str:
    return result.name[:28] + (f" ({result.unit})" if result.unit not in ("", "dimensionless") else "")


def _thin_out(time: Array, values: Array) -> tuple[Array, Array]:
    """Keep the lowest and highest sample of each stretch, in order, so that no spike is lost."""
    size = max(1, len(time) // _COLUMNS)
    blocks = values[: len(time) // size * size].reshape(-1, size)
    offsets = np.sort([blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=0).T
    kept = (offsets + size * np.arange(len(blocks))[:, None]).ravel()
    return time[kept], values[kept]


def _draw_traces(check: TraceCheck, shown: Sequence[VariableResult]) -> Figure:
    figure = Figure(figsize=(_WIDTH, 0.9 + 1.45 * len(shown)), layout="constrained")
    grid: Any = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    for result, (left, right) in zip(shown, grid, strict=True):
        curves = result.curves
        left.plot(*_thin_out(curves.time, curves.reference), color=_REFERENCE, lw=1.8, label=check.reference)
        left.plot(*_thin_out(curves.time, curves.candidate), color=_CANDIDATE, lw=0.9, label=check.candidate)
        left.set_ylabel(_label(result))
        residual = abs(curves.candidate - curves.reference)
        lowest = max(curves.allowed.min() / 10, 1e-30)
        if not result.is_random:
            right.fill_between(
                *_thin_out(curves.time, curves.allowed), lowest, color=_ALLOWED, label="explained"
            )
        right.plot(
            *_thin_out(curves.time, np.maximum(residual, lowest)), color="#333", lw=0.7, label="residual"
        )
        right.set_yscale("log")
        right.set_ylim(lowest, 3 * max(residual.max(), curves.allowed.max(), lowest))
        right.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        right.yaxis.set_minor_formatter(NullFormatter())
        if result.diverges_at is not None:
            right.axvline(result.diverges_at, color=_ALARM, lw=1.2, label="first divergence")
        if result.resolved_until is not None:
            right.axvline(result.resolved_until, color="#666", lw=1, ls=":", label="resolved up to here")
    grid[0][0].set_title("Traces")
    grid[0][1].set_title("Size of the residual")
    for axes in grid[-1]:
        axes.set_xlabel("t (ms)")
    handles = {
        label: item
        for axes in grid.flat
        for item, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=3)
    return figure


def _draw_details(
    check: TraceCheck, shown: Sequence[VariableResult], spiking: Sequence[VariableResult]
) -> Figure:
    figure = Figure(figsize=(_WIDTH, 2.6), layout="constrained")
    panels = list(figure.subplots(1, 2 if spiking and check.refinements else 1, squeeze=False).flat)
    if spiking:
        _draw_spike_timing(panels[0], spiking)
    if check.refinements:
        _draw_convergence(panels[-1], check, shown)
    return figure


def _draw_spike_timing(axes: Any, spiking: Sequence[VariableResult]) -> None:
    for result in spiking:
        assert result.spikes is not None
        shifts = [b - a for a, b in zip(result.spikes.reference, result.spikes.candidate, strict=False)]
        axes.plot(range(1, len(shifts) + 1), shifts, "o-", ms=3, lw=0.8)
    axes.legend(axes.lines, [result.name[:28] for result in spiking], loc="upper left", bbox_to_anchor=(1, 1))
    axes.axhline(0, color="#999", lw=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="Spike timing", xlabel="spike number", ylabel="later than the reference (ms)")


def _draw_convergence(axes: Any, check: TraceCheck, shown: Sequence[VariableResult]) -> None:
    steps = [item.step for item in check.refinements]
    for result in shown:
        errors = np.array([item.rmse[result.name] for item in check.refinements])
        axes.plot(steps, errors / (errors[0] or 1.0), "o-", ms=3, lw=0.8)
    axes.plot([0, steps[0]], [0, 1], color="#999", lw=0.8, ls="--")
    labels = [*(result.name[:28] for result in shown), "first order"]
    axes.legend(axes.lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_xticks([0, *steps[:3]], [f"{step:g}" for step in (0, *steps[:3])])
    axes.set(
        title="Convergence with step", xlabel="jNeuroML's step (ms)", ylabel="RMSE, relative to the first"
    )
    axes.set_ylim(bottom=0)
