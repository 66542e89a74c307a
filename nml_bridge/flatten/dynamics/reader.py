"""Reading a ComponentType's <Dynamics> as jLEMS does, with a notice wherever that is not as written."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.dynamics.definition import (
    VARIABLES,
    TypeDynamics,
    arrivals_in,
    assignments_in,
    derivatives_in,
    formula,
    handler_of,
    sent_by,
)
from nml_bridge.flatten.dynamics.dimension_notices import note_dimensions
from nml_bridge.flatten.dynamics.regimes import Regimes
from nml_bridge.formats.lems.java_order import in_java_order
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.read.vocabulary import note_unread
from nml_bridge.formats.lems.syntax import reads_otherwise
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.model.element import Element
from nml_bridge.model.expr import names
from nml_bridge.model.printing import to_text

_BLOCKS = ("OnStart", "OnEntry", "OnCondition", "OnEvent")
_EXPRESSIONS = ("DerivedParameter", "DerivedVariable", "Case", "TimeDerivative", "StateAssignment", "Assign")


def read_dynamics(kind: ComponentType, notices: Notices) -> TypeDynamics:
    """Read a type's own or inherited <Dynamics>. Regimes become a state that says which is active."""
    for ancestor in kind.lineage:
        if not ancestor.is_core:
            note_unread(ancestor.element, notices)
            _note_expressions(ancestor.element, notices)
            _note_overruled_values(ancestor, notices)
    if kind.author("Dynamics").is_core:
        notices = Notices()  # the quirks of a core type are not the user's to mend
    block = kind.block("Dynamics")
    dynamics = TypeDynamics(schemes=block.all("KineticScheme"))
    _read_variables(kind, block, dynamics)
    dynamics.derivatives = derivatives_in(block, notices)
    dynamics.start = assignments_in(*block.all("OnStart"))
    dynamics.sent_at_start = sent_by(*block.all("OnStart"))
    _read_handlers(kind, block, dynamics, notices)
    if block.all("Regime"):
        Regimes(block.all("Regime"), dynamics, notices).add()
    _check_assignments(block, dynamics)
    _drop_overwritten_states(kind, dynamics, notices)
    if not kind.author("Dynamics").is_core:
        note_dimensions(kind, dynamics, notices)
    return dynamics


def ports(kind: ComponentType, direction: str) -> list[str]:
    """List the event ports that a type declares in a direction, "in" or "out"."""
    words = ("in", "receive") if direction == "in" else ("out", "send")
    return [name for name, port in kind.declared("EventPort").items() if port.get("direction") in words]


def _read_variables(kind: ComponentType, block: Element, dynamics: TypeDynamics) -> None:
    for item in block.all(*VARIABLES):
        if item.tag != "DerivedVariable" or item.get("value") != item.get("name"):  # a state, exposed again
            dynamics.declare(item.get("name"), item)
        if item.get("exposure"):
            dynamics.exposures[item.get("exposure")] = item.get("name")
    # Of several variables with one exposure, the last in this order has it. Its name alone will do.
    for item in (item for tag in VARIABLES for item in block.all(tag)):
        exposure = item.get("exposure") or item.get("name")
        if exposure in dynamics.exposures and (item.get("exposure") or exposure in kind.declared("Exposure")):
            dynamics.exposures[exposure] = item.get("name")


def _read_handlers(kind: ComponentType, block: Element, dynamics: TypeDynamics, notices: Notices) -> None:
    arrivals, has_regimes = arrivals_in(block, notices), bool(block.all("Regime"))
    if has_regimes:
        for item in arrivals.values():
            if item.children:
                text = "an <OnEvent> beside <Regime>s has no effect, here or in jNeuroML"
                notices.add(item.where, text, "put it in each regime")
        arrivals = {}
    for item in block.all("OnCondition", "OnEvent"):
        if item.tag == "OnCondition" or arrivals.get(item.get("port")) is item:
            dynamics.handlers.append(replace(handler_of(item), enters=""))
            for transition in item.all("Transition"):
                text = "a <Transition> outside a <Regime> has no effect, here or in jNeuroML"
                notices.add(transition.where, text, "put its block in each regime")
    handled = in_java_order(ports(kind, "in") if has_regimes else arrivals)
    dynamics.received = list(dict.fromkeys([*handled, *ports(kind, "in")]))
    by_port = (arrivals[port] for port in handled if port in arrivals)
    dynamics.sent = sent_by(*block.all("OnStart"), *by_port, *block.all("OnCondition"))


