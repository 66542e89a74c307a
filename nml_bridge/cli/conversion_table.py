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
    from nml_bridge.api.batch import main_problem

    source = str(conversion.source)
    if conversion.error is None:
        return source, "converted", str(conversion.output)
    problem = main_problem(conversion.source, conversion.error)
    text, where = " ".join(problem.message.split()), problem.where
    if where and where.file != source:
        text = f"{where}: {text}"
    elif where and where.line is not None:
        text = f"line {where.line}: {text}"
    return source, "refused", text
