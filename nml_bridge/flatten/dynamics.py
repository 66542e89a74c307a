"""One ComponentType's <Dynamics>, parsed, with its regimes turned into a state that says which is active."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from nml_bridge.errors import BridgeError, Location, did_you_mean
from nml_bridge.lems.syntax import LEMS_DIALECT
from nml_bridge.lems.types import ComponentType
from nml_bridge.model.element import Element
from nml_bridge.model.expr import OPPOSITES, ZERO, Expr, Name, Num, Op, add, names, op, piecewise
from nml_bridge.model.parsing import parse, parse_condition

_VARIABLES = ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable")
_ACTIONS = ("StateAssignment", "EventOut", "Transition")
_DECLARATIONS = (
    *(
        "Parameter",
        "DerivedParameter",
        "IndexParameter",
        "Constant",
        "Property",
        "Fixed",
        "Text",
        "Path",
        "Link",
    ),
    *("Exposure", "Requirement", "ComponentRequirement", "InstanceRequirement", "ComponentReference"),
    *("Child", "Children", "Attachments", "EventPort", "Dynamics", "Structure"),
    *("About", "Meta", "notes", "annotation"),
)
_CONTENT = {
    "Dynamics": (
        *_VARIABLES,
        "TimeDerivative",
        "OnStart",
        "OnCondition",
        "OnEvent",
        "Regime",
        "KineticScheme",
    ),
    "Regime": (*_VARIABLES, "TimeDerivative", "OnEntry", "OnCondition", "OnEvent"),
    "ConditionalDerivedVariable": ("Case",),
    "OnStart": ("StateAssignment",),
    "OnEntry": ("StateAssignment", "EventOut"),
    "OnCondition": _ACTIONS,
    "OnEvent": _ACTIONS,
}


@dataclass(frozen=True)
class Formula:
    expr: Expr
    where: Location | None


@dataclass(frozen=True)
class Handler:
    """What happens when a condition holds, or when an event arrives at `port`."""

    condition: Expr | None
    port: str
    assignments: tuple[tuple[str, Expr], ...]
    sends: tuple[str, ...]
    where: Location | None
    enters: str = ""


@dataclass
class Dynamics:
    """A derived variable that is not in `formulas` selects its value by a path."""

    states: dict[str, Element] = field(default_factory=dict)
    derived: dict[str, Element] = field(default_factory=dict)
    formulas: dict[str, Formula] = field(default_factory=dict)
    derivatives: dict[str, Formula] = field(default_factory=dict)
    start: list[tuple[str, Formula]] = field(default_factory=list)
    handlers: list[Handler] = field(default_factory=list)
    schemes: list[Element] = field(default_factory=list)
    exposures: dict[str, str] = field(default_factory=dict)


def read_dynamics(kind: ComponentType) -> Dynamics:
    for ancestor in kind.lineage:
        _check_declarations(ancestor.element)
    block = kind.block("Dynamics")
    _check_content(block)
    regimes = block.all("Regime")
    dynamics = Dynamics(schemes=block.all("KineticScheme"))
    for scope in (block, *regimes):
        _read_variables(scope, dynamics)
    dynamics.derivatives = _derivatives(block)
    dynamics.start = [pair for item in block.all("OnStart") for pair in _assignments(item)]
    dynamics.handlers = [_handler(item) for item in block.all("OnCondition", "OnEvent")]
    if stray := next((handler for handler in dynamics.handlers if handler.enters), None):
        raise BridgeError("a <Transition> outside a <Regime> has no effect in jNeuroML", stray.where)
    if regimes:
        _add_regimes(regimes, dynamics)
    _check_handlers(dynamics)
    known = dynamics.states.keys() | dynamics.derived.keys()
    for item in block.walk():
        if item.tag in ("TimeDerivative", "StateAssignment") and item.get("variable") not in known:
            name = item.get("variable")
            raise BridgeError(f"'{name}' is not a state variable", item.where, did_you_mean(name, known))
    dynamics.states.pop("t", None)  # jLEMS sets it to the time, whatever is said of it
    return dynamics


def formula(item: Element, attribute: str = "value") -> Formula:
    read = parse if attribute == "value" else parse_condition
    try:
        if not item.get(attribute):
            raise BridgeError(f"the attribute '{attribute}' is missing")
        return Formula(read(_without_stray_brackets(item.get(attribute)), LEMS_DIALECT), item.where)
    except BridgeError as error:
        raise error.located(item.where, f"{item.label}: ") from None


def _without_stray_brackets(text: str) -> str:
    """jLEMS passes over a closing bracket that closes nothing, and published files have them."""
    depth, kept = 0, []
    for piece in re.split(r"([()])", text):
        depth += (piece == "(") - (piece == ")")
        kept.append(piece if depth >= 0 else " ")
        depth = max(depth, 0)
    return "".join(kept)


def _check_declarations(kind: Element) -> None:
    for item in kind.children:
        if item.tag not in _DECLARATIONS:
            hint = did_you_mean(item.tag, _DECLARATIONS)
            raise BridgeError(f"<{item.tag}> in {kind.label} is not supported", item.where, hint)
    for tag in ("Dynamics", "Structure"):
        if len(kind.all(tag)) > 1:
            raise BridgeError(f"{kind.label} has a second <{tag}>", kind.all(tag)[1].where)


def _check_content(item: Element) -> None:
    allowed = _CONTENT.get(item.tag, ())
    for child in item.children:
        if child.tag not in (*allowed, "notes"):
            hint = did_you_mean(child.tag, allowed)
            raise BridgeError(f"<{child.tag}> inside <{item.tag}> is not supported", child.where, hint)
        _check_content(child)


def _check_handlers(dynamics: Dynamics) -> None:
    ports = [handler.port for handler in dynamics.handlers if handler.condition is None]
    for handler in dynamics.handlers:
        if handler.condition is None and ports.count(handler.port) > 1:
            cause = f"the port '{handler.port}' has several <OnEvent>s, of which jNeuroML runs only one"
            raise BridgeError(cause, handler.where, "merge them")
        for index, (name, _) in enumerate(handler.assignments):
            if name in dynamics.derived and name in names(
                *(value for _, value in handler.assignments[index + 1 :])
            ):
                raise BridgeError(f"the derived variable '{name}' is assigned and then read", handler.where)


def _read_variables(scope: Element, dynamics: Dynamics) -> None:
    for item in scope.all(*_VARIABLES):
        name = item.get("name")
        if item.tag == "DerivedVariable" and item.get("value") == name:  # a state, exposed once more
            dynamics.exposures[item.get("exposure") or name] = name
            continue
        table = dynamics.states if item.tag == "StateVariable" else dynamics.derived
        if table is dynamics.derived and table.get(name, item) != item:
            raise BridgeError(f"the variable '{name}' is defined twice", item.where)
        table[name] = item
        if item.get("exposure"):
            dynamics.exposures[item.get("exposure")] = name
        if item.tag == "ConditionalDerivedVariable":
            dynamics.formulas[name] = Formula(_cases(item), item.where)
        elif item.tag == "DerivedVariable" and not item.get("select"):
            dynamics.formulas[name] = formula(item)
    # jLEMS overwrites a state that has a derived variable's name at every step.
    dynamics.states = {name: item for name, item in dynamics.states.items() if name not in dynamics.derived}


def _cases(item: Element) -> Expr:
    """The first case that holds wins, one without a condition holds at once, and none gives zero."""
    pairs: list[tuple[Expr, Expr]] = []
    for case in item.all("Case"):
        value = formula(case).expr
        condition = formula(case, "condition").expr if case.get("condition") else None
        if condition is None or any(_opposite(condition, earlier) for _, earlier in pairs):
            return piecewise(pairs, value)
        pairs.append((value, condition))
    return piecewise(pairs, ZERO)


def _opposite(a: Expr, b: Expr) -> bool:
    return isinstance(a, Op) and b == Op(OPPOSITES.get(a.op, ""), a.args)


def _derivatives(scope: Element) -> dict[str, Formula]:
    found: dict[str, Formula] = {}
    for item in scope.all("TimeDerivative"):
        if item.get("variable") in found:
            raise BridgeError(f"'{item.get('variable')}' has two time derivatives", item.where)
        found[item.get("variable")] = formula(item)
    return found


def _assignments(item: Element) -> list[tuple[str, Formula]]:
    return [(child.get("variable"), formula(child)) for child in item.all("StateAssignment")]


def _handler(item: Element) -> Handler:
    return Handler(
        condition=formula(item, "test").expr if item.tag == "OnCondition" else None,
        port=item.get("port"),
        assignments=tuple((name, value.expr) for name, value in _assignments(item)),
        sends=tuple(child.get("port") for child in item.all("EventOut")),
        where=item.where,
        enters=next((child.get("regime") for child in item.all("Transition")), ""),
    )


def _add_regimes(regimes: list[Element], dynamics: Dynamics) -> None:
    """Regimes are numbered from the initial one. Of two, the flag takes the other's name: `refractory`."""
    initial = [regime for regime in regimes if regime.get("initial").lower() == "true"] or regimes
    if len(initial) > 1:
        raise BridgeError('exactly one <Regime> must have initial="true"', regimes[0].where)
    regimes = initial + [regime for regime in regimes if regime is not initial[0]]
    flag = regimes[1].get("name") if len(regimes) == 2 else "regime"
    while flag in dynamics.states or flag in dynamics.derived or _is_used(flag, regimes):
        flag += "_"
    dynamics.states[flag] = Element("StateVariable", {"name": flag, "dimension": "none"})
    active: list[Expr] = [op("==", Name(flag), Num(float(number))) for number in range(len(regimes))]
    dynamics.start += [pair for item in regimes[0].all("OnEntry") for pair in _assignments(item)]
    if any(item.all("EventOut") for item in regimes[0].all("OnEntry")):
        raise BridgeError("an <EventOut> on entering the initial regime is not supported", regimes[0].where)

    _add_regime_derivatives([_derivatives(regime) for regime in regimes], active, dynamics)
    arrivals: dict[str, list[tuple[Handler, Expr]]] = {}
    for regime, guard in zip(regimes, active, strict=True):
        for item in regime.all("OnCondition", "OnEvent"):
            handler = _with_entry(_handler(item), regimes, flag)
            if handler.condition is None:
                arrivals.setdefault(handler.port, []).append((handler, guard))
            else:
                dynamics.handlers.append(replace(handler, condition=op("and", guard, handler.condition)))
    dynamics.handlers += [_guarded_arrival(options, flag) for options in arrivals.values()]


