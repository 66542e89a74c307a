"""Telling the user where jNeuroML does not do what a file plainly says."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from nml_bridge.errors import BridgeError, Location, Problem


class Notices(list[str]):
    """Each says what was written, what happens, and what to do."""

    def __init__(self) -> None:
        self._topics: dict[object, tuple[int, str, set[Location | None]]] = {}
        self._slips: list[Problem] = []

    def tell(self, where: Location | None, text: str, advice: str, topic: object = None) -> None:
        """Of those that share a `topic`, such as all connections of a projection, the first is shown."""
        notice = f"{where}: {text} ({advice})" if where else f"{text} ({advice})"
        index, first, places = self._topics.setdefault(topic or notice, (len(self), notice, set()))
        places.add(where)
        if advice.startswith("did you mean"):
            self._slips.append(Problem(text, where, advice))
        others = len(places) - 1
        self[index : index + 1] = [
            first + f"; likewise on {others} more line{'s' * (others > 1)}" * (others > 0)
        ]

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """What was passed over as misspelt is a likely cause of an error, so it is reported first."""
        try:
            yield
        except BridgeError as error:
            if not self._slips:
                raise
            raise BridgeError([*self._slips, *error.problems]) from None
