"""A conductance-based cell of one compartment, whose currents are totals: patched in place, or built anew."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from nml_bridge.biophysics.cell import CellBiophysics
from nml_bridge.biophysics.roles import DEFAULTS, INSIDE
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.area import surface_area
from nml_bridge.formats.lems.neuroml_file import rank_in
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.cells.rewriter import CellContents, Placement, SourceDensity, SourceSpecies, WrittenPool
from nml_bridge.lift.emit.draft import Draft, origins_in_channel, states_below, with_copies
from nml_bridge.lift.emit.morphology import morphology_for
from nml_bridge.lift.restore.cell_info import CellInfo
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.restore.source_info import NOTHING, descriptive_children, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import Name, Num, names

CELL_TYPES = ("cell", "cell2CaPools", "pointCellCondBased", "pointCellCondBasedCa")
_SPECIFIC_CAPACITANCE = units.CAPACITANCE.per(units.AREA)


class SingleCompartment(Placement):
    """A cell of one compartment, which came from the element `original`.

    `origins` lead from the cell to each of its own variables in the source. After `assemble`, `paths` lead
    from the written cell to the model's states.
    """

    def __init__(
        self,
        draft: Draft,
        scope: Scope,
        original: Element,
        origins: Mapping[str, str],
        states: Collection[str],
    ) -> None:
        self.draft, self.info, self.original = draft, draft.source_info, original
        self.origins, self.states = origins, states
        self.cell = cell = CellInfo(self.info, original, origins)
        self.ions = cell.known_pools(scope)
        pools = {name: INSIDE[ion] for name, ion in self.ions.items() if ion in INSIDE}
        self.scope = scope.with_roles({**cell.stated_roles(scope), **pools})
        self.capacitance, self.compound_gates = cell.capacitance, cell.compound_gates()
        self.densities = [
            self._source_density(item) for item in cell.membrane.children if item.get("ionChannel")
        ]
        self.species = [self._source_species(item, ion) for ion, item in cell.species.items()]
        self.paths = {scope.voltage: "v"} | {
            name: path for name, path in origins.items() if path == "spiking"
        }

    def assemble(self, contents: CellContents) -> Element:
        """Put the densities and pools together as the cell's element."""
        raise NotImplementedError

    def _source_density(self, density: Element) -> SourceDensity:
        source, origins = self.info.source, origins_in_channel(self.origins, density)
        if source is None or not self.keeps_layout:
            return SourceDensity(density, "", origins, is_edited=True)
        return SourceDensity(
            density, self._current_of(density, source), origins, source.is_edited(density, self.origins)
        )

    def _current_of(self, density: Element, source: Source) -> str:
        """Find the variable for a density's current, by its place in the cell's equations.

        It is a total and not a density, and so has no origin.
        """
        model = self.info.model
        own = {variable.name for variable in source.variables(density) if variable.name in model.derived}
        found = [name for name in own if self.scope.voltage in model.varying_in(Name(name))]
        used = self.scope.definitions_in(model.states[self.scope.voltage].derivative)
        inner = set(names(*(model.definitions[name] for name in found)))
        return next((name for name in sorted(found) if name in used and name not in inner), "")

    def _source_species(self, species: Element, ion: str) -> SourceSpecies:
        name = next((name for name, own in self.ions.items() if own == ion), "")
        paths = states_below(self.origins, f"{species.id}/{species.get('concentrationModel')}", self.scope)
        return SourceSpecies(species, ion, name, paths)

    def _place(self, prefix: str, paths: Mapping[str, str]) -> None:
        self.paths = with_copies(self.paths, {name: f"{prefix}/{path}" for name, path in paths.items()})

    def _place_densities(self, contents: CellContents, prefix: str) -> None:
        for item in contents.densities:
            self._place(f"{prefix}{item.element.id}/{item.element.get('ionChannel')}", item.paths)


