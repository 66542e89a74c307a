"""The densities, pools and properties of a cell with compartments, from its equations.

What the source has and no edit touched stays, and its current is sealed. The rest is recognised in one
compartment, once for each part of the cell in which the kinetics differ.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from nml_bridge.biophysics.calcium import INFLUX, Pool, find_pool
from nml_bridge.biophysics.cell import Anatomy, Conductance
from nml_bridge.biophysics.currents import Current, Splitter
from nml_bridge.biophysics.scope import INSIDE, OUTSIDE, V_SHIFT, Scope, UnliftableError, V
from nml_bridge.biophysics.terms import Term, factorised
from nml_bridge.flatten.equations.external_inputs import DEFAULTS
from nml_bridge.flatten.on_sets.pools import STARTS
from nml_bridge.flatten.on_sets.values import RESISTIVITY
from nml_bridge.flatten.reduce.one_segment import STRENGTHS
from nml_bridge.lift.attempts import scope_of
from nml_bridge.lift.on_sets.membrane import AREA, Membrane, traced
from nml_bridge.lift.on_sets.painting import classes, segments_of
from nml_bridge.lift.on_sets.parts import Part
from nml_bridge.lift.on_sets.restoring import DIMENSIONS, Family, can_vary
from nml_bridge.lift.restore.hints import NOTHING, references
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write.densities import DensityWriter
from nml_bridge.lift.write.draft import Draft, Ids, origins_below, states_below
from nml_bridge.lift.write.mending import ChannelMender
from nml_bridge.lift.write.pools import pool_element, unchanging_pool
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Expr, Name, Num, div, names, substitute
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Parameter

_MOST_VARIANTS = 50


class _VariesError(Exception):
    """The kinetics of a channel or pool depend on these parameters, which differ between compartments."""


class _Densities(DensityWriter):
    """Also keeps what each density was written for, and where its states are."""

    written: list[tuple[Conductance, Element, Element, dict[str, str]]]

    def _write(self, item: Conductance, hint: Element, ids: Ids) -> Element:
        self.paths = {}
        density = super()._write(item, hint, ids)
        self.written.append(
            (item, hint, density, {n: path.split("/", 2)[2] for n, path in self.paths.items()})
        )
        return density


class CellLifter:
    """`families` are the source's. With `keeps_pools`, only a pool's currents are taken to be edited."""

    def __init__(
        self,
        draft: Draft,
        membrane: Membrane,
        source: Source | None,
        families: list[Family],
        keeps_pools: bool,
    ) -> None:
        self.draft, self.membrane, self.source, self.keeps_pools = draft, membrane, source, keeps_pools
        self.densities = [family for family in families if family.items and family.items[0].get("ionChannel")]
        self.species = [family for family in families if family.items and family.items[0].tag == "species"]
        model, self.standardizes = membrane.model, draft.hints.standardizes
        self.origins = {
            name: item.origin
            for name, item in traced(model).items()
            if source and item.origin and model.layout.is_spatial(item.over)
            if model.layout.compartments_of(item.over) == membrane.home
        }
        self.capacitance = membrane.capacitance()

    def parts(self) -> list[Part]:
        varying: list[str] = []
        while True:
            try:
                with self.draft.undone_on(_VariesError):
                    return self._in_variants(varying)
            except _VariesError as more:
                varying += more.args

    def _in_variants(self, varying: list[str]) -> list[Part]:
        membrane, given = self.membrane, self.membrane.model.parameters
        paintings = []
        for name in varying:
            painting = membrane.painter.painting(name, given[name], given[name].dimension or units.NONE)
            anywhere = next(iter(painting.by_segment.values()))
            paintings.append(
                replace(
                    painting, by_segment=dict.fromkeys(membrane.everywhere, anywhere) | painting.by_segment
                )
            )
        variants = classes(paintings, membrane.everywhere)
        if len(variants) > _MOST_VARIANTS:
            raise UnliftableError(
                f"'{varying[0]}' has {len(variants)} values, and each would need a channel of its own"
            )
        parts: dict[tuple[str, ...], Part] = {}
        for paints, segments in variants.items():
            numbers = (paint.formula.value for paint in paints if isinstance(paint.formula, Num))
            values = {n: Parameter(x, given[n].unit) for n, x in zip(varying, numbers, strict=True)}
            for part in self._in_one(values, segments):
                known = parts.setdefault((part.item.tag, part.item.id, part.component), part)
                known.region |= part.region
        if varying:
            self.draft.notices.append(
                f"each value of {', '.join(varying)} gets its own channel or pool, as NeuroML's are uniform"
            )
        return [part for part in parts.values() if part.region]

    def _in_one(self, values: Mapping[str, Parameter], segments: frozenset[int]) -> list[Part]:
        draft, membrane = self.draft, self.membrane
        draft.hints, scope = scope_of(membrane.one(values), None, self.source, self.standardizes)
        self.settled, self.segments = {*values, AREA}, segments
        self.ions = {
            name: ion for family in self.species for name, ion in self._concentrations(family).items()
        }
        self.ions |= {
            name: o.replace("Conc", "") for name, o in self.origins.items() if o in ("caConc", "caConc2")
        }
        roles = {name: INSIDE[ion] for name, ion in self.ions.items() if ion in INSIDE}
        roles |= {
            f.names["vShift"]: V_SHIFT
            for f in self.densities
            if f.names.get("vShift") in scope.model.parameters
        }
        for family in self.species:
            if (name := family.names.get(STARTS[1])) in scope.model.parameters and _ion(family) in OUTSIDE:
                roles[name or ""] = OUTSIDE[_ion(family)]
        self.scope = scope.with_roles({**roles, membrane.cable.potential: V})
        draft.temperature = draft.temperature or scope.values.get(scope.temperature)
        currents = self._entering_whole({self._current_of(family): family for family in self.densities})
        kept = {name: part for name, family in currents.items() if (part := self._mended(name, family))}
        self.scope = self.scope.with_roles({}, kept)
        others = [
            family for family in self.densities if not any(part.family is family for part in kept.values())
        ]
        anatomy, found = self._recognised(others, [name for part in kept.values() for name in part.paths])
        parts = [*kept.values(), *found, *self._pools(anatomy, kept), *self._properties()]
        for part in parts:
            part.region &= segments
        return parts

    def _require_settled(self, varying: Collection[str]) -> None:
        if more := [name for name in varying if name not in self.settled]:
            raise _VariesError(*more)

    def _concentrations(self, family: Family) -> dict[str, str]:
        ending = f"/{family.items[0].get('concentrationModel')}/concentration"
        states = self.membrane.model.states
        return {
            name: _ion(family)
            for name, origin in self.origins.items()
            if origin.endswith(ending) and name in states
        }

    def _current_of(self, family: Family) -> str:
        found = (
            v
            for item in family.items
            for v in (self.source.variables(item, self.origins) if self.source else ())
        )
        return next((v.name for v in found if v.local == "iDensity" and v.name in self.origins), "")

    def _entering_whole(self, currents: dict[str, Family]) -> dict[str, Family]:
        """Those that are still simply added to the membrane's other current densities."""
        currents.pop("", None)
        scope = self.scope.with_roles({}, currents)
        terms = [
            t.times(self.capacitance).expr
            for t in Splitter(scope).terms(scope.model.states[scope.voltage].derivative)
        ]
        return {n: f for n, f in currents.items() if [t for t in terms if n in scope.inputs(t)] == [Name(n)]}

    def _mended(self, current: str, family: Family) -> Part | None:
        """The family as it is, unless an edit reaches beyond the single gates of its channel."""
        source, first, draft = self.source, family.items[0], self.draft
        assert source
        channel = draft.hints.component(first, "ionChannel")
        below = origins_below(self.origins, f"{self.origins[current].split('/')[-2]}/{channel.id}")
        among = [*self.origins, *family.names.values()]
        if not family.paintings or any(
            source.is_edited(part, among) for item in family.items for part in item.walk()
        ):
            return None
        self._require_settled(
            set(self.membrane.reached(self.scope, Name(current))) - set(family.names.values())
        )
        with suppress(UnliftableError), draft.undone_on(UnliftableError):
            mender = ChannelMender(draft, source, Splitter(self.scope), channel, below)
            item = first.with_attributes(ionChannel=draft.add(mender.mended()))
            return Part(item, family.paintings, family.region, mender.paths, family, is_kept=True)
        return None

    def _recognised(self, families: list[Family], placed: list[str]) -> tuple[Anatomy, list[Part]]:
        """The membrane's other terms. The source's pools are seen apart, so here they are given."""
        scope, model, draft = self.scope, self.scope.model, self.draft
        given = {name: Parameter(scope.values[name], "mM") for name in self.ions if name in model.states}
        states = {name: state for name, state in model.states.items() if name not in given}
        apart = replace(scope, model=replace(model, parameters={**model.parameters, **given}, states=states))
        divisor = self.capacitance.expr
        anatomy = Anatomy(apart, [name for name in states if name not in placed], self.ions, (), divisor)
        if terms := [*anatomy.others, *anatomy.membrane.stimuli]:
            raise UnliftableError(
                f"the term {to_text(terms[0])[:60]} is neither a channel's current nor at a point"
            )
        # What turns a term of the membrane's equation into a current per area.
        self.per_area = self.capacitance.times(
            factorised(scope, anatomy.membrane.capacitance, lambda _: False), -1
        )
        hints = {self._hint(family): family for family in families}
        earlier = Element("membraneProperties", children=tuple(hint.item for hint in hints))
        self.writer = writer = _Densities(
            draft, anatomy, earlier, self.origins, 1 / scope.value(self.per_area.expr), True
        )
        writer.written = []
        writer.filling = {
            item.index: self._pool_filled_by(item.current) for item in anatomy.conductances if given
        }
        for item in anatomy.conductances:
            self._require_settled(self.membrane.reached(anatomy.scope, item.gating.expr))
        writer.write_all(item.id for family in self.densities for item in family.items)
        if writer.temperature and not math.isclose(
            writer.temperature, draft.temperature or writer.temperature, rel_tol=1e-11
        ):
            raise UnliftableError(
                f"its calcium currents need a temperature of {writer.temperature - 273.15:.6g} degC"
            )
        draft.temperature = draft.temperature or writer.temperature
        by_place = {id(hint.item.where): family for hint, family in hints.items()}
        return anatomy, [
            self._density(anatomy.scope, item, density, paths, by_place.get(id(hint.where)))
            for item, hint, density, paths in writer.written
        ]

    def _hint(self, family: Family) -> Part:
        """As the density of a single compartment, with the references by which its current is known."""
        current = self._current_of(family)
        first = next(
            (i for i in family.items if current and f"/{i.id}/" in self.origins[current]), family.items[0]
        )
        named = {attribute: f"={name}" for attribute, name in family.names.items()}
        tag = first.tag.replace("NonUniform", "").replace("Population", "Density")
        item = Element(tag, {**first.attributes, **named}, where=first.where)
        return Part(item.with_attributes(segmentGroup=None, segment=None), {}, frozenset())

    def _density(
        self, scope: Scope, item: Conductance, density: Element, paths: dict[str, str], family: Family | None
    ) -> Part:
        membrane, current, paintings = self.membrane, item.current, {}
        attribute = next(name for name in STRENGTHS if density.get(name))
        here = self.draft.hints.types.quantity(density.get(attribute), None)
        strength = membrane.scaled(scope, current.constants.times(self.per_area), here.value)
        is_graded = can_vary(density.tag, attribute)
        paintings[attribute] = membrane.painting(
            scope, strength, DIMENSIONS[attribute], here.unit, graded=is_graded
        )
        if density.get("erev") and current.reversal is not None:
            paintings["erev"] = membrane.painting(scope, current.reversal, units.VOLTAGE)
        if density.get("vShift") and family and "vShift" in family.names:
            paintings["vShift"] = membrane.painting(scope, Name(family.names["vShift"]), units.VOLTAGE)
        return Part(density, paintings, membrane.region(scope, current.expr), paths, family)

    def _pool_filled_by(self, current: Current) -> str:
        own, states = self.scope.own_inputs(current.expr), self.scope.model.states
        pools = ((ion, states[name].derivative) for name, ion in self.ions.items() if name in states)
        return next((ion for ion, slope in pools if own and own <= self.scope.inputs(slope)), "")

    def _pools(self, anatomy: Anatomy, kept: Collection[str]) -> list[Part]:
        parts, hints, scope = [], self.draft.hints, self.scope
        currents = [*anatomy.membrane.currents, *(Current(1.0, Term(), Term(), None, Name(n)) for n in kept)]
        for family in self.species:
            first, state = family.items[0], next(iter(self._concentrations(family)), "")
            hint = hints.component(first, "concentrationModel")
            self._require_settled(self.membrane.varying(references(hint)))
            is_edited = self.source and self.source.holds_edit(hint, self.origins) and not self.keeps_pools
            if state and (is_edited or self.membrane.varying(references(hint))):
                parts.append(self._pool(scope, find_pool(scope, state, currents), _ion(family), hint, family))
            elif self.source and family.paintings:
                item = first.with_attributes(concentrationModel=self.draft.add(self.source.filled(hint)))
                paths = {
                    n: path
                    for i in family.items
                    for n, path in states_below(self.origins, f"{i.id}/{hint.id}", scope).items()
                }
                parts.append(Part(item, family.paintings, family.region, paths, family, is_kept=True))
            elif state:
                parts.append(self._pool(scope, find_pool(scope, state, currents), _ion(family), hint, family))
        for name, ion in anatomy.ions.items():
            if name in self.ions:
                continue
            if ion in anatomy.pools:
                parts.append(self._pool(anatomy.scope, anatomy.pools[ion], ion, NOTHING, None))
            else:
                self._require_settled(self.membrane.varying([name]))
                model = self.draft.add(unchanging_pool(ion, scope.values[name]), is_new=True)
                parts.append(self._species(model, ion, Name(name), self.membrane.everywhere, {}, None))
        return parts

    def _pool(self, scope: Scope, pool: Pool, ion: str, hint: Element, family: Family | None) -> Part:
        """NeuroML gives a pool the whole current of its compartment."""
        total = self.per_area.times(Term(1, ((Name(AREA), 1),))).expr
        pool = replace(pool, derivative=substitute(pool.derivative, {INFLUX: div(Name(INFLUX), total)}))
        self._require_settled(self.membrane.varying(names(scope.expanded(pool.derivative))))
        source = (
            "iCa2"
            if ion == "ca2"
            and pool.feeders
            and "ca2" in {*self.writer.ions.values(), *map(_ion, self.densities)}
            else "iCa"
        )
        written, paths = pool_element(self.draft, scope, pool, hint, ion, scope.values[AREA], source, 1.0)
        model, state = self.draft.add(written, is_new=not hint.tag), self.membrane.model.states[pool.state]
        region = segments_of(
            self.membrane.model,
            state.over
            if self.membrane.model.layout.is_spatial(state.over) and state.over
            else self.membrane.home,
        )
        return self._species(model, ion, state.initial, region, paths, family)

    def _species(
        self,
        model: str,
        ion: str,
        start: Expr,
        region: frozenset[int],
        paths: dict[str, str],
        family: Family | None,
    ) -> Part:
        stated = family.paintings.get(STARTS[1]) if family else None
        outside = Num(self.writer.outside.get(ion, DEFAULTS["caConcExt"].coherent))
        inner, outer = (
            self.membrane.painting(self.scope, value, units.CONCENTRATION) for value in (start, outside)
        )
        item = family.items[0] if family else element("species", id=ion, ion=ion)
        paintings = {STARTS[0]: inner, STARTS[1]: stated or outer}
        return Part(item.with_attributes(concentrationModel=model), paintings, region, paths, family)

    def _properties(self) -> list[Part]:
        membrane, scope = self.membrane, self.scope
        start = membrane.model.states[scope.voltage].initial
        paintings = {
            "specificCapacitance": membrane.specific(scope, self.capacitance),
            "initMembPotential": membrane.painting(scope, start, units.VOLTAGE),
            "resistivity": membrane.painting(scope, Name(membrane.cable.resistivity), RESISTIVITY, "ohm_cm"),
        }
        return [
            Part(Element(tag), {"value": painting}, membrane.everywhere)
            for tag, painting in paintings.items()
        ]


def _ion(family: Family) -> str:
    return family.items[0].get("ion") or family.items[0].id
