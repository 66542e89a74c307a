"""Flattening a model's source once more, to learn what earlier releases called its variables."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.temperature import with_one_temperature
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.interpretation import interpret_on_sets
from nml_bridge.flatten.on_sets.kept import FlatSource, kept_source
from nml_bridge.flatten.on_sets.pipeline import equations_on_sets
from nml_bridge.flatten.on_sets.source_groups import grouping_of
from nml_bridge.flatten.target import choose_target, resolve_columns
from nml_bridge.memory import collector_paused
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.sets.members import count_sets


def short_names(model: FlatModel) -> Mapping[str, str]:
    """Return the model's name for each longer one that an earlier release gave."""
    return model.outline.former_names if model.outline else {}


def source_on_own_sets(model: FlatModel) -> FlatSource | None:
    """Return the source on the model's own sets, or None if an edit has made it fall into others."""
    found = kept_source(model) or flatten_source(model, grouping_of(model), short_names(model))
    return None if found and model.sets and count_sets(found.model) > count_sets(model) else found


@collector_paused()
def flatten_source(model: FlatModel, grouping: Grouping, shortened: Mapping[str, str]) -> FlatSource | None:
    """Flatten the target of a model's outline on sets, or return None if sets cannot hold it.

    Only the names in `shortened` are shortened.
    """
    from nml_bridge.lift.restore.document import source_document

    model = with_one_temperature(model)
    if model.outline is None:
        return None
    kelvin = model.parameters[TEMPERATURE].coherent if TEMPERATURE in model.parameters else None
    try:
        document = source_document(model)
        interpretation = interpret_on_sets(
            document, choose_target(document, model.outline.target, False), kelvin, grouping=grouping
        )
        # What is recorded is kept, and so has a say in the names.
        outputs = resolve_columns(model.outputs, interpretation.variable, interpretation.event)
        on_sets, final_names, _ = equations_on_sets(interpretation, outputs, kelvin, shortened).renamed
    except (BridgeError, NotApplicable):  # the outline is untrusted text, and need not be a network on sets
        return None
    return FlatSource(interpretation, on_sets, final_names)
