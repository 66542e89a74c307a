"""`v@3` and `tau@exc` at every size, and the names that earlier releases gave."""

import pickle

import numpy as np
import pytest
from network_samples import network_model
from random_networks import random_network

import nml_bridge
from nml_bridge import BridgeError
from nml_bridge.api.legacy_names import AT_PRE, find_legacy_names
from nml_bridge.flatten.instantiate.instances import InstanceTree

# Either side of the sizes at which a network goes on sets, and at which the first release stopped.
SIZES = [4, 14, 15, 498, 499]


def network(size, tmp_path):
    """Two populations of one leaky cell. Alone, a cell goes from -70 mV to -70 + 30 (1 - exp(-t/10)) mV."""
    path = tmp_path / f"net{size}.nml"
    inputs = "".join(f'<input id="{n}" target="../exc[{n}]" destination="synapses"/>' for n in range(4))
    path.write_text(f"""<neuroml id="n"><expOneSynapse id="s" gbase="1nS" erev="0mV" tauDecay="5ms"/>
    <iafCell id="c" C="100pF" leakConductance="10nS" leakReversal="-70mV" thresh="0mV" reset="-70mV"/>
    <pulseGenerator id="step" delay="0ms" duration="100ms" amplitude="300pA"/>
    <network id="net"><population id="exc" component="c" size="{size}"/>
    <population id="inh" component="c" size="2"/>
    <projection id="p" presynapticPopulation="exc" postsynapticPopulation="inh" synapse="s">
    <connectionWD id="0" preCellId="../exc[0]" postCellId="../inh[0]" weight="1" delay="1ms"/>
    <connectionWD id="1" preCellId="../exc[1]" postCellId="../inh[1]" weight="2" delay="1ms"/></projection>
    <inputList id="in" population="exc" component="step">{inputs}</inputList></network></neuroml>""")
    return nml_bridge.load(path, duration=10, dt=0.01)


def charged(conductance):
    """After 10 ms, in mV."""
    return -70 + 300 / conductance * (1 - np.exp(-conductance / 10))


@pytest.mark.parametrize("size", SIZES)
def test_a_member_is_recorded_and_read_under_either_name(size, tmp_path):
    model = network(size, tmp_path)
    for name in ("v_exc@3", "v_exc@exc/3", "v_exc_3"):
        trace = nml_bridge.run(model, record=name)
        assert list(trace.columns) == [name]
        assert trace["v_exc@3"][-1] == trace["v_exc_3"][-1] == pytest.approx(charged(10), abs=1e-3)
        assert "v_exc@2" not in trace and "v_exc@2-3" not in trace
    trace = nml_bridge.run(model, record=["v_exc@1-3", "v_inh"])
    assert list(trace.columns) == ["v_exc@1", "v_exc@2", "v_exc@3", "v_inh@0", "v_inh@1"]
    assert [trace[name].shape[1] for name in ("v_exc", "v_exc@2-3", "v_inh")] == [3, 2, 2]


@pytest.mark.parametrize("size", SIZES)
def test_a_shared_parameter_is_set_and_read_for_a_set_or_a_member(size, tmp_path):
    model = network(size, tmp_path).set({"leakConductance@exc": 20, "leakConductance@exc/2": "30 nS"})
    places = ["exc/1", "exc/2", "inh", "inh/1"]
    assert [model.parameters[f"leakConductance@{place}"].value for place in places] == [20, 30, 10, 10]
    assert np.isnan(model.parameters["leakConductance@exc"].value)
    trace = nml_bridge.run(model, record=["v_exc@1-2", "leakConductance@inh"])
    assert trace["v_exc"][-1] == pytest.approx([charged(20), charged(30)], abs=1e-3)
    assert trace["leakConductance@inh"][0] == 10
    again = nml_bridge.run(model, values={"leakConductance@exc": 5}, record="v_exc@1-2")
    assert again["v_exc"][-1] == pytest.approx([charged(5)] * 2, abs=1e-3)


@pytest.mark.parametrize("size", SIZES)
def test_weights_starts_and_inputs_of_single_members(size, tmp_path):
    model = network(size, tmp_path).set({"weight@1": 7, "v_inh@1": -60, "amplitude_step@2": "0.15 nA"})
    assert [model.parameters[name].value for name in ("weight@0", "weight@1", "weight_1")] == [1, 7, 7]
    assert [model.start_values()[name] for name in ("v_inh@0", "v_inh@1", "v_inh_1")] == [-70, -60, -60]
    trace = nml_bridge.run(model, record="v_exc@2-3")
    assert trace["v_exc"][-1] == pytest.approx([(charged(10) - 70) / 2, charged(10)], abs=1e-3)
    assert "weight@2" not in model.parameters and "v_exc@1" not in model.parameters
    with pytest.raises(BridgeError, match="there is no member '2'"):
        model.set({"weight@2": 1})


