"""Printing: data and messages."""

from __future__ import annotations

import re
import sys

from nml_bridge import limits
from nml_bridge.api.progress import CLEAR_LINE
from nml_bridge.errors import BridgeError

BAD_INPUT = 2
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def emit(text: str) -> None:
    """Data is UTF-8 with "\\n" line ends whatever the locale, so that `>` and `-o` give the same file."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "replace"))


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def tell(message: str) -> None:
    print(CLEAR_LINE * sys.stderr.isatty() + printable(message), file=sys.stderr)


def show_error(error: BridgeError) -> None:
    for problem in error.problems[: limits.REPORTED_PROBLEMS]:
        tell(f"error: {problem}")
    if len(error.problems) > limits.REPORTED_PROBLEMS:
        tell(f"... and {len(error.problems) - limits.REPORTED_PROBLEMS} more")


def show_warning(message: Warning | str, *_origin: object, **_details: object) -> None:
    tell(f"warning: {message}")
