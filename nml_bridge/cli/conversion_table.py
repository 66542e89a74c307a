"""What became of each file of a folder, one to a line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nml_bridge.api.batch import Conversion


def conversion_table(conversions: Sequence[Conversion]) -> str:
    rows = [("file", "result", "output, or why not"), *map(_row, conversions)]
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    return "".join(f"{file:{widths[0]}}  {result:{widths[1]}}  {text}\n" for file, result, text in rows)


def _row(conversion: Conversion) -> tuple[str, str, str]:
    source = str(conversion.source)
    if conversion.error is None:
        return source, "converted", str(conversion.output)
    problem = conversion.error.problems[-1 if conversion.error.problems[0].message.endswith(":") else 0]
    place = str(problem.where or source).replace(f"{source}:", "line ", 1)
    return source, "refused", f"{place}: " * (place != source) + " ".join(problem.message.split())
