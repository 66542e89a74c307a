"""What reading NeuroML back gives, and how the copies of states that NeuroML needed are checked."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from nml_bridge.equivalence.comparison import Comparison, Difference
from nml_bridge.equivalence.sets.correspondence import Correspondence
from nml_bridge.model.expr import ZERO, Expr, Name, substitute
from nml_bridge.model.flat import Column, FlatModel
from nml_bridge.model.variables import State


@dataclass(frozen=True)
class Reading:
    """What reading written NeuroML back gave.

    `returned` was flattened from the NeuroML, and `names` gives its name for each of the model's.

    `recorded` has the path and the port of each of the model's output columns that the NeuroML can record.
    With sets, `members` says which correspond.
    """

    returned: FlatModel
    names: dict[str, str]
    recorded: dict[Column, tuple[str, str]]
    members: Correspondence | None = None


def merge_copies(model: FlatModel, originals: Mapping[str, str | None]) -> tuple[FlatModel, dict[str, State]]:
    """Replace each copy by the state that it copies, or without one by its own initial value.

    A NeuroML gate belongs to one channel, so a gate that serves two currents is there twice. And NeuroML has
    no constant concentration, only a pool at rest. Return the model, and the copies as they then are.
    """
    if not originals:
        return model, {}
    values: dict[str, Expr] = {
        copy: Name(original) if original else model.states[copy].initial
        for copy, original in originals.items()
    }
    merged = model.mapped(lambda expr: substitute(expr, values))
    states = {name: state for name, state in merged.states.items() if name not in originals}
    events = {
        name: replace(event, affect=tuple(pair for pair in event.affect if pair[0] not in originals))
        for name, event in merged.events.items()
    }
    return replace(merged, states=states, events=events), {copy: merged.states[copy] for copy in originals}


def copy_differences(
    comparison: Comparison, copies: Collection[tuple[str, State]], excused: Collection[tuple[str, str]]
) -> list[Difference]:
    """Check that each copy starts and moves as the model's state of that name does, or else stays still."""
    found = []
    for name, copy in copies:
        own = comparison.a.states.get(name)
        if shown := comparison.contrast(own.derivative if own else ZERO, copy.derivative):
            found.append(Difference("derivative", name, f"a copy of '{name}' changes by {shown}"))
        if own and ("initial", name) not in excused:
            start = comparison.at_start(Name(name), copy.initial)
            if start.verdict != "equal":
                found.append(
                    Difference("initial", name, f"a copy of '{name}' starts at {start.detail}", start)
                )
    return found
