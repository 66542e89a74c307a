"""What one ComponentType's <Dynamics> says, and the reading of the parts that a <Regime> has too."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.lems.portability.spellings import ALWAYS
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.syntax import read_expression
from nml_bridge.model.element import Element
from nml_bridge.model.expr import OPPOSITES, ZERO, Expr, Op, add, piecewise, substitute

VARIABLES = ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable")


@dataclass(frozen=True)
class LemsFormula:
    """An expression in a type's own names and in SI, with its place in the file."""

    expr: Expr
    where: Location | None


Assignments = list[tuple[str, LemsFormula]]


@dataclass(frozen=True)
class Handler:
    """What happens when a condition holds, or when an event arrives at `port`.

    It makes its `assignments` in order, `sends` events on those ports, and `enters` a regime if it names one.
    """

    condition: Expr | None
    port: str
    assignments: tuple[tuple[str, Expr], ...]
    sends: tuple[str, ...]
    where: Location | None
    enters: str = ""

    @property
    def expressions(self) -> list[Expr]:
        values = [value for _, value in self.assignments]
        return [self.condition, *values] if self.condition else values

    def with_values(self, values: Mapping[str, Expr]) -> Handler:
        assignments = tuple((name, substitute(value, values)) for name, value in self.assignments)
        return replace(
            self, condition=self.condition and substitute(self.condition, values), assignments=assignments
        )


@dataclass
class TypeDynamics:
    """The variables, equations and handlers of one type.

    - A derived variable that is not in `formulas` selects its value by a path.
    - `prelude` runs once, before all else; `start` is the <OnStart>; `entry` enters the first regime.
    - `exposures` gives the variable behind each exposure.
    - `sent` and `received` are the ports in the order in which jLEMS makes them, repeats included.
    - `unreachable` are the variables that no LEMS path leads to.
    """

    states: dict[str, Element] = field(default_factory=dict)
    derived: dict[str, Element] = field(default_factory=dict)
    formulas: dict[str, LemsFormula] = field(default_factory=dict)
    derivatives: dict[str, LemsFormula] = field(default_factory=dict)
    prelude: Assignments = field(default_factory=list)
    start: Assignments = field(default_factory=list)
    entry: Assignments = field(default_factory=list)
    sent_at_start: list[str] = field(default_factory=list)
    sent_on_entry: list[str] = field(default_factory=list)
    handlers: list[Handler] = field(default_factory=list)
    schemes: list[Element] = field(default_factory=list)
    exposures: dict[str, str] = field(default_factory=dict)
    sent: list[str] = field(default_factory=list)
    received: list[str] = field(default_factory=list)
    unreachable: set[str] = field(default_factory=set)

    def __contains__(self, name: str) -> bool:
        return name in self.states or name in self.derived

    @property
    def initial_assignments(self) -> Assignments:
        """All that is assigned to states at the start, in order."""
        return [pair for pair in (*self.prelude, *self.start, *self.entry) if pair[0] in self.states]

    @property
    def expressions(self) -> list[Expr]:
        formulas = (
            *self.formulas.values(),
            *self.derivatives.values(),
            *(f for _, f in self.initial_assignments),
        )
        return [*(f.expr for f in formulas), *(expr for h in self.handlers for expr in h.expressions)]

    def declare(self, name: str, item: Element) -> None:
        if item.tag == "StateVariable":
            self.states[name] = item
            return
        if self.derived.setdefault(name, item) != item:
            raise BridgeError(f"the variable '{name}' is defined twice", item.where)
        if item.tag == "ConditionalDerivedVariable":
            self.formulas[name] = LemsFormula(_read_cases(item), item.where)
        elif item.get("value") or not item.get("select"):
            self.formulas[name] = formula(item)


def formula(item: Element, attribute: str = "value") -> LemsFormula:
    """Parse an element's `value`, or the condition in another of its attributes."""
    try:
        if not item.get(attribute):
            raise BridgeError(f"the attribute '{attribute}' is missing")
        return LemsFormula(
            read_expression(item.get(attribute), is_condition=attribute != "value"), item.where
        )
    except BridgeError as error:
        raise error.located(item.where, f"{item.label}: ") from None


def _read_cases(item: Element) -> Expr:
    """Make one Piecewise of the cases of a <ConditionalDerivedVariable>.

    The first case that holds wins, and one without a condition holds at once. If none holds, it is zero.
    """
    pairs: list[tuple[Expr, Expr]] = []
    for case in item.all("Case"):
        value = formula(case).expr
        condition = formula(case, "condition").expr if case.get("condition") else None
        if (
            condition is None
            or condition == ALWAYS
            or any(_are_opposite(condition, earlier) for _, earlier in pairs)
        ):
            return piecewise(pairs, value)
        pairs.append((value, condition))
    return piecewise(pairs, ZERO)


def _are_opposite(a: Expr, b: Expr) -> bool:
    return isinstance(a, Op) and b == Op(OPPOSITES.get(a.op, ""), a.args)


def derivatives_in(scope: Element, notices: Notices) -> dict[str, LemsFormula]:
    """Read the <TimeDerivative>s of a <Dynamics> or <Regime>, by variable."""
    found: dict[str, LemsFormula] = {}
    for item in scope.all("TimeDerivative"):
        name, rate = item.get("variable"), formula(item)
        if name in found:
            text = f"'{name}' has several <TimeDerivative>s, which are added, as in jNeuroML"
            notices.add(item.where, text, "write one")
            rate = LemsFormula(add(found[name].expr, rate.expr), rate.where)
        found[name] = rate
    return found


def assignments_in(*blocks: Element) -> Assignments:
    return [
        (item.get("variable"), formula(item)) for block in blocks for item in block.all("StateAssignment")
    ]


def sent_by(*blocks: Element) -> list[str]:
    return [item.get("port") for block in blocks for item in block.all("EventOut")]


def arrivals_in(scope: Element, notices: Notices) -> dict[str, Element]:
    """Find the <OnEvent> of each port. Of several, jLEMS takes the last."""
    found = {item.get("port"): item for item in scope.all("OnEvent")}
    for item in scope.all("OnEvent"):
        if found[item.get("port")] is not item:
            text = (
                "this <OnEvent> has no effect, here or in jNeuroML: a later one has the port"
                f" '{item.get('port')}' too"
            )
            notices.add(item.where, text, "merge them")
    return found


def handler_of(item: Element) -> Handler:
    transitions = item.all("Transition")
    if len(transitions) > 1:
        raise BridgeError(f"{item.label} has a second <Transition>", transitions[1].where)
    return Handler(
        condition=formula(item, "test").expr if item.tag == "OnCondition" else None,
        port=item.get("port"),
        assignments=tuple((name, value.expr) for name, value in assignments_in(item)),
        sends=tuple(sent_by(item)),
        where=item.where,
        enters=transitions[0].get("regime") if transitions else "",
    )