class PatchedCell(SingleCompartment):
    """The source's own cell, in which only the elements around the edits are replaced."""

    keeps_layout = True

    def __init__(
        self,
        draft: Draft,
        scope: Scope,
        original: Element,
        origins: Mapping[str, str],
        states: Collection[str],
    ) -> None:
        super().__init__(draft, scope, original, origins, states)
        assert self.info.source
        self.source = self.info.source
        self.is_membrane_edited = self.source.is_edited(original, origins) or bool(self.source.added)
        morphology = self.cell.cell.first("morphology")
        self.density_area = self.pool_area = surface_area(morphology) if morphology else None

    def fit(self, biophysics: CellBiophysics) -> None:
        if biophysics.membrane.capacitance != self.capacitance or biophysics.ions != self.ions:
            raise NotApplicable("its capacitance or its pools are no longer the same")

    def assemble(self, contents: CellContents) -> Element:
        cell = self.cell
        self._place_densities(
            contents, f"{cell.biophysics.id}/{cell.membrane.tag}/" if self.pool_area else ""
        )
        replaced: dict[int, list[Element]] = {item.element.key: [] for item in self.densities}
        for item in contents.densities:
            if item.conductance is None:
                channel = item.element.get("ionChannel")
                replaced[item.original.key] = [
                    self.source.filled_copy(item.original).with_attributes(ionChannel=channel)
                ]
            elif item.original.tag:
                replaced[item.original.key] = [item.element]
        for pool in contents.pools:
            if not (pool.component and pool.species):
                raise NotApplicable(f"the pool of '{pool.ion}' has no concentration any more")
            species = pool.species.element
            replaced[species.key] = [self._fill(species).with_attributes(concentrationModel=pool.component)]
            self._place(f"{cell.biophysics.id}/{cell.interior.tag}/{species.id}/{pool.component}", pool.paths)
        added = [item.element for item in contents.densities if not item.original.tag]
        external = self.info.component(self.original, "biophysicalProperties")
        if external.tag and self.draft.add(self._rebuild(external, replaced, added)) != external.id:
            raise NotApplicable("it shares its biophysics with a cell that was not edited alike")
        return self._rebuild(self.original, replaced, added)

    def _fill(self, item: Element) -> Element:
        if name := self.source.lost_values.get(item.key):
            raise NotApplicable(f"the model no longer has '{name}'")
        return self.source.filled_copy(item)

    def _rebuild(self, item: Element, replaced: Mapping[int, list[Element]], added: list[Element]) -> Element:
        children = []
        for child in item.children:
            children += (
                replaced[child.key] if child.key in replaced else [self._rebuild(child, replaced, added)]
            )
        if item.key == self.cell.membrane.key:
            # A density whose kind has changed must move too.
            kinds = {child.id: child.tag for child in item.children}
            moved = [child for child in children if child.id and kinds[child.id] != child.tag]
            children = [child for child in children if not any(child is other for other in moved)]
            for new in (*moved, *added):
                earlier = [n for n, child in enumerate(children) if child.id and _rank(child) <= _rank(new)]
                children.insert(earlier[-1] + 1 if earlier else len(descriptive_children(item)), new)
        return self._fill(item).with_children(children)


@dataclass(frozen=True)
class _Size:
    """A cell's whole capacitance, and its morphology unless it is a point."""

    capacitance: float
    morphology: Element | None


