"""The engines as tests call them: with names of whole sets, and with a default for what to record."""

from dataclasses import replace

from nml_bridge.api.loaded_model import names_of
from nml_bridge.api.recording import Record, as_list
from nml_bridge.api.results import Trace
from nml_bridge.engines import jneuroml
from nml_bridge.sets.members import by_default
from nml_bridge.simulate import local, recording, sweep


def _record(model, record):
    names = names_of(model)
    return Record(names, names.columns(by_default(names.model) if record is None else as_list(record)))


def run_local(model, record=None, **options):
    wanted = _record(model, record)
    return Trace.under_headings(local.run_local(wanted.names.model, record=wanted.members, **options), wanted)


def run_sweep(model, table, record=(), **options):
    wanted = _record(model, record)
    result = sweep.run_sweep(wanted.names.model, table, record=wanted.members, **options)
    return replace(result, traces=[Trace.under_headings(trace, wanted) for trace in result.traces])


def plan(model, record=None, *more):
    return recording.plan(model, _record(model, record).members, *more)


def run_flat(model, record=None, **options):
    wanted = _record(model, record)
    return Trace.under_headings(
        jneuroml.run_flat(wanted.names.model, record=wanted.members, **options), wanted
    )


def run_source(path, model, record=None, **options):
    wanted = _record(model, record)
    trace = jneuroml.run_source(
        path, wanted.names.model, record=wanted.members, skip_missing=record is None, **options
    )
    return Trace.under_headings(trace, wanted)
