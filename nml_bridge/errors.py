"""The exception that bad input raises, the one that leads to a fallback, and the class of our warnings."""

from __future__ import annotations

import sys
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nml_bridge import limits

_LONGEST_WORD, _MOST_COMPARED = 100, 500


@dataclass(frozen=True)
class Location:
    """A file, and a line in it if one is known."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


@dataclass(frozen=True)
class Problem:
    """One mistake in the input: what is wrong, where, and a hint at how to put it right."""

    message: str
    where: Location | None = None
    hint: str = ""

    def __str__(self) -> str:
        place = f"{self.where}: " if self.where else ""
        return place + self.message + (f" ({self.hint})" if self.hint else "")


class BridgeError(Exception):
    """Input that cannot be read, translated or run. `problems` lists every cause found."""

    def __init__(self, cause: str | Iterable[Problem], where: Location | None = None, hint: str = "") -> None:
        found = [Problem(cause, where, hint)] if isinstance(cause, str) else cause
        self.problems: tuple[Problem, ...] = tuple(dict.fromkeys(found))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def located(self, where: Location | None, context: str = "") -> BridgeError:
        """Return the same problems, with a place and a prefix for those that have no place yet."""
        return BridgeError(
            p if p.where else Problem(context + p.message, where, p.hint) for p in self.problems
        )


class NotApplicable(Exception):
    """The model lacks the structure that a strategy or a recogniser looks for. The text says why.

    This is the only exception after which something else is tried. It never reaches the user as it is.
    """


def collect(problems: list[Problem], error: BridgeError) -> None:
    """Keep an error to report with others, or raise them all if there are enough to stop for."""
    problems += error.problems
    if len(problems) >= limits.REPORTED_PROBLEMS:
        raise BridgeError(problems[: limits.REPORTED_PROBLEMS])


class Notice(str):
    """The text of a warning or a note that other code must be able to pick out by its `topic`."""

    topic: str

    def __new__(cls, text: str, topic: str = "") -> Notice:
        notice = super().__new__(cls, text)
        notice.topic = topic
        return notice


def topic_of(notice: str) -> str:
    return notice.topic if isinstance(notice, Notice) else ""


class BridgeWarning(UserWarning):
    """Something was assumed, or could not be carried over."""


def how_to_install_neuron() -> str:
    """A hint for whoever lacks NEURON. Our extra cannot bring it to Windows, where it has no wheel."""
    if sys.platform == "win32":
        return "NEURON has no wheel for Windows: use its own installer, or nml_bridge under WSL"
    return "pip install 'nml_bridge[neuron]'"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Join names for a message, as in `a, b, c and 4 more`."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def did_you_mean(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """A hint that names the nearest known word, or "" if none is near."""
    from difflib import get_close_matches

    by_folded_case = {name.lower(): name for name in sorted(known)}
    candidates = sorted(name for name in by_folded_case if len(name) <= _LONGEST_WORD)
    middle = bisect(candidates, word.lower())
    near = candidates[max(0, middle - _MOST_COMPARED) : middle + _MOST_COMPARED]
    nearest = get_close_matches(word.lower()[:_LONGEST_WORD], near, n=1, cutoff=likeness)
    return f"did you mean '{by_folded_case[nearest[0]]}'?" if nearest else ""


def misspelt_as(word: str, given: Iterable[str]) -> str:
    """A hint that names what was perhaps written in place of a missing word."""
    return did_you_mean(word, given).replace("did you mean", "is it misspelt as")
