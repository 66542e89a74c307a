"""A cell as NEURON has it after initialisation: plain data, in NEURON's own names and units.

The values of a section's segments are listed from the end by which it is joined to its parent, even where
that is its 1 end. The element `x[2]` of an array is named `x_2`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from nml_bridge.formats.nmodl.function_tables import FunctionTable

# The "mechanism" of what every segment has: v, cm, area, and ri, the resistance towards the parent in megohm.
CABLE = ""


class Place(NamedTuple):
    """One of NEURON's segments: the number of its section, and its position there."""

    section: int
    position: int


class Variable(NamedTuple):
    """A mechanism's variable, without the suffix. An ion is a mechanism such as `ca_ion`."""

    mechanism: str
    name: str


@dataclass
class BuiltSection:
    """A section. `points` are x, y, z and diameter, and `values` has each RANGE variable by segment.

    It hangs from the centre of the segment `joint` of its `parent`, where -1 stands for the parent's near end
    and nseg for its far end. `following` names the ions whose reversal potential is computed in every step.
    """

    name: str
    parent: int | None
    joint: int
    length: float
    resistivity: float
    diameters: list[float]
    points: list[tuple[float, float, float, float]]
    last_resistance: float
    mechanisms: list[str] = field(default_factory=list)
    values: dict[Variable, list[float]] = field(default_factory=dict)
    following: set[str] = field(default_factory=set)

    @property
    def nseg(self) -> int:
        return len(self.diameters)


@dataclass
class BuiltMechanism:
    """A kind of mechanism: its NMODL, the name of the file that held that, its GLOBALs and its tables."""

    code: str
    file_name: str
    global_values: dict[str, float]
    tables: dict[str, FunctionTable]


@dataclass
class PointProcess:
    """A point process that is part of the membrane, such as a leak."""

    mechanism: str
    place: Place
    values: dict[str, float]


@dataclass
class Responses:
    """NEURON's responses to `steps` of current at the soma, each (nA, delay, duration).

    Each variable was recorded every `interval` ms, at a `coarse` time step and at a `fine` one of half that.
    """

    steps: list[tuple[float, float, float]]
    duration: float
    interval: float
    coarse: dict[tuple[Variable, Place], list[float]]
    fine: dict[tuple[Variable, Place], list[float]]


@dataclass
class BuiltCell:
    """The tree of the accessed section, whose middle is `soma`. Parents come before their children.

    `lists` are the section lists by name, and `valences` the charge of each ion. `left_out` names the
    electrodes, synapses and recorders by kind, and `obstacles` says what else acts on the cell. The variables
    in `changed` had other values after a run than before it.
    """

    name: str
    sections: list[BuiltSection]
    soma: Place
    celsius: float
    mechanisms: dict[str, BuiltMechanism] = field(default_factory=dict)
    point_processes: list[PointProcess] = field(default_factory=list)
    lists: dict[str, list[int]] = field(default_factory=dict)
    valences: dict[str, float] = field(default_factory=dict)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)
    changed: set[Variable] = field(default_factory=set)
    responses: Responses | None = None

    def sections_with(self, mechanism: str) -> list[int]:
        return [number for number, section in enumerate(self.sections) if mechanism in section.mechanisms]
