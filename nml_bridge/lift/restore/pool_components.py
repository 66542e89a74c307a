"""Moving the numbers of pools that share their equations from their species back into the pools."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.flatten.on_sets.pools import OF_POOL
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER
from nml_bridge.lift.restore.density_groups import GroupWriter, at_new_place, groups_of
from nml_bridge.lift.restore.distribution import SegmentValues
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.model.element import SHARES_WITH, Element, reference
from nml_bridge.model.expr import Num
from nml_bridge.model.variables import Parameter


class PoolComponents:
    """Fills in concentration models. The first species to use one gives it its numbers.

    A species that needs other numbers gets a copy, if this `makes_copies`.
    """

    def __init__(self, filler: Filler, notices: list[str], *, makes_copies: bool) -> None:
        self.filler, self.notices, self.makes_copies = filler, notices, makes_copies
        self.components = {item.id: item for item in filler.document.children if item.id}
        self.ids = Ids(self.components)
        cells = (top for top in filler.document.children if top.tag != "network")
        self._shared = {
            s.get("concentrationModel") for top in cells for s in top.walk() if s.get(SHARES_WITH)
        }
        self._versions: dict[str, list[Element]] = {}  # by id: the model itself, and then its copies

    def take_out(
        self, species: list[Element], by_attribute: Mapping[str, SegmentValues], writer: GroupWriter
    ) -> list[Element]:
        """Return the species as NeuroML has them, each naming a model with the numbers that it had."""
        written = []
        for item in species:
            own = {name: text for name, text in item.attributes.items() if name.startswith(OF_POOL)}
            plain = item.with_attributes(**dict.fromkeys((*own, SHARES_WITH)))
            if pool := self.components.get(item.get("concentrationModel")):
                values = _values_on(item, by_attribute, writer)
                wanted = pool.with_attributes(
                    **{name.removeprefix(OF_POOL): text for name, text in own.items()}
                )
                name = self._model_with(pool, self.filler.fill_in(wanted, values), groups_of(item)[0])
                plain = plain.with_attributes(concentrationModel=name)
            written.append(plain)
        return written

    def _model_with(self, pool: Element, wanted: Element, group: str) -> str:
        """Return the id of the concentration model, or of a copy, that has the numbers of `wanted`."""
        # One that another cell has by itself keeps the references to that cell's parameters.
        is_free = PLACEHOLDER in pool.attributes.values()
        versions = self._versions.setdefault(pool.id, [wanted if is_free else pool])
        for version in versions:
            is_same = self.filler.fill(version.with_attributes(id=pool.id)) == self.filler.fill(wanted)
            if is_same or not self.makes_copies:
                return version.id
        versions.append(at_new_place(wanted).with_attributes(id=self.ids.new(f"{pool.id}_{group}")))
        self.notices.append(
            f"'{group}' has values of its own, so it gets '{versions[-1].id}', a copy of '{pool.id}'"
        )
        return versions[-1].id

    def into(self, document: Element) -> Element:
        """Put the models and their copies into a document. One that has lost its place is left out."""
        children: list[Element] = []
        for item in document.children:
            if item.id in self._versions and item.key == self.components[item.id].key:
                children += self._versions[item.id]
            elif item.id in self._shared and PLACEHOLDER in item.attributes.values():
                self.notices.append(f"the pool '{item.id}' is left out, since it is in no compartment")
            else:
                children.append(item)
        return document.with_children(children)


def _values_on(
    species: Element, by_attribute: Mapping[str, SegmentValues], writer: GroupWriter
) -> dict[str, float]:
    """Give the coherent value of each of the pool's parameters where a species is."""
    found, segments = {}, sorted(writer.segments(groups_of(species)))
    for attribute, values in by_attribute.items():
        value = next(filter(None, map(values.by_segment.get, segments)), None)
        if attribute.startswith(OF_POOL) and value and isinstance(value.formula, Num):
            found[reference(species, attribute)] = Parameter(value.formula.value, values.unit).coherent
    return found
