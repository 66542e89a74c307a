"""What the outline says about one conductance-based cell: its parts, and the names that NeuroML supplies."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.roles import OUTSIDE, V_SHIFT
from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.source_info import NOTHING, SourceInfo
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import Name
from nml_bridge.model.variables import Symbol


class CellInfo:
    """The parts of one cell of the outline. A point cell is its own `membrane`.

    `origins` lead from the cell to each of its own variables.
    """

    def __init__(self, info: SourceInfo, cell: Element, origins: Mapping[str, str]) -> None:
        self.info, self.origins = info, origins
        self.cell = cell = info.with_parts_in_place(cell)
        self.biophysics = cell.first("biophysicalProperties2CaPools", "biophysicalProperties") or NOTHING
        self.membrane = self.biophysics.first("membraneProperties2CaPools", "membraneProperties") or cell
        self.interior = (
            self.biophysics.first("intracellularProperties2CaPools", "intracellularProperties") or NOTHING
        )
        self.species = {item.get("ion") or item.id: item for item in self.interior.all("species")}
        specific = self.membrane.first("specificCapacitance") or NOTHING
        self.capacitance = Name(reference(specific, "value") or reference(cell, "C"))

    def known_pools(self, scope: Scope) -> dict[str, str]:
        """Give the ion of each species' state, or of the parameter that a constant concentration became."""
        found = {}
        for ion, species in self.species.items():
            ending = f"/{species.id}/{species.get('concentrationModel')}/concentration"
            states = (
                name
                for name, origin in self.origins.items()
                if origin.endswith(ending) and name in scope.model.states
            )
            name = next(states, "") or reference(species, "initialConcentration")
            is_constant = (
                type_name(self.info.component(species, "concentrationModel")) == "concentrationModel"
            )
            if name in scope.model.states or (is_constant and name in scope.model.parameters):
                found[name] = ion
        return found

    def stated_roles(self, scope: Scope) -> dict[str, Symbol]:
        """Give the roles of the parameters that the cell has for an outer concentration or a vShift."""
        roles = {
            reference(s, "initialExtConcentration"): OUTSIDE[ion]
            for ion, s in self.species.items()
            if ion in OUTSIDE
        }
        for density in self.membrane.children:
            roles |= {
                reference(item, "vShift"): V_SHIFT
                for item in (density, self.info.component(density, "ionChannel"))
            }
        return {name: symbol for name, symbol in roles.items() if name in scope.model.parameters}

    def compound_gates(self) -> list[list[str]]:
        """List the variables of each <gateFractional>."""
        groups: dict[str, list[str]] = {}
        for name, origin in self.origins.items():
            groups.setdefault(origin.rsplit("/", 2)[0], []).append(name)
        ids = {
            item.id
            for part in self.info.components.values()
            for item in part.walk()
            if type_name(item) == "gateFractional"
        }
        return [members for path, members in groups.items() if path.rpartition("/")[2] in ids]
