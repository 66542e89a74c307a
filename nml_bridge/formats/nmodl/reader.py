"""A .mod file as a FlatModel: a part alone, whose surroundings are parameters."""

from __future__ import annotations

import math
import re
import textwrap
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.formats.nmodl.dynamics import AT_START, WEIGHT, MechanismDynamics, find_dynamics
from nml_bridge.formats.nmodl.external_inputs import ExternalInput, calcium_of, given_values
from nml_bridge.formats.nmodl.labels import with_units
from nml_bridge.formats.nmodl.naming import MechanismNames, Naming
from nml_bridge.formats.nmodl.overflow import with_capped_exponents
from nml_bridge.formats.nmodl.parsing import parse_nmodl
from nml_bridge.formats.nmodl.syntax import Mechanism
from nml_bridge.formats.nmodl.text import read_code
from nml_bridge.formats.nmodl.values import BEFORE
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, Expr, Name, Num, div, names, neg, sub, substitute
from nml_bridge.model.flat import TEMPERATURE, FlatModel, Outline
from nml_bridge.model.variables import Derived, Event, Parameter, State

_SURROUNDINGS = (
    *("v", TEMPERATURE, "caConc", "caConcExt", "iCa", "surfaceArea", "weight", "fopen"),
    *("initialConcentration", "initialExtConcentration"),
)
_AREA = Parameter(1000.0, "um2")


def read_mechanism(path: Path) -> FlatModel:
    return model_of(parse_nmodl(read_code(path)))


def model_of(mechanism: Mechanism) -> FlatModel:
    _check_kind(mechanism)
    given = given_values(mechanism)
    try:
        return _Builder(mechanism, given, find_dynamics(mechanism, given)).model()
    except RecursionError:
        raise BridgeError("its statements build on each other too deeply", mechanism.where) from None


def _check_kind(mechanism: Mechanism) -> None:
    is_point, receives = mechanism.kind == "POINT_PROCESS", "NET_RECEIVE" in mechanism.routines
    cause = ""
    if mechanism.kind == "ARTIFICIAL_CELL":
        cause = "an ARTIFICIAL_CELL is no channel, pool or synapse"
    elif is_point != receives:
        cause = "a synapse is a POINT_PROCESS with NET_RECEIVE, and this is only one of the two"
        cause = "a POINT_PROCESS without NET_RECEIVE is no synapse" if is_point else cause
    elif mechanism.concentrations and (mechanism.currents or is_point):
        cause = "it writes both a current and a concentration, which no one part of NeuroML does"
    elif not (mechanism.currents or mechanism.concentrations):
        cause = "it writes no current and no concentration, so it is no channel, pool or synapse"
    if cause:
        raise BridgeError(cause, mechanism.where)


