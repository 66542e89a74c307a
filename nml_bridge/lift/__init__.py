"""From flat equations back to NeuroML's cells, channels and networks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.surroundings import INJECTED
from nml_bridge.flatten.tidy import needed
from nml_bridge.harness.removal import without_harness
from nml_bridge.lift.attempts import best_attempt
from nml_bridge.lift.restore.filling import with_edited_areas
from nml_bridge.lift.restore.hints import references
from nml_bridge.lift.restore.source import Source, source_of
from nml_bridge.lift.restore.unsharing import with_own_cells
from nml_bridge.lift.summary import FoundScheme, find_channels
from nml_bridge.lift.unedited import as_it_came
from nml_bridge.lift.write.simulation import simulation_text
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE, unit_name

__all__ = ["FoundScheme", "Lifted", "find_channels", "lift"]


@dataclass(frozen=True)
class Lifted:
    """`returned` is flattened from the text of `neuroml`, and `names` gives its name for each of the model's.

    `origins` are the LEMS paths of the model's states from `target`. `reported` holds the kind and name of
    each difference between the two models that a notice explains. `ports` are those of the recorded
    events, by their path.
    """

    document: Element
    neuroml: str
    notices: tuple[str, ...]
    target: str
    returned: FlatModel
    names: Mapping[str, str]
    origins: Mapping[str, str]
    reported: frozenset[tuple[str, str]]
    ports: Mapping[str, str]
    file_name: str

    @property
    def simulation(self) -> str:
        """The LEMS file that runs it."""
        if not self.target:
            raise BridgeError("the file holds no equations, so there is nothing to simulate")
        return simulation_text(self.document, self.target, self.returned, self.ports, self.file_name)


def lift(model: FlatModel, *, file_name: str = "model.nml", standardize: bool = False) -> Lifted:
    """NeuroML that has been read back and found equal to the model, but for what the notices say."""
    model, notices = with_edited_areas(without_harness(model))
    source = _trusted_source(model, notices)
    model = source.model if source else model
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
