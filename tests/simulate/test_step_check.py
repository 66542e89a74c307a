"""Euler's method on x' = -x errs by about step/(2e), so halving the step changes it by step/(4e)."""

import pytest
from yaml_samples import read

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

DECAY = """
state_variables: {x: {equation: -x/100, initial_value: 1}}
integration: {step_size: 1, duration: 1000, method: euler}
"""


def test_a_small_step_has_converged():
    check = nml_bridge.run(read(DECAY), check_step=True).step_check
    assert (check.converged, check.step) == (True, 1)
    assert str(check).startswith("converged at a step of 1 ms")


def test_a_large_step_is_halved_until_one_would_do():
    with pytest.warns(
        BridgeWarning, match="not converged at a step of 50 ms.*x differs.*--dt 6.25ms would do"
    ):
        assert nml_bridge.run(read(DECAY), dt=50, check_step=True).step_check.step == 6.25


def test_spikes_that_drift_are_not_converged(fixtures):
    with pytest.warns(BridgeWarning, match="not converged.*v differs"):
        nml_bridge.run(fixtures / "LEMS_squid.xml", dt=0.4, check_step=True)


@pytest.mark.parametrize(
    ("text", "method"), [(DECAY, "lsoda"), (DECAY.replace("-x/100", "random(1)"), "euler")]
)
def test_what_halving_cannot_judge_is_not_called_converged(text, method):
    with pytest.warns(BridgeWarning, match="not checked"):
        assert nml_bridge.run(read(text), method=method, check_step=True).step_check.converged is None


def test_it_is_for_the_local_engine():
    with pytest.raises(BridgeError, match="local engine"):
        nml_bridge.run(read(DECAY), engine="jneuroml", check_step=True)
