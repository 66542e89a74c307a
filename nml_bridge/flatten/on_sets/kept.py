"""The interpretation that a network of point cells was flattened from, kept for as long as its model lives.

The names of its members are derived from that. Making it again from the model would take longer than a short
run does.
"""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import NamedTuple

from nml_bridge.flatten.on_sets.choosing import can_be_spelled_out
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.model.flat import FlatModel


class FlatSource(NamedTuple):
    """A source flattened on sets, with the final name for each provisional one."""

    interpretation: SetInterpretation
    model: FlatModel
    final_names: dict[str, str]


_kept: dict[int, FlatSource] = {}  # by id() of the outline's document, which copies of a model share


def keep_source(source: FlatSource) -> None:
    """Keep it, unless the network is so large that its members have no names of their own."""
    outline, plan = source.model.outline, source.interpretation.plan
    if outline and plan.network and not source.model.morphologies and can_be_spelled_out(plan.network):
        _kept[id(outline.document)] = source._replace(model=replace(source.model, outline=None))
        weakref.finalize(outline.document, _kept.pop, id(outline.document))


def kept_source(model: FlatModel) -> FlatSource | None:
    """Return what was kept for a model, or for one that this is a copy of with other values."""
    return _kept.get(id(model.outline.document)) if model.outline else None
