"""Candidates for a calcium pool alone: the source's element, a standard pool, and a custom type."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from nml_bridge.biophysics.calcium import INFLUX, Pool
from nml_bridge.biophysics.calcium_ions import SECOND
from nml_bridge.biophysics.lone_parts import CONCENTRATION
from nml_bridge.biophysics.roles import DEFAULTS, INSIDE, OUTSIDE
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.candidates import Candidate
from nml_bridge.lift.emit.custom_pool import START, custom_pool
from nml_bridge.lift.emit.pools import standard_pool
from nml_bridge.lift.parts.context import PartContext
from nml_bridge.lift.restore.source_info import quantity
from nml_bridge.model import units
from nml_bridge.model.expr import Name, substitute


def pool_candidates(context: PartContext) -> Iterator[Candidate]:
    scope, info, state = context.scope, context.info, context.part.result
    original = context.original("concentrationModel", _usage(context), ion=context.part.ion or "ca")
    ion = original.get("ion") or "ca"
    if info.target and not info.is_custom(original):
        with suppress(NotApplicable):
            yield context.candidate(context.new_draft(), info.restore(original), {state: CONCENTRATION})

    feed = "iCa2" if "iCa2" in scope.model.parameters else "iCa"
    area = scope.values.get("surfaceArea")
    derivative = substitute(scope.inline(scope.model.states[state].derivative), {feed: Name(INFLUX)})
    pool, draft = Pool(state, derivative, frozenset({0})), context.new_draft()
    bare = original if info.target else original.with_children(())  # jLEMS refuses notes in a standard pool
    may_be_standard = feed == "iCa" and not scope.temperature  # NeuroML's own pools all take iCa
    if area and may_be_standard and (standard := standard_pool(draft, scope, pool, bare, ion, area)):
        if not info.target:  # the notes give the species, which has the start
            draft.remarks[original.id] = "\n".join(notes.text for notes in original.all("notes"))
            draft.reported.add(("initial", state))
        yield context.candidate(draft, *standard)

    scope = context.part.scope(keeps_branches=True)
    from_cell = {feed: Name(INFLUX), "initialConcentration": Name(START)}
    inner = scope.model.mapped(lambda expr: substitute(expr, from_cell))
    view, own = (
        Scope(inner, scope.values, {**scope.roles, state: INSIDE[SECOND if ion == SECOND else "ca"]}),
        inner.states[state],
    )
    pool, draft = Pool(state, own.derivative, frozenset({0})), context.new_draft()
    yield context.candidate(
        draft, *custom_pool(draft, view, pool, original, ion, dict(inner.events), feed, own.initial)
    )


def _usage(context: PartContext) -> str:
    """Show the species that puts the pool in a cell."""
    values, ion = context.scope.values, context.part.ion or "ca"
    levels = values[context.part.result], values.get(OUTSIDE[ion].name, DEFAULTS["caConcExt"].coherent)
    inside, outside = (quantity(level, units.CONCENTRATION) for level in levels)
    return (
        f'<species id="{ion}" ion="{ion}" concentrationModel="{context.label}"'
        f' initialConcentration="{inside}" initialExtConcentration="{outside}"/>'
    )
