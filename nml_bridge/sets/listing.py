"""A network on sets as `load` gives it, which lists its variables under a name for each member.

Programs loop over `model.states` and `model.parameters`, and expect names such as `v_pop_3` there. The
package's own code needs the sets' names, so it works on the `plain` model.
"""

from __future__ import annotations

from collections.abc import ItemsView, Iterator, KeysView, Mapping, ValuesView
from dataclasses import fields
from typing import Any, TypeVar

from nml_bridge.model.aliases import SECTIONS, Members, Section
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of

_Item = TypeVar("_Item")


class _Listing(Section[_Item]):
    aliases: Mapping[str, Members]

    def _names(self) -> list[str]:
        own = self.own()
        return [name for name, members in self.aliases.items() if variable_of(members[0]) in own] or list(own)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def keys(self) -> Any:
        return KeysView(self)

    def values(self) -> Any:
        return ValuesView(self)

    def items(self) -> Any:
        return ItemsView(self)


class ListedModel(FlatModel):
    def __post_init__(self) -> None:
        super().__post_init__()
        for key in SECTIONS if self.aliases else ():
            section = getattr(self, key)
            listing = _Listing(section.own())
            listing.member, listing.aliases = section.member, self.aliases
            object.__setattr__(self, key, listing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatModel) and plain(self) == plain(other)

    def __repr__(self) -> str:
        return repr(plain(self))

    def _repr_latex_(self) -> str:
        return plain(self)._repr_latex_()

    def set(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> FlatModel:
        return listed(plain(self).set(values, **more))

    def start_values(self) -> dict[str, float]:
        from nml_bridge.sets.evaluation import Evaluation

        model = plain(self)
        start, values = Evaluation(model), model.start_values()
        for alias, (member, *_) in self.aliases.items():
            name, _, number = member.partition("@")
            if name in values:
                values[alias] = float(start.value(name)[int(number or 0)])
        return values


def listed(model: FlatModel) -> FlatModel:
    return _as(ListedModel, model) if model.aliases else model


def plain(model: FlatModel) -> FlatModel:
    return _as(FlatModel, model) if isinstance(model, ListedModel) else model


def _as(kind: type[FlatModel], model: FlatModel) -> FlatModel:
    return kind(**{field.name: getattr(model, field.name) for field in fields(model)})
