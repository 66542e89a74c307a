"""From flat equations back to NeuroML's cells, channels and networks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from nml_bridge.flatten.tidy import needed
from nml_bridge.harness.removal import without_harness
from nml_bridge.lems.xml import parse_xml
from nml_bridge.lift.attempts import Attempt, best_attempt, settled
from nml_bridge.lift.summary import FoundScheme, find_channels
from nml_bridge.lift.write.simulation import simulation_text
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE, unit_name

__all__ = ["FoundScheme", "Lifted", "find_channels", "lift"]


@dataclass(frozen=True)
class Lifted:
    """`returned` is flattened from the text of `neuroml`, and `names` gives its name for each of the model's.

    `origins` are the LEMS paths of the model's states from `target`. `reported` holds the kind and name of
    each difference between the two models that a notice explains.
    """

    neuroml: str
    simulation: str
    notices: tuple[str, ...]
    target: str
    returned: FlatModel
    names: Mapping[str, str]
    origins: Mapping[str, str]
    reported: frozenset[tuple[str, str]]


def lift(model: FlatModel, *, file_name: str = "model.nml") -> Lifted:
    """NeuroML that has been read back and found equal to the model, but for what the notices say."""
    model = without_harness(model)
    attempt = settled(best_attempt(model))
    names = dict(attempt.reading.names)
    values, returned = attempt.draft.hints.values, attempt.reading.returned
    for name in [name for name in attempt.draft.supplied if name in names]:
        unit = unit_name(returned.dimension_of(names[name]) or NONE)
        returned = returned.set({names[name]: f"{values[name]!r} {unit}"})
        if values[name] != model.parameters[name].coherent:  # a temperature that was a bare number of degC
            del names[name]
    lost = [
        f"the simulation's {file.file_name} lacks {', '.join(missing)}, for which the NeuroML has no quantity"
        for file in model.outputs
        if (missing := [column.name for column in file.columns if column not in attempt.reading.recorded])
    ]
    ports = dict(attempt.reading.recorded.values())
    return Lifted(
        attempt.text,
        simulation_text(parse_xml(attempt.text, file_name), attempt.draft.target, returned, ports, file_name),
        tuple(dict.fromkeys([*attempt.draft.notices, *lost, *_unused(model, attempt)])),
        attempt.draft.target,
        returned,
        names,
        {name: returned.states[other].origin for name, other in names.items() if other in returned.states},
        frozenset(attempt.draft.reported),
    )


def _unused(model: FlatModel, attempt: Attempt) -> list[str]:
    used = needed(model, [*model.states, *model.events, *attempt.reading.names, *model.recorded])
    unused = [name for name in (*model.parameters, *model.derived) if name not in used]
    return [f"nothing depends on {', '.join(unused)}, so the NeuroML does without"] if unused else []
