"""A source exported and compiled once, to be run at any step."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np

from nml_bridge import limits
from nml_bridge.engines.jneuroml.java import BlowUpError, jneuroml
from nml_bridge.engines.neuron.probes import exporter_unit_factor
from nml_bridge.engines.neuron.source import Export, SourceForNeuron
from nml_bridge.engines.neuron.toolchain import Toolchain, missing_tools
from nml_bridge.errors import BridgeError, listed
from nml_bridge.harness.building import Protocols
from nml_bridge.model.flat import FlatModel, unit_of
from nml_bridge.model.sets import variable_of
from nml_bridge.model.units import NONE
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.trace import Trace

_LEMS_FILE, _SCRIPT, _REQUEST, _RESULT = "LEMS_run.xml", "LEMS_run_nrn.py", "request.json", "result.npz"
_SEEDS = 2**31


class CompiledExport:
    """An exported network in its temporary folder. Each `run` starts a new NEURON process."""

    def __init__(self, export: Export, toolchain: Toolchain) -> None:
        self._export, self._toolchain = export, toolchain

    def run(self, model: FlatModel, record: Sequence[str], record_every: float | None = None) -> Trace:
        """Run by NEURON's default fixed step, which is backward Euler, with the settings of `model`."""
        recording, export, folder = plan(model, record, record_every), self._export, self._toolchain.folder
        check_recordable(export.can_record, [*recording.variables, *recording.events])
        probes = [probe for name in recording.variables if (probe := export.probe(name))]
        seed = model.settings.seed
        request = {
            "script": _SCRIPT,
            "result": _RESULT,
            "probes": [asdict(probe) for probe in probes],
            **{name: getattr(recording, name) for name in ("step", "steps", "stride", "samples")},
            "has_events": bool(recording.events),
            "options": {} if seed is None else {"seed": seed % _SEEDS},
        }
        (folder / _REQUEST).write_text(json.dumps(request), encoding="utf-8")
        self._toolchain.simulate(_REQUEST)
        with np.load(folder / _RESULT) as result:
            values, (senders, spike_times) = result["values"], result["spikes"]
        times = np.asarray(recording.times(np.arange(recording.samples) * recording.stride), dtype=float)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise BlowUpError(
                f"in NEURON, '{recording.variables[column]}' became {values[row, column]}"
                f" by t = {times[row]:.6g} ms",
                hint="try a smaller step",
            )
        columns = {
            name: values[:, index]
            * (probe.factor * exporter_unit_factor(model.dimension_of(variable_of(name)) or NONE))
            for index, (name, probe) in enumerate(zip(recording.variables, probes, strict=True))
        }
        events = {name: spike_times[senders == export.events.index(name)] for name in recording.events}
        return Trace(times, columns, {name: unit_of(model, name) for name in columns}, events)


def check_recordable(can_record: Callable[[str], bool], names: Sequence[str]) -> None:
    """Raise for the names that NEURON cannot record."""
    if unknown := [name for name in names if not can_record(name)]:
        raise BridgeError(
            f"NEURON keeps no quantity that it can record as {listed(unknown)}",
            hint="the local engine records every variable",
        )


@contextmanager
def compile_export(
    source: SourceForNeuron, steps: Protocols | None = None, time_limit: float | None = None
) -> Iterator[CompiledExport]:
    """Export a source and compile its mechanisms. `time_limit` is in seconds, for each process.

    However the block is left, the processes are ended and the folder is removed.
    """
    if missing := missing_tools():
        raise missing
    export = source.export(steps or {})
    with jneuroml([_LEMS_FILE, "-neuron", "-nogui"], {_LEMS_FILE: export.lems()}, time_limit) as exporter:
        exporter.wait()
        if not (exporter.folder / _SCRIPT).exists():
            raise exporter.failure()
        for cell, sections in export.sections.items():
            template = exporter.folder / f"{cell}.hoc"
            template.write_text(sections.patch_template(template.read_text("utf-8")), "utf-8")
        toolchain = Toolchain(exporter.folder, time_limit or limits.JNEUROML_SECONDS)
        toolchain.compile()
        yield CompiledExport(export, toolchain)
