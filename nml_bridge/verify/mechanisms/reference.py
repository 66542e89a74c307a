"""What a mechanism really does under the protocol, according to NEURON.

It is run at three steps. Richardson extrapolation of the finer pair gives the reference, and its distance
from that of the coarser pair estimates the error that is left.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.engines.neuron.mechanism import ClampRun, clamp_mechanism
from nml_bridge.formats.nmodl.external_inputs import GEOMETRY, calcium_of, given_values
from nml_bridge.formats.nmodl.syntax import Mechanism, TableStatement
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.trace import Array
from nml_bridge.verify.mechanisms.protocol import AREA, INTERVAL, IS_COMPARED, SPIKES, STAGES, Condition

_STEPS = (0.01, 0.005, 0.0025)  # ms
_TABLES_MATTER = 1e-3


@dataclass(frozen=True)
class Reference:
    """A mechanism's response in one condition, by the model's names and in its units.

    `errors` estimates the step error that is left in each sample.
    """

    columns: Mapping[str, Array]
    errors: Mapping[str, Array]


def _accessible_states(mechanism: Mechanism, model: FlatModel) -> list[str]:
    """List the gates that NEURON lets us read and set."""
    declared = (name for name, item in mechanism.variables.items() if item.kind == "STATE")
    return [n for n in declared if n in model.states and mechanism.kind == "SUFFIX" and mechanism.currents]


def run_in_neuron(
    mechanism: Mechanism,
    model: FlatModel,
    starts: Mapping[Condition, Mapping[str, float]],
    results: Sequence[str],
    time_limit: float | None,
) -> tuple[list[Reference], list[str]]:
    """Run the mechanism in each condition of `starts`, and return a reference for each, and notes.

    `model` was read from the same file, and may have other values of its parameters.
    """
    calcium, given = calcium_of(mechanism), given_values(mechanism)
    read = {name for ion in mechanism.ions for name in (*ion.reads, *ion.writes)}
    read |= GEOMETRY.keys()  # as for an ion, our default is not always NEURON's
    states = _accessible_states(mechanism, model)

    def in_file(name: str) -> str:
        """Undo the underscore that a name was given if it clashed with that of an external input."""
        return name if name in given or name in mechanism.variables else name.removesuffix("_")

    values = {
        in_file(name): item.value
        for name, item in model.parameters.items()
        if in_file(name) in given and (item.where or name in read) and name != "v"
        if item.value != given[in_file(name)].value or name in read
    }
    if "initialConcentration" in model.parameters:
        values[f"{calcium}i"] = model.parameters["initialConcentration"].coherent
    # 1 mA/cm2 is 10 pA/um2, and NEURON's currents flow outward.
    roles = {"v": ("v", 1.0), "iCa": (f"i{calcium}", -0.1 / AREA), "caConc": (f"{calcium}i", 1.0)}
    used = {role: pair for role, pair in roles.items() if role == "v" or role in model.parameters}
    stages = [
        (round(duration / INTERVAL), {name: levels[role] * size for role, (name, size) in used.items()})
        for duration, levels in STAGES
    ]
    runs = []
    for condition, start in starts.items():
        outside = {f"{calcium}o": condition.outside} if f"{calcium}o" in read else {}
        own = {**values, **outside, "celsius": condition.celsius}
        run = ClampRun(
            0.0, own, stages, {n: start[n] for n in states if n in start}, SPIKES, condition.weight
        )
        runs += [replace(run, step=step) for step in _STEPS]
    has_tables = any(isinstance(item, TableStatement) for r in mechanism.routines.values() for item in r.body)
    if has_tables:
        runs.append(replace(runs[0], uses_tables=True))
    record = list(dict.fromkeys([*results, *states]))
    # From nA to pA for a point process, and else from mA/cm2 to pA/um2.
    current_scale = 1000.0 if mechanism.kind == "POINT_PROCESS" else 10.0
    found = clamp_mechanism(mechanism, runs, list(map(in_file, record)), INTERVAL, time_limit)
    found *= [current_scale if in_file(name) in mechanism.currents else 1.0 for name in record]
    references = []
    with np.errstate(all="ignore"):
        for number in range(len(starts)):
            coarse, middle, fine = found[number * len(_STEPS) :][: len(_STEPS)]
            best, second = 2 * fine - middle, 2 * middle - coarse
            columns, errors = (dict(zip(record, x.T, strict=True)) for x in (best, abs(best - second)))
            references.append(Reference(columns, errors))
        shift = float(abs(found[-1] - found[0])[IS_COMPARED, 0].max() / abs(found[0][IS_COMPARED, 0]).max())
    note = "NEURON runs with its TABLEs off"
    if shift > _TABLES_MATTER:
        note += f"; they move {record[0]} by {shift:.1%} of its peak"
    return references, [note] if has_tables else []
