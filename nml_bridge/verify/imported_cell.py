"""Checking an imported cell against the NEURON process that it was read from, and choosing its time step.

NEURON's method is of first order, and its run was made at two steps. Richardson extrapolation of the two
gives the reference, which is far more accurate than either. A variable agrees if it keeps as close to the
reference as NEURON's finer run does, give or take our own error and a small floor.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.experiments.injection import add_electrodes
from nml_bridge.formats.neuron_cell.assembly import AssembledCell
from nml_bridge.formats.neuron_cell.built import CABLE, BuiltCell, Responses, Variable
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.local import run_local
from nml_bridge.simulate.trace import Array, Trace

_STEPS = (0.01, 0.005, 0.0025, 0.00125, 0.000625)  # ms; the first is only compared with the second
_MOST_SHIFT = 0.002  # ms, of a spike, that the chosen step is estimated to cause in this short run
_SPIKE_LEVEL = -20.0  # mV
_WINDOW = 0.3  # ms either side, within which an error counts as known, since it passes through zero
_FLOOR_MV, _FLOOR_OF_RANGE, _FLOOR_OF_SIZE, _FLOOR = 0.005, 1e-3, 1e-4, 1e-12
_V = Variable(CABLE, "v")


@dataclass(frozen=True)
class CellCheck:
    """Whether the cell `agrees` with NEURON, a sentence that says how closely, and the step that it needs."""

    agrees: bool
    summary: str
    step: float


def check_imported_cell(
    model: FlatModel, assembled: AssembledCell, cell: BuiltCell, progress: Callable[[float], None]
) -> CellCheck:
    """Repeat NEURON's run on `model`, which is the assembled one as a user will get it."""
    responses = cell.responses
    assert responses
    soma = assembled.counterparts[_V, cell.soma][0]
    steps = [f"{nA!r}nA:{delay}:{duration}@{soma}" for nA, delay, duration in responses.steps]
    stimulated = add_electrodes(model, steps, lambda name: [name])[0]
    record = list(dict.fromkeys(member for member, _ in assembled.counterparts.values()))

    def run(step: float) -> Trace:
        progress(min(_STEPS.index(step) / 2, 0.9))
        settings = stimulated.with_settings(dt=step, duration=responses.duration)
        return run_local(settings, record=record, record_every=responses.interval)

    try:
        fine = run(_STEPS[0])
        for step in _STEPS[1:]:
            coarse, fine = fine, run(step)
            # The error of a second-order method is a third of what halving its step changes.
            if _shift(_spikes(fine.time, coarse[soma]), _spikes(fine.time, fine[soma])) / 3 <= _MOST_SHIFT:
                break
    except BridgeError as error:
        return CellCheck(False, f"differs from NEURON, since it does not run: {error}", _STEPS[1])
    if differences := _differences(assembled, responses, coarse, fine):
        return CellCheck(False, f"differs from NEURON: {differences}", step)
    theirs = [np.array(runs[_V, cell.soma]) for runs in (responses.coarse, responses.fine)]
    return CellCheck(True, _describe_agreement(responses, theirs, fine, soma, len(record)), step)


def _spikes(time: Array, potential: Array) -> Array:
    (before,) = np.nonzero((potential[:-1] < _SPIKE_LEVEL) & (potential[1:] >= _SPIKE_LEVEL))
    share = (_SPIKE_LEVEL - potential[before]) / (potential[before + 1] - potential[before])
    return np.asarray(time[before] + share * (time[1] - time[0]))


def _shift(one: Array, other: Array) -> float:
    """Return how far the spikes that both trains have lie apart."""
    count = min(len(one), len(other))
    return float(np.abs(one[:count] - other[:count]).max(initial=0.0))


def _differences(assembled: AssembledCell, responses: Responses, coarse: Trace, fine: Trace) -> str:
    """Describe the first departure from NEURON, and the largest of the potential; or return ""."""
    from scipy.ndimage import maximum_filter1d

    width, found, worst = 2 * round(_WINDOW / responses.interval) + 1, [], 0.0
    for key, (member, scale) in assembled.counterparts.items():
        rough, close = (scale * np.array(runs[key]) for runs in (responses.coarse, responses.fine))
        reference, ours = 2 * close - rough, fine[member]
        floor = _FLOOR + _FLOOR_OF_RANGE * np.ptp(reference) + _FLOOR_OF_SIZE * np.abs(reference).max()
        known = maximum_filter1d(np.abs(close - rough) + np.abs(ours - coarse[member]), width)
        gap = np.abs(ours - reference)
        # A concentration may take its value only in NEURON's first step, so the start is not compared.
        (beyond,) = np.nonzero(~(gap <= known + (_FLOOR_MV if key[0] == _V else floor))[1:])
        if len(beyond):
            first = beyond[0] + 1
            found.append((fine.time[first], member, ours[first], reference[first]))
        if key[0] == _V:
            worst = max(worst, gap.max())
    if not found:
        return ""
    time, member, value, expected = min(found)
    return (
        f"{len(found)} of {len(assembled.counterparts)} recordings do, first {member} at {time:.4g} ms,"
        f" with {value:.7g} for {expected:.7g}; potentials lie up to {worst:.3g} mV apart"
    )


def _describe_agreement(responses: Responses, theirs: list[Array], ours: Trace, soma: str, count: int) -> str:
    (down, _, _), (up, onset, _) = responses.steps
    rough, close = (_spikes(ours.time, potential) for potential in theirs)
    gap = np.abs(2 * theirs[1] - theirs[0] - ours[soma])[ours.time < min([onset, *close - 1])].max(
        initial=0.0
    )
    shared = min(len(rough), len(close))
    shift = _shift(2 * close[:shared] - rough[:shared], _spikes(ours.time, ours[soma]))
    spikes = f"{shared} spike{'s' * (shared > 1)} within {shift:.2g} ms" if shared else "no spike"
    return (
        f"agrees with NEURON in {count} recordings of {responses.duration:g} ms: the soma within {gap:.2g} mV"
        f" at rest and with {down:g} nA, and {spikes} with {up:g} nA"
    )
