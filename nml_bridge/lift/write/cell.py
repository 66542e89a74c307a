"""A conductance-based cell as a <cell>, or as the point cell that it came from."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from nml_bridge.biophysics.cell import Anatomy
from nml_bridge.biophysics.scope import Scope
from nml_bridge.flatten.equations.external_inputs import DEFAULTS
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.cell_hints import CellHints
from nml_bridge.lift.restore.hints import NOTHING, quantity, restated
from nml_bridge.lift.write.densities import DensityWriter
from nml_bridge.lift.write.draft import COPY, Draft, Ids, states_below, with_copies
from nml_bridge.lift.write.morphology import morphology_for
from nml_bridge.lift.write.pools import pool_element, unchanging_pool
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import Expr

CELL_TYPES = ("cell", "cell2CaPools", "pointCellCondBased", "pointCellCondBasedCa")
_SPECIFIC_CAPACITANCE = units.CAPACITANCE.per(units.AREA)


@dataclass
class LiftedCell:
    """`paths` are from the cell. `stimuli` and `others` are currents left for inputs to carry.

    `size` is the factor by which all currents were multiplied. `temperature`, in K, is the one that
    its Nernst and GHK currents need.
    """

    element: Element
    scope: Scope
    paths: dict[str, str]
    stimuli: list[Expr] = field(default_factory=list)
    others: list[Expr] = field(default_factory=list)
    size: float = 1.0
    temperature: float | None = None


class CellWriter:
    """`origins` are of the cell's own names, from the cell. `hint` is the element that it came from."""

    def __init__(
        self,
        draft: Draft,
        scope: Scope,
        hint: Element,
        origins: Mapping[str, str],
        states: Collection[str],
        refills: bool,
    ) -> None:
        known = CellHints(draft.hints, hint, origins)
        self.draft, self.hints, self.hint, self.origins = draft, draft.hints, known.cell, origins
        self.biophysics, self.membrane, self.interior = known.biophysics, known.membrane, known.interior
        self.species = known.species
        self.anatomy = Anatomy(
            scope.with_roles(known.stated_roles(scope)),
            states,
            known.known_pools(scope),
            known.compound_gates(),
            known.capacitance,
        )
        self.scope = self.anatomy.scope
        capacitance = self.anatomy.membrane.capacitance
        self.size = self.anatomy.size
        self.capacitance = scope.value(capacitance) * self.size
        self.refills = refills
        self.paths = {scope.voltage: "v"}
        self.paths |= {name: origin for name, origin in origins.items() if origin == "spiking"}

    def write(self) -> LiftedCell:
        anatomy = self.anatomy
        is_point = type_name(self.hint).startswith("pointCellCondBased") and not anatomy.ions
        written, densities = self._point_cell() if is_point else self._cell()
        membrane = anatomy.membrane
        return LiftedCell(
            written,
            self.scope,
            self.paths,
            membrane.stimuli,
            anatomy.others,
            self.size,
            densities.temperature,
        )

    def _densities(self, area: float | None, prefix: str) -> tuple[list[Element], DensityWriter]:
        writer = DensityWriter(
            self.draft, self.anatomy, self.membrane, self.origins, area and area / self.size, self.refills
        )
        written = writer.write_all()
        self._claim({name: prefix + path for name, path in writer.paths.items()})
        return written, writer

    def _claim(self, paths: dict[str, str]) -> None:
        self.paths = with_copies(self.paths, paths)

    def _voltage(self, hint: Element, attribute: str, value: float | None) -> str:
        is_literal = hint.get(attribute) and not reference(hint, attribute)
        return (
            hint.get(attribute)
            if value is None and is_literal
            else quantity(value or 0.0, units.VOLTAGE, hint, attribute)
        )

    def _threshold(self, hint: Element, attribute: str) -> str:
        return self._voltage(
            hint, attribute, self.hints.value(hint, attribute) if reference(hint, attribute) else None
        )

    def _point_cell(self) -> tuple[Element, DensityWriter]:
        hint = self.hint
        populations, writer = self._densities(None, "")
        written = restated(
            hint,
            hint.tag,
            *populations,
            type=hint.get("type") or None,
            C=quantity(self.capacitance, units.CAPACITANCE, hint, "C"),
            v0=self._voltage(hint, "v0", self.scope.values[self.scope.voltage]),
            thresh=self._threshold(hint, "thresh"),
        )
        return written, writer

    def _cell(self) -> tuple[Element, DensityWriter]:
        morphology, area = morphology_for(
            self.draft, self.hint, self.capacitance, self.anatomy.specific_capacitance
        )
        uses_second = "ca2" in self.anatomy.ions.values() or type_name(self.hint) == "cell2CaPools"
        ending = "2CaPools" * uses_second
        biophysics = self.biophysics.id or "biophysics"
        membrane = NOTHING if self.membrane is self.hint else self.membrane
        densities, writer = self._densities(area, f"{biophysics}/membraneProperties{ending}/")
        threshold, capacitance, start = (
            membrane.first(tag) or NOTHING
            for tag in ("spikeThresh", "specificCapacitance", "initMembPotential")
        )
        specific = float(f"{self.capacitance / area:.13g}")
        settings = [
            restated(threshold, "spikeThresh", value=self._threshold(threshold, "value")),
            restated(
                capacitance,
                "specificCapacitance",
                value=quantity(specific, _SPECIFIC_CAPACITANCE, capacitance, "value", "uF_per_cm2"),
            ),
            restated(
                start,
                "initMembPotential",
                value=self._voltage(start, "value", self.scope.values[self.scope.voltage]),
            ),
        ]
        late = [item for item in densities if item.tag == "channelDensityNernstCa2"]
        species = self._species(writer, area, f"{biophysics}/intracellularProperties{ending}/")
        resistivity = (
            self.interior.all("resistivity")
            if self.biophysics.tag
            else [element("resistivity", value="0.1 kohm_cm")]
        )
        properties = restated(
            self.biophysics,
            f"biophysicalProperties{ending}",
            restated(
                membrane,
                f"membraneProperties{ending}",
                *(item for item in densities if item not in late),
                *settings,
                *late,
            ),
            restated(self.interior, f"intracellularProperties{ending}", *species, *resistivity),
            *self.biophysics.all("extracellularProperties"),
            id=biophysics,
        )
        return restated(self.hint, f"cell{ending}", morphology, properties), writer

    def _species(self, densities: DensityWriter, area: float, prefix: str) -> list[Element]:
        scope, anatomy, written, ids = self.scope, self.anatomy, [], Ids()
        inside = {ion: name for name, ion in anatomy.ions.items()}
        for ion in dict.fromkeys([*self.species, *inside]):
            hint = self.species.get(ion, NOTHING)
            identifier, earlier = ids.new(hint.id or ion), self.hints.component(hint, "concentrationModel")
            pool = anatomy.pools.get(ion)
            if (
                pool
                and self.refills
                and not self.hints.standardizes
                and (kept := self.hints.unedited(earlier))
            ):
                model, paths = kept, states_below(self.origins, f"{hint.id}/{earlier.id}", scope)
            elif pool:
                fills_second = pool.feeders and all(densities.ions[index] == "ca2" for index in pool.feeders)
                model, paths = pool_element(
                    self.draft,
                    scope,
                    pool,
                    earlier,
                    ion,
                    area / self.size,
                    "iCa2" if fills_second else "iCa",
                    self.size,
                )
            elif earlier.tag:
                model, paths = restated(earlier, "concentrationModel", ion=ion), {}
            else:
                model = unchanging_pool(ion, scope.values[inside[ion]])
                paths = {inside[ion] + COPY: "concentration"}
            model_id = self.draft.add(model, is_new=not earlier.tag)
            self._claim({name: f"{prefix}{identifier}/{model_id}/{path}" for name, path in paths.items()})
            start = (
                scope.values[inside[ion]] if ion in inside else self.hints.value(hint, "initialConcentration")
            )
            stated = self.hints.value(hint, "initialExtConcentration")
            outside = densities.outside.get(ion, DEFAULTS["caConcExt"].coherent if stated is None else stated)
            written.append(
                restated(
                    hint,
                    "species",
                    id=identifier,
                    ion=ion,
                    concentrationModel=model_id,
                    initialConcentration=quantity(
                        start or 0.0, units.CONCENTRATION, hint, "initialConcentration"
                    ),
                    initialExtConcentration=quantity(
                        outside, units.CONCENTRATION, hint, "initialExtConcentration"
                    ),
                )
            )
        return written
