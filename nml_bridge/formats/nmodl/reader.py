"""Turning a .mod file into a FlatModel.

The model is the mechanism alone, with no cell around it. What NEURON would supply (the potential, the
temperature, concentrations) becomes parameters, under NeuroML's names where NeuroML has one.

The outline says what the equations cannot:

- `<channel>`, `<synapse>`, `<pool>` and `<reversal>` name what the mechanism writes. A pump has two kinds,
  any point process has `<synapse>`, and a mechanism that only records has none.
- `<reads>` names a variable of an ion for which NeuroML has no name, `<geometry>` names `diam` or `area`,
  `<pointer>` a POINTER, and `<script>` an ASSIGNED variable that only a script sets. All are parameters.
- `<calcium>` names the ion that caConc and iCa stand for, if that is not `ca`.

A current that is read is the sum over all mechanisms, with this one's own share if it also writes it.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.formats.nmodl.dynamics import AT_START, WEIGHT, MechanismDynamics, find_dynamics
from nml_bridge.formats.nmodl.external_inputs import GEOMETRY, ExternalInput, calcium_of, given_values
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.formats.nmodl.labels import with_units
from nml_bridge.formats.nmodl.naming import MechanismNames, Naming
from nml_bridge.formats.nmodl.overflow import with_capped_exponents
from nml_bridge.formats.nmodl.parsing import parse_nmodl
from nml_bridge.formats.nmodl.self_events import DUE, PENDING
from nml_bridge.formats.nmodl.syntax import Mechanism
from nml_bridge.formats.nmodl.text import read_code
from nml_bridge.formats.nmodl.values import BEFORE, Values
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, Expr, Name, Num, div, names, neg, op, sub, substitute
from nml_bridge.model.flat import TEMPERATURE, FlatModel, Outline
from nml_bridge.model.variables import Derived, Event, Parameter, State

# NeuroML's names for what a part shares with its cell. The author's variables must make way for them.
_EXTERNAL_INPUTS = (
    *("v", TEMPERATURE, "caConc", "caConcExt", "iCa", "surfaceArea", "weight", "fopen"),
    *("initialConcentration", "initialExtConcentration"),
)
_AREA = Parameter(1000.0, "um2")


def read_mechanism(
    path: Path, tables: Mapping[str, FunctionTable] | None = None, celsius: float | None = None
) -> FlatModel:
    """Read a .mod file as a model, or raise a BridgeError that says why it has no exact equations."""
    return model_of(parse_nmodl(read_code(path)), tables, celsius)


def model_of(
    mechanism: Mechanism, tables: Mapping[str, FunctionTable] | None = None, celsius: float | None = None
) -> FlatModel:
    """Return a mechanism's equations. `tables` has the data of its FUNCTION_TABLEs, by their names.

    `celsius` is the temperature at which it will be used. That matters only to a state whose update is a
    differential equation at this temperature and no other, and which is refused without it.
    """
    given = given_values(mechanism)
    if mechanism.only_records:
        text = "it writes no current and no concentration, so it does not act on a cell and has no equations"
        nothing = MechanismDynamics(Values(), notices=[str(Problem(text, mechanism.where))])
        return _Builder(mechanism, given, nothing).build()
    _check_kind(mechanism)
    try:
        dynamics = find_dynamics(mechanism, given, tables or {}, celsius)
        return _Builder(mechanism, given, _without_dummy_currents(mechanism, dynamics)).build()
    except RecursionError:
        raise BridgeError("its statements build on each other too deeply", mechanism.where) from None


def _check_kind(mechanism: Mechanism) -> None:
    for routine in mechanism.routines.values():
        if routine.kind in ("BEFORE", "AFTER"):
            raise BridgeError(f"{routine.kind} is not supported: it acts within a step", routine.where)
    is_point, writes_ions = mechanism.kind == "POINT_PROCESS", mechanism.concentrations or mechanism.reversals
    cause = ""
    if mechanism.kind == "ARTIFICIAL_CELL":
        cause = "an ARTIFICIAL_CELL is no channel, pool or synapse"
    elif "NET_RECEIVE" in mechanism.routines and not is_point:
        cause = "only a POINT_PROCESS can have NET_RECEIVE"
    elif is_point and writes_ions:
        cause = "a POINT_PROCESS that writes a concentration or a reversal potential is not supported"
    elif not (mechanism.currents or writes_ions):
        cause = "it writes no current and no concentration, so it is no channel, pool or synapse"
    if cause:
        raise BridgeError(cause, mechanism.where)


def _without_dummy_currents(mechanism: Mechanism, dynamics: MechanismDynamics) -> MechanismDynamics:
    """Leave out a pool's current that is always 0, which old files have only to get BREAKPOINT called."""
    currents = mechanism.currents if mechanism.concentrations else {}
    dummies = [name for name in currents if dynamics.values.number(dynamics.results[name], {}) == 0]
    return replace(dynamics, results={n: x for n, x in dynamics.results.items() if n not in dummies})


