"""A cell with compartments, whose currents are densities that vary by segment group.

The rewriter sees one compartment that lies in every region. What it writes for that is then distributed over
the segments. NeuroML's channels and pools are uniform, so where their kinetics vary, the rewriter runs once
for each value.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from nml_bridge.biophysics.cell import CellBiophysics
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.roles import DEFAULTS, INSIDE, OUTSIDE, V_SHIFT, V
from nml_bridge.biophysics.terms import Term, factorise
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.pools import STARTS
from nml_bridge.flatten.on_sets.values import RESISTIVITY
from nml_bridge.flatten.overlaps import STRENGTHS
from nml_bridge.lift.cells.cable_elements import Distributed
from nml_bridge.lift.cells.generic_compartment import AREA, GenericCompartment
from nml_bridge.lift.cells.rewriter import (
    CellContents,
    CellRewriter,
    Placement,
    SourceDensity,
    SourceSpecies,
    WrittenPool,
    drop_unused_gates,
)
from nml_bridge.lift.emit.densities import WrittenDensity
from nml_bridge.lift.emit.draft import Draft, Level, origins_below, states_below
from nml_bridge.lift.restore.distribution import partition_segments, segments_of
from nml_bridge.lift.restore.on_sets import DIMENSIONS, SourcePart, can_vary
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.restore.source_info import SourceInfo
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Name, Num
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Parameter

_MOST_VARIANTS = 50


class _VariesError(Exception):
    """The kinetics of a channel or pool depend on these parameters, which differ between compartments."""


def rewrite_cable(
    draft: Draft,
    compartment: GenericCompartment,
    source: Source | None,
    old_parts: list[SourcePart],
    level: Level,
) -> list[Distributed]:
    """Return the densities, species and properties of the cell. `old_parts` are those that the source had."""
    varying: list[str] = []
    draft.keeps_starts = source is None and not draft.source_info.standardizes
    while True:
        parts: dict[tuple[str, ...], Distributed] = {}
        try:
            with draft.undone_on(_VariesError):
                for values, segments in _variants(compartment, varying):
                    placement = CablePlacement(draft, compartment, values, source, old_parts)
                    for part in placement.distribute(CellRewriter(draft, placement, level).rewrite()):
                        part.region &= segments
                        key = (part.item.tag, part.item.id, part.component)
                        parts.setdefault(key, part).region |= part.region
        except _VariesError as more:
            varying += more.args
            continue
        if varying:
            draft.notices.append(
                f"each value of {', '.join(varying)} gets its own channel or pool, as NeuroML's are uniform"
            )
        return [part for part in parts.values() if part.region]


def _variants(
    compartment: GenericCompartment, varying: list[str]
) -> list[tuple[dict[str, Parameter], frozenset[int]]]:
    """List each combination of values that the parameters have, with the segments that have it."""
    given, columns = compartment.model.parameters, []
    for name in varying:
        found = compartment.distributor.distribute(name, given[name], given[name].dimension or units.NONE)
        elsewhere = dict.fromkeys(compartment.everywhere, next(iter(found.by_segment.values())))
        columns.append(replace(found, by_segment=elsewhere | found.by_segment))
    combinations = partition_segments(columns, compartment.everywhere)
    if len(combinations) > _MOST_VARIANTS:
        raise NotApplicable(
            f"'{varying[0]}' has {len(combinations)} values, and each would need a channel of its own"
        )
    variants = []
    for values, segments in combinations.items():
        numbers = (value.formula.value for value in values if isinstance(value.formula, Num))
        variants.append(
            ({n: Parameter(x, given[n].unit) for n, x in zip(varying, numbers, strict=True)}, segments)
        )
    return variants


class CablePlacement(Placement):
    """The generic compartment of a cable, with the given `values` for some of the parameters that vary."""

    keeps_layout = True

    def __init__(
        self,
        draft: Draft,
        compartment: GenericCompartment,
        values: Mapping[str, Parameter],
        source: Source | None,
        old_parts: list[SourcePart],
    ) -> None:
        self.draft, self.compartment, self.source, self.settled = draft, compartment, source, {*values, AREA}
        self.scope = scope = prepare(compartment.with_values(values))
        draft.source_info = SourceInfo.of(scope, source, draft.source_info.standardizes)
        draft.temperature = draft.temperature or scope.values.get(scope.temperature)
        model = compartment.model
        draft.remainders = frozenset(scope.model.states.keys() - model.states.keys())
        self.origins = {
            name: item.origin
            for name, item in model.equations.items()
            if source and item.origin and model.layout.is_spatial(item.over)
            if model.layout.compartments_of(item.over) == compartment.home
        }
        of_densities = [old for old in old_parts if old.items and old.items[0].get("ionChannel")]
        of_species = [old for old in old_parts if old.items and old.items[0].tag == "species"]
        self.densities = list(map(self._source_density, of_densities))
        self.species = list(map(self._source_species, of_species))
        elements = [*(item.element for item in self.densities), *(item.element for item in self.species)]
        self.old_parts = {
            item.key: old for item, old in zip(elements, [*of_densities, *of_species], strict=True)
        }
        self.ions = {item.name: item.ion for item in self.species if item.name}
        # Where one ion has several pools, a variable chooses between them by place.
        self.ions |= {
            n: origin.replace("Conc", "")
            for n, origin in self.origins.items()
            if origin in ("caConc", "caConc2")
        }
        roles = {name: INSIDE[ion] for name, ion in self.ions.items() if ion in INSIDE}
        stated = {old.names.get("vShift", ""): V_SHIFT for old in of_densities}
        stated |= {
            old.names.get(STARTS[1], ""): OUTSIDE[_ion(old)] for old in of_species if _ion(old) in OUTSIDE
        }
        roles |= {name: role for name, role in stated.items() if name in scope.model.parameters}
        self.scope = scope.with_roles({**roles, compartment.cable.potential: V})
        self.states, self.capacitance = list(scope.model.states), compartment.capacitance.expr
        self.pool_area = scope.values[AREA]

    def _source_density(self, old: SourcePart) -> SourceDensity:
        """Show a part of the source as one density of a single compartment, with references for values."""
        source = self.source
        assert source
        variables = (variable for item in old.items for variable in source.variables(item, self.origins))
        current = next((v.name for v in variables if v.local == "iDensity" and v.name in self.origins), "")
        first = next((i for i in old.items if current and f"/{i.id}/" in self.origins[current]), old.items[0])
        named = {attribute: f"={name}" for attribute, name in old.names.items()}
        tag = first.tag.replace("NonUniform", "").replace("Population", "Density")
        single = Element(tag, {**first.attributes, **named}, where=first.where)
        holder = self.origins[current].split("/")[-2] if current else first.id
        among = [*self.origins, *old.names.values()]
        is_edited = any(source.is_edited(part, among) for item in old.items for part in item.walk())
        return SourceDensity(
            single.with_attributes(segmentGroup=None, segment=None),
            current,
            origins_below(self.origins, f"{holder}/{first.get('ionChannel')}"),
            is_edited or not old.by_attribute,
            old.names.values(),
        )

    def _source_species(self, old: SourcePart) -> SourceSpecies:
        pool, paths = old.items[0].get("concentrationModel"), dict[str, str]()
        for item in old.items:
            paths |= states_below(self.origins, f"{item.id}/{pool}", self.scope)
        found = (
            name
            for name, path in states_below(self.origins, pool, self.scope).items()
            if path == "concentration"
        )
        return SourceSpecies(old.items[0], _ion(old), next(found, ""), paths, bool(old.by_attribute))

    def varying(self, parameters: Iterable[str]) -> list[str]:
        return self.compartment.varying(parameters)

    def require_uniform(self, parameters: Iterable[str]) -> None:
        if more := [name for name in self.varying(parameters) if name not in self.settled]:
            raise _VariesError(*more)

    def fit(self, biophysics: CellBiophysics) -> None:
        if terms := [*biophysics.others, *biophysics.membrane.stimuli]:
            raise NotApplicable(
                f"the term {to_text(terms[0])[:60]} is neither a channel's current nor at a point"
            )
        found = factorise(self.scope, biophysics.membrane.capacitance, lambda _: False)
        # What turns a term of the membrane's equation into a current per area.
        self._per_area = self.compartment.capacitance.times(found, -1)
        self.density_area = 1 / self.scope.value(self._per_area.expr)
        self.to_total = self._per_area.times(Term(1, ((Name(AREA), 1),))).expr

    def distribute(self, contents: CellContents) -> list[Distributed]:
        """Give each density, pool and property its values and its region."""
        parts = [self._density(item, contents) for item in contents.densities]
        parts += [self._species(pool, contents) for pool in contents.pools if pool.component]
        placed = {self.scope.voltage, *(name for part in parts for name in part.paths)}
        drop_unused_gates(self.draft, self.scope, self.states, placed)
        return [*parts, *self._properties()]

    def _density(self, written: WrittenDensity, contents: CellContents) -> Distributed:
        compartment, density = self.compartment, written.element
        old = self.old_parts.get(written.original.key)
        if written.conductance is None:
            assert old
            kept = old.items[0].with_attributes(ionChannel=density.get("ionChannel"))
            return Distributed(kept, old.by_attribute, old.region, written.paths, old, is_kept=True)
        assert contents.biophysics
        scope, current = contents.biophysics.scope, written.conductance.current
        attribute = next(name for name in STRENGTHS if density.get(name))
        here = self.draft.source_info.types.quantity(density.get(attribute), None)
        amount = compartment.extend_value(scope, current.constants.times(self._per_area), here.value)
        is_graded = can_vary(density.tag, attribute)
        values = {
            attribute: compartment.distribute(
                scope, amount, DIMENSIONS[attribute], here.unit, graded=is_graded
            )
        }
        if density.get("erev") and current.reversal is not None:
            values["erev"] = compartment.distribute(scope, current.reversal, units.VOLTAGE)
        if density.get("vShift") and old and "vShift" in old.names:
            values["vShift"] = compartment.distribute(scope, Name(old.names["vShift"]), units.VOLTAGE)
        return Distributed(density, values, compartment.region(scope, current.expr), written.paths, old)

    def _species(self, pool: WrittenPool, contents: CellContents) -> Distributed:
        compartment, model = self.compartment, self.compartment.model
        old = self.old_parts[pool.species.element.key] if pool.species else None
        original = old.items[0] if old else element("species", id=pool.ion, ion=pool.ion)
        item = original.with_attributes(concentrationModel=pool.component)
        if old and pool.is_kept:
            return Distributed(item, old.by_attribute, old.region, pool.paths, old, is_kept=True)
        state = model.states.get(pool.name)
        is_regional = state and state.over and model.layout.is_spatial(state.over)
        region = segments_of(model, state.over or "") if state and is_regional else compartment.everywhere
        outside = Num(contents.outside.get(pool.ion, DEFAULTS["caConcExt"].coherent))
        inner, outer = (
            compartment.distribute(self.scope, value, units.CONCENTRATION)
            for value in (state.initial if state else Name(pool.name), outside)
        )
        stated = old.by_attribute.get(STARTS[1]) if old else None
        return Distributed(item, {STARTS[0]: inner, STARTS[1]: stated or outer}, region, pool.paths, old)

    def _properties(self) -> list[Distributed]:
        compartment, scope = self.compartment, self.scope
        start = compartment.model.states[scope.voltage].initial
        resistivity = Name(compartment.cable.resistivity)
        values = {
            "specificCapacitance": compartment.distribute_capacitance(scope, compartment.capacitance),
            "initMembPotential": compartment.distribute(scope, start, units.VOLTAGE),
            "resistivity": compartment.distribute(scope, resistivity, RESISTIVITY, "ohm_cm"),
        }
        return [
            Distributed(Element(tag), {"value": value}, compartment.everywhere)
            for tag, value in values.items()
        ]


def _ion(old: SourcePart) -> str:
    return old.items[0].get("ion") or old.items[0].id
