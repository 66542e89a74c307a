"""What a run records. It is decided here, once, and every engine gets the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nml_bridge import limits
from nml_bridge.api.names import Names
from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.sets.members import by_default, one_by_one, spike_events


@dataclass(frozen=True)
class Record:
    """What a run is to record.

    `columns` maps each heading in the result to the model's own name for that column or train of events. The
    model in `names` has all of them.
    """

    names: Names
    columns: dict[str, str]

    @property
    def members(self) -> list[str]:
        """What an engine is to record."""
        return list(dict.fromkeys(self.columns.values()))


def as_list(record: str | Sequence[str] | None) -> list[str]:
    """Turn a caller's `record` argument into a list of names."""
    wanted = [record] if isinstance(record, str) else list(() if record is None else record)
    for name in wanted:
        if not isinstance(name, str):
            raise BridgeError(f"record takes names, not {name!r:.60}")
    return wanted


def choose_record(names: Names, wanted: Sequence[str], interval: float | None, with_spikes: bool) -> Record:
    """Record what is `wanted`, or else every state. `with_spikes` adds the spikes of all cells on sets.

    Of a cable, or of a network with too many states, the default has only a few members of each set.
    """
    if wanted:
        record = record_named(names, wanted)
    else:
        former = names.shared.former_model() if names.shared and names.model.morphologies else None
        names = names.having(former.recorded if former else ())
        record = Record(names, _legacy_columns(names, interval) or _default_columns(names, by_default))
    spikes = _default_columns(names, spike_events) if with_spikes and spike_events(names.model) else {}
    return Record(record.names, spikes | record.columns)


def _default_columns(names: Names, choose: Callable[[FlatModel], list[str]]) -> dict[str, str]:
    """Choose columns for each population and projection, under its own names even if it shares a set."""
    former = names.shared.former_model() if names.shared else None
    if former is None:
        return names.columns(list(map(names.as_released, choose(names.model))))
    return names.columns(one_by_one(former, choose(former)))


def record_named(names: Names, wanted: Sequence[str]) -> Record:
    """Resolve the names that a caller asked for."""
    model = names.model
    if not model.sets or model.morphologies:
        names = names.having(wanted)
        return Record(names, names.columns(wanted))
    from nml_bridge.api.legacy_names import add_pre_currents, lone_member

    unknown = [name for name in wanted if "@" not in name and not model.defines(name)]
    names = names.with_model(add_pre_currents(model, [names.resolve(name)[0] for name in unknown]))
    lone = {name: member for name in wanted if (member := lone_member(model, name))}
    return Record(names, names.columns(wanted) | lone)


def _legacy_columns(names: Names, interval: float | None) -> dict[str, str]:
    """Return the columns that a network on sets had when it was spelled out, if so many samples fit."""
    model = names.model
    if not model.sets or model.morphologies:
        return {}
    from nml_bridge.api.legacy_names import was_spelled_out
    from nml_bridge.simulate.recording import plan

    grid = plan(model, [], interval)
    samples = grid.steps // grid.stride + 1
    count = sum(model.layout.size(state.over) for state in model.states.values())
    if not was_spelled_out(model) or samples * (count + 1) > limits.RECORDED_SAMPLES or names.legacy is None:
        return {}
    columns = names.legacy.columns_for(model)
    lone = names.shared.lone_states() if names.shared else []
    return columns | {f"{name}@0": columns[name] for name in lone if name in columns}
