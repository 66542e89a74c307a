"""A verification in words and rows, for the terminal and for the page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nml_bridge.verify.findings import Check, EquationCheck, TraceCheck, VariableResult

VARIABLE_HEADINGS = (
    "variable",
    "unit",
    "RMSE",
    "largest error",
    "correlation",
    "spikes",
    "spike shift",
    "result",
)
EQUATION_HEADINGS = ("equation", "result", "how", "detail")
_MOST_ROWS = 24


def _outcome(result: VariableResult) -> str:
    if result.diverges_at is not None:
        return f"diverges at {result.diverges_at:.6g} ms"
    if result.resolved_until is not None:
        return f"agrees up to {result.resolved_until:.6g} ms"
    return "random" if result.is_random else "agrees"


def variable_row(result: VariableResult) -> tuple[str, ...]:
    spikes = result.spikes
    return (
        result.name,
        "" if result.unit == "dimensionless" else result.unit,
        f"{result.rmse:.3g}",
        f"{result.largest_error:.3g}",
        "flat" if result.correlation is None else f"{result.correlation:.6f}",
        f"{len(spikes.reference)} / {len(spikes.candidate)}" if spikes else "",
        f"{spikes.largest_shift:.3g} ms" if spikes and spikes.largest_shift is not None else "",
        _outcome(result),
    )


def table_of(check: Check) -> tuple[Sequence[str], list[tuple[str, ...]]]:
    """Headings and rows, with whatever does not agree first, and without empty columns."""
    rows: list[tuple[str, ...]]
    if isinstance(check, TraceCheck):
        headings: Sequence[str] = VARIABLE_HEADINGS
        rows = [variable_row(r) for r in sorted(check.variables, key=lambda r: r.verdict != "differ")]
    else:
        headings = EQUATION_HEADINGS
        ordered = sorted(check.equations, key=lambda r: ("differ", "undecided", "agree").index(r.verdict))
        words = {"agree": "same", "differ": "differs", "undecided": "not compared"}
        rows = [(r.subject, words[r.verdict], r.method, r.detail) for r in ordered]
    filled = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    return [headings[index] for index in filled], [tuple(row[index] for index in filled) for row in rows]


def check_lines(check: Check) -> Iterator[str]:
    yield f"{check.title}: {check.verdict}"
    yield f"  {check.summary}"
    if isinstance(check, TraceCheck) and check.variables:
        yield f"  {check.reference} / {check.candidate}"
    headings, rows = table_of(check)
    if rows:
        shown = [headings, *rows[:_MOST_ROWS]]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        yield from ("    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown)
    if len(rows) > _MOST_ROWS:
        yield f"    and {len(rows) - _MOST_ROWS} more"
    if isinstance(check, EquationCheck) and check.parameters:
        yield from (f"  parameter {text}" for text in check.parameters[:_MOST_ROWS])
