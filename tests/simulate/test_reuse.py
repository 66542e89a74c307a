"""A run with other values reuses the kernel, and gives to the last bit what a new kernel gives."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from engine_runs import run_local
from small_models import event, flat

from nml_bridge.errors import BridgeError
from nml_bridge.simulate import reuse
from nml_bridge.sources import load_model


@pytest.fixture(autouse=True)
def kept(monkeypatch):
    monkeypatch.setattr(reuse, "_idle", [])
    return reuse._idle


def is_reused(kept, first, second, record=None):
    """Whether the second model takes the first one's kernel. Either way, its result must be right."""
    run_local(first, record)
    before = list(kept)
    found = run_local(second, record)
    reused = kept[-1] in before
    kept.clear()
    expected = run_local(second, record)
    for name in ("t", *expected.columns, *expected.events):
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)
    return reused


def test_every_parameter_of_the_squid_cell(kept, fixtures):
    model = load_model(fixtures / "LEMS_squid.xml").with_settings(duration=2)
    names = [name for name in model.parameters if not name.endswith("_scale")]
    for name in names:
        assert is_reused(kept, model, model.set({name: 1.01 * model.parameters[name].value + 0.01})), name
    assert len(names) > 20


def test_values_by_group_and_the_resistivity_of_a_cable(kept, fixtures):
    model = load_model(fixtures / "branched_cell.yaml").with_settings(duration=1)
    assert is_reused(kept, model, model.set(c_m=0.8, E_leak=-60), "v")
    assert not is_reused(kept, model, model.set(r_a=321), "v")
    assert not is_reused(kept, model, model.set({"c_m@0": 2}), "v")
    assert is_reused(kept, model.set({"c_m@0": 2}), model.set({"c_m@0": 3}), "v")


MODEL = flat(
    {"k": 2, "half": 1, "join": 1, "level": 0.5, "wait": 0.1, "start": 0.1},
    states={
        "x": "exp(-x) + exp(-k*x) + (x - half)/(exp(x - 1) - 1) + join*(y - x); start",
        "y": "x - y; 0",
    },
    events={"spike": event("x > level", "x = 0"), "arrival": event(None, "y = y + 1", ["spike"], "wait")},
)


@pytest.mark.parametrize(
    ("values", "reused"),
    [
        ({"level": 0.3, "wait": 0.25, "start": 0.2, "join": 7}, True),
        ({"k": 3}, False),  # one exponential is no longer the other's square
        ({"half": 1.5}, False),  # the 0/0 is now a pole
        ({"join": -1}, False),  # the states are no longer solved together
        ({"wait": 0}, False),
        ({"y": 1}, False),
    ],
)
def test_a_value_that_changes_the_code_gets_a_new_kernel(kept, values, reused):
    assert is_reused(kept, MODEL, MODEL.set(values), ["x", "y", "arrival"]) == reused


def test_only_the_duration_among_the_settings_may_differ(kept):
    assert is_reused(kept, MODEL, MODEL.with_settings(duration=2))
    for settings in ({"dt": 0.02}, {"method": "euler"}, {"seed": 3}):
        assert not is_reused(kept, MODEL, MODEL.with_settings(**settings))
    assert not is_reused(kept, MODEL, replace(MODEL, events=dict(reversed(MODEL.events.items()))))


def test_a_bad_value_is_still_refused(kept):
    run_local(MODEL)
    with pytest.raises(BridgeError, match="delay .* zero or more"):
        run_local(MODEL.set(wait=-1))


def test_a_model_that_was_edited_in_place_is_not_mistaken_for_itself():
    model = flat({"k": 1}, states={"x": "k; 0"})
    run_local(model)
    model.parameters["k"] = replace(model.parameters["k"], value=2.0)
    assert run_local(model)["x"][-1] == pytest.approx(2)


def test_threads_do_not_share_a_kernel():
    model = flat({"k": 1}, states={"x": "k; 0"}, duration=500)
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda k: run_local(model.set(k=k))["x"][-1], range(40)))
    assert ends == pytest.approx(500 * np.arange(40))
