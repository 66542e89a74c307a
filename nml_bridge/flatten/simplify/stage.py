"""The stage of flattening that drops what nothing needs, and inlines what needs no name.

LEMS passes each value through many variables on its way up the tree. A paper names only a few of them.
"""

from __future__ import annotations

from collections.abc import Collection

from nml_bridge.algebra.unit_factors import fold_unit_factors
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.assembly import BOOKKEEPING
from nml_bridge.flatten.dynamics.idioms import as_vtrap
from nml_bridge.flatten.interpretation import Interpretation
from nml_bridge.flatten.naming import CURRENTS, is_part_of_gate, is_result
from nml_bridge.flatten.simplify import rewrites
from nml_bridge.flatten.simplify.stimuli import with_piecewise_stimuli
from nml_bridge.formats.lems.portability.spellings import as_meant
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.expr import ZERO, Num, transform
from nml_bridge.model.flat import FlatModel

# In nodes of the expression tree.
_LONGEST_INLINED, _LONGEST_REPEATED = 12, 5


def simplify(
    interpretation: Interpretation, model: FlatModel, results: list[str], keep_named: Collection[str] = ()
) -> FlatModel:
    """Drop what is unused, inline what is trivial and fold unit factors. Raise errors that still matter.

    `results` stay although nothing reads them. The derived variables in `keep_named` are not inlined.
    """
    with interpretation.equations.notices.explaining():
        model = _drop_unused(interpretation, model, results)
        return _inline(interpretation, model, results, keep_named).mapped(fold_unit_factors)


def _drop_unused(interpretation: Interpretation, model: FlatModel, results: list[str]) -> FlatModel:
    sources = interpretation.sources
    model = rewrites.without_unreachable_events(model, interpretation.events.incoming)
    assigned = model.assigned
    changing = [name for name, state in model.states.items() if state.derivative != ZERO or name in assigned]
    roots = [name for name in changing if sources[name].name not in BOOKKEEPING]
    roots += [*results, *(name for name, state in model.states.items() if state.of_interest)]
    live = dependencies(model, [*roots, *model.recorded])
    faults = interpretation.equations.faults
    if problems := [problem for name in faults if name in live for problem in faults[name]]:
        raise BridgeError(problems)
    model = rewrites.prune(model, roots)
    model = with_piecewise_stimuli(model, lambda name: sources[name].instance.type.is_a("basePointCurrent"))
    model = rewrites.without_constant_states(model, interpretation.kept_states)
    return rewrites.bypass_forwarding_events(rewrites.prune(model, roots))


def _inline(
    interpretation: Interpretation, model: FlatModel, results: list[str], keep_named: Collection[str]
) -> FlatModel:
    is_channel = interpretation.tree.root.type.is_a("baseIonChannel")
    kept = {*keep_named, *(name for name in model.derived if _is_point_current(interpretation, name))}
    kept.update(name for name in results if is_channel or isinstance(model.definitions.get(name), Num))

    def is_inlined(name: str, size: int, uses: int) -> bool:
        return name not in results and _reads_better_in_place(interpretation, name, size, uses)

    inlined = rewrites.inline_aliases(model, kept, is_inlined)
    if not (inlined.states or inlined.derived) and model.recorded:
        inlined = model  # all that it records are parameters, under other names
    if not (inlined.states or inlined.derived):
        element = interpretation.target.element
        faults = [problem for problems in interpretation.equations.faults.values() for problem in problems]
        raise BridgeError(faults or f"{element.label} has no variables to convert", element.where)
    return inlined.mapped(lambda expr: transform(expr, lambda node: as_vtrap(as_meant(node))))


def _is_point_current(interpretation: Interpretation, name: str) -> bool:
    """Whether it is the current of a synapse or input, which keeps its name even if it repeats a state."""
    source = interpretation.sources[name]
    instance = source.instance
    if source.name not in ("i", "I") or source.is_recording:
        return False
    is_alone = instance.parent is None and instance.type.is_a("basePointCurrent", "basePointCurrentDL")
    return instance.is_attached or is_alone


def _reads_better_in_place(interpretation: Interpretation, name: str, size: int, uses: int) -> bool:
    source = interpretation.sources[name]
    instance = source.instance
    is_current = instance.type.is_a(*CURRENTS) and source.name in ("i", "iDensity", "erev")
    is_gate = instance.type.is_a("baseGate", "KSTransition") and source.name in ("q", "rf", "rr")
    if is_result(source) or is_current or is_gate:
        return False
    if source.name in instance.type.declared("DerivedParameter"):
        return False
    if is_part_of_gate(instance):
        return uses == 1 or size <= _LONGEST_REPEATED
    dynamics = interpretation.equations.dynamics(instance)
    is_selected = source.name in dynamics.derived and source.name not in dynamics.formulas
    return uses == 1 and (is_selected or (instance.type.is_core and size <= _LONGEST_INLINED))
