"""An edit to some members of a shared set leaves the populations, projections and components of the rest."""

import re
from dataclasses import replace

import numpy as np
import pytest
from alike_samples import SIZE, own_components, ring
from cable_samples import changes_from
from xml_samples import elements, number

import nml_bridge
from nml_bridge.lift.driver import lift

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")


@pytest.fixture
def load(tmp_path):
    def through_yaml(text, old="", new=""):
        (tmp_path / "ring.nml").write_text(text)
        written = nml_bridge.to_yaml(tmp_path / "ring.nml")
        assert old in written
        (tmp_path / "ring.yaml").write_text(written.replace(old, new))
        return nml_bridge.load(tmp_path / "ring.yaml")

    return through_yaml


def by_id(lifted):
    return {item.id: item for item in elements(lifted.neuroml) if not item.id.isdigit()}


def test_a_density_with_gates_in_part_of_one_cable_changes_only_its_cell(load):
    two = '<channelDensity id="kd"'
    first = '<channelDensity id="kf" ionChannel="kf" condDensity="2mS_per_cm2" erev="-80mV" ion="k"/>'
    text = own_components("branched").replace(two, first + two)
    channel = text[text.index('<ionChannelHH id="k"') : text.index("</ionChannelHH>")] + "</ionChannelHH>"
    text = text.replace(channel, channel + channel.replace('id="k"', 'id="kf"').replace('id="n"', 'id="m"'))
    lifted = lift(load(text).set({"g_kf@c3/branch": "x0.5"}).names.model)
    assert changes_from(text, lifted) == ["cell3"]


@pytest.mark.parametrize(("name", "component"), [("v@c3", "cell3"), ("g_expOneSynapses@p3", "syn3")])
def test_a_start_makes_only_its_own_component_a_custom_type(name, component, load):
    lifted = lift(load(ring("own")).set({name: 0.5}).names.model)
    assert set(changes_from(ring("own"), lifted)) == {component, f"{component}_type"}


def test_an_edited_synapse_becomes_one_type_under_the_same_projections(load):
    model = load(ring("own"), "-g_expOneSynapses/", "-g_expOneSynapses**2/gbase_expOneSynapses/")
    lifted = lift(model.names.model)
    synapses = [by_id(lifted)[f"syn{n}"] for n in range(SIZE)]
    assert {item.tag for item in synapses} == {"expOneSynapses_type"}
    assert [len(item.attributes) for item in synapses] == [4] * SIZE  # an id, gbase, erev and tauDecay
    assert "net" not in changes_from(ring("own"), lifted)


def test_a_value_for_one_connection_splits_only_its_projection(load):
    lifted = lift(load(ring("own")).set({"tauDecay_expOneSynapses@p3/1": 50}).names.model)
    found = by_id(lifted)
    projections = [found[name] for name in ("p2", "p3", "p3_2", "p3_3", "p4")]
    assert [number(found[item.get("synapse")], "tauDecay") for item in projections] == pytest.approx(
        [4, 5, 50, 5, 6]
    )
    rows = [(row.id, row.get("weight")) for item in projections[1:4] for row in item.children]
    assert rows == [("0", "30.5"), ("1", "31.5"), ("2", "32.5")]


def test_a_time_constant_does_not_become_the_weight(load):
    model = load(
        re.sub(r'weight="\d+\.5"', 'weight="1"', re.sub(r'gbase="\dnS"', 'gbase="1nS"', ring("own")))
    )
    lifted = lift(replace(model.names.model, outline=None))
    decays = [number(item, "tauDecay") for item in elements(lifted.neuroml) if item.tag == "expOneSynapse"]
    assert decays == pytest.approx([2 + n for n in range(SIZE)])


@pytest.mark.parametrize("kind", ["nested", "branched"])
def test_a_gate_that_starts_at_its_steady_state_can_start_elsewhere_in_some_cells(kind, load):
    model = load(own_components(kind))
    before, after = (
        nml_bridge.run(each, record="n", duration=0.1)["n"][0]
        for each in (model, model.set({"n@c3": 0.3, "n@c5": 0.4}))
    )
    steady = 1 / (1 + np.exp((-50 + 70 + np.repeat(np.arange(SIZE), 2)) / 8))
    np.testing.assert_allclose(before, steady)
    steady[[6, 7, 10, 11]] = 0.3, 0.3, 0.4, 0.4
    np.testing.assert_allclose(after, steady)


@pytest.mark.parametrize("place", ["c4/branch", "c4/1/1"])
def test_earlier_names_reach_their_own_members_after_one_cable_was_edited(place, load, tmp_path):
    edited = load(own_components("branched")).set({f"g_passive@{place}": 2})
    nml_bridge.to_yaml(edited, output=tmp_path / "edited.yaml")
    model = nml_bridge.load(tmp_path / "edited.yaml").set(weight_p6=77, E_k_cell6=-99)
    assert model.values_of("weight").tolist() == [1, 2] * 6 + [77, 77] + [1, 2] * 2
    assert model.values_of("E_k").tolist() == [-99 if n == 6 else -80 - n for n in range(SIZE) for _ in "ab"]


def test_a_temperature_for_one_population_goes_into_its_cell(load, tmp_path):
    q10 = '<q10Settings type="q10ExpTemp" q10Factor="3" experimentalTemp="20degC"/><timeCourse'
    warm = '<network id="net" type="networkWithTemperature" temperature="20degC">'
    text = own_components("nested").replace("<timeCourse", q10).replace('<network id="net">', warm)
    model = load(text[: text.index("<projection")] + "</network></neuroml>").set({"temperature@c1": 30})
    nml_bridge.to_neuroml(model, output=tmp_path / "back.nml")
    assert 'temperature="20 degC"' in (tmp_path / "back.nml").read_text()
    ours, theirs = (nml_bridge.run(m, duration=10, dt=0.05) for m in (model, tmp_path / "back.nml"))
    ends = [
        sorted(x[-1] for name, x in t.columns.items() if name[0] == "v" and "@" not in name)
        for t in (ours, theirs)
    ]
    assert len(ends[0]) == 2 * SIZE and ends[1] == pytest.approx(ends[0])


def test_a_synapse_whose_id_would_name_the_set_keeps_its_names_to_itself(load):
    model = load(ring("own").replace('"syn4"', '"expOneSynapses"')).set(gbase_expOneSynapses=50)
    assert changes_from(ring("own").replace('"syn4"', '"expOneSynapses"'), lift(model.names.model)) == [
        "expOneSynapses"
    ]


def test_the_spike_of_the_only_population_that_is_listened_to_keeps_its_plain_names(load):
    text = re.sub(r'<projection id="p[^2].*?</projection>', "", own_components("nested"), flags=re.S)
    text = re.sub(r'<inputList id="in[^2].*', "", text)
    model = load(text)
    assert changes_from(text, lift(model.set(v_thresh=-70).names.model)) == ["cell2"]
    trace = nml_bridge.run(model, record=["spike@0", "v@c2/0"], duration=15, dt=0.05)
    assert trace["spike@0"][0] == pytest.approx(trace.time[np.argmax(trace["v@c2/0"] > -61)], abs=0.05)
