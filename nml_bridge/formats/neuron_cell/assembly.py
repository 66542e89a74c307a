"""Putting a built cell's cable, mechanisms and ions together as one flat model.

Variables keep NEURON's names, such as `gnabar_hh`, `m_hh`, `ena` and `cm`, and its sign: a mechanism's
current is positive outwards.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from nml_bridge.biophysics.calcium import FARADAY, GAS_CONSTANT
from nml_bridge.errors import BridgeError, Problem, listed
from nml_bridge.formats.neuron_cell.built import CABLE, BuiltCell, Place, Variable
from nml_bridge.formats.neuron_cell.geometry import build_geometry, geometry_problems, identifier
from nml_bridge.formats.neuron_cell.ions import Insertion, Suppliers, split_by_surroundings
from nml_bridge.formats.neuron_cell.mechanisms import (
    AT_START,
    SUPPLIED,
    Insertable,
    as_density,
    name_in_neuron,
    read_insertable,
)
from nml_bridge.formats.neuron_cell.places import COMPARTMENTS, Places, Sections
from nml_bridge.formats.neuron_cell.starts import overruled_starts
from nml_bridge.fresh_names import numbered_name
from nml_bridge.model import units
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.expr import Expr, Name, Num, div, mul, op, sub, substitute, total
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.ordering import CircularDefinitionError
from nml_bridge.model.parsing import RESERVED_NAMES
from nml_bridge.model.sets import AXIAL
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import measure
from nml_bridge.sets.checks import check_sets

_CURRENT_DENSITY = units.CURRENT.per(units.AREA)
_COUNT = "count"  # of a point process in a compartment: 0 or 1
ValueAt = Callable[[Place], float]


@dataclass(frozen=True)
class AssembledCell:
    """The model, and how to find in it what was recorded in NEURON.

    `counterparts` has the model's member for each recording, and the factor from NEURON's number to ours.
    """

    model: FlatModel
    counterparts: dict[tuple[Variable, Place], tuple[str, float]]


def assemble_cell(cell: BuiltCell, files: Mapping[str, Path]) -> AssembledCell:
    """Make the model of a cell, given each mechanism's file, or raise every reason why there is none."""
    problems = [Problem(cause) for cause in cell.obstacles]
    insertions, recorders = list[Insertion](), []
    for name, path in files.items():
        try:
            mechanism = read_insertable(
                path, _first_values(cell, name), cell.mechanisms[name].tables, cell.celsius
            )
        except BridgeError as error:
            problems += error.problems
            continue
        if mechanism is None:
            recorders.append(name)
        else:
            insertions += _insertions_of(cell, name, mechanism)
    geometry = build_geometry(cell)
    problems += [*geometry_problems(cell, geometry), *Suppliers(cell, insertions).problems()]
    assembler = _Assembler(
        cell, Places(geometry, identifier(cell.name)), split_by_surroundings(cell, insertions)
    )
    if problems := problems + assembler.problems:
        raise BridgeError(problems)
    try:
        model = check_sets(assembler.finish())
    except CircularDefinitionError as error:
        cause = f"its mechanisms compute {listed(error.cycle[1:])} from each other, with no state between"
        raise BridgeError(cause) from None
    left_out = {**cell.left_out, "mechanisms that only record": recorders}
    notices = [
        *(f"{kind} are left out: {_counted(found)}" for kind, found in left_out.items() if found),
        *(notice for item in insertions for notice in item.mechanism.model.notices),
    ]
    return AssembledCell(replace(model, notices=tuple(dict.fromkeys(notices))), assembler.counterparts(model))


def _counted(kinds: list[str]) -> str:
    return ", ".join(name if count == 1 else f"{count} of {name}" for name, count in Counter(kinds).items())


