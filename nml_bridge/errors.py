"""The one exception that bad input raises, and the warning that carries notices."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


@dataclass(frozen=True)
class Problem:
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
        """The same problems, with a place and a prefix for those that have no place yet."""
        return BridgeError(
            p if p.where else Problem(context + p.message, where, p.hint) for p in self.problems
        )


class BridgeWarning(UserWarning):
    """Something was assumed, or could not be carried over."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint that names the nearest known word, or "" if none is near."""
    from difflib import get_close_matches

    by_folded_case = {name.lower(): name for name in sorted(known)}
    nearest = get_close_matches(word.lower(), by_folded_case, n=1)
    return f"did you mean '{by_folded_case[nearest[0]]}'?" if nearest else ""
