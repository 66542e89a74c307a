"""FlatModel: one system of differential equations and events, in the coherent unit system.

>>> from nml_bridge.model.parsing import parse
>>> model = FlatModel(
...     "leak",
...     parameters={"g": Parameter(0.01, "uS"), "E": Parameter(-70.0, "mV"), "C": Parameter(100.0, "pF")},
...     derived={"i": Derived(parse("g*(E - v)"))},
...     states={"v": State(derivative=parse("i/C"), initial=parse("-65"))},
... )
>>> model.start_values()["i"]  # 10 nS times -5 mV, in pA
-50.0
>>> model.set(g="20 nS").parameters["g"].value  # still in uS
0.02
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsFloat

from nml_bridge.errors import BridgeError, did_you_mean, listed
from nml_bridge.graphs import along, reachable
from nml_bridge.model import units
from nml_bridge.model.driven import Driven
from nml_bridge.model.element import Element
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Name, Num, Op, is_op, names, substitute, uses, walk
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.quantities import as_text
from nml_bridge.model.sets import (
    AXIAL,
    OPERATORS,
    CableEquation,
    Set,
    lineage,
    operand,
    point_currents,
    variable_of,
)
from nml_bridge.model.unit_system import shown_unit
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Derived, Described, Event, Parameter, State
from nml_bridge.model.varying import measure
from nml_bridge.morphology import Morphology

if TYPE_CHECKING:
    from nml_bridge.model.layout import Indices, Layout, Values

TEMPERATURE = "temperature"
SECTIONS = ("parameters", "derived", "states", "events")


@dataclass(frozen=True)
class Column:
    """One recorded quantity of an output file.

    `name` is a variable or parameter, or in an event file an event; `origin` is its LEMS path. One member of
    a set is named as in `v@12:0.5`.
    """

    id: str
    name: str
    origin: str = ""
    port: str = ""


@dataclass(frozen=True)
class OutputFile:
    """A LEMS <OutputFile>, or an <EventOutputFile> if `event_format` is TIME_ID or ID_TIME."""

    id: str
    file_name: str
    columns: tuple[Column, ...]
    event_format: str | None = None


@dataclass(frozen=True)
class Settings(Described):
    """How to run the model. Times are in ms; a method of None lets the integrator choose."""

    step: float = 0.01
    duration: float = 300.0
    method: str | None = None
    seed: int | None = None


@dataclass(frozen=True)
class Outline:
    """The source's elements and types. `target` is the id of the flattened element, if there is one.

    An attribute whose number lives in the model reads "=name". An outline is `abridged` if it comes from
    format version 1, which kept no formulas of types, powers of gates or unused elements.
    `borrowed` has, by its checksum, the file of each element that the source used without including it.
    `former_names` has the model's name for each longer one that an earlier release gave, and
    `former_units` the source's unit of each parameter that has another in the YAML.
    `row_checksums` shows whether a table that projections share still has the rows that the outline counts.
    """

    document: Element
    target: str
    abridged: bool = False
    borrowed: Mapping[str, str] = field(default_factory=dict)
    former_names: Mapping[str, str] = field(default_factory=dict)
    former_units: Mapping[str, str] = field(default_factory=dict)
    row_checksums: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class FlatModel(Described):
    """A model as equations. It is immutable: `set` and `with_settings` return edited copies."""

    name: str
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    states: Mapping[str, State] = field(default_factory=dict)
    events: Mapping[str, Event] = field(default_factory=dict)
    settings: Settings = Settings()
    outputs: tuple[OutputFile, ...] = ()
    outline: Outline | None = None
    notices: tuple[str, ...] = field(default=(), compare=False)
    source_files: tuple[str, ...] = field(default=(), compare=False)
    sets: Mapping[str, Set] = field(default_factory=dict)
    morphologies: Mapping[str, Morphology] = field(default_factory=dict)
    # The units in which the author typed bare numbers. The model itself is always coherent.
    typed_units: tuple[str, ...] = ()

    def defines(self, name: str) -> bool:
        """Whether a parameter, variable or event has exactly this name."""
        return any(name in getattr(self, section) for section in SECTIONS)

    def __repr__(self) -> str:
        sets = f", over {listed(list(self.sets))}" if self.sets else ""
        return f"<FlatModel {self.name}: {len(self.states)} states, {len(self.parameters)} parameters{sets}>"

    def _repr_latex_(self) -> str:
        from nml_bridge.model.latex import display

        return display(self.states, self.derived, self.events)

    def set(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> FlatModel:
        """A copy with new values for parameters, or new initial values for states.

        Text may carry a unit ("1.2 uS"). A bare number is in the unit that the parameter already has.
        `g@soma` sets a segment group, `g@12:0.3` the compartment at a place, and `w@3` a member of a set.
        Where several populations share a parameter, `tau@exc` sets it for one, and `tau@exc/3` for one cell.
        A value such as "x0.5" scales a parameter, and keeps any gradient.
        """
        model, parameters, states = self, dict(self.parameters), dict(self.states)
        for given, value in {**(values or {}), **more}.items():
            name, at, part = given.partition("@")
            if name in self.derived:
                raise BridgeError(f"'{name}' is computed by an equation, so it cannot be set")
            if name not in parameters and name not in states:
                raise BridgeError(f"the model has no parameter '{name}'", hint=did_you_mean(name, parameters))
            factor = _scale_factor(name, value, parameters.get(name))
            number = model.in_own_unit(given, value) if factor is None else factor
            if at or factor is not None:
                model = replace(model, parameters=parameters, states=states)
                try:
                    model = model._set_part(name, part, number, scales=factor is not None)
                except BridgeError as error:
                    raise error.located(None, f"cannot set {given}: ") from None
                parameters, states = dict(model.parameters), dict(model.states)
            elif name in states:
                states[name] = replace(states[name], initial=Num(number))
            else:
                old = parameters[name]
                parameters[name] = Parameter(number, old.unit, over=old.over, info=old.info, where=old.where)
        return replace(model, parameters=parameters, states=states)

    def _set_part(self, name: str, part: str, number: float, scales: bool = False) -> FlatModel:
        """Set or scale `name@part`."""
        from nml_bridge.model.editing import scaled_at, with_value_at

        if scales and not part:
            scaled = scaled_at(self.layout, self.parameters[name], "", number)
            return replace(self, parameters={**self.parameters, name: scaled})
        model, home = self, self.home_of(name)
        if within := self.set_named_in(f"{name}@{part}"):
            model, member = self.with_copy_for_set(f"{name}@{part}"), part.partition("/")[2]
            name = name if home == within else f"{name}_{within}"
            if member or scales:
                return model._set_part(name, member, number, scales)
            return model.set({name: number})
        if home is None:
            hint = f"name a set that uses it, as in {name}@SET or {name}@SET/MEMBER" if self.sets else ""
            raise BridgeError(f"'{name}' is over no set, so it has one value", hint=hint)
        if name in self.states:
            return self._set_start(name, part, number)
        old = replace(self.parameters[name], over=home)
        new = (scaled_at if scales else with_value_at)(self.layout, old, part, number)
        return replace(self, parameters={**self.parameters, name: new})

    def _set_start(self, name: str, part: str, coherent: float) -> FlatModel:
        """Start a state at another value in a part of its set, through parameters that give its start."""
        from nml_bridge.model.editing import start_parameters, with_value_at

        state, parameters = self.states[name], dict(self.parameters)
        taken = {other for section in SECTIONS for other in getattr(self, section)}
        initial, found = start_parameters(name, state, self.parameters, self.expressions(), taken)
        for (key, old), value in zip(found.items(), (coherent, 1.0), strict=False):
            value = units.parse_unit(old.unit).from_coherent(value) if old.unit else value
            parameters[key] = with_value_at(self.layout, replace(old, over=state.over), part, value)
        return replace(
            self, parameters=parameters, states={**self.states, name: replace(state, initial=initial)}
        )

    def set_named_in(self, name: str) -> str:
        """Return the SET of `x@SET` or `x@SET/MEMBER`, or "" if the text after `@` is a member or a place."""
        variable, _, part = name.partition("@")
        within = part.partition("/")[0]
        if within not in self.sets or self.layout.is_spatial(within):
            return ""
        home = self.home_of(variable)
        if home is None or not self.layout.is_spatial(home):
            return within
        # Synapses of several projections on one cell share a parameter, unless the name is that of a place.
        shape = self.layout.morphology(home)
        is_place = within in shape.groups or any(segment.name == within for segment in shape.segments)
        return "" if is_place or self.set_of(variable) or home not in lineage(self.sets, within) else within

    def with_copy_for_set(self, name: str) -> FlatModel:
        """For `tau@exc`, give the set `exc` its own `tau_exc`, if it still shares `tau` with other sets."""
        variable, within = variable_of(name), self.set_named_in(name)
        copy = f"{variable}_{within}"
        if not within or not self.defines(variable) or self.home_of(variable) == within:
            return self
        if variable not in self.parameters or self.set_of(variable) is not None:
            raise BridgeError(f"'{variable}' is not over '{within}', nor a parameter that sets share")
        if copy in self.parameters and self.set_of(copy) == within:
            return self
        readers = [n for n, item in self.equations.items() if within in lineage(self.sets, item.over)]
        return self.with_own_parameter(variable, copy, within, readers, over=within)

    def with_own_parameter(
        self, name: str, copy: str, suffix: str, readers: Collection[str], over: str | None = None
    ) -> FlatModel:
        """Give some variables and events their own copy of a parameter that they shared with others.

        Each shared formula that they read, and that depends on it, is copied too, as NAME_SUFFIX.
        """
        shared = {n: e for n, e in self.definitions.items() if n not in readers and self.set_of(n) is None}
        if not self.sets:  # what follows a state belongs to that state's cell
            shared = {n: e for n, e in shared.items() if self.varying_in(e) <= {"t"}}
        affected = reachable([name], along((used, n) for n, e in shared.items() for used in names(e)))
        used = names(*(expr for reader in readers for expr in self.equations[reader].expressions()))
        if affected.isdisjoint(used):
            raise BridgeError(f"no equation over '{suffix}' uses '{name}'")
        copies = {name: copy} | {n: f"{n}_{suffix}" for n in dependency_order(shared, used) if n in affected}
        sections: dict[str, Any] = {section: dict(getattr(self, section)) for section in SECTIONS}
        for old, new in copies.items():
            if self.defines(new):
                raise BridgeError(f"its copy for '{suffix}' needs the name '{new}', which is taken")
            items = sections["parameters" if old == name else "derived"]
            items[new] = replace(items[old], over=over)
        symbols = {old: Name(new) for old, new in copies.items()}
        for items in (sections["derived"], sections["states"], sections["events"]):
            for reader in items.keys() & {*readers, *copies.values()}:
                items[reader] = items[reader].mapped(lambda expr: substitute(expr, symbols))
        return replace(self, **sections)

    def in_own_unit(self, name: str, quantity: float | str) -> float:
        """Convert a quantity to the number that `set` keeps: in a parameter's unit, or else coherent."""
        if units.carries_unit(quantity) and not self.has_unit(name):
            raise BridgeError(f"'{name}' has no unit to convert {quantity} to", hint="give a plain number")
        quantity = as_text(quantity)
        if not isinstance(quantity, float | str | SupportsFloat) or getattr(quantity, "ndim", None):
            cause = f"the value of '{name}' must be one number, or text with a unit, not {quantity!r:.60}"
            raise BridgeError(cause, hint="sweep runs a model for each of many values")
        if parameter := self.parameters.get(variable_of(name)):
            return _in_unit(name, parameter, quantity)
        unit = shown_unit(self.dimension_of(name), self.typed_units)
        if unit and not (isinstance(quantity, str) and units.split_quantity(quantity)[1]):
            quantity = f"{quantity} {unit}"
        return units.coherent_value(quantity, self.dimension_of(name), name)

    def values_of(self, name: str) -> Values:
        """A parameter's value, in its own unit, for each compartment or member, or those of `g@apical`."""
        if variable_of(name) not in self.parameters:
            hint = did_you_mean(variable_of(name), self.parameters)
            raise BridgeError(f"the model has no parameter '{variable_of(name)}'", hint=hint)
        over, members = self._members_of(name)
        return self.layout.written(replace(self.parameters[variable_of(name)], over=over))[members]

    def distances_of(self, name: str) -> Values:
        """The path in um from the root to each compartment of `g@apical`, in the order of `values_of`."""
        over, members = self._members_of(name)
        if over is None or not self.layout.is_spatial(over):
            raise BridgeError(f"'{variable_of(name)}' is not over compartments, so it has no distances")
        return self.layout.written(measure("distance", over))[members]

    def _members_of(self, name: str) -> tuple[str | None, Indices | list[int]]:
        variable, _, part = name.partition("@")
        if not self.defines(variable):
            raise BridgeError(f"the model has no '{variable}'", hint=did_you_mean(variable, self.parameters))
        over = self.home_of(variable)
        if over is None and part:
            raise BridgeError(f"'{variable}' is over no set, so it has one value")
        return over, [0] if over is None else self.layout.select(over, part)

    def with_settings(
        self,
        *,
        dt: float | str | None = None,
        duration: float | str | None = None,
        method: str | None = None,
        seed: int | None = None,
    ) -> FlatModel:
        """A copy with other run settings. A bare number is in ms."""
        old = self.settings
        settings = replace(
            old,
            step=old.step if dt is None else positive_time(dt, "the step"),
            duration=old.duration if duration is None else positive_time(duration, "the duration"),
            method=method or old.method,
            seed=old.seed if seed is None else seed,
        )
        return replace(self, settings=settings)

    def dimension_of(self, name: str) -> Dimension | None:
        """The dimension of a parameter, a variable or `t`, or None if it has no unit."""
        if name == "t":
            return units.TIME
        name = variable_of(name)
        return (self.states.get(name) or self.derived.get(name) or self.parameters[name]).dimension

    def has_unit(self, name: str) -> bool:
        """Whether a number for a parameter or variable is known to be in some unit, if only a nominal one."""
        parameter = self.parameters.get(variable_of(name))
        return self.dimension_of(name) is not None or bool(parameter and parameter.info.get("nominal_unit"))

    def set_of(self, name: str) -> str | None:
        """The set that a parameter, variable or event is over."""
        name, sections = variable_of(name), (self.states, self.derived, self.parameters, self.events)
        return next((section[name].over for section in sections if name in section), None)

    def home_of(self, name: str) -> str | None:
        """The set that a name is over, or for a parameter over none, the innermost around all its users."""
        if self.set_of(name) or name not in self.parameters:
            return self.set_of(name)
        items = self.equations.values()
        chains = [lineage(self.sets, item.over) for item in items if name in names(*item.expressions())]
        return next((over for over in chains[0] if all(over in c for c in chains)), None) if chains else None

    @cached_property
    def equations(self) -> Mapping[str, State | Derived | Event]:
        """The states, derived variables and events: all that has expressions and an origin."""
        return {**self.states, **self.derived, **self.events}

    @cached_property
    def layout(self) -> Layout:
        """The members of the sets, as arrays."""
        from nml_bridge.model.layout import Layout

        return Layout(self.sets, self.morphologies)

    @cached_property
    def cables(self) -> Mapping[str, CableEquation]:
        """The cable equation of each set of compartments that has one."""
        return {
            self.set_of(operand(node)) or "": CableEquation(
                operand(node), operand(node, 1), point_currents(expr)
            )
            for expr in (self.expressions() if self.sets else ())
            if uses(expr, AXIAL)
            for node in walk(expr)
            if isinstance(node, Op) and node.op == AXIAL
        }

    def expressions(self) -> Iterator[Expr]:
        yield from self.definitions.values()
        for state in self.states.values():
            yield from (state.derivative, state.initial)
        for event in self.events.values():
            yield from event.expressions()

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The states that events change."""
        return frozenset(state for event in self.events.values() for state, _ in event.affect)

    @property
    def recorded(self) -> list[str]:
        """The variables and events that the output files need."""
        return list(dict.fromkeys(column.name for file in self.outputs for column in file.columns))

    @cached_property
    def definitions(self) -> Mapping[str, Expr]:
        """The derived variables' expressions, each after those that it uses."""
        given = {name: derived.expression for name, derived in self.derived.items()}
        return {name: given[name] for name in dependency_order(given)}

    @cached_property
    def start_definitions(self) -> Mapping[str, Expr]:
        """The initial values, and the derived variables that they need, each after those that it uses."""
        given = {**self.definitions, **{name: state.initial for name, state in self.states.items()}}
        return {name: given[name] for name in dependency_order(given, self.states)}

    @cached_property
    def _varying(self) -> Mapping[str, frozenset[str]]:
        found = {name: frozenset({name}) for name in ("t", *self.states)}
        found |= {name: found["t"] for name, item in self.parameters.items() if isinstance(item, Driven)}
        for name, expression in self.definitions.items():
            found[name] = frozenset().union(*(found.get(used, ()) for used in names(expression)))
        return found

    def varying_in(self, expr: Expr) -> frozenset[str]:
        """The states, and "t", on which an expression depends, directly or through derived variables."""
        return frozenset().union(*(self._varying.get(name, ()) for name in names(expr)))

    def start_values(self) -> dict[str, float]:
        """The value of every name at t = 0, with each random draw at its mean.

        It is NaN where that takes the members of a set.
        """
        values = {"t": 0.0, **{name: parameter.coherent for name, parameter in self.parameters.items()}}
        for name, expression in (*self.start_definitions.items(), *self.definitions.items()):
            is_coupled = self.sets and any(is_op(node, *OPERATORS) for node in walk(expression))
            values[name] = math.nan if is_coupled else evaluate(expression, values)
        return values

    def mapped(self, rewrite: Callable[[Expr], Expr]) -> FlatModel:
        """A copy with `rewrite` applied to each whole expression."""
        return replace(
            self,
            derived={name: item.mapped(rewrite) for name, item in self.derived.items()},
            states={name: state.mapped(rewrite) for name, state in self.states.items()},
            events={name: event.mapped(rewrite) for name, event in self.events.items()},
        )

    def renamed(self, new_names: Mapping[str, str]) -> FlatModel:
        """A copy with parameters, variables and events renamed, except in the outline."""
        symbols = {old: Name(name) for old, name in new_names.items()}
        model = self.mapped(lambda expr: substitute(expr, symbols))

        def new(name: str) -> str:
            variable, at, place = name.partition("@")
            return new_names.get(variable, variable) + at + place

        return replace(
            model,
            parameters={new(name): item for name, item in model.parameters.items()},
            derived={new(name): item for name, item in model.derived.items()},
            states={new(name): item for name, item in model.states.items()},
            events={
                new(name): replace(
                    e,
                    affect=tuple((new(s), x) for s, x in e.affect),
                    after=tuple(map(new, e.after)),
                    after_pre=tuple(map(new, e.after_pre)),
                )
                for name, e in model.events.items()
            },
            outputs=tuple(
                replace(file, columns=tuple(replace(c, name=new(c.name)) for c in file.columns))
                for file in model.outputs
            ),
        )


