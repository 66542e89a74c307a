"""A .mod file as data. In expressions, `x[i]` is an Op INDEX, and `f(x)` an Op whose name ends in CALL."""

from __future__ import annotations

from dataclasses import dataclass, field

from nml_bridge.errors import Location
from nml_bridge.formats.nmodl.text import Text
from nml_bridge.model.expr import Expr

INDEX, CALL, PRIME = "[]", "()", "'"
Body = tuple["Statement", ...]
Species = tuple[tuple[int, Expr], ...]  # each with its count


@dataclass(frozen=True)
class Statement:
    where: Location


@dataclass(frozen=True)
class Assignment(Statement):
    """The name of a derivative ends in PRIME. Without a target, the value is a call for its effects."""

    target: Expr | None
    value: Expr


@dataclass(frozen=True)
class Locals(Statement):
    lengths: dict[str, int | None]


@dataclass(frozen=True)
class Choice(Statement):
    condition: Expr
    then: Body
    otherwise: Body


@dataclass(frozen=True)
class Loop(Statement):
    counter: str
    first: Expr
    last: Expr
    step: Expr
    body: Body


@dataclass(frozen=True)
class SolveStatement(Statement):
    block: str
    method: str
    is_steady: bool


@dataclass(frozen=True)
class Reaction(Statement):
    """A flux into a species has nothing on its left."""

    left: Species
    right: Species
    forward: Expr
    backward: Expr


@dataclass(frozen=True)
class Conserve(Statement):
    species: Species
    total: Expr


@dataclass(frozen=True)
class LinearEquation(Statement):
    left: Expr
    right: Expr


@dataclass(frozen=True)
class TableStatement(Statement):
    depends: tuple[str, ...]


@dataclass(frozen=True)
class Unsupported(Statement):
    """It is refused only if it is reached."""

    construct: str


@dataclass(frozen=True)
class Routine:
    """`kind` is the keyword of its block. `start` is the INITIAL block inside NET_RECEIVE."""

    kind: str
    name: str
    arguments: tuple[str, ...]
    body: Body
    where: Location
    unit: str = ""
    start: Body = ()


@dataclass(frozen=True)
class Declaration:
    """`kind` is the keyword of the block that declares it. A constant of UNITS may be a `quantity`."""

    kind: str
    where: Location
    value: float | None = None
    unit: str = ""
    length: int | None = None
    quantity: str = ""


@dataclass(frozen=True)
class Ion:
    name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    valence: float | None
    where: Location


@dataclass
class Mechanism:
    """`kind` is SUFFIX or POINT_PROCESS. INITIAL, BREAKPOINT and NET_RECEIVE are routines of those names."""

    text: Text
    kind: str = ""
    name: str = ""
    where: Location | None = None
    ions: list[Ion] = field(default_factory=list)
    nonspecific: list[str] = field(default_factory=list)
    ranges: set[str] = field(default_factory=set)
    shared: set[str] = field(default_factory=set)
    variables: dict[str, Declaration] = field(default_factory=dict)
    unit_names: dict[str, str] = field(default_factory=dict)
    routines: dict[str, Routine] = field(default_factory=dict)

    @property
    def currents(self) -> dict[str, str]:
        """The ion of each current that it writes, or nothing for a nonspecific one."""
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
