"""What every strategy starts from: the model, and the source that its outline keeps."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from nml_bridge.biophysics.lone_parts import is_mechanism
from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.biophysics.temperature import with_one_temperature
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.harness.removal import without_harness
from nml_bridge.lift.restore.filling import with_edited_areas
from nml_bridge.lift.restore.geometry import with_two_segments
from nml_bridge.lift.restore.on_sets import RestoredOutline
from nml_bridge.lift.restore.own_cells import with_own_cells
from nml_bridge.lift.restore.shared_tables import with_rows_reassigned
from nml_bridge.lift.restore.source import Source, source_of
from nml_bridge.lift.restore.split_projections import with_projections_split
from nml_bridge.model.flat import Column, FlatModel, Outline, OutputFile
from nml_bridge.model.sets import Population
from nml_bridge.sets.members import at_roots

_MOST_RECORDED = 10


@dataclass(frozen=True)
class Request:
    """A model to be lifted, with what is known of its source.

    `model` is the `given` one as NeuroML is to hold it. `source` says which of its parts were edited, and on
    sets, `restored` says which of the source's elements stand for each set. `source_notices` hold only for
    NeuroML that was made from the source. `why_no_source` is set if the outline, filled with the model's
    numbers, cannot be flattened.
    `earlier` is an outline that was given up. Its components may still be worth a try.
    """

    given: FlatModel
    model: FlatModel
    standardize: bool
    notices: list[str] = field(default_factory=list)
    source: Source | None = None
    restored: RestoredOutline | None = None
    source_notices: list[str] = field(default_factory=list)
    why_no_source: str = ""
    earlier: Outline | None = None

    def without_outline(self) -> Request:
        model = replace(self.model, outline=None)
        return Request(self.given, model, False, self.notices, earlier=self.given.outline)


def prepare_request(given: FlatModel, standardize: bool) -> Request:
    """Adjust a model to what NeuroML can hold, and flatten its outline again to find the edits."""
    given = with_one_temperature(given)
    if given.sets:
        morphologies = {name: with_two_segments(item) for name, item in given.morphologies.items()}
        model, notices = _with_some_output(replace(given, morphologies=morphologies)), list[str]()
    else:
        model, notices = with_edited_areas(without_harness(given))
    request = Request(given, model, standardize, notices)
    if model.outline is None or model.outline.abridged or is_mechanism(model):
        return request
    try:
        source_notices: list[str] = []
        model = with_projections_split(with_rows_reassigned(model), source_notices)
        assert model.outline
        restored = RestoredOutline(model, model.outline) if model.sets else None
        source_notices += restored.notices if restored else []
        source = with_own_cells(
            source_of(model, restored.outline if restored else model.outline), source_notices
        )
    except (NotApplicable, BridgeError) as error:
        if not (model.outline and model.outline.target):
            raise
        cause = error.problems[0].message if isinstance(error, BridgeError) else str(error)
        return replace(request, why_no_source=cause)
    return Request(given, source.model, standardize, notices, source, restored, source_notices)


def _with_some_output(model: FlatModel) -> FlatModel:
    """Where nothing is recorded, record the potentials of the first cells of each set, or any state."""
    if model.outputs:
        return model
    found = at_roots(model)[:_MOST_RECORDED]
    potentials = membrane_potentials(model)
    for over, item in model.sets.items():
        own = [
            n for n, state in model.states.items() if state.over == over and (state.origin or n in potentials)
        ]
        if own and isinstance(item, Population):
            name = max(own, key=lambda name: model.states[name].of_interest)
            found += [f"{name}@{member}" for member in range(min(item.size, _MOST_RECORDED))]
    columns = tuple(Column(f"v_{number}", name) for number, name in enumerate(found))
    return replace(model, outputs=(OutputFile("potentials", f"{model.name}.dat", columns),))
