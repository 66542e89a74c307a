"""Writing a cell's conductances as channel densities or populations, each with its channel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from nml_bridge.biophysics.calcium import (
    GHK,
    GHK2,
    NERNST,
    OHMIC,
    SLOPE_PER_KELVIN,
    CalciumDrive,
)
from nml_bridge.biophysics.cell import CellBiophysics, Conductance
from nml_bridge.biophysics.roles import INSIDE
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.emit.channel import USUAL_CONDUCTANCE, ChannelWriter
from nml_bridge.lift.emit.draft import Draft, origins_in_channel
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.source_info import NOTHING, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import names
from nml_bridge.model.printing import number_text

_CONDUCTANCE_DENSITY, _PERMEABILITY = units.CONDUCTANCE.per(units.AREA), units.LENGTH.per(units.TIME)
_LOWEST_CALCIUM_REVERSAL = 70.0  # mV
_AMOUNTS = ("condDensity", "number", "permeability")


@dataclass(frozen=True)
class WrittenDensity:
    """A density in place of the source's `original`. `paths` lead from its channel to the model's states.

    It has the `conductance` that it was written for, unless it is the source's own.
    """

    element: Element
    original: Element
    paths: Mapping[str, str]
    conductance: Conductance | None = None


def amount_attribute(kind: str) -> tuple[str, units.Dimension]:
    """Name the attribute that says how much of a channel there is, for a kind of driving force."""
    return ("permeability", _PERMEABILITY) if kind == GHK else ("condDensity", _CONDUCTANCE_DENSITY)


class DensityWriter:
    """Writes the conductances that were found in a cell, in place of the source's `earlier` densities.

    Without an `area`, the cell is a point, and holds populations of channels.

    Afterwards `ions` has each current's ion by its index, and `outside` each pool's outer concentration.
    Where the biophysics has no pools but the cell has, `filling` says which pool, if any, each current fills.
    """

    def __init__(
        self,
        draft: Draft,
        biophysics: CellBiophysics,
        earlier: list[Element],
        origins: Mapping[str, str],
        area: float | None,
        reuses_parts: bool,
    ) -> None:
        self.draft, self.info = draft, draft.source_info
        self.biophysics, self.scope = biophysics, biophysics.scope
        self.origins, self.area, self.reuses_parts = origins, area, reuses_parts
        self.earlier = earlier
        self.ions: dict[int, str] = {}
        self.filling: dict[int, str] = {}
        self.outside: dict[str, float] = {}
        self.temperature: float | None = None

    def write_all(self, taken: Iterable[str] = ()) -> list[WrittenDensity]:
        """Write a density for each conductance. `taken` are the ids of the cell's other densities."""
        conductances, originals = self.biophysics.conductances, dict[int, Element]()
        free = dict(enumerate(self.earlier))
        # A current is matched to the density whose conductance it uses, or else whose reversal or gates.
        for names_of in (self._amounts, self._variables):
            known_by = {position: names_of(original) for position, original in free.items()}
            for item in (item for item in conductances if item.index not in originals):
                used = set(names(item.current.expr))
                if found := [position for position in free if known_by[position] & used]:
                    originals[item.index] = free.pop(found[0])
        self._match_renamed(free, originals)
        self._assign_ions(originals)
        ids = Ids([*taken, *(original.id for original in originals.values())])
        return [self._write(item, originals.get(item.index, NOTHING), ids) for item in conductances]

    def _match_renamed(self, free: dict[int, Element], originals: dict[int, Element]) -> None:
        """Match the currents that have none of their old names by their order and their number of gates."""
        for original in free.values():
            gates = [
                c
                for c in self.info.component(original, "ionChannel").children
                if self.info.is_a(c, "baseGate")
            ]
            is_renamed = self._amounts(original).isdisjoint(self.scope.model.parameters)
            left = [item for item in self.biophysics.conductances if item.index not in originals]
            if is_renamed and left and len(left[0].gating.factors) == len(gates):
                originals[left[0].index] = original
            else:
                self.draft.notices.append(
                    f"{original.label} is left out, since its current is not in the equations"
                )

    def _amounts(self, original: Element) -> set[str]:
        return {reference(original, amount) for amount in _AMOUNTS}

    def _variables(self, original: Element) -> set[str]:
        return {reference(original, "erev"), *origins_in_channel(self.origins, original)}

    def _assign_ions(self, originals: dict[int, Element]) -> None:
        """Choose each current's ion.

        That decides which pool it fills, so the equations overrule the outline.
        """
        pools = sorted(self.biophysics.pools.items(), key=lambda pair: pair[0] != "ca")
        groups = list(dict.fromkeys(pool.feeders for _, pool in pools if pool.feeders))
        carried = {item.index for item in self.biophysics.conductances}
        if (
            len(groups) > 2
            or (len(groups) == 2 and groups[0] & groups[1])
            or any(group - carried for group in groups)
        ):
            raise NotApplicable("its pools are filled by currents that channel densities cannot stand for")
        if len(groups) == 1 and all(originals.get(index, NOTHING).get("ion") == "ca2" for index in groups[0]):
            groups.insert(0, frozenset())
        for item in self.biophysics.conductances:
            original = originals.get(item.index)
            ion = original.get("ion") if original else self.biophysics.guessed_ion(item)
            filling = [name for name, group in zip(INSIDE, groups, strict=False) if item.index in group]
            filling += filter(None, [self.filling.get(item.index)])
            would_fill = ion in list(INSIDE)[: len(groups)] or (ion == "ca" and bool(pools or self.filling))
            if filling:
                self.ions[item.index] = filling[0]
            else:
                self.ions[item.index] = "non_specific" if would_fill else ion
            reversal = item.current.reversal
            looks_otherwise = (
                item.calcium is None
                and reversal is not None
                and self.scope.value(reversal) < _LOWEST_CALCIUM_REVERSAL
            )
            needs_notice = ion != self.ions[item.index] if original else bool(filling) and looks_otherwise
            if needs_notice:
                self.draft.notices.append(
                    f"the current '{original.id if original else self.biophysics.label(item)}' is given the"
                    f" ion '{self.ions[item.index]}': in NeuroML, calcium currents and no others fill a pool"
                )

    def _write(self, item: Conductance, original: Element, ids: Ids) -> WrittenDensity:
        ion, label = self.ions[item.index], self.biophysics.label(item)
        identifier = original.id or ids.new(label)
        gating, conductance = self.biophysics.with_scalings(item)
        earlier = self.info.component(original, "ionChannel")
        writer = ChannelWriter(
            self.draft,
            self.biophysics.splitter,
            earlier,
            origins_in_channel(self.origins, original),
            f"{label}_channel",
            self.reuses_parts,
        )
        channel = writer.write(gating, ion)
        is_nernst = item.calcium and item.calcium.strength is None and item.calcium.ion == "ca"
        was_population = type_name(original).startswith("channelPopulation") and (
            is_nernst or not item.calcium
        )
        if self.area is None or was_population:
            channel, tag, numbers = self._population(item, channel, conductance)
        else:
            tag, numbers = self._density(item, original, conductance / (self.area or 1.0))
        if item.calcium is None and item.current.reversal is not None:
            reversal = self.scope.snap(self.scope.value(item.current.reversal), item.current.expr)
            numbers["erev"] = quantity(reversal, units.VOLTAGE, original, "erev")
        if tag == "channelDensity" and original.get("vShift"):
            tag = "channelDensityVShift"
            numbers["vShift"] = quantity(
                self.info.value(original, "vShift") or 0.0, units.VOLTAGE, original, "vShift"
            )
        channel_id = self.draft.add(channel, is_new=not earlier.tag)
        density = restate(original, tag, id=identifier, ionChannel=channel_id, **numbers, ion=ion or None)
        return WrittenDensity(density, original, writer.paths, item)

    def _population(
        self, item: Conductance, channel: Element, conductance: float
    ) -> tuple[Element, str, dict[str, str]]:
        """Return the channel, the tag and the attributes of a population of channels.

        Its number must be whole, so an edited total may change the single channel's conductance.
        """
        if item.calcium:
            self._require(item.calcium, NERNST)
        single = self.info.types.quantity(channel.get("conductance") or USUAL_CONDUCTANCE, None).value
        number = round(conductance / single) if single else 0
        if not channel.get("conductance") or not math.isclose(number * single, conductance, rel_tol=1e-12):
            number = max(1, number)
            channel = channel.with_attributes(
                conductance=quantity(float(f"{conductance / number:.14g}"), units.CONDUCTANCE, usual="pS")
            )
        return (
            channel,
            "channelPopulationNernst" if item.calcium else "channelPopulation",
            {"number": str(number)},
        )

    def _density(self, item: Conductance, original: Element, density: float) -> tuple[str, dict[str, str]]:
        """Return the tag of a density, and the attribute that gives its conductance or permeability."""
        drive, kind = item.calcium, self._driving_force(item.calcium, original)
        if drive:
            self._require(drive, kind)
        attribute, dimension = amount_attribute(kind)
        digits = 12 if kind in (GHK, GHK2) else 13
        amount = float(f"{drive.amount(kind, density) if drive else density:.{digits}g}")
        text = quantity(amount, dimension, original, attribute, "cm_per_s" if kind == GHK else "mS_per_cm2")
        pool = "Ca2" if drive and drive.ion == "ca2" else ""
        return f"channelDensity{kind}{pool}", {attribute: text}

    def _driving_force(self, drive: CalciumDrive | None, original: Element) -> str:
        if drive is None:
            return OHMIC
        if drive.strength is None:
            return NERNST
        kelvin = self.scope.values.get(self.scope.temperature, math.nan)
        is_second = math.isclose(kelvin * SLOPE_PER_KELVIN[GHK2], drive.slope)
        return GHK2 if is_second or type_name(original) == "channelDensityGHK2" else GHK

    def _require(self, drive: CalciumDrive, kind: str) -> None:
        """Note the temperature and the outer concentration of a Nernst or GHK current.

        All in a cell must agree.
        """
        kelvin = round(drive.slope / SLOPE_PER_KELVIN[kind], 10)
        if not 250 < kelvin < 350 or not math.isclose(kelvin, self.temperature or kelvin, rel_tol=1e-11):
            raise NotApplicable(
                f"a Nernst or GHK current of it needs a temperature of {number_text(round(kelvin, 3))} K"
            )
        if self.outside.setdefault(drive.ion, drive.outside) != drive.outside:
            raise NotApplicable("its calcium currents disagree on the concentration outside")
        self.temperature = kelvin
