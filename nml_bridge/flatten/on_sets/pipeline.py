"""Flattening a cable or a network on sets: the stages, in order.

They are those of `flatten/pipeline.py`, run on the stand-in. Two more give the parameters the values of all
members, and put each variable over its set.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from nml_bridge.algebra.checks import check_values
from nml_bridge.flatten.assembly import (
    add_settings_and_notices,
    apply_temperature,
    assemble_model,
    resolve_results,
    simulation_outputs,
)
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.on_sets.event_order import order_events_as_jlems
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.flatten.on_sets.member_values import MemberValues, fill_in_member_values, source_attributes
from nml_bridge.flatten.on_sets.optional_variables import optional_in_shared_sets
from nml_bridge.flatten.on_sets.outline import Skeleton
from nml_bridge.flatten.on_sets.place_names import name_pools_by_place
from nml_bridge.flatten.on_sets.placement import keep_shared_starts, put_over_sets
from nml_bridge.flatten.on_sets.source_groups import with_row_checksums
from nml_bridge.flatten.outline import outline_of
from nml_bridge.flatten.renaming import Renamed, outline_references, rename, shorten_by_role
from nml_bridge.flatten.simplify.rewrites import with_plain_initial_values
from nml_bridge.flatten.simplify.stage import simplify
from nml_bridge.model.expr import uses
from nml_bridge.model.flat import FlatModel, OutputFile
from nml_bridge.model.sets import AXIAL, SUM, SUM_PRE
from nml_bridge.sets.checks import check_sets


class NamedEquations(NamedTuple):
    """A model on sets that still lacks its outline, and what the outline needs.

    `values` say where the members' values came from, and `starts` gives the state for each parameter that has
    become its initial value.
    """

    renamed: Renamed
    values: MemberValues
    starts: dict[str, str]


def flatten_on_sets(
    interpretation: SetInterpretation, outputs: tuple[OutputFile, ...] = (), temperature: float | None = None
) -> tuple[FlatModel, dict[str, str]]:
    """Return the model, and the final name for each provisional one.

    Each column of `outputs` holds a provisional name, and as its `origin` the path that led to it.
    A simulation's own output files replace them.
    """
    found = equations_on_sets(interpretation, outputs, temperature, None)
    model = check_values(with_row_checksums(_add_outline(interpretation, found)))
    return check_sets(add_settings_and_notices(interpretation.stand_in, model)), found.renamed.final_names


def equations_on_sets(
    interpretation: SetInterpretation,
    outputs: tuple[OutputFile, ...],
    temperature: float | None,
    short_names: Mapping[str, str] | None,
) -> NamedEquations:
    """Run the stages up to naming. `short_names` may dictate which names are shortened, and how."""
    stand_in, equations = interpretation.stand_in, interpretation.equations
    own_outputs = simulation_outputs(stand_in, interpretation.variable, interpretation.event)
    results = resolve_results(stand_in, interpretation.variable)
    with equations.notices.explaining():
        values = fill_in_member_values(interpretation)
    model = assemble_model(stand_in, outputs if own_outputs is None else own_outputs)
    if any(cells.has_columns for cells in interpretation.plan.cells.values()):  # the source has several cells
        model = replace(model, name=identifier(stand_in.target.element.id))
    model = order_events_as_jlems(stand_in, model, temperature, values.by_component)
    model = simplify(stand_in, model, results, keep_named={*equations.kept, *_summing_variables(model)})
    model, starts = with_plain_initial_values(model, equations.external_inputs.parameters)
    model = apply_temperature(stand_in, model, temperature)
    model, starts = keep_shared_starts(interpretation, model, starts)
    model = put_over_sets(interpretation, model)
    live = {*model.parameters, *model.states, *model.derived, *model.events}
    stand_in.resolver.notices += (text for name, text in equations.notices_if_used.items() if name in live)
    renamed = rename(
        stand_in,
        model,
        partial(_shorten_names, interpretation, short_names),
        optional_in_shared_sets(interpretation, model),
    )
    return NamedEquations(renamed, values, starts)


def _shorten_names(
    interpretation: SetInterpretation, dictated: Mapping[str, str] | None, names: dict[str, str]
) -> dict[str, str]:
    """Name the pools of cables for where they are, if their ids are long. Then shorten any other name."""
    if dictated is not None:
        return {provisional: dictated.get(name, name) for provisional, name in names.items()}
    in_cell = defaultdict[str, set[str]](set)
    for name in names:
        if host := interpretation.tree.host(interpretation.equations.sources[name].instance):
            in_cell[host[1].name].add(name)
    pools = (
        (pool.element.id, pool.groups, in_cell[name])
        for name, cells in interpretation.plan.cells.items()
        for pool in (cells.cable.pools.grouped_elements if cells.cable else ())
    )
    return shorten_by_role(interpretation.stand_in, name_pools_by_place(names, pools))


def _summing_variables(model: FlatModel) -> list[str]:
    """List the variables with a sum or axial current. Inlined over another set, they would change meaning."""
    return [
        name
        for name, item in model.derived.items()
        if any(uses(item.expression, operator) for operator in (SUM, SUM_PRE, AXIAL))
    ]


def _add_outline(interpretation: SetInterpretation, found: NamedEquations) -> FlatModel:
    """Add the outline. It shows the source, less what the model's tables hold, and not the stand-in."""
    plan, stand_in = interpretation.plan, interpretation.stand_in
    (model, final_names, former_names), values, starts = found
    live_parameters = {*(name for name, final in final_names.items() if final in model.parameters), *starts}
    skeleton = Skeleton(
        interpretation.source, plan, values.columns(live_parameters), values.of_pools(live_parameters)
    )
    attributes = source_attributes(interpretation, values, skeleton, live_parameters)
    used = dict(stand_in.resolver.top_level)
    for original, reduced in plan.stand_ins.items():
        used[id(skeleton.elements[original])] = used.pop(id(reduced))
    for original in used.keys() & skeleton.elements.keys():
        used[id(skeleton.elements[original])] = used.pop(original)
    for name in plan.own_components:  # the numbers are those of the source's component, not its stand-in's
        used |= {id(part): part for part in plan.alike.resolved_parts(plan.first_component(name))}
    outline = outline_of(
        interpretation.source.with_replaced(skeleton.elements),
        used,
        stand_in.target.element,
        model.name,
        outline_references(model, attributes, final_names, starts),
        is_chosen=stand_in.target.is_chosen,
        is_one_segment=False,
    )
    return replace(model, outline=replace(outline, former_names=former_names))
