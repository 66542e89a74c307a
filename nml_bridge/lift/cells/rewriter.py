"""The channel densities and pools of a conductance-based cell, from the equations of one compartment.

Densities that the source has and that no edit touched are kept, and their currents are treated as opaque.
The other terms of C dv/dt are matched to g*m^p*h^q*(E - v), and then the pools are kept or rewritten.

This is the same for a cell of one segment and for a cable. A `Placement` holds what differs: the one has
totals and one area, and the other has densities whose values go by segment group.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from nml_bridge.biophysics.calcium import INFLUX, Pool, find_pool
from nml_bridge.biophysics.cell import CellBiophysics
from nml_bridge.biophysics.currents import Current, Splitter
from nml_bridge.biophysics.gate import is_gate
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Term, factorise
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.emit.densities import DensityWriter, WrittenDensity
from nml_bridge.lift.emit.draft import COPY, Draft, Level
from nml_bridge.lift.emit.patch_channel import ChannelPatcher
from nml_bridge.lift.emit.pools import unchanging_pool, write_pool
from nml_bridge.lift.restore.source_info import NOTHING
from nml_bridge.model.dependencies import dependencies, submodel
from nml_bridge.model.element import Element, references
from nml_bridge.model.expr import ONE, Expr, Name, div, names, substitute
from nml_bridge.model.variables import Parameter


@dataclass(frozen=True, eq=False)
class SourceDensity:
    """One of the source's densities, with the model's name for its `current`, if that still has one.

    `origins` lead from its channel. `own_values` are the parameters that are its own attributes.
    """

    element: Element
    current: str
    origins: Mapping[str, str]
    is_edited: bool
    own_values: Collection[str] = ()


@dataclass(frozen=True, eq=False)
class SourceSpecies:
    """A species of the source, with the model's `name` for its concentration. `paths` start at its pool."""

    element: Element
    ion: str
    name: str
    paths: Mapping[str, str]
    has_its_values: bool = True


@dataclass(frozen=True)
class WrittenPool:
    """The pool that was written for the concentration `name`.

    `component` is the id of the concentration model, or "" if the model has lost that concentration.
    """

    ion: str
    name: str
    component: str
    paths: Mapping[str, str]
    species: SourceSpecies | None
    is_kept: bool = False


@dataclass
class CellContents:
    """What the rewriter found in a cell.

    `biophysics` holds the recognised terms, and `outside` the outer concentrations that they imply.
    """

    scope: Scope
    densities: list[WrittenDensity] = field(default_factory=list)
    pools: list[WrittenPool] = field(default_factory=list)
    biophysics: CellBiophysics | None = None
    outside: dict[str, float] = field(default_factory=dict)


class Placement:
    """One compartment as the rewriter sees it, and how its numbers relate to NeuroML's.

    `ions` has the ion of each concentration that the source had. If it `keeps_layout`, those pools and the
    densities are taken as they were, and not sought again in the equations.
    `fit` sets the last three: a conductance over `density_area` is a density, or without that area a number
    of channels; a pool lies under `pool_area`; and a current times `to_total` is the compartment's whole one.
    """

    scope: Scope
    origins: Mapping[str, str]
    states: Collection[str]
    capacitance: Expr
    ions: dict[str, str]
    densities: list[SourceDensity]
    species: list[SourceSpecies]
    keeps_layout: bool
    is_membrane_edited: bool = True
    compound_gates: Collection[Collection[str]] = ()
    density_area: float | None = None
    pool_area: float | None = None
    to_total: Expr = ONE

    def fit(self, biophysics: CellBiophysics) -> None:
        """Take in the capacitance that was found. Raise NotApplicable if the cell cannot hold the terms."""
        raise NotImplementedError

    def varying(self, parameters: Iterable[str]) -> list[str]:
        """List those of the parameters that differ between compartments."""
        return []

    def require_uniform(self, parameters: Iterable[str]) -> None:
        """Insist that these parameters have one value here, since a NeuroML channel or pool is uniform."""


