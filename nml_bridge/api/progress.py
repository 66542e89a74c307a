"""The `progress` argument: a function of the fraction done, or a bar in a notebook or a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from time import monotonic
from typing import Any

from nml_bridge.errors import BridgeError

Progress = Callable[[float], None]
CLEAR_LINE = "\r" + " " * 40 + "\r"


@contextmanager
def show_progress(progress: Progress | bool | None) -> Iterator[Progress | None]:
    """Give the function that the work is to call with the fraction done, or None if nothing is shown.

    True shows long work anywhere, None does so in a notebook, and False nowhere.
    """
    if callable(progress):
        yield progress
    elif progress is not None and not isinstance(progress, bool):
        raise BridgeError(
            f"progress must be True, False or a function of the fraction done, not {progress!r:.60}"
        )
    elif progress is False or not (progress or _is_in_notebook()):
        yield None
    else:
        with _Bar() if _is_in_notebook() else _Lines() as display:
            yield display.update


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Lines:
    """Progress on standard error: one line that changes in a terminal, and a line now and then in a log.

    Short work shows nothing.
    """

    def __init__(self) -> None:
        self.is_live, self.start = self.can_redraw(), monotonic()
        self.due = self.start + (1 if self.is_live else 5)

    def can_redraw(self) -> bool:
        return sys.stderr.isatty()

    def update(self, fraction: float) -> None:
        now = monotonic()
        if now >= self.due and 0 < fraction < 1:
            self.due = now + (0.2 if self.is_live else max(5, (now - self.start) / 4))
            self.show(
                fraction, f"{fraction:.0%} done, about {(now - self.start) * (1 / fraction - 1):.0f} s left"
            )

    def show(self, fraction: float, line: str) -> None:
        print(CLEAR_LINE + line if self.is_live else line + "\n", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> _Lines:
        return self

    def __exit__(self, *_: object) -> None:
        if self.is_live:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)


class _Bar(_Lines):
    """Progress in a notebook, as plain HTML, which needs no widgets."""

    handle: Any = None

    def can_redraw(self) -> bool:
        return True

    def show(self, fraction: float, line: str) -> None:
        content = {"text/html": f'<progress value="{fraction:.3f}"></progress> {line}', "text/plain": line}
        if self.handle is None:
            self.handle = import_module("IPython.display").display(content, raw=True, display_id=True)
        else:
            self.handle.update(content, raw=True)

    def __exit__(self, *_: object) -> None:
        if self.handle is not None:
            self.handle.update({"text/html": "", "text/plain": ""}, raw=True)
