"""The syntax tree of a .mod file.

Expressions are the model's own Expr. In them, `x[i]` is an Op INDEX, `f(x)` is an Op whose name ends in CALL,
and the name of a derivative ends in PRIME.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from nml_bridge.errors import Location
from nml_bridge.formats.nmodl.text import Text
from nml_bridge.model.expr import Expr, Name, Op, walk

INDEX, CALL, PRIME = "[]", "()", "'"
Body = tuple["Statement", ...]
Species = tuple[tuple[int, Expr], ...]  # one side of a reaction: each species with its stoichiometric count


@dataclass(frozen=True)
class Statement:
    """The base class of all statements."""

    where: Location


@dataclass(frozen=True)
class Assignment(Statement):
    """The statement `target = value`. Without a target, the value is a call that is made for its effects."""

    target: Expr | None
    value: Expr


@dataclass(frozen=True)
class Locals(Statement):
    """A LOCAL declaration. It gives the length of each array, and None for a scalar."""

    lengths: dict[str, int | None]


@dataclass(frozen=True)
class Choice(Statement):
    """An `if`, with its `else`. A bare block is one whose condition is 1."""

    condition: Expr
    then: Body
    otherwise: Body


@dataclass(frozen=True)
class Loop(Statement):
    """The loop `FROM counter = first TO last BY step`, which includes both ends."""

    counter: str
    first: Expr
    last: Expr
    step: Expr
    body: Body


@dataclass(frozen=True)
class SolveStatement(Statement):
    """The statement `SOLVE block METHOD method`, or with `is_steady`, `SOLVE block STEADYSTATE method`."""

    block: str
    method: str
    is_steady: bool


@dataclass(frozen=True)
class Reaction(Statement):
    """The reaction `~ left <-> right (forward, backward)`. A flux into a species has nothing on its left."""

    left: Species
    right: Species
    forward: Expr
    backward: Expr


@dataclass(frozen=True)
class Conserve(Statement):
    """The statement `CONSERVE species = total` of a KINETIC block."""

    species: Species
    total: Expr


@dataclass(frozen=True)
class Compartment(Statement):
    """The statement `COMPARTMENT index, volume { species }`. Only one for arrays may have an index."""

    index: str
    volume: Expr
    species: tuple[str, ...]


@dataclass(frozen=True)
class LinearEquation(Statement):
    """The equation `~ left = right` of a LINEAR block."""

    left: Expr
    right: Expr


@dataclass(frozen=True)
class TableStatement(Statement):
    """A TABLE statement, of which only the names after DEPEND matter here."""

    depends: tuple[str, ...]


@dataclass(frozen=True)
class Unsupported(Statement):
    """A statement that cannot be turned into equations. It is refused only if execution reaches it."""

    construct: str


@dataclass(frozen=True)
class Routine:
    """A block of statements, such as a PROCEDURE or BREAKPOINT.

    `kind` is the block's keyword, and `start` is the INITIAL block inside NET_RECEIVE.
    """

    kind: str
    name: str
    arguments: tuple[str, ...]
    body: Body
    where: Location
    unit: str = ""
    start: Body = ()


@dataclass(frozen=True)
class Declaration:
    """A variable or constant that is declared for the whole file.

    `kind` is the keyword of the block that declares it. A constant of UNITS may have a `quantity` in place of
    a value: in `F = (faraday) (coulomb)`, that is "faraday".
    """

    kind: str
    where: Location
    value: float | None = None
    unit: str = ""
    length: int | None = None
    quantity: str = ""


@dataclass(frozen=True)
class Ion:
    """A USEION statement."""

    name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    valence: float | None
    where: Location


@dataclass
class Mechanism:
    """A whole .mod file.

    `kind` is SUFFIX, POINT_PROCESS or ARTIFICIAL_CELL. INITIAL, BREAKPOINT and NET_RECEIVE are among the
    `routines`, under those names. `unit_names` has the abbreviations that UNITS defines.
    """

    text: Text
    kind: str = ""
    name: str = ""
    where: Location | None = None
    ions: list[Ion] = field(default_factory=list)
    nonspecific: list[str] = field(default_factory=list)
    global_names: set[str] = field(default_factory=set)
    range_names: set[str] = field(default_factory=set)
    pointers: dict[str, Location] = field(default_factory=dict)
    variables: dict[str, Declaration] = field(default_factory=dict)
    unit_names: dict[str, str] = field(default_factory=dict)
    routines: dict[str, Routine] = field(default_factory=dict)

    @property
    def currents(self) -> dict[str, str]:
        """The ion of each current that it writes, or "" for a nonspecific one."""
        of_ions = {f"i{ion.name}": ion.name for ion in self.ions if f"i{ion.name}" in ion.writes}
        return of_ions | dict.fromkeys(self.nonspecific, "")

    @property
    def concentrations(self) -> dict[str, str]:
        """The ion of each concentration that it writes."""
        return {
            name: ion.name
            for ion in self.ions
            for name in ion.writes
            if name in (f"{ion.name}i", f"{ion.name}o")
        }

    @property
    def reversals(self) -> dict[str, str]:
        """The ion of each reversal potential that it writes. One that it never assigns is left as it is."""
        written = {f"e{ion.name}": ion.name for ion in self.ions if f"e{ion.name}" in ion.writes}
        return {name: ion for name, ion in written.items() if name in self.assigned_names()}

    @property
    def only_records(self) -> bool:
        """Whether it has no way to act on a cell: no current, ion variable, pointer or event leaves it."""
        sends = self.kind == "ARTIFICIAL_CELL" or self.calls("net_event")
        outside = {"celsius", "dt", "t", "diam", "area", *self.pointers}
        writes = self.currents or self.concentrations or self.reversals or self.assigned_names() & outside
        return not (sends or writes)

    def statements(self) -> Iterator[Statement]:
        for routine in self.routines.values():
            yield from statements_in((*routine.start, *routine.body))

    def assigned_names(self) -> set[str]:
        """Return the names that any statement assigns to, whether or not it is ever run."""
        return assigned_in(tuple(self.statements()))

    def calls(self, function: str) -> bool:
        values = (item.value for item in self.statements() if isinstance(item, Assignment))
        return any(isinstance(n, Op) and n.op == function + CALL for value in values for n in walk(value))


def statements_in(body: Body) -> Iterator[Statement]:
    """Yield each statement, and those inside its branches or loop."""
    for item in body:
        yield item
        if isinstance(item, Choice):
            yield from statements_in((*item.then, *item.otherwise))
        elif isinstance(item, Loop):
            yield from statements_in(item.body)


def assigned_in(body: Body) -> set[str]:
    """Return the variables and arrays that the statements assign to."""
    found = set()
    for item in statements_in(body):
        match item:
            case Assignment(_, Name(name) | Op(_, (Name(name), _)), _):
                found.add(name)
            case Assignment(_, None, Op("state_discontinuity()", (Name(name), _))):
                found.add(name)
    return found
