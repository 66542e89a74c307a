"""A cell's conductances as channel densities or populations, each with its channel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from nml_bridge.biophysics.calcium import FARADAY, GAS_CONSTANT, CalciumDrive
from nml_bridge.biophysics.cell import Anatomy, Conductance
from nml_bridge.biophysics.scope import INSIDE, UnliftableError
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.hints import NOTHING, quantity, restated
from nml_bridge.lift.write.channel import USUAL_CONDUCTANCE, ChannelWriter
from nml_bridge.lift.write.draft import Draft, Ids, origins_in_channel, with_copies
from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import names
from nml_bridge.model.printing import number_text

_CONDUCTANCE_DENSITY, _PERMEABILITY = units.CONDUCTANCE.per(units.AREA), units.LENGTH.per(units.TIME)
_KELVIN_PER_MV = 2 * FARADAY / GAS_CONSTANT
_KELVIN_PER_MV_IN_GHK2 = 2 * 293.15 / 25
_LOWEST_CALCIUM_REVERSAL = 70.0
_AMOUNTS = ("condDensity", "number", "permeability")
_SCHEMA_ORDER = ("Population", "Density", "DensityVShift", "DensityNernst", "DensityGHK", "DensityGHK2")


class DensityWriter:
    """Without an `area`, the cell is a point, and holds populations of channels.

    Afterwards `ions` has each current's ion by its index, and `outside` each pool's outer concentration.
    Where the anatomy has no pools but the cell has, `filling` says which pool, if any, each current fills.
    """

    def __init__(
        self,
        draft: Draft,
        anatomy: Anatomy,
        membrane: Element,
        origins: Mapping[str, str],
        area: float | None,
        refills: bool,
    ) -> None:
        self.draft, self.anatomy, self.scope, self.hints = draft, anatomy, anatomy.scope, draft.hints
        self.origins, self.area, self.refills = origins, area, refills
        self.earlier = [item for item in membrane.children if item.get("ionChannel")]
        self.paths: dict[str, str] = {}
        self.ions: dict[int, str] = {}
        self.filling: dict[int, str] = {}
        self.outside: dict[str, float] = {}
        self.temperature: float | None = None

    def write_all(self, taken: Iterable[str] = ()) -> list[Element]:
        """`taken` are the ids of the cell's other densities."""
        conductances, hints = self.anatomy.conductances, dict[int, Element]()
        free = dict(enumerate(self.earlier))
        for marks_of in (self._amounts, self._variables):
            marks = {position: marks_of(hint) for position, hint in free.items()}
            for item in (item for item in conductances if item.index not in hints):
                used = set(names(item.current.expr))
                if found := [position for position in free if marks[position] & used]:
                    hints[item.index] = free.pop(found[0])
        self._match_renamed(free, hints)
        self._assign_ions(hints)
        ids = Ids([*taken, *(hint.id for hint in hints.values())])
        written = [self._write(item, hints.get(item.index, NOTHING), ids) for item in conductances]
        order = {f"channel{tag}": position for position, tag in enumerate(_SCHEMA_ORDER)}
        return sorted(written, key=lambda item: order.get(item.tag, len(order)))

    def _match_renamed(self, free: dict[int, Element], hints: dict[int, Element]) -> None:
        """Currents that no longer have any of their names are known by their order and number of gates."""
        for hint in free.values():
            gates = [
                c for c in self.hints.component(hint, "ionChannel").children if self.hints.is_a(c, "baseGate")
            ]
            is_renamed = self._amounts(hint).isdisjoint(self.scope.model.parameters)
            left = [item for item in self.anatomy.conductances if item.index not in hints]
            if is_renamed and left and len(left[0].gating.factors) == len(gates):
                hints[left[0].index] = hint
            else:
                self.draft.notices.append(
                    f"{hint.label} is left out, since its current is not in the equations"
                )

    def _amounts(self, hint: Element) -> set[str]:
        return {reference(hint, amount) for amount in _AMOUNTS}

    def _variables(self, hint: Element) -> set[str]:
        return {reference(hint, "erev"), *origins_in_channel(self.origins, hint)}

    def _assign_ions(self, hints: dict[int, Element]) -> None:
        """The ion decides which pool a current fills, so it follows the equations before the outline."""
        pools = sorted(self.anatomy.pools.items(), key=lambda pair: pair[0] != "ca")
        groups = list(dict.fromkeys(pool.feeders for _, pool in pools if pool.feeders))
        carried = {item.index for item in self.anatomy.conductances}
        if (
            len(groups) > 2
            or (len(groups) == 2 and groups[0] & groups[1])
            or any(group - carried for group in groups)
        ):
            raise UnliftableError("its pools are filled by currents that channel densities cannot stand for")
        if len(groups) == 1 and all(hints.get(index, NOTHING).get("ion") == "ca2" for index in groups[0]):
            groups.insert(0, frozenset())
        for item in self.anatomy.conductances:
            hint = hints.get(item.index)
            ion = hint.get("ion") if hint else self.anatomy.guessed_ion(item)
            filling = [name for name, group in zip(INSIDE, groups, strict=False) if item.index in group]
            filling += filter(None, [self.filling.get(item.index)])
            would_fill = ion in list(INSIDE)[: len(groups)] or (ion == "ca" and bool(pools or self.filling))
            self.ions[item.index] = filling[0] if filling else "non_specific" if would_fill else ion
            reversal = item.current.reversal
            looks_otherwise = (
                item.calcium is None
                and reversal is not None
                and self.scope.value(reversal) < _LOWEST_CALCIUM_REVERSAL
            )
            if ion != self.ions[item.index] if hint else filling and looks_otherwise:
                self.draft.notices.append(
                    f"the current '{hint.id if hint else self.anatomy.label(item)}' is given the ion"
                    f" '{self.ions[item.index]}': in NeuroML, calcium currents and no others fill a pool"
                )

    def _write(self, item: Conductance, hint: Element, ids: Ids) -> Element:
        ion, label = self.ions[item.index], self.anatomy.label(item)
        identifier = hint.id or ids.new(label)
        gating, conductance = self.anatomy.with_scalings(item)
        earlier = self.hints.component(hint, "ionChannel")
        writer = ChannelWriter(
            self.draft,
            self.anatomy.splitter,
            earlier,
            origins_in_channel(self.origins, hint),
            f"{label}_channel",
            self.refills,
        )
        channel = writer.write(gating, ion)
        is_nernst = item.calcium and item.calcium.strength is None and item.calcium.ion == "ca"
        was_population = type_name(hint).startswith("channelPopulation") and (is_nernst or not item.calcium)
        if self.area is None or was_population:
            channel, tag, numbers = self._population(item, channel, conductance)
        else:
            tag, numbers = self._density(item, hint, conductance / (self.area or 1.0))
        if item.calcium is None and item.current.reversal is not None:
            reversal = self.scope.snapped(self.scope.value(item.current.reversal), item.current.expr)
            numbers["erev"] = quantity(reversal, units.VOLTAGE, hint, "erev")
        if tag == "channelDensity" and hint.get("vShift"):
            tag = "channelDensityVShift"
            numbers["vShift"] = quantity(
                self.hints.value(hint, "vShift") or 0.0, units.VOLTAGE, hint, "vShift"
            )
        channel_id = self.draft.add(channel, is_new=not earlier.tag)
        self.paths = with_copies(
            self.paths, {name: f"{identifier}/{channel_id}/{path}" for name, path in writer.paths.items()}
        )
        return restated(hint, tag, id=identifier, ionChannel=channel_id, **numbers, ion=ion or None)

    def _population(
        self, item: Conductance, channel: Element, conductance: float
    ) -> tuple[Element, str, dict[str, str]]:
        """The number must be whole, so an edited total may change the single channel's conductance."""
        if item.calcium:
            self._require(item.calcium, _KELVIN_PER_MV)
        single = self.hints.types.quantity(channel.get("conductance") or USUAL_CONDUCTANCE, None).value
        number = round(conductance / single) if single else 0
        if not channel.get("conductance") or not math.isclose(number * single, conductance, rel_tol=1e-12):
            number = max(1, number)
            channel = channel.with_attributes(
                conductance=quantity(float(f"{conductance / number:.14g}"), units.CONDUCTANCE, usual="pS")
            )
        return channel, "channelPopulation" + "Nernst" * bool(item.calcium), {"number": str(number)}

    def _density(self, item: Conductance, hint: Element, density: float) -> tuple[str, dict[str, str]]:
        def written(attribute: str, value: float) -> dict[str, str]:
            dimension, usual = (
                (_PERMEABILITY, "cm_per_s")
                if attribute == "permeability"
                else (_CONDUCTANCE_DENSITY, "mS_per_cm2")
            )
            digits = 12 if item.calcium and item.calcium.strength else 13
            return {attribute: quantity(float(f"{value:.{digits}g}"), dimension, hint, attribute, usual)}

        drive = item.calcium
        if drive is None:
            return "channelDensity", written("condDensity", density)
        if drive.strength is None:
            self._require(drive, _KELVIN_PER_MV)
            return "channelDensityNernst" + "Ca2" * (drive.ion == "ca2"), written("condDensity", density)
        known = self.scope.values.get(self.scope.temperature, math.nan)
        if type_name(hint) == "channelDensityGHK2" or math.isclose(
            known, drive.slope * _KELVIN_PER_MV_IN_GHK2
        ):
            self._require(drive, _KELVIN_PER_MV_IN_GHK2)
            return "channelDensityGHK2", written(
                "condDensity", density * drive.strength * drive.outside / drive.slope
            )
        self._require(drive, _KELVIN_PER_MV)
        return "channelDensityGHK", written("permeability", density * drive.strength / (2 * FARADAY))

    def _require(self, drive: CalciumDrive, kelvin_per_mv: float) -> None:
        """All such currents of a cell must agree on the temperature, and on what lies outside each pool."""
        kelvin = round(drive.slope * kelvin_per_mv, 10)
        if not 250 < kelvin < 350 or not math.isclose(kelvin, self.temperature or kelvin, rel_tol=1e-11):
            raise UnliftableError(
                f"a Nernst or GHK current of it needs a temperature of {number_text(round(kelvin, 3))} K"
            )
        if self.outside.setdefault(drive.ion, drive.outside) != drive.outside:
            raise UnliftableError("its calcium currents disagree on the concentration outside")
        self.temperature = kelvin
