"""From flat equations back to NeuroML's cells, channels and networks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.external_inputs import INJECTED
from nml_bridge.flatten.simplify.rewrites import needed
from nml_bridge.harness.removal import without_harness
from nml_bridge.lift.attempts import best_attempt
from nml_bridge.lift.lifted import Lifted
from nml_bridge.lift.mechanisms.parts import is_mechanism
from nml_bridge.lift.mechanisms.writing import mechanism_attempt
from nml_bridge.lift.restore.filling import with_edited_areas
from nml_bridge.lift.restore.hints import references
from nml_bridge.lift.restore.source import Source, source_of
from nml_bridge.lift.restore.unsharing import with_own_cells
from nml_bridge.lift.summary import FoundScheme, find_channels
from nml_bridge.lift.unedited import as_it_came
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE, unit_name

__all__ = ["FoundScheme", "Lifted", "find_channels", "lift"]


def lift(model: FlatModel, *, file_name: str = "model.nml", standardize: bool = False) -> Lifted:
    """NeuroML that has been read back and found equal to the model, but for what the notices say."""
    if model.sets:
        return _lift_sets(model, file_name, standardize)
    model, notices = with_edited_areas(without_harness(model))
    source = _trusted_source(model, notices)
    model = source.model if source else model
    if is_mechanism(model):
        model, attempt = mechanism_attempt(model)
    else:
        attempt = (source and as_it_came(source, standardize)) or best_attempt(model, source, standardize)
    draft, names, returned = attempt.draft, dict(attempt.reading.names), attempt.reading.returned
    for name in [name for name in draft.supplied if name in names]:
        value = draft.hints.values[name]
        if value != returned.parameters[names[name]].coherent and draft.supplied[name] != INJECTED:
            notices.append(f"the NeuroML of a part alone cannot hold '{name}': only the --sim file has it")
        returned = returned.set(
            {names[name]: f"{value!r} {unit_name(returned.dimension_of(names[name]) or NONE)}"}
        )
        if value != model.parameters[name].coherent:  # a temperature that was a bare number of degC
            del names[name]
    notices += [
        f"the simulation's {file.file_name} lacks {', '.join(missing)}, for which the NeuroML has no quantity"
        for file in model.outputs
        if (missing := [column.name for column in file.columns if column not in attempt.reading.recorded])
    ]
    return Lifted(
        attempt.document,
        attempt.text,
        tuple(dict.fromkeys([*draft.notices, *notices, *_left_out(model, names, source)])),
        draft.target,
        returned,
        names,
        {name: returned.states[other].origin for name, other in names.items() if other in returned.states},
        frozenset(draft.reported),
        dict(attempt.reading.recorded.values()),
        file_name,
    )


def _lift_sets(model: FlatModel, file_name: str, standardize: bool) -> Lifted:
    """A small network of point cells that its elements cannot hold can still be one custom type."""
    from nml_bridge.lift.on_sets.lifting import InexactError, lift_sets
    from nml_bridge.sets.unrolling import unrolled

    try:
        return lift_sets(model, file_name, standardize)
    except InexactError as error:
        if (
            model.morphologies
            or sum(model.layout.size(s.over) for s in model.states.values()) > limits.INSTANCES
        ):
            raise
        reason = error.problems[0].message.partition(": ")[2]
    lifted = lift(replace(unrolled(model), outline=None), file_name=file_name)
    return replace(
        lifted, notices=(f"its sets are spelled out member by member, because {reason}", *lifted.notices)
    )


def _trusted_source(model: FlatModel, notices: list[str]) -> Source | None:
    if model.outline is None or model.outline.abridged:
        return None
    try:
        return with_own_cells(source_of(model, model.outline), notices)
    except (BridgeError, RecursionError) as error:
        if not model.outline.target:
            raise
        reason = str(error).partition("\n")[0]
        notices.append(
            f"the source in the nml_bridge block cannot be flattened, so it is not trusted: {reason}"
        )
        return None


def _left_out(model: FlatModel, names: Mapping[str, str], source: Source | None) -> list[str]:
    """What no equation needs, and is no attribute or variable of the source either."""
    held = references(model.outline.document) if model.outline else set()
    traced = [name for name, item in model.derived.items() if item.origin and source and name in source.names]
    used = needed(model, [*model.states, *model.events, *names, *model.recorded, *traced])
    unused = [name for name in (*model.parameters, *model.derived) if name not in used and name not in held]
    return [f"nothing depends on {', '.join(unused)}, so the NeuroML does without"] if unused else []
