"""Running a flat model in jNeuroML, as the LEMS that `to-lems` writes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nml_bridge.engines.jneuroml.jobs import (
    Job,
    depends_on_states,
    job_for,
    one_step_longer,
    outputs_for,
    run_job,
)
from nml_bridge.formats.lems.write.flat_lems import write_lems
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.trace import Trace


def flat_job(model: FlatModel, record: Sequence[str], record_every: float | None) -> Job:
    """Write a model as a LEMS simulation that records what is asked for."""
    recording = plan(model, record, record_every)
    lems = write_lems(
        replace(model, outputs=outputs_for(recording), settings=one_step_longer(model.settings, recording))
    )
    return job_for(
        model, recording, lems, {name for name in recording.variables if depends_on_states(model, name)}
    )


def run_flat(
    model: FlatModel,
    *,
    record: Sequence[str],
    record_every: float | None = None,
    time_limit: float | None = None,
) -> Trace:
    """Run a model by forward Euler at its step. `time_limit` is in seconds."""
    return run_job(flat_job(model, record, record_every), time_limit)
