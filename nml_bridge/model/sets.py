"""Sets: an equation stands once, and holds for each member of the set that it is `over`.

Each set lies `within` at most one other, so sets form trees, and each member has one member above it:

    Population  <-  Compartments  <-  Region            the compartments that carry a channel
        ^                ^
        +--- Attached ---+                              inputs, synapses, spike detectors, connections

Members are numbered from 0. Compartments and regions go cell by cell, and then in the order of the `Cable`.

**Reading.** In an equation over the set A, the name of a variable over B means
- the member's own value, if B is A; the one value, if the variable is over no set;
- the value of the member above it, if A lies within B, however deeply;
- the value at the same compartment, if B is a region of compartments that A is or lies within. Where the
  region does not reach, a current or conductance is zero, and to read anything else is a mistake.

**Operators** take names, not expressions.
- `pre(x)`: x as it is read from the `pre` end of a connection.
- `sum(x)`: the sum of x over those members of its set that would read from this member; over all of them,
  in an equation that is over no set. `sum_pre(x)` is the same for the connections whose `pre` end is here.
- `axial(v, r)`: the current in pA that flows into a compartment along the cable. v is a state over the
  compartments, and r their resistivity, which is constant in time. A set of compartments has one such v.

**Junctions.** The ends of cables are nodes without area, as in NEURON. They are members of no set. The
`sum` and `sum_pre` terms that are added to or subtracted from `axial(v, r)` itself are the point currents:

    dv/dt = (i_na + i_leak + (axial(v, r) + sum(i_syn) + sum(i_gap) - sum_pre(i_gap))/area)/c_m

The potential of a junction is at all times that at which its axial and point currents add up to zero. What
is placed at the very end of a cable reads v there, and any other variable in that cable's nearest
compartment. Its point current enters the junction and no compartment, and no other sum may take it.

**Events** over a set happen to each member by itself, with its own delay. One event's members go in order,
before the next event's. `affect` may assign to any state that the event can read. A member follows an event
in `after` at the member that it would read from, or else at each member that would read from it; it follows
one in `after_pre` at its `pre` end. Each member makes its own `random` draws. As derived variables do, the
operators and a junction's potential keep their values throughout a step's events. No event may
assign to a junction's potential.

**One member** is named `x@3`, and several `x@3-7`. Over compartments it is `v@SEGMENT`,
`v@SEGMENT:FRACTION` or `v@CELL/SEGMENT:FRACTION`, with the segment's id or name; by default cell 0 and 0.5.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nml_bridge.model.expr import Expr, Name, Op, walk
from nml_bridge.model.variables import Described

PRE, SUM, SUM_PRE, AXIAL = "pre", "sum", "sum_pre", "axial"
OPERATORS: Mapping[str, int] = {PRE: 1, SUM: 1, SUM_PRE: 1, AXIAL: 2}


@dataclass(frozen=True)
class Link:
    """For each member of a set, a member of the set `to`.

    Into compartments, it gives places, which outlast a change of divisions: `members` are then the cells
    (0 without a population), `segments` their ids, and `fractions` how far along. The columns may be given
    as any sequence, and are kept as `array`s, which `numpy.asarray` views without a copy.
    """

    to: str
    members: Sequence[int]
    segments: Sequence[int] = ()
    fractions: Sequence[float] = ()

    def __post_init__(self) -> None:
        for column, kind in (("members", "q"), ("segments", "q"), ("fractions", "d")):
            object.__setattr__(self, column, pack_column(kind, getattr(self, column)))


@dataclass(frozen=True)
class Population(Described):
    """A number of like things, usually cells, that lies within no other set."""

    size: int
    origin: str = ""

    @property
    def within(self) -> None:
        return None


@dataclass(frozen=True)
class Compartments(Described):
    """The compartments of one of the model's `morphologies`: once, or for each cell of the set `within`."""

    morphology: str
    within: str | None = None
    origin: str = ""


@dataclass(frozen=True)
class Region(Described):
    """The compartments of the set `within` that lie in any of the segment groups."""

    within: str
    groups: tuple[str, ...]
    origin: str = ""


@dataclass(frozen=True)
class Attached(Described):
    """Things that each sit `at` a place or a member of any set but a region. A connection has a `pre` too."""

    at: Link
    pre: Link | None = None
    origin: str = ""

    @property
    def within(self) -> str:
        return self.at.to

    @property
    def size(self) -> int:
        return len(self.at.members)


Set = Population | Compartments | Region | Attached


class CableEquation(NamedTuple):
    """The names in `axial(potential, resistivity)`, and the sums beside it with their signs."""

    potential: str
    resistivity: str
    point_currents: list[tuple[int, Op]]


def variable_of(name: str) -> str:
    """Strip the member from a name: both `v` and `v@12:0.5` give `v`."""
    return name.partition("@")[0]


def pack_column(kind: str, column: Iterable[Any]) -> Sequence[Any]:
    """Store a column as an `array` of this type code, which is small and compares by value."""
    if isinstance(column, array) and column.typecode == kind:
        return column
    if hasattr(column, "astype"):
        return array(kind, column.astype(kind).tobytes())
    return array(kind, column)


def lineage(sets: Mapping[str, Set], name: str | None) -> list[str]:
    """A set, and those that it lies within, from the inside out."""
    found: list[str] = []
    while name is not None and name not in found:
        found.append(name)
        name = sets[name].within
    return found


def can_read(sets: Mapping[str, Set], reader: str | None, owner: str | None) -> bool:
    """Whether an equation over `reader` may name a variable over `owner` without an operator."""
    if owner is None:
        return True
    item = sets[owner]
    return (item.within if isinstance(item, Region) else owner) in lineage(sets, reader)


def operand(operator: Op, position: int = 0) -> str:
    """The name that one of the OPERATORS is applied to."""
    argument = operator.args[position]
    assert isinstance(argument, Name)
    return argument.name


def point_currents(expr: Expr) -> list[tuple[int, Op]]:
    """The `sum` and `sum_pre` terms beside `axial` in an expression, each with its sign relative to it."""
    for node in walk(expr):
        terms = [(sign, term) for sign, term in _terms(node, 1) if isinstance(term, Op)]
        if axial := next((sign for sign, term in terms if term.op == AXIAL), 0):
            return [(sign * axial, term) for sign, term in terms if term.op in (SUM, SUM_PRE)]
    return []


def _terms(expr: Expr, sign: int) -> Iterator[tuple[int, Expr]]:
    if isinstance(expr, Op) and expr.op in ("+", "-", "neg"):
        if expr.op != "neg":
            yield from _terms(expr.args[0], sign)
        yield from _terms(expr.args[-1], sign if expr.op == "+" else -sign)
    else:
        yield sign, expr