class NewCell(SingleCompartment):
    """A <cell> that is built from the equations, or the point cell that they came from."""

    keeps_layout = False

    def fit(self, biophysics: CellBiophysics) -> None:
        self.to_total = Num(biophysics.size)
        capacitance, morphology = self.scope.value(biophysics.membrane.capacitance) * biophysics.size, None
        if biophysics.ions or not type_name(self.cell.cell).startswith("pointCellCondBased"):
            morphology, area = morphology_for(
                self.draft, self.cell.cell, capacitance, biophysics.specific_capacitance
            )
            self.density_area, self.pool_area = area / biophysics.size, area
        self._size = _Size(capacitance, morphology)

    def assemble(self, contents: CellContents) -> Element:
        densities = sorted((item.element for item in contents.densities), key=_rank)
        if self._size.morphology:
            return self._cell(contents, densities, self._size.morphology)
        original = self.cell.cell
        self._place_densities(contents, "")
        return restate(
            original,
            original.tag,
            *densities,
            type=original.get("type") or None,
            C=quantity(self._size.capacitance, units.CAPACITANCE, original, "C"),
            v0=quantity(self.scope.values[self.scope.voltage], units.VOLTAGE, original, "v0"),
            thresh=self._threshold(original, "thresh"),
        )

    def _threshold(self, original: Element, attribute: str) -> str:
        if original.get(attribute) and not reference(original, attribute):
            return original.get(attribute)
        return quantity(self.info.value(original, attribute) or 0.0, units.VOLTAGE, original, attribute)

    def _cell(self, contents: CellContents, densities: list[Element], morphology: Element) -> Element:
        known = self.cell
        has_two_pools = type_name(known.cell) == "cell2CaPools" or any(
            p.ion == "ca2" and p.name for p in contents.pools
        )
        ending, identifier = "2CaPools" if has_two_pools else "", known.biophysics.id or "biophysics"
        membrane = NOTHING if known.membrane is known.cell else known.membrane
        self._place_densities(contents, f"{identifier}/membraneProperties{ending}/")
        early = [item for item in densities if item.tag != "channelDensityNernstCa2"]
        late = [item for item in densities if item not in early]
        ids, prefix = Ids(), f"{identifier}/intracellularProperties{ending}/"
        species = [self._species(pool, contents, prefix, ids) for pool in contents.pools]
        usual = [element("resistivity", value="0.1 kohm_cm")]
        resistivity = known.interior.all("resistivity") if known.biophysics.tag else usual
        properties = restate(
            known.biophysics,
            f"biophysicalProperties{ending}",
            restate(membrane, f"membraneProperties{ending}", *early, *self._settings(membrane), *late),
            restate(known.interior, f"intracellularProperties{ending}", *species, *resistivity),
            *known.biophysics.all("extracellularProperties"),
            id=identifier,
        )
        return restate(known.cell, f"cell{ending}", morphology, properties)

    def _settings(self, membrane: Element) -> Iterable[Element]:
        """Write the threshold, the specific capacitance and the initial potential."""
        tags = ("spikeThresh", "specificCapacitance", "initMembPotential")
        threshold, capacitance, start = originals = [membrane.first(tag) or NOTHING for tag in tags]
        specific = float(f"{self._size.capacitance / (self.pool_area or 1.0):.13g}")
        values = (
            self._threshold(threshold, "value"),
            quantity(specific, _SPECIFIC_CAPACITANCE, capacitance, "value", "uF_per_cm2"),
            quantity(self.scope.values[self.scope.voltage], units.VOLTAGE, start, "value"),
        )
        return (
            restate(old, tag, value=value) for old, tag, value in zip(originals, tags, values, strict=True)
        )

    def _species(self, pool: WrittenPool, contents: CellContents, prefix: str, ids: Ids) -> Element:
        original = pool.species.element if pool.species else NOTHING
        identifier, component = ids.new(original.id or pool.ion), pool.component
        if not component:  # the base type has no equations, so its concentration stays as it starts
            earlier = self.info.component(original, "concentrationModel")
            component = self.draft.add(restate(earlier, "concentrationModel", ion=pool.ion))
        self._place(f"{prefix}{identifier}/{component}", pool.paths)
        inside = (
            self.scope.values[pool.name] if pool.name else self.info.value(original, "initialConcentration")
        )
        stated = self.info.value(original, "initialExtConcentration")
        outside = contents.outside.get(pool.ion, DEFAULTS["caConcExt"].coherent if stated is None else stated)
        levels = {"initialConcentration": inside or 0.0, "initialExtConcentration": outside}
        texts = {name: quantity(level, units.CONCENTRATION, original, name) for name, level in levels.items()}
        return restate(
            original, "species", id=identifier, ion=pool.ion, concentrationModel=component, **texts
        )


def _rank(density: Element) -> float:
    return rank_in("MembraneProperties", density.tag)
