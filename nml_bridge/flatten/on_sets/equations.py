"""The equations of a stand-in, with an operator wherever one reads from another set.

A cell reads its synapses by `sum`, and a connection its presynaptic cell by `pre`. A cable's potential gets
the cable equation, with `axial`, in place of the equation of NeuroML's <cell>.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from nml_bridge.biophysics.roles import DEFAULTS, INJECTED
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.external_inputs import ExternalInputs
from nml_bridge.flatten.equations.parameters import Parameters, Sources, scale_of
from nml_bridge.flatten.equations.scaled import Scaled, scaled_total
from nml_bridge.flatten.equations.variables import InstanceEquations
from nml_bridge.flatten.instantiate.instances import Instance
from nml_bridge.flatten.instantiate.selection import REDUCTIONS, select_instances
from nml_bridge.flatten.on_sets.cells import CableCell
from nml_bridge.flatten.on_sets.plan import StandIns
from nml_bridge.flatten.on_sets.pools import OF_POOL
from nml_bridge.flatten.on_sets.steady import steady_occupancies
from nml_bridge.flatten.on_sets.values import GroupedElement
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import (
    ZERO,
    Expr,
    Name,
    Op,
    add,
    div,
    names,
    op,
    piecewise,
    signed_total,
    sub,
    substitute,
)
from nml_bridge.model.flat import TEMPERATURE
from nml_bridge.model.sets import AXIAL, PRE, SUM, SUM_PRE
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.model.varying import measure
from nml_bridge.morphology import ALL
from nml_bridge.morphology.discretisation_warnings import DIFFERS

# A cell's name for a concentration: its ion, and the pool's name for it.
CONCENTRATIONS = {
    **{"caConc": ("ca", "concentration"), "caConcExt": ("ca", "extConcentration")},
    **{"caConc2": ("ca2", "concentration"), "caConcExt2": ("ca2", "extConcentration")},
}


class _SourcesWithUsers(Sources):
    """Sources that also keep who asked for each name. A value that several sets share is over none."""

    def __init__(self) -> None:
        super().__init__()
        self.users: dict[str, set[Instance]] = defaultdict(set)

    def name(self, instance: Instance, name: str, shared: object = False, recorded: bool = False) -> str:
        self.users[found := super().name(instance, name, shared, recorded)].add(instance)
        return found


class _CableParameters(Parameters):
    """Parameters in which a cable's densities stay densities, since its compartments differ in area.

    `of_pools` has, for each number of a pool that stands for several, that pool and its attribute.
    """

    def __init__(self, types: Definitions, tree: StandIns, sources: Sources) -> None:
        super().__init__(types)
        self.tree, self.sources = tree, sources
        self.of_pools: dict[str, tuple[Instance, str]] = {}

    def value(self, instance: Instance, declaration: Element, area: Scaled | None) -> Scaled:
        name, grouped = declaration.get("name"), self.tree.shared_pool_of(instance)
        if grouped is None or OF_POOL + name not in grouped.layers:
            return super().value(instance, declaration, area)
        # It is not the component's, since another cell may have that with other pools beside it.
        flat_name = self.sources.name(instance, name, shared=grouped)
        self.of_pools[flat_name] = instance, OF_POOL + name
        return self._add_parameter(flat_name, instance.component.values[name], None, instance.element)

    def is_density(self, instance: Instance, name: str) -> bool:
        host = self.tree.host(instance)
        return not (host and host[1].cable) and super().is_density(instance, name)


class SetEquations(InstanceEquations):
    """Resolves the variables of a stand-in.

    The names in `kept` are operands of set operators, and must not be inlined. Each of the `notices_if_used`
    is given only if the finished model still has the variable that is its key.
    """

    def __init__(self, types: Definitions, tree: StandIns, external_inputs: ExternalInputs) -> None:
        sources = _SourcesWithUsers()
        parameters = _CableParameters(types, tree, sources)
        super().__init__(types, parameters, external_inputs)
        self.tree, self.users, self.of_pools = tree, sources.users, parameters.of_pools
        self.kept: set[str] = set()
        self.notices_if_used: dict[str, str] = {}

    def add_states(self, instance: Instance) -> None:
        super().add_states(instance)
        if self.tree.is_cable(instance):
            name = self.sources.name(instance, "v")
            self.states[name] = replace(self.states[name], derivative=self._cable_equation(instance))

    def _parts_of_type(self, cell: Instance, kind: str) -> list[Instance]:
        """List the parts of a cell's biophysics that are of a type."""
        holders = (c for slot, parts in cell.slots.items() if slot.startswith("biophysical") for c in parts)
        parts = [item for holder in holders for found in holder.slots.values() for item in found]
        parts += [item for part in parts for found in part.slots.values() for item in found]
        return [item for item in parts if item.type.is_a(kind)]

    def _cable_equation(self, cell: Instance) -> Expr:
        """Return dv/dt = (channel current densities + (axial and point currents)/area)/c_m."""
        capacitance, resistivity = (
            self.value(self._parts_of_type(cell, kind)[0], "value").expr
            for kind in ("specificCapacitance", "resistivity")
        )
        membrane = self.value(self._parts_of_type(cell, "membraneProperties")[0], "totChanDensCurrentDensity")
        point: Expr = op(AXIAL, Name(self.sources.name(cell, "v")), resistivity)
        currents = [self._sum_over_members(item, "i") for item in cell.slots.get("synapses", ())]
        point = signed_total([(1, point), *((sign, i.at(scale_of(units.CURRENT))) for sign, i in currents)])
        if cell.parent is None and INJECTED in self.external_inputs.parameters:
            point = add(point, op(SUM, Name(INJECTED)))
        density = membrane.at(scale_of(units.CURRENT.per(units.AREA)))
        return div(add(density, div(point, self.value(cell, "surfaceArea").expr)), capacitance)

    def _add_parameter(self, cell: Instance, name: str, value: Parameter) -> Scaled:
        self.parameters.named[flat_name := self.sources.name(cell, name)] = replace(
            value, where=cell.element.where
        )
        return Scaled(Name(flat_name), scale_of(value.dimension or units.NONE))

    def _resolve(self, instance: Instance, name: str) -> Scaled:
        if name == "surfaceArea" and self.tree.is_cable(instance):
            return self._add_parameter(instance, "area", measure("area", self.tree.set_of(instance) or ""))
        if name in CONCENTRATIONS and self.tree.is_cable(instance) and self.defines(instance, name):
            return self._concentration_anywhere(instance, name)
        return super()._resolve(instance, name)

    def exposed_value(self, instance: Instance, name: str, asker: Instance | None = None) -> Scaled:
        reader, host = asker or instance, self.tree.host(instance)
        holder = next(
            (h for h in instance.lineage() if self.defines(h, self.dynamics(h).exposures.get(name, name))),
            None,
        )
        if (
            holder is None
            and name in reader.type.declared("Requirement")
            and (usual := self._neuron_default(name))
        ):
            return usual
        if host and host[1].cable and holder is host[0] and name in CONCENTRATIONS and reader is not holder:
            return self._read_from(reader, holder, self._concentration(holder, name, reader))
        value = super().exposed_value(instance, name, asker)
        return self._read_from(reader, holder, value) if holder else value

    def _neuron_default(self, name: str) -> Scaled | None:
        """Supply what NEURON gives to a channel where the file states no temperature or vShift."""
        outside = self.external_inputs
        if self.tree.runs_in_jlems:
            return None
        if name == TEMPERATURE and outside.temperature is None and not outside.is_bare:
            outside.assumed[name] = (
                f"the source gives no {name}, so it is NEURON's 6.3 degC (change it with --temperature)"
            )
            return outside.supply(name, DEFAULTS[name])
        return Scaled(ZERO, scale_of(units.VOLTAGE)) if name == "vShift" else None

    def _read_from(self, reader: Instance, holder: Instance, value: Scaled) -> Scaled:
        """Wrap a holder's value in pre() if the reader is at the `pre` end of a connection.

        That half of the connection is over the same set as the other, so it would else read the `post` cell.
        """
        half = self.tree.at_pre_end(reader)
        if half is None or self.tree.set_of(holder) in (None, self.tree.set_of(half)):
            return value
        self.kept.update(used := [name for name in names(value.expr) if name in self.sources])
        return Scaled(substitute(value.expr, {name: op(PRE, Name(name)) for name in used}), value.scale)

    def _select(self, instance: Instance, name: str) -> Scaled:
        declaration, own = self.dynamics(instance).derived[name], self.tree.set_of(instance)
        path, _, variable = declaration.get("select").rpartition("/")
        try:
            found = select_instances(instance, path)
        except BridgeError:
            found = []
        below = [item for item in found if self.tree.set_of(item) != own and instance in item.lineage()]
        if not below:
            value = super()._select(instance, name)
            return self._read_from(instance, found[0], value) if len(found) == 1 else value
        if REDUCTIONS.get(declaration.get("reduce")) != "add":
            raise BridgeError(f'over many members, {declaration.label} needs reduce="add"', declaration.where)
        terms = []
        for item in found:
            if item not in below:
                terms.append(self.defer_errors(item.element.where, self.exposed_value, item, variable))
            elif item.type.is_a("baseChannelDensity") and variable == "iDensity":
                terms.append(self._under_own_name(item, variable))  # a current is zero outside its region
            else:
                sign, term = self._sum_over_members(item, variable)
                terms.append(term if sign > 0 else Scaled(sub(ZERO, term.expr), term.scale))
        return scaled_total(terms)

    def _sum_over_members(self, item: Instance, variable: str) -> tuple[int, Scaled]:
        """Return a sign, and the sum of a variable over the members that an instance stands for.

        The sign is -1 at the `pre` end of a gap junction, which takes the opposite of the other end's
        current.
        """
        sign, operator = 1, SUM_PRE if self.tree.at_pre_end(item) else SUM
        if operator == SUM_PRE and item.type.is_core and item.type.name == "gapJunction" and variable == "i":
            sign, item = -1, item.peers["peer"]
        value = self._under_own_name(item, variable)
        return sign, Scaled(ZERO if value.expr == ZERO else op(operator, value.expr), value.scale)

    def _under_own_name(self, item: Instance, variable: str) -> Scaled:
        """Return a variable by a name over the instance's own set, even if it is a constant or another's."""
        value = self.defer_errors(item.element.where, self.exposed_value, item, variable)
        source = self.sources.get(value.expr.name) if isinstance(value.expr, Name) else None
        if value.expr != ZERO and (
            source is None or source.is_shared or item not in source.instance.lineage()
        ):
            exposure = item.type.declared("Exposure").get(variable)
            dimension = (self.types.dimension(exposure.get("dimension")) if exposure else None) or units.NONE
            flat_name = self.sources.name(item, f"{variable}_each")
            self.derived[flat_name] = Derived(
                value.at(scale_of(dimension)), dimension, where=item.element.where
            )
            value = Scaled(Name(flat_name), scale_of(dimension))
        self.kept.update(names(value.expr))
        return value

    def _cable(self, cell: Instance) -> CableCell:
        cells = self.tree.cells_of(cell)
        assert cells and cells.cable
        return cells.cable

    def pool(self, cell: Instance, grouped: GroupedElement) -> Instance:
        """Find the instance of the concentration model of one of a cell's merged species."""
        species = (
            item
            for item in self._parts_of_type(cell, "species")
            if self.tree.grouped_element_of(item) is grouped
        )
        return next(species).find("concentrationModel")

    def _concentration(self, cell: Instance, name: str, reader: Instance) -> Scaled:
        """Resolve a concentration for a reader. If one pool is wherever the reader is, it reads that."""
        cable, (ion, variable) = self._cable(cell), CONCENTRATIONS[name]
        grouped = next(filter(None, map(self.tree.grouped_element_of, reader.lineage())), None)
        pools = {
            cable.pools.at(ion, index) for index in cable.cable.cover(*(grouped.groups if grouped else [ALL]))
        }
        if len(pools) == 1 and (only := next(iter(pools))):
            return self.exposed_value(self.pool(cell, only), variable)
        value = self.value(cell, name)
        if grouped and None in pools:
            self.notices_if_used[names(value.expr)[0]] = (
                f"{cell.element.where}: where {cell.element.label} has no pool, calcium stays at NEURON's"
                " default, 0.00005 mM inside and 2 mM outside"
            )
            if "Nernst" in reader.type.name:
                self.notices_if_used[self.sources.name(reader, "erev")] = (
                    f"{reader.element.where}: without a pool, this density has the Nernst potential of"
                    " calcium's default. Unless a channel there reads calcium, NEURON takes 132.458 mV,"
                    f" {DIFFERS}"
                )
        return value

    def _concentration_anywhere(self, cell: Instance, name: str) -> Scaled:
        """Define a concentration for every compartment: that of its pool, or else NEURON's default."""
        cable, (ion, variable) = self._cable(cell), CONCENTRATIONS[name]
        pools, default = cable.pools.of(ion), DEFAULTS[name.removesuffix("2")]
        scale = scale_of(units.CONCENTRATION)
        if not pools:
            return self._add_parameter(cell, name, default)

        def level(pool: GroupedElement) -> Expr:
            model = self.pool(cell, pool)
            if cable.is_everywhere(pool.groups):
                return self.exposed_value(model, variable).at(scale)
            # An equation that also holds outside a region can read it only by a sum.
            return self._sum_over_members(model, variable)[1].at(scale)

        if all(cable.pools.at(ion, index) for index in range(cable.cable.size)):
            otherwise = level(pools.pop(0))
        else:
            otherwise = self._add_parameter(cell, f"{name}_elsewhere", default).at(scale)
        marks = (
            (p, self._add_parameter(cell, f"in_{p.element.id}", cable.pools.marks(p))) for p in pools[::-1]
        )
        choices = [(level(pool), op(">", mark.expr, ZERO)) for pool, mark in marks]
        return self._define(cell, name, Scaled(piecewise(choices, otherwise), scale))

    def add_schemes(self, instance: Instance) -> None:
        """Add an instance's kinetic schemes. In a cable they start in their steady state, as in NEURON."""
        super().add_schemes(instance)
        host = self.tree.host(instance)
        if not (host and host[1].cable and instance.type.is_a("gateKS") and self.dynamics(instance).schemes):
            return
        rates: dict[tuple[str, str], Expr] = {}
        for edge in instance.slots.get("transitions", ()):
            ends = edge.element.get("from"), edge.element.get("to")
            for pair, name in ((ends, "rf"), (ends[::-1], "rr")):
                rate = self.defer_errors(edge.element.where, self.exposed_value, edge, name).at(
                    scale_of(units.PER_TIME)
                )
                rates[pair] = add(rates.get(pair, ZERO), rate)

        def give_name(name: str, expr: Expr, is_rate: bool) -> Expr:
            if not isinstance(expr, Op):
                return expr
            flat_name = self.sources.name(instance, name)
            dimension = units.PER_TIME if is_rate else units.NONE
            self.derived[flat_name] = Derived(expr, dimension, where=instance.element.where)
            return Name(flat_name)

        nodes = {node.element.id: node for node in instance.slots.get("states", ())}
        starts = steady_occupancies(list(nodes), rates, give_name) if nodes else None
        for state, start in (starts or {}).items():
            name = self.sources.name(nodes[state], "occupancy")
            self.states[name] = replace(self.states[name], initial=start)
