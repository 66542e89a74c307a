"""What every picture shares. Pictures need no screen, and leave pyplot's state alone.

>>> first_that_fit(range(14), "channels")
(range(0, 12), ' (the first 12 of 14 channels)')
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nml_bridge.files import atomic_file
from nml_bridge.simulate.trace import Array
from nml_bridge.views.tables import one_line

WIDTH, ROW_HEIGHT = 10, 2.2  # inches
MOST_LABELS = 10
_MOST_PANELS = 12
_MOST_POINTS = 20_000
_STYLE: Any = {
    "text.parse_math": False,  # names are text, whatever signs they hold
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "lines.linewidth": 1.2,
}


class _Figure(Figure):
    """A figure that a notebook always shows. It shows a plain one only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=90)
        return stream.getvalue()


@contextmanager
def picture(path: Path | None, title: str, height: float) -> Iterator[Figure]:
    """Open a figure with this many inches for panels, and save it when the block ends if there is a path."""
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(WIDTH, 1.6 + height), layout="constrained")
        figure.suptitle(one_line(title)[:110])
        yield figure
        if path:
            with atomic_file(path) as stream:
                figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


@contextmanager
def panels(path: Path | None, title: str, rows: int, columns: int = 1, **layout: Any) -> Iterator[Any]:
    """Open a figure as `picture` does, and give its grid of axes."""
    with picture(path, title, ROW_HEIGHT * rows) as figure:
        yield figure.subplots(rows, columns, squeeze=False, **layout)


def add_legend(axes: Axes, labels: Sequence[str]) -> None:
    """Label the first lines of a panel, beside it, and say if there are more."""
    shown = list(labels[:MOST_LABELS])
    title = f"{len(shown)} of {len(labels)}" if len(shown) < len(labels) else None
    axes.legend(axes.lines[: len(shown)], shown, loc="upper left", bbox_to_anchor=(1, 1), title=title)


def first_that_fit(items: Sequence[Any], what: str) -> tuple[Sequence[Any], str]:
    """Return as many items as fit in one picture, and what the title must then add."""
    if len(items) <= _MOST_PANELS:
        return items, ""
    return items[:_MOST_PANELS], f" (the first {_MOST_PANELS} of {len(items)} {what})"


def set_time_range(axes: Axes, end: float) -> None:
    axes.set_xlim(0, end or None)


def thin_out(time: Array, values: Array) -> tuple[Array, Array]:
    """Reduce a trace to fewer points. Each stretch keeps its extremes, so no spike is lost."""
    if len(time) <= _MOST_POINTS:
        return time, values
    starts = np.arange(0, len(time), 2 * len(time) // _MOST_POINTS)
    extremes = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    return time[starts].repeat(2), extremes.ravel()


def colours(count: int) -> Any:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count))