def _first_values(cell: BuiltCell, mechanism: str) -> dict[str, float]:
    """Return the values that a mechanism's variables have in the first place where it is."""
    values = dict(cell.mechanisms[mechanism].global_values)
    for number in cell.sections_with(mechanism)[:1]:
        own = cell.sections[number].values.items()
        values |= {variable.name: column[0] for variable, column in own if variable.mechanism == mechanism}
    values |= next((item.values for item in cell.point_processes if item.mechanism == mechanism), {})
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _insertions_of(cell: BuiltCell, name: str, mechanism: Insertable) -> list[Insertion]:
    """Insert a mechanism where the cell has it. Point processes that share a segment each need their own."""
    if sections := cell.sections_with(name):
        return [Insertion(name, mechanism, frozenset(sections))]
    layers: dict[int, dict[Place, Mapping[str, float]]] = defaultdict(dict)
    seen = Counter[Place]()
    for item in (item for item in cell.point_processes if item.mechanism == name):
        layers[seen[item.place]][item.place] = item.values
        seen[item.place] += 1
    return [
        Insertion(name, as_density(mechanism, _COUNT), frozenset(p.section for p in layer), instances=layer)
        for layer in layers.values()
    ]


class _Assembler:
    """Gathers the model's parts when it is constructed, with any `problems`.

    `names` has the model's name for each variable of each insertion. `starts` gives NEURON's initial values
    of each state that NEURON shows, in its sections.
    """

    def __init__(self, cell: BuiltCell, places: Places, insertions: list[Insertion]) -> None:
        self.cell, self.places, self.insertions = cell, places, insertions
        self.suppliers, self.problems = Suppliers(cell, insertions), list[Problem]()
        self.parameters: dict[str, Parameter] = {TEMPERATURE: Parameter(cell.celsius, "degC")}
        self.derived: dict[str, Derived] = {"celsius": Derived(sub(Name(TEMPERATURE), Num(273.15)))}
        self.states: dict[str, State] = {}
        self.events: dict[str, Event] = {}
        self.starts: dict[str, tuple[Sections, ValueAt]] = {}
        self.taken = {*RESERVED_NAMES, TEMPERATURE, "celsius", "v", "area", "diam"}
        self._shared: dict[tuple[str, Hashable], str] = {}
        self._add_cable()
        suffixes: set[str] = set()
        for item in insertions:
            item.suffix = numbered_name(item.name, suffixes)
            suffixes.add(item.suffix)
        self.names = {item: self._name_variables(item) for item in insertions}
        for item in insertions:
            self._insert(item)

    def _new_name(self, wanted: str) -> str:
        name = numbered_name(wanted, self.taken)
        self.taken.add(name)
        return name

    def _add_parameter(self, wanted: str, sections: Sections, value_at: ValueAt, unit: str | None) -> Name:
        name = self._new_name(wanted)
        self.parameters[name] = self.places.parameter(name, sections, value_at, unit)
        return Name(name)

    def _values_of(self, mechanism: str, name: str) -> ValueAt:
        variable, sections = Variable(mechanism, name), self.cell.sections
        return lambda place: sections[place.section].values[variable][place.position]

    def _add_cable(self) -> None:
        everywhere, sections = self.places.everywhere, self.cell.sections
        self.parameters |= {"area": measure("area", COMPARTMENTS), "diam": measure("diameter", COMPARTMENTS)}
        self._add_parameter("cm", everywhere, self._values_of(CABLE, "cm"), "uF_per_cm2")
        self._add_parameter("Ra", everywhere, lambda place: sections[place.section].resistivity, "ohm_cm")
        self._add_parameter("v_init", everywhere, self._values_of(CABLE, "v"), "mV")

    def _name_variables(self, item: Insertion) -> dict[str, str]:
        model = item.mechanism.model
        own = [*model.parameters, *model.equations, *([_COUNT] if item.instances else [])]
        # What it writes is the ion's, and so has no suffix.
        of_ions = {name: variable for variable, name in item.mechanism.written.items()}
        return {
            name: self._new_name(of_ions.get(name) or f"{name.rstrip('_')}_{item.suffix}") for name in own
        }

    def _range_values(self, item: Insertion, name: str) -> ValueAt | None:
        """Return the values of an insertion's variable by segment, or None if NEURON has no such RANGE."""
        if item.instances:
            first = next(iter(item.instances.values()))
            key = name_in_neuron(name, first) or ""
            return (lambda place: item.instances.get(place, first)[key]) if key else None
        values = self.cell.sections[min(item.sections)].values
        known = {variable.name: None for variable in values if variable.mechanism == item.name}
        own = name_in_neuron(name, known)
        return None if own is None else self._values_of(item.name, own)

    def _global_value(self, item: Insertion, name: str) -> ValueAt | None:
        """Return a GLOBAL for every segment. If INITIAL sets it, all share what the last one left there."""
        shared = self.cell.mechanisms[item.name].global_values
        key = name_in_neuron(name, shared) or ""
        return (lambda _: shared[key]) if key else None

    def _insert(self, item: Insertion) -> None:
        mechanism, new = item.mechanism, self.names[item]
        over = self.places.region(item.sections, item.suffix)
        for name, parameter in mechanism.model.parameters.items():
            self.parameters[new[name]] = self._parameter(item, name, parameter)
        if item.instances:
            self.parameters[new[_COUNT]] = self.places.parameter(
                new[_COUNT], item.sections, lambda place: float(place in item.instances), "dimensionless"
            )
        symbols = {SUPPLIED + name: self._supply(item, name) for name in mechanism.needs}
        if item.instances:
            symbols[_COUNT] = Name(new[_COUNT])
        model = mechanism.model.renamed(new).mapped(lambda expr: substitute(expr, symbols))
        self.derived |= {name: replace(found, over=over) for name, found in model.derived.items()}
        self.states |= {name: replace(found, over=over) for name, found in model.states.items()}
        self.events |= {name: replace(found, over=over) for name, found in model.events.items()}
        of_ions = {name: variable for variable, name in mechanism.written.items()}
        for name in mechanism.model.states:
            if variable := of_ions.get(name):
                values: ValueAt | None = self._values_of(f"{mechanism.ions[variable]}_ion", variable)
            else:
                values = self._range_values(item, name) or self._global_value(item, name)
            if values:
                self.starts[new[name]] = item.sections, _scaled(values, mechanism.scale_of(name))

    def _parameter(self, item: Insertion, name: str, default: Parameter) -> Parameter:
        """Give a mechanism's parameter the values that the cell has."""
        shared = self.cell.mechanisms[item.name].global_values
        values, own = self._range_values(item, name), name_in_neuron(name, shared)
        if Variable(item.name, name.rstrip("_")) in self.cell.changed and (values or own):
            cause = f"{name}_{item.name} changes during a run, by other means than the mechanism's equations"
            self.problems.append(Problem(cause, default.where, "is a Vector played into it, or a POINTER?"))
        if values:
            found = self.places.parameter(self.names[item][name], item.sections, values, default.unit)
            return replace(found, info=default.info, where=default.where)
        if own:
            return replace(default, value=shared[own])
        if item.mechanism.is_parameter(name):
            self.problems.append(Problem(f"NEURON shows no value for {name}_{item.name}", default.where))
        return default

    def _supply(self, item: Insertion, name: str) -> Expr:
        """Return what stands for something that a mechanism takes from its surroundings."""
        variable = name.removeprefix(AT_START)
        ion = item.mechanism.ions.get(variable)
        if ion is None:
            return Name(name)
        if name != variable:
            values = self._values_of(f"{ion}_ion", variable)
            return self._add_parameter(f"{variable}0", item.sections, values, _unit_of(variable, ion))
        if name == f"i{ion}":
            return self._total_current(ion)
        return self._ion_variable(name, ion, min(item.sections))

    def _total_current(self, ion: str) -> Expr:
        if (key := (f"i{ion}", None)) not in self._shared:
            name = self._shared[key] = self._new_name(f"i{ion}")
            self.derived[name] = Derived(total(self._currents(ion)), _CURRENT_DENSITY, over=COMPARTMENTS)
        return Name(self._shared[key])

    def _currents(self, ion: str | None = None) -> list[Expr]:
        """List the currents of one ion, or all."""
        return [
            Name(self.names[item][name])
            for item in self.insertions
            for name, own in item.mechanism.currents.items()
            if ion in (None, own)
        ]

    def _ion_variable(self, variable: str, ion: str, section: int) -> Expr:
        """Return a concentration or reversal potential, for all sections that have it as this one does."""
        if writer := self.suppliers.writer(variable, section):
            return Name(self.names[writer][writer.mechanism.written[variable]])
        source = self.suppliers.source(variable, ion, section)
        if (variable, source) not in self._shared:
            alike = frozenset(
                number
                for number in self.cell.sections_with(f"{ion}_ion")
                if self.suppliers.source(variable, ion, number) == source
            )
            if source is None:
                unit = _unit_of(variable, ion)
                wanted = f"{variable}_fixed" if variable in self.taken else variable
                name = self._add_parameter(wanted, alike, self._values_of(f"{ion}_ion", variable), unit).name
                if Variable(f"{ion}_ion", variable) in self.cell.changed and not any(
                    self.suppliers.source(variable, ion, number) for number in self.places.everywhere
                ):
                    self._report_change(variable)
            else:
                name = self._new_name(variable)
                over = self.places.region(alike, name)
                self.derived[name] = Derived(self._nernst(ion, section), units.VOLTAGE, over=over)
            self._shared[variable, source] = name
        return Name(self._shared[variable, source])

    def _report_change(self, variable: str) -> None:
        if len(self.names) >= len(self.cell.mechanisms):  # otherwise a refused mechanism may be the cause
            self.problems.append(Problem(f"{variable} changes during a run, though no mechanism writes it"))

    def _nernst(self, ion: str, section: int) -> Expr:
        """Write the Nernst equation, with NeuroML's R/F, which is within 3 parts in 10**7 of NEURON's."""
        inside, outside = (self._ion_variable(f"{ion}{side}", ion, section) for side in "io")
        self.parameters.setdefault("R", Parameter(GAS_CONSTANT, "J_per_K_per_mol"))
        self.parameters.setdefault("F", Parameter(FARADAY * 1000, "C_per_mol"))
        slope = div(mul(Name("R"), Name(TEMPERATURE)), mul(Num(self.cell.valences[ion]), Name("F")))
        return mul(slope, op("log", div(outside, inside)))

    def _model(self) -> FlatModel:
        name, places = identifier(self.cell.name), self.places
        return FlatModel(
            name,
            self.parameters,
            self.derived,
            self.states,
            self.events,
            sets=places.sets,
            morphologies={name: places.morphology},
        )

    def finish(self) -> FlatModel:
        """Add the membrane equation and NEURON's starting values, and drop what nothing uses."""
        inward = div(op(AXIAL, Name("v"), Name("Ra")), Name("area"))
        derivative = div(sub(inward, total(self._currents())), Name("cm"))
        potential = State(derivative, Name("v_init"), units.VOLTAGE, of_interest=True, over=COMPARTMENTS)
        self.states = {"v": potential, **self.states}
        model = self._model()
        model.definitions  # noqa: B018 (refuses a circle before anything is evaluated)
        found = {name: list(map(at, self.places.members(own))) for name, (own, at) in self.starts.items()}
        for name in overruled_starts(model, found):
            dimension = self.states[name].dimension
            unit = units.unit_name(dimension) if dimension else None
            start = self._add_parameter(f"{name}_start", *self.starts[name], unit)
            self.states[name] = replace(self.states[name], initial=start)
        model = self._model()
        needed = dependencies(model, [*self.states, *self.events, TEMPERATURE])
        self.parameters = {name: item for name, item in self.parameters.items() if name in needed}
        self.derived = {name: item for name, item in self.derived.items() if name in needed}
        used = {COMPARTMENTS, *(item.over for item in (*self.parameters.values(), *model.equations.values()))}
        model = self._model()
        return replace(model, sets={name: item for name, item in model.sets.items() if name in used})

    def counterparts(self, model: FlatModel) -> dict[tuple[Variable, Place], tuple[str, float]]:
        found = {}
        for variable, place in self.cell.responses.fine if self.cell.responses else ():
            name, scale = self._counterpart(variable, place.section)
            if model.defines(name):
                label = model.layout.label(COMPARTMENTS, self.places.compartment(place))
                found[variable, place] = f"{name}@{label}", scale
        return found

    def _counterpart(self, variable: Variable, section: int) -> tuple[str, float]:
        """Return the model's name for a variable in a section, or "" if it does without."""
        if variable.mechanism == CABLE:
            return variable.name, 1.0
        if variable.mechanism.endswith("_ion"):
            writer = self.suppliers.writer(variable.name, section)
            return self.names[writer][writer.mechanism.written[variable.name]] if writer else "", 1.0
        for item in self.insertions:
            if item.name == variable.mechanism and section in item.sections:
                for name in (variable.name, f"{variable.name}_"):
                    if name in item.mechanism.model.states:
                        return self.names[item][name], item.mechanism.scale_of(name)
        return "", 1.0


def _unit_of(variable: str, ion: str) -> str:
    return "mV" if variable == f"e{ion}" else "mM"


def _scaled(values: ValueAt, scale: float) -> ValueAt:
    return lambda place: scale * values(place)
