"""Printing data to standard output, and messages to standard error."""

from __future__ import annotations

import re
import sys

from nml_bridge import limits
from nml_bridge.api.progress import CLEAR_LINE
from nml_bridge.errors import BridgeError

BAD_INPUT = 2
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def write_data(text: str) -> None:
    """Write data as UTF-8 with "\\n" line ends in any locale, so that `>` and `-o` give the same file."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "replace"))


def printable(text: str) -> str:
    """Escape the control characters that a terminal would obey, since the text may come from a file."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def show_message(message: str) -> None:
    """Print a message, in place of any line of progress."""
    clear = CLEAR_LINE if sys.stderr.isatty() else ""
    print(clear + printable(message), file=sys.stderr)


def show_error(error: BridgeError) -> None:
    for problem in error.problems[: limits.REPORTED_PROBLEMS]:
        show_message(f"error: {problem}")
    if len(error.problems) > limits.REPORTED_PROBLEMS:
        show_message(f"... and {len(error.problems) - limits.REPORTED_PROBLEMS} more")


def show_warning(message: Warning | str, *_origin: object, **_details: object) -> None:
    """Print a warning without its origin. This stands in for `warnings.showwarning`."""
    show_message(f"warning: {message}")