class CellRewriter:
    """Writes the channels and pools of one compartment into a draft, keeping as much as `level` allows."""

    def __init__(self, draft: Draft, placement: Placement, level: Level) -> None:
        self.draft, self.placement, self.level = draft, placement, level
        self.info, self.source = draft.source_info, draft.source_info.source
        self.reuses_parts = level <= (Level.REUSE_PARTS if self.source else Level.KEEP_POOLS)
        self.contents = CellContents(placement.scope)
        # Each current of the membrane that can fill a pool, with its ion.
        self._currents: list[tuple[Current, str]] = []

    def rewrite(self) -> CellContents:
        placement, contents = self.placement, self.contents
        kept = self._keep_densities() if placement.keeps_layout and self.level <= Level.PATCH else {}
        contents.densities = list(kept.values())
        contents.scope = placement.scope.with_roles({}, filter(None, (item.current for item in kept)))
        others = [item for item in placement.densities if item not in kept]
        if others or placement.is_membrane_edited:
            self._recognise_currents(others)
        self._currents += [
            (Current(1.0, Term(), Term(), None, Name(item.current)), item.element.get("ion"))
            for item in kept
            if item.current
        ]
        self._write_pools()
        return contents

    def _keep_densities(self) -> dict[SourceDensity, WrittenDensity]:
        """Keep each density unless an edit reaches beyond the single gates of its channel."""
        source, placement, kept = self.source, self.placement, {}
        if source is None:
            return {}
        whole = self._currents_that_enter_whole() if placement.is_membrane_edited else None
        staying = [
            d for d in placement.densities if not d.is_edited and (whole is None or d.current in whole)
        ]
        # An unedited channel claims its id before an edited copy of it can.
        for density in sorted(staying, key=lambda d: source.holds_edit(self._channel_of(d), d.origins)):
            if density.current:
                needed = submodel(placement.scope.model, [density.current], placement.scope.roles).parameters
                placement.require_uniform(name for name in needed if name not in density.own_values)
            patcher = ChannelPatcher(
                self.draft, source, Splitter(placement.scope), self._channel_of(density), density.origins
            )
            try:
                with self.draft.undone_on(NotApplicable):
                    channel = self.draft.add(patcher.patch())
            except NotApplicable:
                continue
            written = density.element.with_attributes(ionChannel=channel)
            kept[density] = WrittenDensity(written, density.element, patcher.paths)
        return kept

    def _channel_of(self, density: SourceDensity) -> Element:
        return self.info.component(density.element, "ionChannel")

    def _currents_that_enter_whole(self) -> set[str]:
        """Find the source's currents that are still simply added to the membrane's others."""
        currents = {item.current for item in self.placement.densities} - {""}
        scope = self.placement.scope.with_roles({}, currents)
        capacitance = factorise(scope, self.placement.capacitance, lambda _: False)
        derivative = scope.model.states[scope.voltage].derivative
        terms = [term.times(capacitance).expr for term in Splitter(scope).terms(derivative)]
        return {name for name in currents if [t for t in terms if name in scope.inputs(t)] == [Name(name)]}

    def _recognise_currents(self, earlier: list[SourceDensity]) -> None:
        """Write the terms that no kept density stands for. Pools that are known count as given meanwhile."""
        placement, contents, scope = self.placement, self.contents, self.contents.scope
        known = [name for name in placement.ions if name in scope.model.states and placement.keeps_layout]
        placed = {name for item in contents.densities for name in item.paths}
        biophysics = contents.biophysics = CellBiophysics(
            _with_states_given(scope, known),
            [name for name in placement.states if name not in placed and name not in known],
            placement.ions,
            placement.compound_gates,
            placement.capacitance,
        )
        placement.fit(biophysics)
        for item in biophysics.conductances:
            needed = submodel(biophysics.scope.model, names(item.gating.expr), biophysics.scope.roles)
            placement.require_uniform(needed.parameters)
        elements = [item.element for item in earlier]
        writer = DensityWriter(
            self.draft, biophysics, elements, placement.origins, placement.density_area, self.reuses_parts
        )
        if known:
            writer.filling = {
                c.index: self._pool_filled_by(c.current, known) for c in biophysics.conductances
            }
        contents.densities += writer.write_all(item.element.id for item in placement.densities)
        contents.outside = writer.outside
        self._currents = [(c, writer.ions.get(n, "")) for n, c in enumerate(biophysics.membrane.currents)]
        if writer.temperature is not None:
            self.draft.require_temperature(writer.temperature)

    def _pool_filled_by(self, current: Current, pools: list[str]) -> str:
        """Return the ion of the pool whose equation has all the gates of this current, or ""."""
        scope = self.contents.scope
        gates = scope.own_inputs(current.expr)
        filled = (
            name for name in pools if gates and gates <= scope.inputs(scope.model.states[name].derivative)
        )
        return self.placement.ions.get(next(filled, ""), "")

    def _write_pools(self) -> None:
        biophysics, placement = self.contents.biophysics, self.placement
        new = {ion: n for n, ion in biophysics.ions.items() if n not in placement.ions} if biophysics else {}
        for species in placement.species:
            name = species.name or new.pop(species.ion, "")
            self.contents.pools.append(
                self._keep_pool(species, name) or self._write_pool(species.ion, name, species)
            )
        self.contents.pools += [self._write_pool(ion, name, None) for ion, name in new.items()]

    def _keep_pool(self, species: SourceSpecies, name: str) -> WrittenPool | None:
        """Add the source's own pool to the draft, or return None if it must be rewritten."""
        source, placement = self.source, self.placement
        original = self.info.component(species.element, "concentrationModel")
        placement.require_uniform(references(original))
        if source is None or not (self.reuses_parts and species.has_its_values and name == species.name):
            return None
        if original.key in source.lost_values or placement.varying(references(original)):
            return None
        if self.info.standardizes and self.info.is_custom(original) and name in placement.scope.model.states:
            return None
        # A pool's equation also changes when only the currents that fill it do.
        has_new_currents = any(item.conductance for item in self.contents.densities)
        is_excused = self.level == Level.KEEP_POOLS and placement.keeps_layout and has_new_currents and name
        if source.holds_edit(original, placement.origins) and not is_excused:
            return None
        component = self.draft.add(source.filled_copy(original))
        return WrittenPool(species.ion, name, component, species.paths, species, is_kept=True)

    def _write_pool(self, ion: str, name: str, species: SourceSpecies | None) -> WrittenPool:
        placement, biophysics, scope = self.placement, self.contents.biophysics, self.contents.scope
        original = self.info.component(species.element, "concentrationModel") if species else NOTHING
        if name not in scope.model.states:
            if original.tag:
                return WrittenPool(ion, name, "", {}, species)
            placement.require_uniform([name])
            component = self.draft.add(unchanging_pool(ion, scope.values[name]), is_new=True)
            return WrittenPool(ion, name, component, {name + COPY: "concentration"}, species)
        if placement.pool_area is None:
            raise NotApplicable(f"a point cell has no area for the pool '{name}'")
        if biophysics and name in biophysics.scope.model.states:
            scope, pool = biophysics.scope, biophysics.pools[ion]
        else:
            pool = find_pool(scope, name, [current for current, _ in self._currents])
        pool = _fed_by_total(pool, placement.to_total)
        placement.require_uniform(names(scope.inline(pool.derivative)))
        feed = "iCa2" if {self._currents[index][1] for index in pool.feeders} == {"ca2"} else "iCa"
        written, paths = write_pool(self.draft, scope, pool, original, ion, placement.pool_area, feed)
        return WrittenPool(ion, name, self.draft.add(written, is_new=not original.tag), paths, species)


