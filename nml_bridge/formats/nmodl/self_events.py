"""Turning the event that a synapse sends to itself, to end a pulse of transmitter, into a timer.

NEURON queues any number of such events, and a timer holds one. They are the same in the two usual idioms:

- Each spike counts itself and sends its number as the flag, and only the latest number has any effect.
- A spike sends an event only while a switch is off, and turns that on. The event turns it off again. Other
  spikes may put the event off with `net_move`.

NET_RECEIVE is executed for each case that the idiom has, to show that the file keeps to it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.nmodl.values import BEFORE, Values
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, op

# The states of the timer. Each has a space, so that no name in a file can clash with it.
DUE, PENDING = "time due", "is pending"
# What one execution of NET_RECEIVE did: how often it called net_send and net_move, and the flag that it sent.
SENDS, MOVES, SENT_FLAG = "calls of net_send", "calls of net_move", "flag sent"
CALLS = (SENDS, MOVES, SENT_FLAG)
ANY_FLAG = Name("any flag")

Variables = dict[str, Expr]
# Whether the two sides of a comparison are equal, where that is known but their formulas do not show it.
Equalities = Mapping[frozenset[Expr], bool]
# Executes NET_RECEIVE from these variables with this flag, and returns the variables after it.
Receive = Callable[[Variables, Expr, Equalities], Variables]


@dataclass(frozen=True)
class Timer:
    """The variables after a spike, and after the timer has run out."""

    after_spike: Variables
    after_expiry: Variables


def find_timer(
    values: Values, receive: Receive, before: Variables, held: Mapping[str, Expr], where: Location
) -> Timer:
    """Show that one timer does what NET_RECEIVE's own events do, or raise a BridgeError.

    `held` has the initial values of the variables that only NET_RECEIVE changes.
    """
    starts = {key: values.number(start, {}) for key, start in held.items() if key not in (DUE, PENDING)}
    for key in (key for key, start in starts.items() if start == 0):
        for idiom in (_counted_spikes, _switch):
            if timer := idiom(values, receive, before, key):
                return Timer(timer.after_spike, timer.after_expiry | {PENDING: ZERO})
    raise BridgeError(
        "net_send is supported only where at most one of its events is waiting to have an effect",
        where,
        "count the spikes and send the count as the flag, or send only while a switch is off",
    )


def _has(values: Values, variables: Variables, numbers: Mapping[str, float]) -> bool:
    return all(values.number(variables[key], {}) == number for key, number in numbers.items())


def _changes_any(before: Variables, after: Variables, keys: Collection[str]) -> bool:
    return any(after[key] != before[key] for key in keys)


def _counted_spikes(values: Values, receive: Receive, before: Variables, counter: str) -> Timer | None:
    count = Name(BEFORE + counter)
    raised = op("+", count, ONE)
    spike = receive(before, ZERO, {frozenset({ZERO, raised}): False})
    if any(values.resolve_alias(spike[key]) != raised for key in (counter, SENT_FLAG)):
        return None
    latest = receive(before, count, {frozenset({count, ZERO}): False, frozenset({count}): True})
    earlier = receive(before, ANY_FLAG, {frozenset({ANY_FLAG, other}): False for other in (ZERO, count)})
    is_kept = (
        _has(values, spike, {SENDS: 1, MOVES: 0})
        and _has(values, latest, {SENDS: 0, MOVES: 0})
        and latest[counter] == count
        and not _changes_any(before, earlier, before)
    )
    return Timer(spike, latest) if is_kept else None


def _switch(values: Values, receive: Receive, before: Variables, switch: str) -> Timer | None:
    first = receive(before | {switch: ZERO}, ZERO, {})
    on, flag = (values.number(first[key], {}) for key in (switch, SENT_FLAG))
    if not (on and flag and _has(values, first, {SENDS: 1, MOVES: 0})):
        return None
    while_on = before | {switch: Num(on)}
    later, expiry = receive(while_on, ZERO, {}), receive(while_on, Num(flag), {})
    is_kept = _has(values, later, {switch: on, SENDS: 0}) and _has(
        values, expiry, {switch: 0, SENDS: 0, MOVES: 0}
    )
    return Timer(receive(before, ZERO, {}), expiry) if is_kept else None
