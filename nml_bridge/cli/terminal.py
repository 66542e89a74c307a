"""Printing: data, messages and progress."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from nml_bridge import limits
from nml_bridge.errors import BridgeError

BAD_INPUT = 2
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_CLEAR_LINE = "\r" + " " * 40 + "\r"


def emit(text: str) -> None:
    """Data is UTF-8 with "\\n" line ends whatever the locale, so that `>` and `-o` give the same file."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "replace"))


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def tell(message: str) -> None:
    print(_CLEAR_LINE * sys.stderr.isatty() + printable(message), file=sys.stderr)


def show_error(error: BridgeError) -> None:
    for problem in error.problems[: limits.REPORTED_PROBLEMS]:
        tell(f"error: {problem}")
    if len(error.problems) > limits.REPORTED_PROBLEMS:
        tell(f"... and {len(error.problems) - limits.REPORTED_PROBLEMS} more")


def show_warning(message: Warning | str, *_origin: object, **_details: object) -> None:
    tell(f"warning: {message}")


@contextmanager
def progress_display() -> Iterator[Callable[[float], None]]:
    """Silent for short work. A terminal gets one line that changes, and a log gets a line now and then."""
    terminal, start = sys.stderr.isatty(), monotonic()
    due = start + (1 if terminal else 5)

    def show(fraction: float) -> None:
        nonlocal due
        now = monotonic()
        if now >= due and 0 < fraction < 1:
            due = now + (0.2 if terminal else max(5, (now - start) / 4))
            line = f"{fraction:.0%} done, about {(now - start) * (1 / fraction - 1):.0f} s left"
            print(_CLEAR_LINE + line if terminal else line + "\n", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if terminal:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
