"""Flattening with a variable for every instance: the stages, in order.

`on_sets/pipeline.py` calls the same stages for a cable or a large network.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from nml_bridge.algebra.checks import check_values
from nml_bridge.flatten.assembly import (
    add_settings_and_notices,
    apply_temperature,
    assemble_model,
    resolve_results,
    simulation_outputs,
)
from nml_bridge.flatten.interpretation import Interpretation
from nml_bridge.flatten.jlems.event_order import with_jlems_timing
from nml_bridge.flatten.jlems.initial_values import with_jlems_start
from nml_bridge.flatten.outline import outline_of
from nml_bridge.flatten.renaming import outline_references, rename, shorten_by_role
from nml_bridge.flatten.simplify.rewrites import with_plain_initial_values
from nml_bridge.flatten.simplify.stage import simplify
from nml_bridge.model.flat import FlatModel, OutputFile


def flatten_instances(
    interpretation: Interpretation, outputs: tuple[OutputFile, ...] = (), temperature: float | None = None
) -> FlatModel:
    """Make the finished model of an interpretation.

    The columns of `outputs` hold provisional names. A simulation's own output files replace them.
    """
    equations, target = interpretation.equations, interpretation.target
    own_outputs = simulation_outputs(interpretation, interpretation.variable, interpretation.event)
    results = resolve_results(interpretation, interpretation.variable)
    model = assemble_model(interpretation, outputs if own_outputs is None else own_outputs)
    model = follow_jlems(interpretation, model)
    model = simplify(interpretation, model, results)
    model, starts = with_plain_initial_values(model, equations.external_inputs.parameters)
    model = apply_temperature(interpretation, model, temperature)
    model, final_names, former_names = rename(interpretation, model, partial(shorten_by_role, interpretation))
    outline = outline_of(
        interpretation.document,
        interpretation.resolver.top_level,
        target.element,
        model.name,
        outline_references(model, equations.parameters.attributes, final_names, starts),
        is_chosen=target.is_chosen,
        is_one_segment=interpretation.resolver.segment is not None,
    )
    outline = replace(outline, former_names=former_names)
    return add_settings_and_notices(interpretation, check_values(replace(model, outline=outline)))


def follow_jlems(interpretation: Interpretation, model: FlatModel) -> FlatModel:
    """Give the model jLEMS's initial values and order of events, where those change the outcome."""
    tree, equations, events = interpretation.tree, interpretation.equations, interpretation.events
    with equations.notices.explaining():
        model = with_jlems_start(model, tree, equations, events)
        # Starting may have needed more of the source's numbers.
        parameters = {**equations.external_inputs.parameters, **equations.parameters.named}
        return with_jlems_timing(replace(model, parameters=parameters), tree.root, equations.sources, events)
