"""Collecting notices about where jNeuroML does not do what a file plainly says."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from nml_bridge.errors import BridgeError, Location, Problem


class Notices(list[str]):
    """A list of notices, each of which says what was written, what happens, and what to do."""

    def __init__(self) -> None:
        self._topics: dict[object, tuple[int, str, set[Location | None]]] = {}
        self._misspellings: list[Problem] = []

    def add(self, where: Location | None, text: str, advice: str, topic: object = None) -> None:
        """Add a notice.

        Of those that share a `topic`, such as all connections of a projection, the first is shown with a
        count.
        """
        notice = f"{where}: {text} ({advice})" if where else f"{text} ({advice})"
        index, first, places = self._topics.setdefault(topic or notice, (len(self), notice, set()))
        places.add(where)
        if advice.startswith("did you mean"):
            self._misspellings.append(Problem(text, where, advice))
        others = len(places) - 1
        if others:
            first += f"; likewise on {others} more {'lines' if others > 1 else 'line'}"
        self[index : index + 1] = [first]  # this appends if the topic is new

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Put any misspellings that were ignored at the head of an error, since they are a likely cause."""
        try:
            yield
        except BridgeError as error:
            if not self._misspellings:
                raise
            raise BridgeError([*self._misspellings, *error.problems]) from None
