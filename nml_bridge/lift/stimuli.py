"""A current that depends on time alone, as NeuroML's pulse, ramp and sine generators."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nml_bridge.lift.scope import Scope, close
from nml_bridge.model.expr import COMPARISONS, Expr, Op, op, uses, walk

FOR_EVER = 1e9
_NEUROML_PI = 3.14159265
_MOST_GENERATORS = 200
_FRACTIONS = np.array([0.25, 0.75, 1e-6, 1e-4, 0.013, 0.1, 0.37, 0.5, 0.62, 0.9, 0.999])


@dataclass(frozen=True)
class Generator:
    """`times` are in ms, and `amplitudes` in the unit of the current."""

    tag: str
    times: dict[str, float]
    amplitudes: dict[str, float]
    phase: float | None = None


def find_generators(scope: Scope, current: Expr) -> list[Generator] | None:
    """Generators that add up to the current, or None if there are none such."""
    whole = scope.expanded(current)
    if scope.inputs(whole) - scope.steady - {"t"} or any(
        uses(whole, f) for f in ("random", "mod", "floor", "ceil")
    ):
        return None
    edges = _edges(scope, whole)
    if edges is None or len(edges) > _MOST_GENERATORS:
        return None
    pieces = [_piece(scope, whole, start, end) for start, end in pairwise([0.0, *edges, FOR_EVER])]
    found = [piece for piece in pieces if piece is not None]
    if len(found) < len(pieces):
        return None
    ramps = [piece for piece in found if piece.tag == "rampGenerator"]
    levels = {piece.amplitudes.get("amplitude") for piece in found if piece.tag != "rampGenerator"}
    if len(ramps) == 1 and len(levels) == 1 and all(piece.tag != "sineGenerator" for piece in found):
        amplitudes = {**ramps[0].amplitudes, "baselineAmplitude": levels.pop() or 0.0}
        return [Generator("rampGenerator", ramps[0].times, amplitudes)]
    return [piece for piece in _joined(found) if any(piece.amplitudes.values())]


def _edges(scope: Scope, whole: Expr) -> list[float] | None:
    """The times after zero at which a branch changes, or None if one changes at times that are not fixed."""
    edges = set()
    for node in walk(whole):
        if not isinstance(node, Op) or "t" not in scope.inputs(node):
            continue
        if node.op in (*COMPARISONS, "min", "max", "heaviside", "sign", "abs"):
            line = scope.line(op("-", *node.args) if len(node.args) == 2 else node.args[0], "t")
            if line is None:
                return None
            edges.add(float(f"{-line[1] / line[0]:.14g}") if line[0] else 0.0)
    return sorted(edge for edge in edges if 0 < edge < FOR_EVER)


def _piece(scope: Scope, whole: Expr, start: float, end: float) -> Generator | None:
    span = min(end - start, max(1000.0, scope.model.settings.duration))
    times = start + span * _FRACTIONS
    values = scope.at(whole, {"t": times})
    timing = {"delay": start, "duration": scope.snapped(end - start, whole) if end < FOR_EVER else FOR_EVER}
    floor = 1e-13 * float(np.max(abs(values)))
    if not np.isfinite(values).all():
        return None
    if close(values, values[0]):
        return Generator("pulseGenerator", timing, {"amplitude": scope.snapped(float(values[0]), whole)})
    slope = float((values[1] - values[0]) / (times[1] - times[0]))
    if close(values, values[0] + slope * (times - times[0]), floor):
        ends = (float(values[0] + slope * (time - times[0])) for time in (start, start + timing["duration"]))
        first, last = (0.0 if abs(level) < 10 * floor else scope.snapped(level, whole) for level in ends)
        return Generator(
            "rampGenerator",
            timing,
            {"startAmplitude": first, "finishAmplitude": last, "baselineAmplitude": 0.0},
        )
    for node in walk(whole):
        if (
            isinstance(node, Op)
            and node.op in ("sin", "cos")
            and (line := scope.line(node.args[0], "t"))
            and line[0]
        ):
            phase = line[0] * start + line[1] + (math.pi / 2 if node.op == "cos" else 0)
            wave = np.sin(phase + line[0] * (times - start))
            index = np.argmax(abs(wave))
            amplitude = scope.snapped(float(values[index] / wave[index]), whole)
            if close(values, amplitude * wave, 100 * floor):
                period = float(f"{2 * _NEUROML_PI / line[0]:.15g}")
                return Generator(
                    "sineGenerator", {**timing, "period": period}, {"amplitude": amplitude}, round(phase, 13)
                )
    return None


def _joined(pieces: list[Generator]) -> list[Generator]:
    """Neighbouring pulses of one height are one pulse."""
    joined: list[Generator] = []
    for piece in pieces:
        last = joined[-1] if joined else None
        if last and last.tag == piece.tag == "pulseGenerator" and last.amplitudes == piece.amplitudes:
            duration = min(FOR_EVER, last.times["duration"] + piece.times["duration"])
            joined[-1] = Generator(last.tag, {**last.times, "duration": duration}, last.amplitudes)
        else:
            joined.append(piece)
    return joined