def unit_of(model: FlatModel, name: str) -> str:
    """Name the unit that a parameter, a variable or `t` has in equations and traces, or "" for none."""
    dimension = model.dimension_of(name)
    return "" if dimension is None else units.unit_name(dimension)


def positive_time(quantity: float | str, what: str) -> float:
    """Convert a time to ms, and refuse one that is not above zero. `what` names it in the message."""
    value = units.coherent_value(as_text(quantity), units.TIME, what)
    if value <= 0:
        raise BridgeError(f"{what} must be greater than zero, not {quantity}")
    return value


def is_factor(value: object) -> bool:
    """Whether a value is text such as "x0.5" or "*0.5", which scales a parameter."""
    return isinstance(value, str) and value.startswith(("x", "*", "×"))


def _scale_factor(name: str, value: object, parameter: Parameter | None) -> float | None:
    """Return the number in a value that `is_factor`, and None for any other value."""
    if not is_factor(value):
        return None
    factor, unit = units.split_quantity(str(value)[1:])
    if unit:
        raise BridgeError(f"the factor for '{name}' cannot have a unit", hint=f"write x{factor:g}")
    if parameter is None or (parameter.unit and units.parse_unit(parameter.unit).offset):
        what = "an initial value" if parameter is None else f"in {parameter.unit}"
        raise BridgeError(f"'{name}' is {what}, so it cannot be scaled", hint="give the new value")
    return factor


def _in_unit(name: str, parameter: Parameter, quantity: float | str) -> float:
    """Convert a quantity to a parameter's unit, or else to its `nominal_unit`.

    A nominal unit plays no part in the arithmetic, but it is what the number is meant in.
    """
    text = parameter.unit or parameter.info.get("nominal_unit")
    if not (text and isinstance(quantity, str) and units.split_quantity(quantity)[1]):
        return units.coherent_value(quantity, None, name)
    try:
        unit = units.parse_unit(text)
    except BridgeError:
        raise BridgeError(f"'{name}' is a plain number of {text}", hint="give it without a unit") from None
    return unit.from_coherent(units.coherent_value(quantity, unit.dimension, name))
