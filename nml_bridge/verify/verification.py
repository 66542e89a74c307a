"""The result of `verify`."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from nml_bridge.verify.findings import Check, TraceCheck, Verdict
from nml_bridge.verify.report.text import check_line, table_lines

_EXIT_STATUS = {"agree": 0, "differ": 1, "undecided": 3}


@dataclass(frozen=True, repr=False)
class Verification:
    """Whether the models are the same, with each check that was made.

    `verdict` is "agree", "differ" or "undecided", and `summary` says why. `notes` say how the comparison was
    made; `notices` are what reading and translating the models assumed.
    """

    title: str
    verdict: Verdict
    summary: str
    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    source_files: tuple[str, ...] = ()

    @property
    def exit_status(self) -> int:
        return _EXIT_STATUS[self.verdict]

    def __repr__(self) -> str:
        return f"<Verification of {self.title}: {self.verdict}>"

    def __str__(self) -> str:
        return self.text()

    def text(self, *, verbose: bool = False) -> str:
        """The verdict and its reason, then a line for each check. If `verbose`, each has its table."""
        lines = [
            f"Verdict: {self.verdict} ({self.title})",
            *(f"  {line}" for line in self.summary.splitlines()),
            "",
        ]
        for check in self.checks:
            lines += [check_line(check, self.summary), *([*table_lines(check), ""] if verbose else ())]
        # The summary may repeat a note, with a capital letter.
        notes = [f"note: {note}" for note in self.notes if note[1:] not in self.summary]
        if notes and not verbose:
            lines.append("")
        return "\n".join([*lines, *notes]).rstrip()

    def to_dict(self) -> dict[str, Any]:
        """Everything but the traces, as values that JSON can hold. Times are in ms."""
        checks = [
            {"kind": "traces" if isinstance(check, TraceCheck) else "equations", **_to_json_value(check)}
            for check in self.checks
        ]
        return {**_to_json_value(self), "exit_status": self.exit_status, "checks": checks}

    def to_html(self) -> str:
        """One self-contained page."""
        from nml_bridge.verify.report.page import whole_page

        return whole_page(self.title, self.verdict, self.summary, self.checks, (*self.notes, *self.notices))

    def _repr_html_(self) -> str:
        from nml_bridge.verify.report.page import fragment

        return fragment(self.title, self.verdict, self.summary, self.checks, (*self.notes, *self.notices))


def _to_json_value(value: Any) -> Any:
    if is_dataclass(value):
        return {item.name: _to_json_value(getattr(value, item.name)) for item in fields(value) if item.repr}
    if isinstance(value, dict):
        return {name: _to_json_value(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_to_json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
