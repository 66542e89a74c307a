"""An edited conductance-based cell, with only the smallest parts around its edits written anew.

The currents of densities that stay are sealed, so that recognition never looks into them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from nml_bridge.biophysics.calcium import find_pool
from nml_bridge.biophysics.cell import Anatomy
from nml_bridge.biophysics.currents import Current, Splitter
from nml_bridge.biophysics.scope import INSIDE, Scope, UnliftableError
from nml_bridge.biophysics.terms import Term, factorised
from nml_bridge.flatten import surface_area
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.lift.restore.cell_hints import CellHints
from nml_bridge.lift.restore.hints import descriptive
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write.cell import LiftedCell
from nml_bridge.lift.write.densities import DensityWriter
from nml_bridge.lift.write.draft import Draft, origins_in_channel, states_below, with_copies
from nml_bridge.lift.write.mending import ChannelMender
from nml_bridge.lift.write.pools import pool_element
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Name, names
from nml_bridge.model.variables import Parameter


class CellMender:
    """`origins` are of the cell's own names, from the cell.

    A pool's equation also changes when only the currents that fill it do. With `keeps_pools`, that is
    taken to be all that happened to it, if any current is written anew.
    """

    def __init__(
        self,
        draft: Draft,
        source: Source,
        scope: Scope,
        hint: Element,
        origins: Mapping[str, str],
        keeps_pools: bool,
    ) -> None:
        self.draft, self.source, self.hints, self.hint, self.origins = (
            draft,
            source,
            draft.hints,
            hint,
            origins,
        )
        self.known, self.keeps_pools = CellHints(draft.hints, hint, origins), keeps_pools
        self.ions = self.known.known_pools(scope)
        pools = {name: INSIDE[ion] for name, ion in self.ions.items() if ion in INSIDE}
        self.scope = scope.with_roles({**self.known.stated_roles(scope), **pools})
        self.densities = [item for item in self.known.membrane.children if item.get("ionChannel")]
        morphology = self.known.cell.first("morphology")
        self.area = surface_area(morphology) if morphology else None
        self.prefix = f"{self.known.biophysics.id}/" if morphology else ""
        self.lifted = LiftedCell(
            hint, self.scope, {n: o for n, o in origins.items() if o in ("v", "spiking")}
        )
        # What takes an element's place, by the identity of its own, and the currents that are new.
        self.replaced: dict[int, list[Element]] = {}
        self.added: list[Element] = []
        self.currents: list[Current] = []

    def write(self, states: Collection[str]) -> LiftedCell:
        current = {item.id: self._current_of(item) for item in self.densities}
        is_edited = self.source.is_edited(self.hint, self.origins) or bool(self.source.added)
        whole = self._entering_whole({*current.values()} - {""}) if is_edited else {*current.values()}
        staying = sorted(
            (item for item in self.densities if current[item.id] in whole),
            key=lambda item: self.source.holds_edit(item, origins_in_channel(self.origins, item)),
        )
        staying = [item for item in staying if self._mend(item)]
        others = [item for item in self.densities if not any(item is kept for kept in staying)]
        sealed = [current[item.id] for item in staying if current[item.id]]
        self.scope = self.scope.with_roles({}, sealed)
        if is_edited or others:
            self._recognise(others, states)
        for ion, species in self.known.species.items():
            self._pool(ion, species, sealed, bool(self.currents))
        self.lifted.element = self._rebuilt(self.hint)
        if external := self.hints.components.get(self.hint.get("biophysicalProperties")):
            identifier = self.draft.add(self._rebuilt(external))
            if identifier != external.id:
                raise UnliftableError("it shares its biophysics with a cell that was not edited alike")
        return self.lifted

    def _current_of(self, density: Element) -> str:
        """Its variable has no origin, being a total, so the cell's own equations tell whose it is."""
        model = self.hints.model
        own = {v.name for v in self.source.variables(density) if v.name in model.derived}
        found = [name for name in own if self.scope.voltage in model.varying_in(Name(name))]
        used = self.scope.opened(model.states[self.scope.voltage].derivative)
        inner = set(names(*(model.definitions[name] for name in found)))
        return next((name for name in sorted(found) if name in used and name not in inner), "")

    def _entering_whole(self, currents: Collection[str]) -> set[str]:
        """Those that are still simply added to the membrane's other currents."""
        scope = self.scope.with_roles({}, currents)
        capacitance = factorised(scope, self.known.capacitance, lambda _: False)
        derivative = scope.model.states[scope.voltage].derivative
        terms = [term.times(capacitance).expr for term in Splitter(scope).terms(derivative)]
        return {name for name in currents if [t for t in terms if name in scope.inputs(t)] == [Name(name)]}

    def _mend(self, density: Element) -> bool:
        """Keeps the density, unless an edit reaches beyond the single gates of its channel."""
        below, channel = (
            origins_in_channel(self.origins, density),
            self.hints.component(density, "ionChannel"),
        )
        if self.source.is_edited(density, self.origins):
            return False
        try:
            with self.draft.undone_on(UnliftableError):
                mender = ChannelMender(self.draft, self.source, Splitter(self.scope), channel, below)
                identifier = self.draft.add(mender.mended())
        except UnliftableError:
            return False
        self.replaced[id(density.where)] = [
            self.source.filled(density).with_attributes(ionChannel=identifier)
        ]
        self._place(f"{self._membrane_path}{density.id}/{identifier}/", mender.paths)
        return True

    @property
    def _membrane_path(self) -> str:
        return self.prefix and f"{self.prefix}{self.known.membrane.tag}/"

    def _place(self, prefix: str, paths: Mapping[str, str]) -> None:
        self.lifted.paths = with_copies(self.lifted.paths, {n: prefix + path for n, path in paths.items()})

    def _recognise(self, densities: list[Element], states: Collection[str]) -> None:
        """The membrane's other terms. Pools are seen apart, so here their concentrations are given."""
        scope, model = self.scope, self.scope.model
        given = {name: Parameter(scope.values[name], "mM") for name in self.ions if name in model.states}
        without_pools = replace(
            model,
            parameters={**model.parameters, **given},
            states={name: state for name, state in model.states.items() if name not in given},
        )
        anatomy = Anatomy(
            replace(scope, model=without_pools),
            [name for name in states if name not in self.lifted.paths and name not in given],
            self.ions,
            self.known.compound_gates(),
            self.known.capacitance,
        )
        if anatomy.membrane.capacitance != self.known.capacitance or anatomy.ions != self.ions:
            raise UnliftableError("its capacitance or its pools are no longer the same")
        membrane = self.known.membrane.with_children(densities)
        writer = DensityWriter(self.draft, anatomy, membrane, self.origins, self.area, refills=True)
        writer.filling = {
            item.index: self._pool_filled_by(item.current) for item in anatomy.conductances if given
        }
        written = {item.id: item for item in writer.write_all(item.id for item in self.densities)}
        for hint in densities:
            self.replaced[id(hint.where)] = [written.pop(hint.id)] if hint.id in written else []
        self.added, self.currents = list(written.values()), anatomy.membrane.currents
        self._place(self._membrane_path, writer.paths)
        self.lifted.stimuli, self.lifted.others = anatomy.membrane.stimuli, anatomy.others
        self.lifted.temperature = writer.temperature

    def _pool_filled_by(self, current: Current) -> str:
        own, states = self.scope.own_inputs(current.expr), self.scope.model.states
        filled = (
            ion
            for name, ion in self.ions.items()
            if name in states and own and own <= self.scope.inputs(states[name].derivative)
        )
        return next(filled, "")

    def _pool(self, ion: str, species: Element, sealed: list[str], has_new_currents: bool) -> None:
        hint, scope = self.hints.component(species, "concentrationModel"), self.scope
        state = next((n for n, own in self.ions.items() if own == ion and n in scope.model.states), "")
        paths = states_below(self.origins, f"{species.id}/{hint.id}", scope)
        written = self.source.filled(hint)
        is_outdated = self.hints.standardizes and self.hints.is_custom(hint) and state
        is_edited = self.source.holds_edit(hint, self.origins) and not (self.keeps_pools and has_new_currents)
        if is_edited or is_outdated:
            if not (state and self.area):
                raise UnliftableError(f"the pool '{hint.id}' has no concentration any more")
            currents = [*self.currents, *(Current(1.0, Term(), Term(), None, Name(n)) for n in sealed)]
            pool, source = find_pool(scope, state, currents), "iCa2" if ion == "ca2" else "iCa"
            written, paths = pool_element(self.draft, scope, pool, hint, ion, self.area, source, 1.0)
        identifier = self.draft.add(self._without_holes(written))
        kept = self.source.filled(species).with_attributes(concentrationModel=identifier)
        self.replaced[id(species.where)] = [self._without_holes(kept)]
        self._place(f"{self.prefix}{self.known.interior.tag}/{species.id}/{identifier}/", paths)

    def _without_holes(self, item: Element) -> Element:
        if name := self.source.holes.get(id(item.where)):
            raise UnliftableError(f"the model no longer has '{name}'")
        return item

    def _rebuilt(self, item: Element) -> Element:
        children = []
        for child in item.children:
            replacement = self.replaced.get(id(child.where))
            children += [self._rebuilt(child)] if replacement is None else replacement
        if item.where is self.known.membrane.where:
            # A density whose kind has changed must move too.
            kinds = {child.id: child.tag for child in item.children}
            moved = [child for child in children if child.id and kinds[child.id] != child.tag]
            children = [child for child in children if not any(child is other for other in moved)]
            for new in (*moved, *self.added):
                ranks = [rank_in("MembraneProperties", c.tag) for c in (*children, new)]
                after = [n + 1 for n, rank in enumerate(ranks[:-1]) if rank <= ranks[-1] and children[n].id]
                children.insert(max(after, default=len(descriptive(item))), new)
        return self._without_holes(self.source.filled(item)).with_children(children)
