"""A verification as HTML. Everything that comes from a model passes through `escape`."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from html import escape

from nml_bridge.verify.findings import Check, EquationCheck, TraceCheck, Verdict
from nml_bridge.verify.report.text import table_of

_HEADLINES = {"agree": "The same model", "differ": "A difference was found", "undecided": "Could not decide"}
_MOST_ROWS = 80
# Every rule is scoped, and colours are translucent, so that the fragment suits any notebook theme.
_STYLE = """
.nml-bridge { font: 15px/1.45 system-ui, sans-serif; max-width: 1040px; overflow-wrap: anywhere }
.nml-bridge .agree { --tone: 30, 135, 70 }
.nml-bridge .differ { --tone: 200, 45, 35 }
.nml-bridge .undecided { --tone: 185, 120, 0 }
.nml-bridge header { background: rgba(var(--tone), .11); border-left: 6px solid rgb(var(--tone));
  padding: 12px 18px }
.nml-bridge h1 { font-size: 24px; margin: 0; color: rgb(var(--tone)) }
.nml-bridge h2 { font-size: 17px; margin: 30px 0 4px; padding-top: 14px; border-top: 1px solid #8884 }
.nml-bridge code { background: #8882; border-radius: 3px; padding: 0 3px }
.nml-bridge p { margin: 5px 0 }
.nml-bridge .badge { background: rgb(var(--tone)); color: #fff; border-radius: 4px; padding: 1px 8px;
  font-size: 13px; margin-right: 6px; white-space: nowrap }
.nml-bridge .aside { opacity: .75; font-size: 14px }
.nml-bridge .rows { overflow-x: auto; margin: 10px 0 }
.nml-bridge table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
.nml-bridge th, .nml-bridge td { text-align: left; vertical-align: top; padding: 3px 18px 3px 0;
  border-bottom: 1px solid #8883; white-space: nowrap }
.nml-bridge td:last-child { white-space: normal; min-width: 9em }
.nml-bridge img { width: 100%; height: auto; background: #fff }
"""


def fragment(
    title: str,
    verdict: Verdict,
    summary: str,
    checks: Sequence[Check],
    notes: Sequence[str],
    pictures: bool = False,
) -> str:
    """Render a verification as one <div> with its own style, as a notebook shows it."""
    parts = [
        f'<div class="nml-bridge"><style>{_STYLE}</style>',
        f'<header class="{verdict}"><h1>{_HEADLINES[verdict]}</h1>',
        f"<p><b>{escape(title)}</b></p>",
        *(f"<p>{_with_code(line)}</p>" for line in summary.splitlines()),
        "</header>",
        *(f'<p class="aside">Note: {escape(note)}</p>' for note in notes),
    ]
    for check in sorted(checks, key=lambda check: isinstance(check, EquationCheck)):
        parts += _section(check, pictures)
    return "\n".join([*parts, "</div>"])


def whole_page(
    title: str, verdict: Verdict, summary: str, checks: Sequence[Check], notes: Sequence[str]
) -> str:
    """Render a verification as a page with pictures, which loads nothing from elsewhere."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<title>{verdict}: {escape(title)}</title>\n</head>\n"
        '<body style="max-width: 1040px; margin: 24px auto; padding: 0 16px">\n'
        f"{fragment(title, verdict, summary, checks, notes, pictures=True)}\n</body>\n</html>\n"
    )


def _section(check: Check, pictures: bool) -> Iterator[str]:
    yield f'<h2><span class="badge {check.verdict}">{check.verdict}</span> {escape(check.title)}</h2>'
    yield f"<p>{_with_code(check.summary)}</p>"
    if isinstance(check, TraceCheck) and check.variables:
        yield f'<p class="aside">{escape(check.reference)} / {escape(check.candidate)}</p>'
    headings, rows = table_of(check)
    if rows:
        yield '<div class="rows"><table>' + _row("th", headings)
        yield from (_row("td", row) for row in rows[:_MOST_ROWS])
        yield "</table></div>"
    if len(rows) > _MOST_ROWS:
        yield f'<p class="aside">and {len(rows) - _MOST_ROWS} more</p>'
    if isinstance(check, EquationCheck):
        yield from (f"<p>Parameter {escape(text)}</p>" for text in check.parameters[:_MOST_ROWS])
    elif pictures:
        from nml_bridge.verify.report.figures import figures_of

        for description, data in figures_of(check):
            yield f'<img alt="{description}" src="data:image/png;base64,{b64encode(data).decode()}">'


def _with_code(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_with_code(cell)}</{tag}>" for cell in cells) + "</tr>"