def drop_unused_gates(
    draft: Draft, scope: Scope, states: Iterable[str], placed: Collection[str]
) -> list[str]:
    """Report the gates that no current depends on, and return the other states that have no place yet."""
    left = [name for name in states if name not in placed]
    gates = [name for name in left if is_gate(scope, name)]
    read = (
        dependencies(scope.model, [*placed, *(name for name in left if name not in gates)]) if gates else ()
    )
    unused = [name for name in gates if name not in read]
    for name in unused:
        draft.report("missing", name, f"the gate '{name}' is left out, since no current depends on it")
    return [name for name in left if name not in unused]


def _with_states_given(scope: Scope, pools: Collection[str]) -> Scope:
    """Turn the states of these pools into parameters."""
    if not pools:
        return scope
    given = {name: Parameter(scope.values[name], "mM") for name in pools}
    states = {name: state for name, state in scope.model.states.items() if name not in given}
    return replace(
        scope, model=replace(scope.model, parameters={**scope.model.parameters, **given}, states=states)
    )


def _fed_by_total(pool: Pool, to_total: Expr) -> Pool:
    """Restate a pool's equation in the whole current of its compartment, which is what NeuroML gives it."""
    return replace(pool, derivative=substitute(pool.derivative, {INFLUX: div(Name(INFLUX), to_total)}))
