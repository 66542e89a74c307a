"""The cells of a population that the source does not have, or cannot hold.

NeuroML makes all cells of a population alike, so cells that differ in a value become several components, each
with a population of its own. For each, the options are the source's element, NeuroML's point cells, a
conductance-based <cell>, and a custom type. The set's Level says how many have failed the check.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from nml_bridge.biophysics.generators import find_generators
from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.point_cells import ASSUMED_CAPACITANCE, PointCell, point_cells
from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.roles import V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.spike_detector import find_spike_detector
from nml_bridge.equivalence.sets.sums import Share, Sum, Sums, as_sum
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.area import surface_area
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.lift.cells.point_cells import point_cell_element
from nml_bridge.lift.cells.rewriter import CellRewriter, drop_unused_gates
from nml_bridge.lift.cells.single import NewCell
from nml_bridge.lift.emit.custom_types import custom_cell
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.emit.network import generator_element
from nml_bridge.lift.networks.earlier_components import add_earlier_component, find_in_network
from nml_bridge.lift.networks.rows import group_alike
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.source_info import SourceInfo, quantity
from nml_bridge.model import units
from nml_bridge.model.element import element
from nml_bridge.model.expr import ZERO, Expr, Name, Num, add, div, mul, substitute, transform
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Indices
from nml_bridge.model.sets import variable_of
from nml_bridge.model.variables import Derived
from nml_bridge.model.varying import Varying
from nml_bridge.sets.representative import representative

_INPUT = "the input"  # no model has such a name
_TAKES_NO_CURRENT = ("izhikevichCell",)  # its input is a pure number, which no synapse gives
_INEXACT = ("adExIaFCell",)  # it is refractory for one step


@dataclass
class AlikeCells:
    """Cells that are one component. `paths` lead from it to the model's states.

    `stimuli` are the ids of the inputs that stand for terms of their own equations. `currents` has, for each
    sum that the cell takes in, the factor that makes NeuroML's current of the sum's operand.
    """

    component: str
    members: Indices
    paths: dict[str, str]
    stimuli: list[str] = field(default_factory=list)
    currents: dict[Sum, Expr] = field(default_factory=dict)


def write_new_cells(draft: Draft, request: Request, over: str, level: Level) -> list[AlikeCells]:
    """Write one component for each combination of values that the cells of a population have."""
    model, layout = request.model, request.model.layout
    tables = [item for item in model.parameters.values() if isinstance(item, Varying) and item.over == over]
    groups = group_alike(list(map(layout.written, tables)), layout.size(over), f"the cells of '{over}'")
    sums = Sums(model, ())
    if sums.by_host.get(over) and over not in sums.shares:
        raise NotApplicable(f"what is summed into the cells of '{over}' does not act as a current")
    shares = sums.shares.get(over, [])
    return [_CellWriter(draft, request, over, members, shares).write(level) for members in groups]


class _CellWriter:
    """Writes the cell that some members are. `shares` say how synapses and inputs enter its equations."""

    def __init__(
        self, draft: Draft, request: Request, over: str, members: Indices, shares: list[Share]
    ) -> None:
        self.draft, self.model, self.earlier = draft, request.model, request.earlier
        self.over, self.members, self.shares = over, members, shares
        self.name = plain_identifier(f"{over}_cell")
        self.one = representative(self.model, over, int(members[0]))
        potentials = [name for name in membrane_potentials(self.model) if self.model.set_of(name) == over]
        self.potential = next(iter([*(share.reader for share in shares), *potentials]), "")
        if any(share.reader != self.potential for share in shares):
            raise NotApplicable(
                f"synapses or inputs act on several states of '{over}', and in NeuroML on one"
            )
        followed = {n for e in self.model.events.values() if e.over != over for n in (*e.after, *e.after_pre)}
        followed |= set(map(variable_of, self.model.recorded))
        self.senders = [name for name in self.one.events if name in followed]

    def write(self, level: Level) -> AlikeCells:
        scope = self._scope_of(self.one)
        standard = (cell for cell in point_cells(scope) if cell.tag not in (*_TAKES_NO_CURRENT, *_INEXACT))
        options: list[Callable[[], AlikeCells]] = [self._earlier_cell]
        options += [partial(self._point_cell, scope, cell) for cell in standard]
        options.append(partial(self._conductance_based, scope))
        failed = int(level)
        for option in options if level < Level.CUSTOM else ():
            try:
                with self.draft.undone_on(NotApplicable):
                    cells = option()
                    if failed:
                        failed -= 1
                        raise NotApplicable("this has already failed the check")
                    return cells
            except NotApplicable:
                continue
        return self._custom_cell()

    def _scope_of(self, one: FlatModel) -> Scope:
        scope = prepare(replace(one, outline=None))
        self.draft.source_info = SourceInfo.of(scope)
        self.draft.temperature = self.draft.temperature or scope.values.get(scope.temperature)
        return scope.with_roles({self.potential: V}) if self.potential else scope

    def _earlier_cell(self) -> AlikeCells:
        population = find_in_network(self.earlier, self.model.sets[self.over].origin)
        component = add_earlier_component(
            self.draft, self.earlier, population.get("component"), self.one, self.over
        )
        paths = {name: state.origin for name, state in self.one.states.items()}
        if not all(paths.values()):
            raise NotApplicable("it has a state that the source's cell lacks")
        gains = [
            gain for share in self.shares if isinstance(gain := self._gain(share), Num) and gain.value > 0
        ]
        return self._cells(component, paths, 1 / gains[0].value if gains else self._capacitance())

    def _point_cell(self, scope: Scope, cell: PointCell) -> AlikeCells:
        stimuli = self._add_stimuli(scope, [cell.stimulus])
        component = self.draft.add(point_cell_element(self.draft.source_info, cell, self.name), is_new=True)
        if cell.assumes_capacitance:
            self.draft.notices.append(
                f"'{self.over}' states no capacitance, so its cells have {ASSUMED_CAPACITANCE:g} pF"
            )
        return self._cells(component, dict(cell.states), cell.values["C"], stimuli)

    def _conductance_based(self, scope: Scope) -> AlikeCells:
        if not self.potential:
            raise NotApplicable("it has no membrane potential")
        original, origins = element("cell", id=self.name), {}
        if detector := find_spike_detector(scope.model, self.potential, self.senders or scope.model.events):
            threshold = element("spikeThresh", value=quantity(scope.value(detector.threshold), units.VOLTAGE))
            interior = element("intracellularProperties", element("resistivity", value="0.1 kohm_cm"))
            biophysics = element(
                "biophysicalProperties", element("membraneProperties", threshold), interior, id="biophysics"
            )
            original, origins = original.with_children([biophysics]), {detector.flag: "spiking"}
        cell = NewCell(self.draft, scope, original, origins, list(scope.model.states))
        contents = CellRewriter(self.draft, cell, Level.KEEP_POOLS).rewrite()
        written, found = cell.assemble(contents), contents.biophysics
        assert found
        if found.others or drop_unused_gates(self.draft, found.scope, cell.states, cell.paths):
            raise NotApplicable("it has terms or states that no channel or pool stands for")
        stimuli = self._add_stimuli(
            found.scope, [mul(cell.to_total, term) for term in found.membrane.stimuli]
        )
        (specific,) = (item for item in written.walk() if item.tag == "specificCapacitance")
        per_area = self.draft.source_info.types.quantity(specific.get("value"), None).value
        capacitance = per_area * surface_area(written.all("morphology")[0])
        return self._cells(self.draft.add(written, is_new=True), cell.paths, capacitance, stimuli)

    def _custom_cell(self) -> AlikeCells:
        capacitance = self._capacitance()
        scope = self._scope_of(self._with_one_input(capacitance)).with_roles(
            {}, [_INPUT] if self.shares else []
        )
        own = {name: name for name in (*scope.model.states, *scope.model.events)}
        written, paths = custom_cell(self.draft, scope, element("cell", id=self.name), own, (), self.senders)
        self.draft.notices.append(
            f"the cells of '{self.over}' are none of NeuroML's own, so they get a custom ComponentType"
        )
        return self._cells(self.draft.add(written, is_new=True), paths, capacitance)

    def _with_one_input(self, capacitance: float) -> FlatModel:
        """Return the cell with one current in place of all that is summed into it."""
        model, over = self.model, self.over
        if not self.shares:
            return self.one
        first, gain = self.shares[0].total, self._gain(self.shares[0])
        if isinstance(gain, Num) and gain.value:  # in its place, so that a refractory period holds for it too
            current = mul(Num(float(f"{1 / (capacitance * gain.value):.13g}")), Name(_INPUT))
            model = model.mapped(
                lambda e: transform(e, lambda n: current if as_sum(model, n, over) == first else n)
            )
        else:
            state = model.states[self.potential]
            derivative = add(state.derivative, div(Name(_INPUT), Num(capacitance)))
            model = replace(
                model, states={**model.states, self.potential: replace(state, derivative=derivative)}
            )
        model = replace(model, derived={**model.derived, _INPUT: Derived(ZERO, units.CURRENT, over=over)})
        return representative(model, over, int(self.members[0]))

    def _capacitance(self) -> float:
        """Return the cell's own capacitance in pF. Any other would do, if its currents were scaled to it."""
        found = MembraneEquation(self.one, self.potential).capacitance() if self.potential else None
        if found is None or found.current != units.CURRENT:
            return ASSUMED_CAPACITANCE
        return Scope(self.one, self.one.start_values()).value(found.factor) or ASSUMED_CAPACITANCE

    def _gain(self, share: Share) -> Expr:
        """Return what a sum adds to dv/dt for each unit of it, while the cell is not refractory."""
        scope = Scope(self.one, self.one.start_values())
        flags = {n: Num(scope.values[n]) for n, state in self.one.states.items() if state.derivative == ZERO}
        gain = substitute(scope.inline(share.coefficient), {**flags, "t": ZERO})
        return gain if scope.inputs(gain) else Num(scope.value(gain))

    def _add_stimuli(self, scope: Scope, currents: list[Expr]) -> list[str]:
        added = []
        for current in currents:
            generators = find_generators(scope, current)
            if generators is None:
                raise NotApplicable("it has a stimulus that is no pulse, ramp or sine")
            added += [self.draft.add(generator_element(item, False), is_new=True) for item in generators]
        return added

    def _cells(
        self, component: str, paths: dict[str, str], capacitance: float, stimuli: list[str] | None = None
    ) -> AlikeCells:
        currents: dict[Sum, Expr] = {}
        for share in self.shares:
            gain = self._gain(share)
            currents[share.total] = (
                Num(float(f"{capacitance * gain.value:.13g}"))
                if isinstance(gain, Num)
                else mul(Num(capacitance), gain)
            )
        return AlikeCells(component, self.members, paths, stimuli or [], currents)
