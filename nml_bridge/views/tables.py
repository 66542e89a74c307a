"""A table of text, laid out for a terminal, a notebook or LaTeX. Its cells never turn into markup.

>>> print(Table("Channels", ("name", "ion", "gates"), [("na", "", "m^3 h")]).to_text())
Channels
  name  gates
  na    m^3 h
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
}


def one_line(text: object) -> str:
    return " ".join(str(text).split())


def markdown_text(text: str) -> str:
    """Escape punctuation as character references, which neither Markdown nor a browser reads as markup."""
    return re.sub(r"[!-'*<>@\[-`{-~]", lambda match: f"&#{ord(match[0])};", one_line(text))


def latex_text(text: str) -> str:
    """Escape text for LaTeX. Characters beyond Latin-1, on which pdfLaTeX stops, appear as code points."""
    return "".join(
        _LATEX.get(c, c) if ord(c) < 0x100 and c.isprintable() else f"U+{ord(c):04X}" for c in one_line(text)
    )


@dataclass(frozen=True)
class Table:
    """Rows of text under headings. A column that is empty throughout is not shown."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def _cells(self) -> list[list[str]]:
        """The headings and rows, without columns that are empty throughout."""
        filled = [i for i in range(len(self.headings)) if any(row[i] for row in self.rows)]
        return [[one_line(row[i]) for i in filled] for row in (self.headings, *self.rows)]

    def to_text(self) -> str:
        cells = self._cells
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return indented(self.title, ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))

    def to_markdown(self) -> str:
        headings, *rows = [list(map(markdown_text, row)) for row in self._cells]
        lines = (f"| {' | '.join(row)} |" for row in (headings, [":--"] * len(headings), *rows))
        return "\n".join([f"**{markdown_text(self.title)}**", "", *lines])

    def to_latex(self) -> str:
        cells = self._cells
        columns = "".join("p{6cm}" if max(map(len, c)) > 40 else "l" for c in zip(*cells, strict=True))
        headings, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in cells)
        opening = [rf"\section*{{{latex_text(self.title)}}}", rf"\begin{{longtable}}[l]{{{columns}}}"]
        return "\n".join([*opening, headings + r" \hline", *rows, r"\end{longtable}"])


def indented(title: str, lines: Iterable[str]) -> str:
    return "\n  ".join([title, *lines])
