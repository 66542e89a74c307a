"""The one driver of lifting: try each strategy, and keep the first NeuroML that reads back as the model.

Nothing that a recogniser or an outline says is trusted. Each candidate is written out, flattened again and
compared with the model. So a wrong guess costs structure, and never changes an equation.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import Parameter, State
>>> gate = State(parse("(1/(1 + exp(-(v + 40)/5)) - n)/2"), parse("1/(1 + exp(-(v + 40)/5))"))
>>> lifted = lift(FlatModel("slow", parameters={"v": Parameter(-65.0, "mV")}, states={"n": gate}))
>>> [item.tag for item in lifted.document.children[0].walk()]
['ionChannelHH', 'gateHHtauInf', 'timeCourse', 'steadyState']
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from nml_bridge.biophysics.roles import INJECTED
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.lift.candidates import Accepted, first_exact
from nml_bridge.lift.lifted import Lifted
from nml_bridge.lift.request import Request, prepare_request
from nml_bridge.lift.strategies import STRATEGIES
from nml_bridge.memory import collector_paused
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import references
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE, unit_name


@collector_paused()
@np.errstate(all="ignore")
def lift(model: FlatModel, *, file_name: str = "model.nml", standardize: bool = False) -> Lifted:
    """Return NeuroML that has been read back and found equal to the model, but for what the notices say.

    With `standardize`, the source's own types give way to standard elements that have their equations.
    """
    request, reason = prepare_request(model, standardize), ""
    for strategy in STRATEGIES:
        try:
            accepted = first_exact(strategy(request, reason))
        except NotApplicable as failure:
            reason = reason or str(failure)
        else:
            if accepted:
                return _build_result(request, accepted, file_name)
    hint = "to-lems spells out the members of any model that is not too large" if model.sets else ""
    raise BridgeError(f"'{model.name}' cannot be written as NeuroML exactly: {reason}", model.where, hint)


def _build_result(request: Request, accepted: Accepted, file_name: str) -> Lifted:
    model, draft, reading = accepted.model, accepted.draft, accepted.reading
    notices = [*draft.notices, *request.notices]
    if draft.source_info.source:
        notices += request.source_notices
    returned, names = _with_supplied_values(accepted, notices)
    for file in model.outputs:
        if missing := ", ".join(column.name for column in file.columns if column not in reading.recorded):
            notices.append(
                f"the simulation's {file.file_name} lacks {missing}, for which the NeuroML has no quantity"
            )
    if unused := _unused_names(request, model, names):
        notices.append(f"nothing depends on {', '.join(unused)}, so the NeuroML does without")
    return Lifted(
        packed=accepted.document,
        sample=accepted.text,
        notices=tuple(dict.fromkeys(notices)),
        target=draft.target,
        returned=returned,
        names=names,
        origins={name: returned.states[new].origin for name, new in names.items() if new in returned.states},
        reported=frozenset(draft.reported),
        ports=dict(reading.recorded.values()),
        file_name=file_name,
        members=reading.members,
        rescaled=frozenset(draft.rescaled),
    )


def _with_supplied_values(accepted: Accepted, notices: list[str]) -> tuple[FlatModel, dict[str, str]]:
    """Give the returned model the values that a part alone takes from outside, such as its potential."""
    draft, returned, names = accepted.draft, accepted.reading.returned, dict(accepted.reading.names)
    for name in [name for name in draft.supplied if name in names]:
        value = draft.source_info.values[name]
        if value != returned.parameters[names[name]].coherent and draft.supplied[name] != INJECTED:
            notices.append(f"the NeuroML of a part alone cannot hold '{name}': only the --sim file has it")
        unit = unit_name(returned.dimension_of(names[name]) or NONE)
        returned = returned.set({names[name]: f"{value!r} {unit}"})
        if value != accepted.model.parameters[name].coherent:  # a temperature that was a bare number of degC
            del names[name]
    return returned, names


def _unused_names(request: Request, model: FlatModel, names: Mapping[str, str]) -> list[str]:
    """List what no equation needs, and is no attribute or variable of the source either."""
    outline, source = request.given.outline, request.source
    kept = references(outline.document) if outline else set()
    traced = [name for name, item in model.derived.items() if item.origin and source and name in source.names]
    used = dependencies(model, [*model.states, *model.events, *names, *model.recorded, *traced])
    return [name for name in (*model.parameters, *model.derived) if name not in used and name not in kept]
