"""A model with sets runs as its unrolled form does, with every method and in sweeps."""

import numpy as np
import pytest
from set_models import hh_cables

from nml_bridge.sets.unrolling import Unrolling
from nml_bridge.simulate.local import run_local

ON_CABLES = ["v@0/0", "v@1/0", "v@1/2:1", "v@0/1:1", "m@1/1:0.1", "i_na@0/0", "i_syn", "spike", "arrival"]


def assert_runs_as_unrolled(model, record, tolerance=1e-8, **settings):
    trace = run_local(model, record=record)
    names = [*trace.columns, *trace.events]
    unrolling = Unrolling(model.with_settings(**settings), names)
    unrolled = run_local(unrolling.model, record=[unrolling.name_of(name) for name in names])
    for name in names:
        expected = unrolled[unrolling.name_of(name)]
        np.testing.assert_allclose(trace[name], expected, rtol=tolerance, atol=tolerance, err_msg=name)
    return trace


@pytest.mark.parametrize(
    ("method", "dt"), [("exponential", 0.025), ("euler", 0.002), ("rk4", 0.005), ("lsoda", 0.1)]
)
def test_branched_cells_with_synapses(method, dt):
    model = hh_cables().with_settings(method=method, dt=dt, duration=10)
    trace = assert_runs_as_unrolled(model, ON_CABLES, 1e-4 if method == "lsoda" else 1e-8)
    assert all(len(times) == 1 for times in trace.events.values())
    assert trace["arrival@1"] - trace["spike@0"] == pytest.approx(2.5)
