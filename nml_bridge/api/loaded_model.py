"""The model that `load` returns: a FlatModel that also answers to the names of members.

`model.parameters["tau@exc"]` and `model.states["v_pop_3"]` find one member. The package's own code must see
only a model's own names, so every public function unwraps it first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from nml_bridge.api.names import Names
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Name, Num
from nml_bridge.model.flat import SECTIONS, FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.model.variables import Parameter, State
from nml_bridge.model.varying import Tabulated, Varying


class LoadedModel(FlatModel):
    """A model as equations. It is immutable: `set` and `with_settings` return edited copies."""

    names: Names

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        own = {key: value.own if isinstance(value, _Section) else value for key, value in keywords.items()}
        self._wrap(Names(FlatModel(*arguments, **own)))

    @classmethod
    def of(cls, names: Names) -> LoadedModel:
        model = cls.__new__(cls)
        model._wrap(names)
        return model

    def _wrap(self, names: Names) -> None:
        vars(self).update({field.name: getattr(names.model, field.name) for field in fields(FlatModel)})
        vars(self).update({section: _Section(names, section) for section in SECTIONS}, names=names)

    def __reduce__(self) -> tuple[Any, tuple[Names]]:
        return LoadedModel.of, (self.names,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatModel) and self.names.model == names_of(other).model

    def __repr__(self) -> str:
        return repr(self.names.model)

    def _repr_latex_(self) -> str:
        return self.names.model._repr_latex_()

    def set(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> FlatModel:
        return LoadedModel.of(self.names.set({**(values or {}), **more}))

    set.__doc__ = FlatModel.set.__doc__

    def with_settings(
        self,
        *,
        dt: float | str | None = None,
        duration: float | str | None = None,
        method: str | None = None,
        seed: int | None = None,
    ) -> FlatModel:
        """A copy with other run settings. A bare number is in ms."""
        model = self.names.model.with_settings(dt=dt, duration=duration, method=method, seed=seed)
        return LoadedModel.of(self.names.with_model(model))

    def in_own_unit(self, name: str, quantity: float | str) -> float:
        names = self.names.having([name])
        return names.model.in_own_unit(names.resolve(name)[0], quantity)

    def has_unit(self, name: str) -> bool:
        names = self.names.having([name])
        return names.model.has_unit(names.resolve(name)[0])

    def values_of(self, name: str) -> Any:
        return self._for_members(FlatModel.values_of, name)

    def distances_of(self, name: str) -> Any:
        return self._for_members(FlatModel.distances_of, name)

    def _for_members(self, look_up: Callable[[FlatModel, str], Any], name: str) -> Any:
        import numpy as np

        names = self.names.having([name])
        return np.concatenate([look_up(names.model, own) for own in names.parts_named(name)])

    values_of.__doc__, distances_of.__doc__ = FlatModel.values_of.__doc__, FlatModel.distances_of.__doc__

    def start_values(self) -> dict[str, float]:
        """The value of every name at t = 0, with each random draw at its mean.

        A variable that differs between the members of a set is NaN. Ask for one member, as in `v@3`.
        """
        values = _StartValues(self.names)
        for section in SECTIONS[:3]:
            values.update({name: values[name] for name in getattr(self, section) if name not in values})
        return values


def names_of(model: FlatModel) -> Names:
    """Unwrap a model that a caller passed in."""
    return model.names if isinstance(model, LoadedModel) else Names(model)


class _Section(Mapping[str, Any]):
    """The parameters, derived variables, states or events of a loaded model.

    It lists each thing under one name, and finds it under any, as a dictionary that ignores case does.
    """

    def __init__(self, names: Names, section: str) -> None:
        self._names, self._section, self.own = names, section, getattr(names.model, section)

    def _list_names(self) -> list[str]:
        """List the keys. A network that the first release could read has one for each member, as it did."""
        if self._names.model.sets:
            from nml_bridge.api.legacy_names import was_spelled_out

            if was_spelled_out(self._names.model) and (legacy := self._names.legacy):
                return legacy.names_for(self.own) or list(self.own)
        return list(self.own)

    def __iter__(self) -> Iterator[str]:
        return iter(self._list_names())

    def __len__(self) -> int:
        return len(self._list_names())

    def __repr__(self) -> str:
        return repr(dict(self))

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __getitem__(self, name: str) -> Any:
        if name in self.own:
            return self.own[name]
        if not isinstance(name, str):
            raise KeyError(name)
        try:
            names = self._names.having([name])
            members = list(names.members(name).values())
        except BridgeError as error:
            raise KeyError(name) from error
        section = getattr(names.model, self._section)
        if not members or variable_of(members[0]) not in section:
            raise KeyError(name)
        items = [_one_member(names.model, section[variable_of(m)], m) for m in members]
        if isinstance(items[0], Parameter) and len({item.coherent for item in items}) > 1:
            return Tabulated(unit=items[0].unit, column=[item.value for item in items])
        return items[0]


def _one_member(model: FlatModel, item: Any, member: str) -> Any:
    """Return a parameter or variable as that of one member, with its own value or start."""
    if item.over is None:
        return item
    layout, number = model.layout, _number_of(model, member)
    if isinstance(item, Parameter):
        value = float(layout.written(item)[number]) if isinstance(item, Varying) else item.value
        return Parameter(value, item.unit, info=item.info, where=item.where)
    if isinstance(item, State) and isinstance(item.initial, Name):
        start = model.parameters.get(item.initial.name)
        if isinstance(start, Varying) and start.over == item.over:
            item = replace(item, initial=Num(Parameter(layout.written(start)[number], start.unit).coherent))
    return replace(item, over=None)


def _number_of(model: FlatModel, member: str) -> int:
    over, place = model.set_of(member), member.partition("@")[2]
    return model.layout.member(over, place).number if over and place else 0


class _StartValues(dict[str, float]):
    """The values at t = 0. That of one member of a set is computed when it is asked for."""

    def __init__(self, names: Names) -> None:
        super().__init__(names.model.start_values())
        self._names = names
        self._evaluation: Any = None

    def __missing__(self, name: str) -> float:
        from nml_bridge.sets.evaluation import Evaluation

        try:
            member, *others = self._names.members(name).values()
        except BridgeError as error:
            raise KeyError(name) from error
        if (others and "@" in name) or variable_of(member) not in self:
            raise KeyError(name)
        self._evaluation = self._evaluation or Evaluation(self._names.model)
        return float(self._evaluation.value(variable_of(member))[_number_of(self._names.model, member)])
