"""One run of a model in the compiled integrator.

The default method is exact for a linear equation, so x' = -x gives exp(-t) at any step. Euler's method
multiplies x by 1 - dt:

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> decay = FlatModel("decay", states={"x": State(parse("-x"), parse("1"))}).with_settings(dt=0.5, duration=1)
>>> run_local(decay, record=["x"])["x"].round(6).tolist()
[1.0, 0.606531, 0.367879]
>>> run_local(decay.with_settings(method="euler"), record=["x"])["x"].tolist()
[1.0, 0.5, 0.25]
"""

from __future__ import annotations

from collections.abc import Sequence

from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.batches import Batches, Progress
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.reuse import kernel_for
from nml_bridge.simulate.trace import Trace


def run_local(
    model: FlatModel,
    *,
    record: Sequence[str],
    record_every: float | None = None,
    progress: Progress | None = None,
    threads: int = 1,
    tolerance: float | None = None,
) -> Trace:
    """Run a model with the step, duration, method and seed of `model.settings`.

    `record` names states, derived variables, parameters and events, member by member. `record_every` is in
    ms. `progress` is called with the fraction done, about ten times a second and at the end. `threads` share
    the members of large sets, which changes no result. `tolerance` is for the adaptive method.
    """
    with kernel_for(model, plan(model, record, record_every)) as kernel:
        batches = Batches(kernel, threads=threads, tolerance=tolerance)
        batches.run(progress)
        return batches.traces()[0]
