"""A part that is flattened alone keeps all that it takes from outside."""

from xml_samples import flat

from nml_bridge.model.parsing import parse


def test_a_synapse_keeps_its_response_to_a_spike_of_any_weight():
    model = flat('<expOneSynapse id="s" gbase="2nS" erev="0mV" tauDecay="3ms"/>')
    (arrival,) = model.events.values()
    assert (arrival.condition, arrival.after, arrival.affect) == (
        None,
        (),
        (("g", parse("g + weight*gbase")),),
    )
    assert model.notices == ()


def test_a_gap_junction_takes_the_other_side_s_potential():
    model = flat('<gapJunction id="gap" conductance="2nS"/>').set(v=-60, v_peer=-50)
    assert model.start_values()["i"] == 20