@pytest.mark.parametrize("size", [4, 15])
def test_sweep_drive_clamp_and_verify_take_the_same_names(size, tmp_path):
    model = network(size, tmp_path)
    result = nml_bridge.sweep(
        model, vary={"leakConductance@exc/1": [10, 20]}, spikes="v_exc@1", threshold=-55, record="v_exc@0-1"
    )
    assert (list(result.table), list(result.spike_counts)) == (["leakConductance@exc/1"], [1, 0])
    assert result.traces[1]["v_exc"][-1] == pytest.approx([charged(10), charged(20)], abs=1e-3)
    driven = nml_bridge.run(
        model, drive={"leakReversal@inh": ([0, 10], [-70, -60])}, record=["v_inh@0", "v_exc@0"]
    )
    assert [column[-1] for column in driven.columns.values()] == pytest.approx(
        [-70 + 10 / np.e, charged(10)], abs=1e-3
    )
    with pytest.warns(nml_bridge.BridgeWarning, match="events that reset"):
        clamped = nml_bridge.clamp(model, at="v_inh@1", steps=[-50], step_duration=1)
    assert clamped.steady["total"] == pytest.approx([200])
    edited = model.set({"weight@1": 3})
    assert nml_bridge.verify(model, edited, equations_only=True).verdict == "differ"
    assert nml_bridge.verify(model, edited, equations_only=True, values={"weight@1": 4}).verdict == "agree"


def test_places_and_groups_are_found_in_traces_and_parameters(fixtures):
    model = nml_bridge.load(fixtures / "branched_cell.yaml", duration=0.1)
    trace, some = (nml_bridge.run(model, record=name) for name in ("v", "v@dendrites"))
    assert trace["v@soma"].tolist() == trace["v@0:0.5"].tolist()
    assert trace["v@dendrites"].tolist() == some["v@dendrites"].tolist()
    assert trace["v@dendrites"].shape[1] == len(some.columns) and "v@soma" not in some
    assert [model.parameters[f"g_na@{group}"].value for group in ("soma", "axon")] == [120, 300]


def test_the_only_synapse_of_a_large_network_has_the_headings_of_both_releases():
    model = network_model("""<neuroml><expOneSynapse id="s" gbase="1nS" erev="0mV" tauDecay="5ms"/>
        <iafCell id="c" C="100pF" leakConductance="10nS" leakReversal="-70mV" thresh="-50mV" reset="-70mV"/>
        <network id="net"><population id="p" component="c" size="30"/>
        <synapticConnection from="p[0]" to="p[29]" synapse="s" destination="synapses"/>
        </network></neuroml>""")
    assert list(nml_bridge.run(model, duration=0.1).columns)[-3:] == ["v_29", "g_s", "g_s@0"]
    assert set(nml_bridge.run(model, duration=0.1, record="g_s").columns) == {"g_s", "g_s@0"}


@pytest.mark.parametrize("seed", range(12))
def test_derived_names_are_those_of_the_network_spelled_out(seed):
    text = random_network(seed, largest=3 if seed % 2 else 10)
    spelled, on_sets = (network_model(text, form) for form in (False, True))
    legacy = find_legacy_names(on_sets)
    assert legacy.names_for(on_sets.states) == list(spelled.states)
    assert set(legacy.names_for(on_sets.parameters)) == set(spelled.parameters)
    assert set(legacy.names_for(on_sets.events)) == set(spelled.events)
    assert set(legacy.names_for({n + end for n in on_sets.derived for end in ("", AT_PRE)})) >= set(
        spelled.derived
    )
    for name, state in spelled.states.items():
        variable, _, number = legacy.all[name][0].partition("@")
        own = on_sets.states[variable]
        assert legacy.members.path_to(own.over, int(number), own.origin) == state.origin


def test_legacy_names_need_no_instance_for_each_cell(tmp_path, monkeypatch):
    nml_bridge.to_yaml(network(498, tmp_path), output=tmp_path / "net.yaml")
    model, sizes, build = nml_bridge.load(tmp_path / "net.yaml"), [], InstanceTree.__init__

    def counting(tree, component):
        build(tree, component)
        sizes.append(len(tree.instances))

    monkeypatch.setattr(InstanceTree, "__init__", counting)
    assert len(nml_bridge.run(model, duration=0.1).columns) == 502 == len(model.states)
    assert len(sizes) == 1 and sizes[0] < 20


def test_a_loaded_model_can_be_pickled_and_compared(tmp_path):
    model = network(15, tmp_path)
    assert "v_exc_3" in model.states
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model != model.set(C=1) and list(copy.states) == list(model.states)
