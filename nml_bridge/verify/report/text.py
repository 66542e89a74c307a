"""A verification in words and rows, for the terminal and for the page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nml_bridge.errors import topic_of
from nml_bridge.verify.findings import NOT_COMPARED, Check, EquationCheck, TraceCheck, VariableResult, Verdict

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
    """Return a check's headings and rows, with what does not agree first, and without empty columns."""
    rows: list[tuple[str, ...]]
    if isinstance(check, TraceCheck):
        headings: Sequence[str] = VARIABLE_HEADINGS
        rows = [variable_row(r) for r in sorted(check.variables, key=lambda r: r.verdict != "differ")]
    else:
        headings = EQUATION_HEADINGS
        ordered = sorted(check.equations, key=lambda r: ("differ", "undecided", "agree").index(r.verdict))
        words = {"agree": "same", "differ": "differs", "undecided": "undecided"}
        rows = [(r.subject, words[r.verdict], r.method, r.detail) for r in ordered]
    filled = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    return [headings[index] for index in filled], [tuple(row[index] for index in filled) for row in rows]


def reason(verdict: Verdict, checks: Sequence[Check], notes: Sequence[str]) -> str:
    """Say why the verdict is what it is, in a line or two."""
    if verdict != "agree":
        deciding = [check for check in checks if check.verdict == verdict]
        first_of_each_kind = {type(check): check for check in reversed(deciding)}
        shown = [
            first_of_each_kind[kind] for kind in (EquationCheck, TraceCheck) if kind in first_of_each_kind
        ]
        return "\n".join(f"{check.title}: {check.summary}." for check in shown)
    runs = sum(isinstance(check, TraceCheck) for check in checks)
    text = "The equations, initial values, results and events are the same" + (
        f", and {runs} comparison{'s' if runs > 1 else ''} of runs found no difference."
        if runs
        else ". Nothing was run."
    )
    return "\n".join([text, *(f"N{note[1:]}." for note in notes if topic_of(note) == NOT_COMPARED)])


def check_line(check: Check, reason: str) -> str:
    """Give a check's verdict and title, and its summary unless the reason already has it."""
    is_in_reason = f"{check.title}: {check.summary}" in reason
    return f"{check.verdict:<9}  {check.title}" + (" (above)" if is_in_reason else f": {check.summary}")


def table_lines(check: Check) -> Iterator[str]:
    """Lay out a check's table for the terminal."""
    if isinstance(check, TraceCheck) and check.variables:
        yield f"    {check.reference} / {check.candidate}"
    headings, rows = table_of(check)
    if rows:
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        yield from ("    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in (headings, *rows))
    if isinstance(check, EquationCheck):
        yield from (f"    parameter {text}" for text in check.parameters)
