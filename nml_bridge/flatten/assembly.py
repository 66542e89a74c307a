"""Collecting the interpreted equations into a FlatModel, and adding its outputs, settings and notices.

Both pipelines call these functions. Their `variable` and `event` arguments resolve a LEMS path to a
provisional name, which a model on sets does in its own way.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from nml_bridge.algebra.common_units import with_former_units
from nml_bridge.biophysics.roles import DEFAULTS
from nml_bridge.flatten.equations.parameters import named_parameter
from nml_bridge.flatten.interpretation import Interpretation
from nml_bridge.flatten.lint.settings import lint_settings
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.target import read_outputs, read_settings, with_confined_outputs
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import COMPARISONS, TIME, Expr, Op, names, walk
from nml_bridge.model.flat import TEMPERATURE, FlatModel, OutputFile, Settings
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Tabulated

# States that core types keep for their own events, and that matter only if something reads them.
BOOKKEEPING = ("spiking", "tsince")
_LATEST_EDGE = 5000.0  # ms; a stimulus that switches later does not lengthen the default run


def simulation_outputs(
    interpretation: Interpretation, variable: Callable[[str], str], event: Callable[[str, str], str]
) -> tuple[OutputFile, ...] | None:
    """Read the output files of the <Simulation> that runs the target, if one does."""
    target = interpretation.target
    if not (target.simulation and target.is_simulated):
        return None
    with interpretation.equations.notices.explaining():
        return read_outputs(target.simulation, variable, event)


def resolve_results(interpretation: Interpretation, variable: Callable[[str], str]) -> list[str]:
    """Resolve what a lone channel or other part is there to compute, and what a custom cell exposes."""
    root, equations = interpretation.tree.root, interpretation.equations
    if root.type.is_a("baseIonChannel"):
        equations.external_inputs.supply("v", DEFAULTS["v"])
        return [variable("fopen"), "v"]
    instances = interpretation.tree.instances
    cells = [item for item in instances if item.type.is_a("baseCell") and not item.type.is_core]
    exposed = {
        item.path_to(name): equations.add_recording(item, name, as_shown=False)
        for item in (cells if root.type.is_a("baseCell") else [root, *cells])
        for name in equations.dynamics(item).exposures.values()
        if name not in BOOKKEEPING or (item is root and not item.type.is_a("baseCell"))
    }
    return [exposed[path] for path in interpretation.computable(exposed)]


def assemble_model(interpretation: Interpretation, outputs: tuple[OutputFile, ...]) -> FlatModel:
    """Collect all that has been resolved so far, under its provisional names."""
    equations, tree = interpretation.equations, interpretation.tree
    cells = {item.component.top for item in tree.instances if item.type.is_a("baseCell")}
    return FlatModel(
        identifier(cells.pop() if len(cells) == 1 else interpretation.target.element.id),
        {**equations.external_inputs.parameters, **equations.parameters.named},
        equations.derived,
        equations.states,
        interpretation.events.events,
        outputs=outputs,
    )


def apply_temperature(interpretation: Interpretation, model: FlatModel, kelvin: float | None) -> FlatModel:
    """Put the caller's temperature in place of any that the source states."""
    if kelvin is None:
        return model
    sources, value = interpretation.sources, named_parameter(kelvin, units.TEMPERATURE, "degC")
    stated = [name for name in model.parameters if name in sources and sources[name].name == TEMPERATURE]
    return replace(model, parameters={**model.parameters, **dict.fromkeys(stated, value)})


def add_settings_and_notices(interpretation: Interpretation, model: FlatModel) -> FlatModel:
    """Finish a model with its run settings, its source files and the notices of every stage."""
    document, target, equations = interpretation.document, interpretation.target, interpretation.equations
    model, renamed_files = with_confined_outputs(model, target.simulation)
    settings = read_settings(document, target.simulation) if target.simulation else _default_settings(model)
    lint = lint_settings(document, target, interpretation.tree, equations, model)
    notices = [
        *document.notices,
        *interpretation.resolver.notices,
        *interpretation.tree.notices,
        *equations.notices,
        *lint,
        *(text for name, text in equations.external_inputs.assumed.items() if name in model.parameters),
        *renamed_files,
        *_notice_of_unused_components(interpretation),
        *_notice_of_unconnected_ports(interpretation),
    ]
    return replace(
        with_former_units(model),
        settings=settings,
        notices=tuple(dict.fromkeys(notices)),
        source_files=document.files,
        where=target.element.where,
    )


def _notice_of_unconnected_ports(interpretation: Interpretation) -> list[str]:
    root = interpretation.tree.root
    handlers = interpretation.equations.dynamics(root).handlers
    responds = any(handler.port and handler.assignments for handler in handlers)
    if not responds or interpretation.tree.connections or interpretation.events.incoming:
        return []
    text = f"nothing sends events to {root.element.label}, so its response to them is left out"
    return [f"{root.element.where}: {text}" if root.element.where else text]


def _notice_of_unused_components(interpretation: Interpretation) -> list[str]:
    document, target = interpretation.document, interpretation.target
    own = {id(item) for item in document.root.children} - interpretation.resolver.top_level.keys()
    parts = ("morphology", "biophysicalProperties")
    unused = [item.id for item in document.all_components if id(item) in own and item.tag not in parts]
    if target.is_chosen or target.simulation or not unused:
        return []
    return [f"{target.element.label} is converted; it does not use {', '.join(unused)}"]


def _default_settings(model: FlatModel) -> Settings:
    """Choose the settings of a model without a simulation: long enough to see its stimuli end."""
    tests = (node for expr in model.expressions() for node in walk(expr) if isinstance(node, Op))
    edges = [node.args[1] for node in tests if node.op in COMPARISONS and node.args[0] == TIME]
    times = [
        time for edge in edges if model.parameters.keys() >= set(names(edge)) for time in _times(model, edge)
    ]
    ends = [round(1.5 * time, 6) for time in times if time <= _LATEST_EDGE]
    return Settings(duration=max([Settings().duration, *ends]))


def _times(model: FlatModel, edge: Expr) -> set[float]:
    """Evaluate a formula of parameters, in each row of the tables among them."""
    used = {name: model.parameters[name] for name in names(edge)}
    columns = {name: item.column for name, item in used.items() if isinstance(item, Tabulated)}
    rows = set(zip(*columns.values(), strict=False)) or {()}
    own = (
        {name: Parameter(x, used[name].unit) for name, x in zip(columns, row, strict=True)} for row in rows
    )
    return {evaluate(edge, {name: item.coherent for name, item in (used | row).items()}) for row in own}
