"""Recognising a current that depends on time alone as NeuroML's pulse, ramp and sine generators."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

from nml_bridge.biophysics.scope import NEUROML_PI, Scope
from nml_bridge.biophysics.terms import factorise
from nml_bridge.model.expr import (
    COMPARISONS,
    Expr,
    Num,
    Op,
    add,
    branches,
    mul,
    neg,
    op,
    sub,
    transform,
    uses,
    walk,
)

FOR_EVER = 1e9  # ms
_MOST_GENERATORS = 200


@dataclass(frozen=True)
class Generator:
    """A generator element. Its `times` are in ms, and its `amplitudes` in the unit of the current."""

    tag: str
    times: dict[str, float]
    amplitudes: dict[str, float]
    phase: float | None = None


def find_generators(scope: Scope, current: Expr) -> list[Generator] | None:
    """Return generators that add up to the current, or None if there are none such."""
    whole = scope.inline(current)
    if scope.inputs(whole) - scope.steady - {"t"} or any(
        uses(whole, f) for f in ("random", "mod", "floor", "ceil")
    ):
        return None
    edges = _edges(scope, whole)
    if edges is None or len(edges) > _MOST_GENERATORS:
        return None
    pieces = [
        _generator_between(scope, whole, start, end) for start, end in pairwise([0.0, *edges, FOR_EVER])
    ]
    found = [piece for piece in pieces if piece is not None]
    if len(found) < len(pieces):
        return None
    ramps = [piece for piece in found if piece.tag == "rampGenerator"]
    levels = {piece.amplitudes.get("amplitude") for piece in found if piece.tag != "rampGenerator"}
    if len(ramps) == 1 and len(levels) == 1 and all(piece.tag != "sineGenerator" for piece in found):
        amplitudes = {**ramps[0].amplitudes, "baselineAmplitude": levels.pop() or 0.0}
        return [Generator("rampGenerator", ramps[0].times, amplitudes)]
    return [piece for piece in _join_pulses(found) if any(piece.amplitudes.values())]


def _edges(scope: Scope, whole: Expr) -> list[float] | None:
    """List the times after zero at which a branch changes, or return None if they are not all fixed."""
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


def _generator_between(scope: Scope, whole: Expr, start: float, end: float) -> Generator | None:
    """Recognise the current between two edges by its form, since samples could miss a brief bump."""
    inside = start + min(1.0, (end - start) / 2)
    smooth = transform(whole, lambda node: _branch_at(scope, node, inside))
    timing = {"delay": start, "duration": scope.snap(end - start, whole) if end < FOR_EVER else FOR_EVER}
    if line := scope.line(smooth, "t"):
        levels = [(line[0] * time, line[1]) for time in (start, start + timing["duration"])]
        first, last = (
            0.0 if math.isclose(a, -b, rel_tol=1e-13) else scope.snap(a + b, whole) for a, b in levels
        )
        if not math.isfinite(first + last):
            return None
        if not line[0]:
            return Generator("pulseGenerator", timing, {"amplitude": first})
        return Generator(
            "rampGenerator",
            timing,
            {"startAmplitude": first, "finishAmplitude": last, "baselineAmplitude": 0.0},
        )
    term = factorise(scope, smooth, lambda _: True)
    varying = term.only(lambda base: not scope.is_constant(base))
    wave = varying.expr
    if not (
        isinstance(wave, Op)
        and wave.op in ("sin", "cos")
        and (line := scope.line(wave.args[0], "t"))
        and line[0]
    ):
        return None
    phase = line[0] * start + line[1] + (math.pi / 2 if wave.op == "cos" else 0)
    amplitude = scope.snap(scope.value(term.without([wave]).expr), whole)
    period = float(f"{2 * NEUROML_PI / line[0]:.15g}")
    return Generator(
        "sineGenerator", {**timing, "period": period}, {"amplitude": amplitude}, round(phase, 13)
    )


def _branch_at(scope: Scope, node: Expr, time: float) -> Expr:
    """Return the branch of a switching function that holds at this time."""

    def now(expr: Expr) -> float:
        return float(scope.at(expr, {"t": time}))

    if not isinstance(node, Op):
        return node
    if node.op == "piecewise":
        return next((value for value, condition in branches(node) if now(condition)), node.args[-1])
    if node.op in ("min", "max"):
        return min(node.args, key=now) if node.op == "min" else max(node.args, key=now)
    if node.op == "abs":
        return node.args[0] if now(node.args[0]) >= 0 else neg(node.args[0])
    if node.op in ("heaviside", "sign"):
        return Num(now(node))
    builders = {"*": mul, "+": add, "-": sub}  # these leave out what a switch has made zero
    return builders[node.op](*node.args) if node.op in builders else node


def _join_pulses(pieces: list[Generator]) -> list[Generator]:
    """Make one pulse of neighbouring pulses that have the same height."""
    joined: list[Generator] = []
    for piece in pieces:
        last = joined[-1] if joined else None
        if last and last.tag == piece.tag == "pulseGenerator" and last.amplitudes == piece.amplitudes:
            duration = min(FOR_EVER, last.times["duration"] + piece.times["duration"])
            joined[-1] = Generator(last.tag, {**last.times, "duration": duration}, last.amplitudes)
        else:
            joined.append(piece)
    return joined
