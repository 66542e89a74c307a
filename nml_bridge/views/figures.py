"""What every picture shares. Pictures need no screen, and leave pyplot's state alone."""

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
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        self.savefig(stream := io.BytesIO(), format="png", dpi=90)
        return stream.getvalue()


@contextmanager
def picture(path: Path | None, title: str, height: float) -> Iterator[Figure]:
    """A figure with this much room for panels, saved when the block ends if there is a path."""
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(WIDTH, 1.6 + height), layout="constrained")
        figure.suptitle(one_line(title)[:110])
        yield figure
        if path:
            with atomic_file(path) as stream:
                figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


@contextmanager
def panels(path: Path | None, title: str, rows: int, columns: int = 1, **layout: Any) -> Iterator[Any]:
    with picture(path, title, ROW_HEIGHT * rows) as figure:
        yield figure.subplots(rows, columns, squeeze=False, **layout)


def legend(axes: Axes, labels: Sequence[str]) -> None:
    shown = list(labels[:MOST_LABELS])
    title = f"{len(shown)} of {len(labels)}" if len(shown) < len(labels) else None
    axes.legend(axes.lines[: len(shown)], shown, loc="upper left", bbox_to_anchor=(1, 1), title=title)


def first(items: Sequence[Any], what: str) -> tuple[Sequence[Any], str]:
    """As many as fit in one picture, and what the title must then say."""
    cut = len(items) > _MOST_PANELS
    return items[:_MOST_PANELS], f" (the first {_MOST_PANELS} of {len(items)} {what})" * cut


def span(axes: Axes, end: float) -> None:
    axes.set_xlim(0, end or None)


def thin_out(time: Array, values: Array) -> tuple[Array, Array]:
    """Fewer points with the same outline: each stretch keeps its extremes, so no spike is lost."""
    if len(time) <= _MOST_POINTS:
        return time, values
    starts = np.arange(0, len(time), 2 * len(time) // _MOST_POINTS)
    extremes = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    return time[starts].repeat(2), extremes.ravel()


def colours(count: int) -> Any:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count))
