"""What a .mod file takes from its cell, its script and its own events. Expected values are closed forms."""

import math

import pytest
from mod_samples import SAMPLES, channel, pool, synapse

import nml_bridge
from nml_bridge import BridgeError
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.formats.nmodl.reader import read_mechanism
from nml_bridge.model.evaluate import evaluate
from nml_bridge.verify.mechanisms.protocol import SAMPLE_TIMES, conditions, simulate_response

pytestmark = [pytest.mark.nmodl, pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")]


def slope(model, state="m", **values):
    return evaluate(model.states[state].derivative, model.set(values).start_values())


def outline(model):
    return [(item.tag, *item.attributes.values()) for item in model.outline.document.children]


@pytest.mark.parametrize(
    ("blocks", "at_three"),
    [
        ({"neuron": "RANGE x"}, 3),
        ({"neuron": "GLOBAL x"}, 3),
        ({"neuron": "POINTER x"}, 3),
        ({"neuron": "RANGE x", "more": "PROCEDURE for_the_script() { x = 1 }"}, 3),
        ({"neuron": "RANGE x", "parameters": "auto = 0", "initial": "if (auto) { x = 1 }"}, 3),
        ({"neuron": "RANGE x", "initial": "y = 2*x", "derivative": "m' = y"}, 6),
    ],
)
def test_what_a_script_can_set_is_a_parameter(blocks, at_three, tmp_path):
    model = read_mechanism(channel(tmp_path, **{"derivative": "m' = x", **blocks}))
    assert (slope(model), slope(model, x=3)) == (0, at_three)
    assert "'x'" in model.notices[0]


@pytest.mark.parametrize(
    "blocks",
    [{"initial": "m = x x = 2", "derivative": "m' = x"}, {"initial": "m = x", "derivative": "x = v m' = x"}],
)
def test_what_the_file_computes_is_no_parameter(blocks, tmp_path):
    model = read_mechanism(channel(tmp_path, neuron="RANGE x", **blocks))
    assert (set(model.parameters), model.start_values()["m"]) == ({"v", "ek", "gbar"}, 0)


def test_the_spare_element_of_an_array_is_zero(tmp_path):
    blocks = {"more": "ASSIGNED { a[2] }", "derivative": "a[0] = 2 m' = a[0] + a[1]"}
    model = read_mechanism(channel(tmp_path, neuron="RANGE a", **blocks))
    assert (set(model.parameters), slope(model)) == ({"v", "ek", "gbar"}, 2)


def test_a_further_weight_of_the_connection_is_a_parameter(tmp_path):
    model = read_mechanism(synapse(tmp_path, "g", "g*v", "g' = -g", "g = g + w*share", arguments=", share"))
    ((_, new),) = model.events["arrival"].affect
    assert evaluate(new, model.set(share=0.25, weight=2).start_values()) == 0.5


def test_geometry_is_in_micrometres_and_divides_the_fluxes():
    model = read_mechanism(SAMPLES / "shells.mod")
    assert (model.parameters["diam"].unit, model.parameters["area"].unit) == ("um", "um2")
    assert {("geometry", "=diam"), ("channel", "ca", "=ica"), ("pool", "ca", "=cai")} < set(outline(model))
    inner = math.pi * 2**2 / 4 * 0.7
    assert slope(model, "ca_1", diam=2, ca_0=3, ca_1=1) == pytest.approx((0.4 * (3 - 1) - 0.3) / inner)


def test_a_dummy_current_is_left_out(tmp_path):
    model = read_mechanism(pool(tmp_path, neuron="NONSPECIFIC_CURRENT i", breakpoint="i = 0"))
    assert outline(model) == [("pool", "ca", "=cai")]


def test_a_reversal_that_is_written_is_a_result(tmp_path):
    path = pool(tmp_path, breakpoint="eca = 12*log(2/cai)")
    path.write_text(path.read_text().replace("WRITE cai", "WRITE cai, eca"))
    model = read_mechanism(path)
    assert ("reversal", "ca", "=eca") in outline(model)
    assert model.start_values()["eca"] == pytest.approx(12 * math.log(2e4))
    with pytest.raises(BridgeError, match="sets a reversal"):
        nml_bridge.to_neuroml(path)


def test_a_copy_from_an_ion_undoes_an_assignment(tmp_path):
    initial = "ek = 0\nVERBATIM\n  ek = _ion_ek; /* again */\nENDVERBATIM\nm = ek"
    assert read_mechanism(channel(tmp_path, initial=initial)).start_values()["m"] == -77


def test_repeated_blocks_run_in_order(tmp_path):
    more = "INITIAL { m = 3*m } BREAKPOINT { ik = 2*ik }"
    start = read_mechanism(channel(tmp_path, initial="m = 0.1", more=more)).start_values()
    assert (start["m"], start["ik"]) == pytest.approx((0.3, 2 * 0.1 * 0.3 * 12))  # pA/um2


def test_what_only_initial_computes_keeps_its_value(tmp_path):
    model = read_mechanism(channel(tmp_path, initial="x = v", derivative="m' = x"))
    assert (slope(model, v=-20), slope(model, "x"), slope(model, v=0, x=-20)) == (-20, 0, -20)


def test_a_function_table_interpolates_the_data_that_it_is_given(tmp_path):
    path = channel(tmp_path, derivative="m' = tau(v + 10)", more="FUNCTION_TABLE tau(v (mV)) (ms)")
    model = read_mechanism(path, {"tau": FunctionTable([2, 4, 1], [-50, 0, 30])})
    assert [slope(model, v=v) for v in (-100, -35, 0, 90)] == pytest.approx([2, 3, 3, 1])
    assert slope(read_mechanism(path, {"tau": FunctionTable([7])})) == 7
    with pytest.raises(BridgeError, match="arguments that increase"):
        FunctionTable([1, 2], [0, 0])


def test_a_step_that_is_sound_at_one_temperature_is_read_only_at_that(tmp_path):
    more = "PROCEDURE step() { x = 3^((celsius - 20)/10) m = m + (1 - x*exp(-dt*x/2))*(1 - m) }"
    path = channel(tmp_path, solve="step", more=more)
    assert slope(read_mechanism(path, celsius=20), m=0) == pytest.approx(0.5)
    for celsius in (None, 21):
        with pytest.raises(BridgeError, match="a step of no length"):
            read_mechanism(path, celsius=celsius)


def test_a_mechanism_that_only_records_has_no_equations(tmp_path):
    (path := tmp_path / "peak.mod").write_text(
        "NEURON { SUFFIX peak RANGE top } ASSIGNED { v top } AFTER SOLVE { if (v > top) { top = v } }"
    )
    nml_bridge.to_yaml(path, output=tmp_path / "peak.yaml")
    model = nml_bridge.load(tmp_path / "peak.yaml")
    assert (model.states, model.derived, outline(model)) == ({}, {}, [])
    with pytest.raises(BridgeError, match="a cell needs nothing of it"):
        nml_bridge.to_neuroml(path)


def test_a_spike_during_a_pulse_prolongs_it():
    model = conditions(None)[0].apply(read_mechanism(SAMPLES / "counted.mod")).set(width=3)
    is_on = simulate_response(model, ["on"])["on"] > 0.5
    # Spikes come at 2, 20, 22.5 and 25 ms.
    probes = {1: False, 4.5: True, 5.5: False, 23.5: True, 27.5: True, 28.5: False}
    assert {time: is_on[SAMPLE_TIMES.searchsorted(time)] for time in probes} == probes


@pytest.mark.parametrize(
    "arrival",
    [
        "if (flag == 0) { g = g + w net_send(1, 1) } else { g = g - w }",
        "if (flag == 0) { n = n + 1 g = g + w net_send(1, n) } else { g = g - w }",
        "if (flag == 0) { n = n + 1 g = g + w net_send(1, n) } if (flag == n || flag > 3) { g = 0 }",
        "if (flag == 0) { if (!n) { n = 1 g = w net_send(1, 1) net_send(2, 1) } } else { n = 0 g = 0 }",
        "if (flag == 0) { if (!n) { n = 1 g = w net_send(1, 1) } } else { n = 0 net_send(1, 1) }",
        "if (flag == 0) { if (!n) { n = 1 g = w net_send(1, 1) } else { n = 0 } } else { n = 0 g = 0 }",
    ],
)
def test_events_that_one_timer_cannot_hold_are_refused(arrival, tmp_path):
    with pytest.raises(BridgeError, match="syn.mod:7: net_send is supported only where"):
        read_mechanism(synapse(tmp_path, "g", "g*v", "g' = -g", arrival, arguments=", n"))
