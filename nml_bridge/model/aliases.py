"""The names that a network had with a variable for each member, such as `v_pop_3` for `v@3`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

_Item = TypeVar("_Item")
Members = tuple[str, ...]
SECTIONS = ("parameters", "derived", "states", "events")
# Ends the name of a gap junction's current as its `pre` cell gets it, which no equation on sets needs.
AT_PRE = "_at_pre"


class Aliases(Mapping[str, Members]):
    """Finding them means naming every member, so that waits until one is asked for."""

    def __init__(self, find: Callable[[], Mapping[str, Members]]) -> None:
        self._find = find

    @cached_property
    def _found(self) -> Mapping[str, Members]:
        return self._find()

    def __getitem__(self, name: str) -> Members:
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __bool__(self) -> bool:
        return True


class Section(dict[str, _Item]):
    """Parameters, variables or events. Looking up, though not listing, also finds one member by its alias."""

    member: Callable[[str], _Item | None]

    def own(self) -> dict[str, _Item]:
        return dict(dict.items(self))

    def __missing__(self, name: str) -> _Item:
        if (found := self.member(name)) is None:
            raise KeyError(name)
        return found

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and self.member(name) is not None)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401
