"""`v@3` and `tau@exc` in a small network, whose model has no sets.

Such a model has a variable for each cell, such as `v_pop_3`. The same network flattened on sets says what a
name with `@` means, and the legacy names say which variables those are.
"""

from __future__ import annotations

from nml_bridge.api.legacy_names import LegacyNames
from nml_bridge.errors import BridgeError
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import lineage, variable_of
from nml_bridge.sets.members import members_of, without_set

_Member = tuple[str, int]  # a set, and a number in it


def find_variables(model: FlatModel, legacy: LegacyNames, name: str) -> dict[str, str]:
    """Return the model's variable for each member that a name stands for, or nothing for an unknown name."""
    on_sets, variable = legacy.on_sets, variable_of(name)
    if not on_sets.defines(variable):
        return {}
    own = without_set(on_sets, name)
    found = {member: legacy.spelled_out.get(member, "") for member in members_of(on_sets, own)}
    if shared := legacy.spelled_out.get(variable):  # one for all members, unless some were given a copy
        chosen = _list_members(on_sets, name)
        found = {f"{variable}@{n}": _copy_used_by(model, legacy, shared, (over, n)) for over, n in chosen}
    found = {member: spelled for member, spelled in found.items() if model.defines(spelled)}
    if not found:
        raise BridgeError(f"nothing in this network depends on {name}, so the model does not keep it")
    return found


def separate_parameter(model: FlatModel, legacy: LegacyNames, name: str) -> tuple[FlatModel, tuple[str, ...]]:
    """Return the parameters that only the members in `name` use, and a model that has them.

    Members that share a parameter with others first get a copy of it: `tau_exc` if they are a whole set,
    and else `tau_exc_3`.
    """
    on_sets, variable = legacy.on_sets, variable_of(name)
    without_set(on_sets, name)  # refuses a set that does not use the parameter
    chosen = _list_members(on_sets, name)
    over = chosen[0][0]
    is_whole_set = len(chosen) == on_sets.layout.size(over)
    targets, sharing = list[str](), dict[tuple[str, str], list[_Member]]()
    for member in chosen:
        own = f"{variable}@{member[1]}"
        original = legacy.spelled_out.get(own) or legacy.spelled_out.get(variable, "")
        if original not in model.parameters:
            raise BridgeError(f"member {member[1]} of '{over}' has no '{variable}' in this network")
        used, suffix = _copy_used_by(model, legacy, original, member), f"{over}_{member[1]}"
        is_only_user = legacy.all[original] == (own,) or used == f"{original}_{suffix}"
        if is_only_user or (is_whole_set and (used != original or on_sets.set_of(variable) == over)):
            targets.append(used)
        else:
            sharing.setdefault((original, over if is_whole_set else suffix), []).append(member)
    for (original, suffix), members in sharing.items():
        readers = {reader for member in members for reader in _variables_of(model, legacy, member)}
        used = _copy_used_by(model, legacy, original, members[0])
        model = model.with_own_parameter(used, f"{original}_{suffix}", suffix, readers)
        targets.append(f"{original}_{suffix}")
    return model, tuple(dict.fromkeys(targets))


def _list_members(on_sets: FlatModel, name: str) -> list[_Member]:
    """List the members in a name such as `tau@exc`, `tau@exc/3` or `tau@3-5`."""
    variable, _, part = name.partition("@")
    over, _, numbers = part.partition("/")
    if over not in on_sets.sets:
        over, numbers = on_sets.home_of(variable) or "", part
    if not over:
        hint = f"name a set that uses it, as in {variable}@SET or {variable}@SET/MEMBER"
        raise BridgeError(f"'{variable}' is over no set, so it has one value", hint=hint)
    layout = on_sets.layout
    if not numbers:
        return [(over, number) for number in range(layout.size(over))]
    return [(over, n) for n in layout.range_of(over, numbers) or [layout.member(over, numbers).number]]


def _copy_used_by(model: FlatModel, legacy: LegacyNames, shared: str, member: _Member) -> str:
    """Find whether a member uses a shared parameter itself, its set's copy or its own."""
    over, number = member
    copies = [copy for copy in (f"{shared}_{over}_{number}", f"{shared}_{over}") if model.defines(copy)]
    if not copies:
        return shared
    own = _variables_of(model, legacy, member)
    read = submodel(
        model, names(*(e for name in own for e in model.equations[name].expressions())), model.states
    )
    return next((copy for copy in copies if read.defines(copy)), shared)


def _variables_of(model: FlatModel, legacy: LegacyNames, member: _Member) -> set[str]:
    """List the variables and events of one member, and of all that sits on it."""
    on_sets, (over, number) = legacy.on_sets, member
    paths = tuple(f"{path}/" for path in legacy.members.paths(over, number))
    found = {name for name, item in model.equations.items() if item.origin.startswith(paths)}
    shared = {name for name, item in model.derived.items() if item.is_parameter}
    for name in model.derived.keys() & legacy.all.keys():  # a channel's total current has no origin
        variable, at, row = legacy.all[name][0].partition("@")
        own_set = on_sets.set_of(variable)
        is_within = at and over in lineage(on_sets.sets, own_set)
        if is_within and on_sets.layout.index(own_set, over)[int(row)] == number:
            found.add(name)
    return found - {name for name in shared if "@" not in legacy.all.get(name, ("",))[0]}