def _check_assignments(block: Element, dynamics: TypeDynamics) -> None:
    for scope in (block, *block.all("Regime")):
        changes = [item for part in scope.all(*_BLOCKS) for item in part.all("StateAssignment")]
        for item in (*scope.all("TimeDerivative"), *changes):
            if (name := item.get("variable")) not in dynamics:
                hint = did_you_mean(name, dynamics.states)
                raise BridgeError(f"'{name}' is not a state variable", item.where, hint)
    for handler in dynamics.handlers:
        for index, (name, _) in enumerate(handler.assignments):
            if name in dynamics.derived and name in names(
                *(value for _, value in handler.assignments[index + 1 :])
            ):
                raise BridgeError(f"the derived variable '{name}' is assigned and then read", handler.where)


def _drop_overwritten_states(kind: ComponentType, dynamics: TypeDynamics, notices: Notices) -> None:
    """Drop states that jLEMS overwrites at each step, with the time or a variable or requirement so named."""
    changed = {*dynamics.derivatives, *(name for h in dynamics.handlers for name, _ in h.assignments)}
    sources = {
        "t": "the time",
        **dict.fromkeys(kind.declared("Requirement"), "the <Requirement> of that name"),
        **dict.fromkeys(dynamics.derived, "the derived variable of that name"),
    }
    for name in [name for name in dynamics.states if name in sources]:
        state = dynamics.states.pop(name)
        if name in changed and name != "t":
            text = (
                f"changes to the state '{name}' have no effect: as in jNeuroML, it is set to"
                f" {sources[name]} at every step"
            )
            notices.add(state.where, text, "rename one of them")


def _note_overruled_values(kind: ComponentType, notices: Notices) -> None:
    for item in kind.element.all("Constant"):
        winner = kind.values[item.get("name")]
        if winner.get("value").replace(" ", "") != item.get("value").replace(" ", ""):
            text = (
                f"{item.label} has no effect, here or in jNeuroML: {winner.label} of"
                f" '{kind.owner(winner).name}' holds"
            )
            notices.add(item.where, text, "set it with <Fixed>, or by an attribute")
    settable = [
        name
        for name, item in kind.values.items()
        if item.tag != "DerivedParameter" and item not in kind.element.all("Constant")
    ]
    for item in kind.element.all("Fixed"):
        if (name := item.get("parameter")) not in settable:
            text = (
                f"<Fixed> has no effect, here or in jNeuroML: the type '{kind.name}' has no parameter"
                f" '{name}'"
            )
            notices.add(item.where, text, did_you_mean(name, settable) or "remove it")


def _note_expressions(kind: Element, notices: Notices) -> None:
    for item in kind.walk():
        if item.tag in _EXPRESSIONS:
            stated = ["value", "condition"]
        else:
            stated = ["test"] if item.tag == "OnCondition" else []
        for attribute in filter(item.get, stated):
            if reads_otherwise(item.get(attribute), is_condition=attribute != "value"):
                read = to_text(formula(item, attribute).expr)
                text = (
                    f"'{' '.join(item.get(attribute).split())[:200]}' is read as {read[:200]}, as in jNeuroML"
                )
                notices.add(item.where, text, "set brackets to say what is meant")
        if item.tag == "DerivedVariable" and item.get("value") and item.get("select"):
            text = f"{item.label} has a value, so its select has no effect, here or in jNeuroML"
            notices.add(item.where, text, "remove one")
        if bare := next((case for case in item.all("Case")[:-1] if not case.get("condition")), None):
            text = (
                f"a <Case> without a condition holds at once, so the later ones of {item.label} have no"
                " effect, here or in jNeuroML"
            )
            notices.add(bare.where, text, "put it last")
