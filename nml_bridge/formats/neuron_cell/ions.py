"""Which mechanism supplies each concentration and reversal potential that another one reads.

That can differ between sections: calcium may have a pool in the soma, and be constant in the axon. An
equation reads one name wherever it holds, so a mechanism is inserted once for each of its surroundings.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field

from nml_bridge.errors import Problem
from nml_bridge.formats.neuron_cell.built import BuiltCell, Place
from nml_bridge.formats.neuron_cell.mechanisms import Insertable


@dataclass(eq=False)
class Insertion:
    """A mechanism in some sections. Its variables are named as in NEURON, with the ending `suffix`.

    A point process also has `instances`: the values of at most one in each segment.
    """

    name: str
    mechanism: Insertable
    sections: frozenset[int]
    suffix: str = ""
    instances: Mapping[Place, Mapping[str, float]] = field(default_factory=dict)


class Suppliers:
    """Knows, for each section, the insertion that writes each variable of an ion."""

    def __init__(self, cell: BuiltCell, insertions: list[Insertion]) -> None:
        self.cell = cell
        self._writers: dict[tuple[str, int], list[Insertion]] = defaultdict(list)
        for item in insertions:
            for variable in item.mechanism.written:
                for section in item.sections:
                    self._writers[variable, section].append(item)

    def problems(self) -> Iterator[Problem]:
        """Report mechanisms that write the same variable in one section."""
        clashes = {
            (variable, *(item.name for item in found)): section
            for (variable, section), found in self._writers.items()
            if len(found) > 1
        }
        for (variable, *mechanisms), section in clashes.items():
            name = self.cell.sections[section].name
            yield Problem(f"{' and '.join(mechanisms)} each write {variable} in {name}, and undo each other")

    def writer(self, variable: str, section: int) -> Insertion | None:
        return next(iter(self._writers.get((variable, section), ())), None)

    def is_nernst(self, variable: str, ion: str, section: int) -> bool:
        """Whether a variable is a reversal potential that follows concentrations which change."""
        return (
            variable == f"e{ion}"
            and ion in self.cell.sections[section].following
            and any(self.writer(f"{ion}{side}", section) for side in "io")
        )

    def source(self, variable: str, ion: str, section: int) -> Hashable:
        """Return a key that is the same for all sections in which a variable has the same equation."""
        if self.is_nernst(variable, ion, section) and not self.writer(variable, section):
            return tuple(self.writer(f"{ion}{side}", section) for side in "io")
        return self.writer(variable, section)


def split_by_surroundings(cell: BuiltCell, insertions: list[Insertion]) -> list[Insertion]:
    """Divide insertions until each reads every variable of an ion from one source.

    Dividing a pool can divide its readers, so this is repeated until nothing changes.
    """
    while True:
        suppliers, parts = Suppliers(cell, insertions), list[Insertion]()
        for item in insertions:
            ions = item.mechanism.ions
            read = [name for name in item.mechanism.needs if name in ions]
            by_sources = defaultdict(set)
            for section in sorted(item.sections):
                by_sources[tuple(suppliers.source(name, ions[name], section) for name in read)].add(section)
            parts += (
                Insertion(item.name, item.mechanism, frozenset(own), instances=item.instances)
                for own in by_sources.values()
            )
        if len(parts) == len(insertions):
            return insertions
        insertions = parts