class _Builder:
    def __init__(
        self, mechanism: Mechanism, given: dict[str, ExternalInput], dynamics: MechanismDynamics
    ) -> None:
        self.mechanism, self.given, self.dynamics = mechanism, given, dynamics
        self.free, self.notices = MechanismNames(_SURROUNDINGS), list(dynamics.notices)
        self.parameters: dict[str, Parameter] = {}
        self.derived: dict[str, Derived] = {}
        self.stated: dict[str, str] = {}
        self.borrowed: list[str] = []
        self.is_point = mechanism.kind == "POINT_PROCESS"

    def model(self) -> FlatModel:
        mechanism, dynamics, values = self.mechanism, self.dynamics, self.dynamics.values
        own = {
            name: self.free.new(name, f"{name}_")
            for name in dict.fromkeys([*dynamics.slopes, *dynamics.results])
        }
        used = values.leaves(*dynamics.running(), *dynamics.starts.values())
        leaves: dict[str, Expr] = {BEFORE + name: Name(own[name]) for name in dynamics.slopes}
        if mechanism.currents or "v" in used:
            self.parameters["v"] = Parameter(self.given["v"].value, "mV")
        in_order = sorted(self.given, key=lambda name: not self.given[name].is_supplied)
        for leaf in (*(AT_START + name for name in mechanism.concentrations), WEIGHT, *in_order):
            if leaf in used and leaf not in ("v", "t"):
                leaves[leaf] = self._leaf(leaf)
        results = {name: value for name, value in dynamics.results.items() if name not in dynamics.slopes}
        wanted = {
            value.name: own[name]
            for name, value in results.items()
            if isinstance(value, Name) and value.name.partition("#")[0] == name
        }
        naming = Naming(mechanism, dynamics, leaves, wanted, self.free)
        for name, item in naming.derived.items():
            self.derived[name] = Derived(item.expr, info=self._info(item.label, item.where), where=item.where)
            self.stated[name] = self._unit(item.label)
        for name, value in results.items():
            self.derived.setdefault(own[name], Derived(naming.formula(value, mechanism.where)))
        states = {own[name]: self._state(name, own[name], naming) for name in dynamics.slopes}
        events = self._events(own, states, naming)
        self.stated |= {own[n]: "nA" if self.is_point else "mA/cm2" for n in mechanism.currents}
        self.stated |= {own[name]: "mM" for name in mechanism.concentrations}
        text = mechanism.text
        model = FlatModel(
            mechanism.name,
            self.parameters,
            self.derived,
            states,
            events,
            outline=self._outline(own),
            source_files=tuple(dict.fromkeys(text.files)),
            info={"description": text.title} if text.title else {},
            where=Location(text.files[0]),
        )
        model = with_capped_exponents(with_units(model, self.stated, not self.is_point))
        return replace(model, notices=(*self.notices, *self._undefined(model)))

    def _leaf(self, leaf: str) -> Expr:
        """A parameter, or the author's name for one of the surroundings."""
        calcium = calcium_of(self.mechanism)
        if leaf == WEIGHT:
            self.parameters["weight"] = Parameter(1.0, "dimensionless")
            return Name("weight")
        given = self.given[leaf.removeprefix(AT_START)]
        self.notices += [given.remark] * bool(given.remark)
        if leaf in (f"{AT_START}{calcium}i", f"{AT_START}{calcium}o"):
            role = "initialConcentration" if leaf.endswith("i") else "initialExtConcentration"
            self.parameters[role] = Parameter(given.value, "mM")
            return Name(role)
        name = self.free.new(leaf.replace(AT_START, "initial_"), f"{leaf}_")
        self.stated[name] = given.unit
        if leaf == "celsius":
            self.parameters[TEMPERATURE] = Parameter(given.value, "degC")
            self.derived[name] = Derived(sub(Name(TEMPERATURE), Num(273.15)))
        elif given.is_supplied and leaf in (f"{calcium}i", f"{calcium}o"):
            role = "caConc" if leaf.endswith("i") else "caConcExt"
            self.parameters[role], self.derived[name] = Parameter(given.value, "mM"), Derived(Name(role))
            if calcium != "ca":
                self.notices.append(f"'{leaf}' is taken for NeuroML's calcium, {role}")
        elif given.is_supplied and leaf == f"i{calcium}" and self.mechanism.concentrations:
            self.parameters |= {"iCa": Parameter(0.0, "pA"), "surfaceArea": _AREA}
            # NeuroML's current flows inward, and 1 pA/um2 is 0.1 mA/cm2.
            self.derived[name] = Derived(div(div(neg(Name("iCa")), Name("surfaceArea")), Num(10.0)))
        else:
            declared = self.mechanism.variables.get(leaf.partition("[")[0])
            where = declared.where if declared else None
            self.parameters[name] = Parameter(given.value, info=self._info(leaf, where), where=where)
            self.borrowed += [name] * given.is_supplied
        return Name(name)

    def _unit(self, label: str) -> str:
        declared = self.mechanism.variables.get(label.partition("[")[0]) or self.mechanism.routines.get(label)
        return declared.unit if declared else ""

    def _info(self, label: str, where: Location | None) -> dict[str, str]:
        """The comment beside its declaration, or else beside its formula."""
        declared, remarks = self.mechanism.variables.get(label), self.mechanism.text.remarks
        text = (declared and remarks.get(declared.where)) or (where and remarks.get(where))
        return {"description": text} if text else {}

    def _state(self, label: str, name: str, naming: Naming) -> State:
        declared = self.mechanism.variables.get(label.partition("[")[0])
        where = declared.where if declared else self.mechanism.where
        is_gate = bool(self.mechanism.currents) and not self.is_point
        self.stated[name] = "" if is_gate else self._unit(label)
        slope, start = (naming.formula(t[label], where) for t in (self.dynamics.slopes, self.dynamics.starts))
        is_plain = not self.stated[name] and self.mechanism.currents
        return State(
            slope, start, units.NONE if is_plain else None, info=self._info(label, None), where=where
        )

    def _events(self, own: dict[str, str], states: dict[str, State], naming: Naming) -> dict[str, Event]:
        where, events = self.mechanism.where, {}
        for name, test, bound in self.dynamics.bounds:
            affect = ((own[name], naming.formula(bound, where)),)
            events[self.free.new(f"bound_{own[name]}")] = Event(
                naming.formula(test, where), affect, where=where
            )
        if receiver := self.mechanism.routines.get("NET_RECEIVE"):
            new = {own[name]: naming.formula(x, receiver.where) for name, x in self.dynamics.arrival.items()}
            if not new:
                raise BridgeError("NET_RECEIVE changes nothing that the current depends on", receiver.where)
            events[self.free.new("arrival")] = Event(affect=self._in_turn(new, states), where=receiver.where)
        return events

    def _in_turn(self, new: dict[str, Expr], states: dict[str, State]) -> tuple[tuple[str, Expr], ...]:
        """Each formula is of the states before the spike, so a state is assigned after all that read it."""
        readers = {name: [n for n in new if n != name and name in names(new[n])] for name in new}
        try:
            return tuple((name, new[name]) for name in TopologicalSorter(readers).static_order())
        except CycleError as error:
            name = error.args[1][0]
        copy = self.free.new(f"{name}_before")
        states[copy], self.stated[copy] = State(ZERO, ZERO, states[name].dimension), self.stated[name]
        rest = {state: substitute(value, {name: Name(copy)}) for state, value in new.items()}
        return ((copy, Name(name)), *self._in_turn(rest, states))

    def _outline(self, own: dict[str, str]) -> Outline:
        """What the equations cannot say: the results, and which parameters are really the cell's."""
        mechanism, text = self.mechanism, self.mechanism.text
        prose = textwrap.dedent("\n".join(line.rstrip() for line in text.prose))
        notes = re.sub(r"\n{3,}", "\n\n", f"{text.title}\n\n{prose}").strip()
        parts = [Element("notes", text=notes)] * bool(notes)
        tag = "synapse" if self.is_point else "channel"
        parts += [
            element(tag, ion=ion or None, current=f"={own[n]}") for n, ion in mechanism.currents.items()
        ]
        parts += [
            element("pool", ion=ion, **{"inside" if name.endswith("i") else "outside": f"={own[name]}"})
            for name, ion in mechanism.concentrations.items()
        ]
        parts += [element("reads", variable=f"={name}") for name in self.borrowed]
        return Outline(element("nmodl", *parts, id=mechanism.name), "", abridged=True)

    def _undefined(self, model: FlatModel) -> list[str]:
        """Many files leave their numbers to a script, and divide by zero without it."""
        values = (model.set(v=-64.9877) if "v" in model.parameters else model).start_values()
        lost = next((name for name in model.start_definitions if not math.isfinite(values[name])), None)
        if lost is None:
            return []
        where = (model.derived.get(lost) or model.states[lost]).where
        return [
            str(Problem(f"with the file's defaults, '{lost}' is not a finite number at the start", where))
        ]