class _Builder:
    """Assembles the FlatModel from a mechanism's dynamics.

    `stated_units` has NMODL's unit for each name of the model. `read_from_cell` lists the parameters that
    NEURON supplies and for which NeuroML has no name, such as `ek`. `leaves` has what stands for each
    leaf of the formulas.
    """

    def __init__(
        self, mechanism: Mechanism, given: dict[str, ExternalInput], dynamics: MechanismDynamics
    ) -> None:
        self.mechanism, self.given, self.dynamics = mechanism, given, dynamics
        self.new_names, self.notices = MechanismNames(_EXTERNAL_INPUTS), list(dynamics.notices)
        self.parameters: dict[str, Parameter] = {}
        self.derived: dict[str, Derived] = {}
        self.stated_units: dict[str, str] = {}
        self.read_from_cell: list[str] = []
        self.is_point = mechanism.kind == "POINT_PROCESS"
        self.currents = {name: ion for name, ion in mechanism.currents.items() if name in dynamics.results}
        self.leaves: dict[str, Expr] = {}

    def build(self) -> FlatModel:
        mechanism, dynamics, values = self.mechanism, self.dynamics, self.dynamics.values
        own = {
            name: self.new_names.new(name, f"{name}_")
            for name in dict.fromkeys([*dynamics.derivatives, *dynamics.results])
        }
        used = values.leaves(*dynamics.running_formulas(), *dynamics.starts.values())
        leaves = self.leaves
        leaves |= {BEFORE + name: Name(own[name]) for name in dynamics.derivatives}
        if self.currents or "v" in used or not dynamics.results:  # no model may be quite empty
            self.parameters["v"] = Parameter(self.given["v"].value, "mV")
        in_order = sorted(self.given, key=lambda name: not self.given[name].is_supplied)
        for leaf in (*(AT_START + name for name in dynamics.results), WEIGHT, *in_order):
            if leaf in used and leaf not in ("v", "t"):
                leaves[leaf] = self._define_leaf(leaf)
        results = {
            name: value for name, value in dynamics.results.items() if name not in dynamics.derivatives
        }
        wanted = {
            value.name: own[name]
            for name, value in results.items()
            if isinstance(value, Name) and value.name.partition("#")[0] == name
        }
        naming = Naming(mechanism, dynamics, leaves, wanted, self.new_names)
        for name, item in naming.derived.items():
            self.derived[name] = Derived(item.expr, info=self._info(item.label, item.where), where=item.where)
            self.stated_units[name] = self._unit(item.label)
        for name, value in results.items():
            self.derived.setdefault(own[name], Derived(naming.formula(value, mechanism.where)))
        states = {own[name]: self._state(name, own[name], naming) for name in dynamics.derivatives}
        events = self._events(own, states, naming)
        self.stated_units |= {own[n]: "nA" if self.is_point else "mA/cm2" for n in self.currents}
        self.stated_units |= {own[name]: "mV" for name in mechanism.reversals}
        self.stated_units |= {own[name]: "mM" for name in mechanism.concentrations}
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
        model = with_capped_exponents(with_units(model, self.stated_units, not self.is_point))
        return replace(model, notices=(*self.notices, *self._check_start_is_finite(model)))

    def _define_leaf(self, leaf: str) -> Expr:
        """Add a leaf of the formulas to the model, and return the name that stands for it.

        An external input becomes a parameter with NeuroML's name, from which the author's variable is
        derived.
        """
        calcium = calcium_of(self.mechanism)
        if leaf == WEIGHT:
            self.parameters["weight"] = Parameter(1.0, "dimensionless")
            return Name("weight")
        given = self.given[leaf.removeprefix(AT_START)]
        if given.notice:
            self.notices.append(given.notice)
        if leaf in (f"{AT_START}{calcium}i", f"{AT_START}{calcium}o"):
            role = "initialConcentration" if leaf.endswith("i") else "initialExtConcentration"
            self.parameters[role] = Parameter(given.value, "mM")
            return Name(role)
        name = self.new_names.new(leaf.replace(AT_START, "initial_"), f"{leaf}_")
        self.stated_units[name] = given.unit
        if leaf == "celsius":
            self.parameters[TEMPERATURE] = Parameter(given.value, "degC")
            self.derived[name] = Derived(sub(Name(TEMPERATURE), Num(273.15)))
        elif given.is_supplied and leaf in (f"{calcium}i", f"{calcium}o"):
            role = "caConc" if leaf.endswith("i") else "caConcExt"
            self.parameters[role], self.derived[name] = Parameter(given.value, "mM"), Derived(Name(role))
            if calcium != "ca":
                self.notices.append(f"'{leaf}' is given by the parameter {role}")
        elif given.is_supplied and leaf == f"i{calcium}" and self.mechanism.concentrations:
            self.parameters |= {"iCa": Parameter(0.0, "pA"), "surfaceArea": _AREA}
            # NeuroML's current flows inward, and 1 pA/um2 is 0.1 mA/cm2.
            self.derived[name] = Derived(div(div(neg(Name("iCa")), Name("surfaceArea")), Num(10.0)))
        else:
            declared = self.mechanism.variables.get(leaf.partition("[")[0])
            where = declared.where if declared else None
            self.parameters[name] = Parameter(given.value, info=self._info(leaf, where), where=where)
            if given.is_supplied and leaf not in self.mechanism.pointers:
                self.read_from_cell.append(name)
        return Name(name)

    def _unit(self, label: str) -> str:
        if label == DUE:
            return "ms"
        declared = self.mechanism.variables.get(label.partition("[")[0]) or self.mechanism.routines.get(label)
        return declared.unit if declared else ""

    def _info(self, label: str, where: Location | None) -> dict[str, str]:
        """Describe a variable by the comment beside its declaration, or else beside its formula."""
        declared, comments = self.mechanism.variables.get(label), self.mechanism.text.comments
        text = (declared and comments.get(declared.where)) or (where and comments.get(where))
        return {"description": text} if text else {}

    def _state(self, label: str, name: str, naming: Naming) -> State:
        declared = self.mechanism.variables.get(label.partition("[")[0])
        where = declared.where if declared else self.mechanism.where
        is_gate = bool(self.currents) and not (self.is_point or self.mechanism.concentrations)
        self.stated_units[name] = "" if is_gate else self._unit(label)
        derivative = naming.formula(self.dynamics.derivatives[label], where)
        start = naming.formula(self.dynamics.starts[label], where)
        is_dimensionless = (
            not self.stated_units[name] and self.currents and label not in self.dynamics.results
        )
        return State(
            derivative,
            start,
            units.NONE if is_dimensionless else None,
            info=self._info(label, None),
            where=where,
        )

    def _events(self, own: dict[str, str], states: dict[str, State], naming: Naming) -> dict[str, Event]:
        where, events = self.mechanism.where, {}
        for name, test, bound in self.dynamics.bounds:
            affect = ((own[name], naming.formula(bound, where)),)
            events[self.new_names.new(f"bound_{own[name]}")] = Event(
                naming.formula(test, where), affect, where=where
            )
        if self.dynamics.expiry:
            new = {own[name]: naming.formula(x, where) for name, x in self.dynamics.expiry.items()}
            is_due = op("and", op(">", Name(own[PENDING]), Num(0.5)), op(">=", Name("t"), Name(own[DUE])))
            affect_in_order = self._sequence_assignments(new, states)
            events[self.new_names.new("expiry")] = Event(is_due, affect_in_order, where=where)
        if self.currents and (receiver := self.mechanism.routines.get("NET_RECEIVE")):
            new = {own[name]: naming.formula(x, receiver.where) for name, x in self.dynamics.arrival.items()}
            if not new:
                raise BridgeError("NET_RECEIVE changes nothing that the current depends on", receiver.where)
            events[self.new_names.new("arrival")] = Event(
                affect=self._sequence_assignments(new, states), where=receiver.where
            )
        return events

    def _sequence_assignments(
        self, new: dict[str, Expr], states: dict[str, State]
    ) -> tuple[tuple[str, Expr], ...]:
        """Order simultaneous assignments so that they can be made one after another.

        Each formula reads the states as they were before the spike, so a state is assigned after all that
        read it. A cycle is broken by saving one state in a copy, which is added to `states`.
        """
        readers = {name: [n for n in new if n != name and name in names(new[n])] for name in new}
        try:
            return tuple((name, new[name]) for name in TopologicalSorter(readers).static_order())
        except CycleError as error:
            name = error.args[1][0]
        copy = self.new_names.new(f"{name}_before")
        states[copy], self.stated_units[copy] = (
            State(ZERO, ZERO, states[name].dimension),
            self.stated_units[name],
        )
        rest = {state: substitute(value, {name: Name(copy)}) for state, value in new.items()}
        return ((copy, Name(name)), *self._sequence_assignments(rest, states))

    def _outline(self, own: dict[str, str]) -> Outline:
        """Record what the equations cannot say: which variables are results, and which are the cell's."""
        mechanism, text = self.mechanism, self.mechanism.text
        prose = textwrap.dedent("\n".join(line.rstrip() for line in text.prose))
        notes = re.sub(r"\n{3,}", "\n\n", f"{text.title}\n\n{prose}").strip()
        parts = [Element("notes", text=notes)] if notes else []
        tag = "synapse" if self.is_point else "channel"
        valences = {ion.name: f"{ion.valence:g}" for ion in mechanism.ions if ion.valence is not None}
        parts += [
            element(tag, ion=ion or None, valence=valences.get(ion), current=f"={own[name]}")
            for name, ion in self.currents.items()
        ]
        parts += [
            element("pool", ion=ion, **{"inside" if name.endswith("i") else "outside": f"={own[name]}"})
            for name, ion in mechanism.concentrations.items()
        ]
        parts += [
            element("reversal", ion=ion, variable=f"={own[n]}") for n, ion in mechanism.reversals.items()
        ]
        parts += [element("reads", variable=f"={name}") for name in self.read_from_cell]
        left = [leaf for leaf, item in self.given.items() if item.is_left_to_script]
        for kind, leaves in (("geometry", GEOMETRY), ("pointer", mechanism.pointers), ("script", left)):
            used = names(*(self.leaves[leaf] for leaf in leaves if leaf in self.leaves))
            parts += [element(kind, variable=f"={name}") for name in used]
        if (calcium := calcium_of(mechanism)) != "ca":
            parts.append(element("calcium", ion=calcium))
        return Outline(element("nmodl", *parts, id=mechanism.name), "", abridged=True)

    def _check_start_is_finite(self, model: FlatModel) -> list[str]:
        """Return a notice if a value is not finite at the start.

        Many files leave their numbers to a script, and divide by zero without it.
        """
        values = (model.set(v=-64.9877) if "v" in model.parameters else model).start_values()
        undefined = next((name for name in model.start_definitions if not math.isfinite(values[name])), None)
        if undefined is None:
            return []
        where = (model.derived.get(undefined) or model.states[undefined]).where
        return [
            str(
                Problem(f"with the file's defaults, '{undefined}' is not a finite number at the start", where)
            )
        ]