def _is_used(name: str, regimes: Iterable[Element]) -> bool:
    texts = (item.get("value") + " " + item.get("test") for regime in regimes for item in regime.walk())
    return any(name in re.findall(r"\w+", text) for text in texts)


def _add_regime_derivatives(rates: list[dict[str, Formula]], active: list[Expr], dynamics: Dynamics) -> None:
    for name, first in {name: rate for table in rates for name, rate in table.items()}.items():
        values = [table[name].expr if name in table else ZERO for table in rates]
        cases = [(value, guard) for value, guard in zip(values, active, strict=True) if value != ZERO]
        chosen = values[0] if len(set(values)) == 1 else piecewise(cases, ZERO)
        always = dynamics.derivatives.get(name, Formula(ZERO, None)).expr
        dynamics.derivatives[name] = Formula(add(always, chosen), first.where)


def _with_entry(handler: Handler, regimes: list[Element], flag: str) -> Handler:
    if not handler.enters:
        return handler
    known = [regime.get("name") for regime in regimes]
    if handler.enters not in known:
        hint = did_you_mean(handler.enters, known)
        raise BridgeError(f"there is no regime '{handler.enters}'", handler.where, hint)
    number = known.index(handler.enters)
    steps = [handler, *map(_handler, regimes[number].all("OnEntry"))]
    return replace(
        handler,
        assignments=(*(pair for step in steps for pair in step.assignments), (flag, Num(float(number)))),
        sends=tuple(port for step in steps for port in step.sends),
    )


def _guarded_arrival(options: list[tuple[Handler, Expr]], flag: str) -> Handler:
    """One handler for a port that regimes handle in their own ways. The flag changes last."""
    first = options[0][0]
    if any(handler.sends for handler, _ in options):
        raise BridgeError("an <EventOut> in a regime's <OnEvent> is not supported", first.where)
    steps = [(name, value, guard) for handler, guard in options for name, value in handler.assignments]
    changes = [
        (name, piecewise([(value, guard)], Name(name))) for name, value, guard in steps if name != flag
    ]
    switches = [(value, guard) for name, value, guard in steps if name == flag]
    if switches:
        changes.append((flag, piecewise(switches, Name(flag))))
    return Handler(None, first.port, tuple(changes), (), first.where)
