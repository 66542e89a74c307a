"""Each part of the read-back check on sets, by NeuroML that is wrong in that part alone."""

from dataclasses import replace
from functools import cache

import cable_samples
import network_samples
import pytest
from cable_samples import changed

from nml_bridge.equivalence.sets.comparison import MemberModels
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.check.on_sets import _member_differences, differences, flatten_and_pair
from nml_bridge.lift.check.pairing import places_in_source
from nml_bridge.model.expr import Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.parsing import parse
from nml_bridge.model.variables import State

SOURCES = {"cables": cable_samples.document(), "points": network_samples.NETWORK}


@cache
def model_of(kind):
    return network_samples.network_model(SOURCES[kind], on_sets=True)


def found_in(kind, *changes, model=None, excused=()):
    model, document = model or model_of(kind), parse_xml(changed(SOURCES[kind], *changes), "written.nml")
    pairing = flatten_and_pair(document, "net", model, places_in_source(model), ())
    return " | ".join(item.message for item in differences(pairing, excused))


@pytest.mark.parametrize("kind", SOURCES)
def test_the_source_itself_has_no_difference(kind):
    assert found_in(kind) == ""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('Divisions" value="4"', 'Divisions" value="5"', "the compartments of"),
        ('x="246" y="-40"', 'x="250" y="-40"', "the compartments of"),
        ('value="80 ohm_cm"', 'value="81 ohm_cm"', "the axial conductance beside"),
        ('value="0.12 kohm_cm"', 'value="0.13 kohm_cm"', "the axial conductance beside"),
        ('value="2 uF_per_cm2"', 'value="2.001 uF_per_cm2"', "/dt is"),
        ('"2000 S_per_m2"', '"2001 S_per_m2"', "/dt is"),
        ("H(141 - p)", "H(100 - p)", "/dt is"),
        (
            'erev="-77mV" ion="k"\n        segmentGroup="soma_group"',
            'erev="-77mV" ion="k" segmentGroup="axon"',
            "/dt",
        ),
        ('decayConstant="20ms"', 'decayConstant="21ms"', "/dt is"),
        ('<initMembPotential value="-66mV"', '<initMembPotential value="-65mV"', "starts at"),
        ('<spikeThresh value="-10mV"', '<spikeThresh value="-11mV"', "what events make of"),
        ('segmentId="3" fractionAlong="1"', 'segmentId="4" fractionAlong="1"', "is at another place"),
        ('segmentId="3" fractionAlong="1"', 'segmentId="3" fractionAlong="0.99"', "is at another place"),
        (
            'preSegmentId="5" preFractionAlong="1"',
            'preSegmentId="5" preFractionAlong="0.5"',
            "is at another place",
        ),
        ('postSegment="4"', 'postSegment="3"', "is at another place"),
        ('weight="0.1"', 'weight="0.2"', "row 1 of drive"),
        (
            '<channelDensity id="sk_all" ionChannel="sk" condDensity="0.1 mS_per_cm2" erev="-77mV" ion="k"/>',
            "",
            "no place for 'z",
        ),
    ],
)
def test_a_fault_in_a_cable_is_found(old, new, said):
    assert said in found_in("cables", (old, new))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('thresh="-50mV"', 'thresh="-49mV"', "what events make of"),
        ('reset="-62mV"', 'reset="-63mV"', "what events make of"),
        ('refract="2ms"', 'refract="3ms"', "what events make of"),
        ('weight="2" delay="2ms"', 'weight="2" delay="2.001ms"', "row 2 of back"),
        ('weight="2" delay="2ms"', 'weight="2.001" delay="2ms"', "row 2 of back"),
        ('postCellId="../rest[1]"', 'postCellId="../rest[2]"', "is at another place"),
        ('id="1" preCellId="../inh/1/izh"', 'id="1" preCellId="../inh/0/izh"', "is at another place"),
        ('<connection id="1" preCellId="../inh/1/izh" postCellId="../rest[0]"/>', "", "back"),
        (
            "</continuousProjection>",
            '<continuousConnection id="2" preCell="1" postCell="2" preComponent="silent"'
            ' postComponent="graded"/></continuousProjection>',
            "only the second has row 2 of smooth",
        ),
        ('component="clock" size="2"', 'component="clock" size="3"', "only the second has clocks@2"),
        ('conductance="2nS"', 'conductance="2.1nS"', "in the set gaps"),
        ('tauFac="10ms"', 'tauFac="11ms"', "/dt is"),
        ('amplitude="0.5nA"', 'amplitude="0.6nA"', "row 3 of"),
        ('period="4ms"', 'period="5ms"', "what events make of"),
    ],
)
def test_a_fault_in_a_network_is_found(old, new, said):
    assert said in found_in("points", (old, new))


def test_connections_must_follow_the_same_events():
    model = model_of("points")
    name, arrival = next((n, e) for n, e in model.events.items() if e.over == "recurrent" and e.after_pre)
    (other,) = (
        n for n, e in model.events.items() if e.over == "exc" and e.condition and n not in arrival.after_pre
    )
    edited = replace(model, events={**model.events, name: replace(arrival, after_pre=(other,))})
    assert f"the count of {other}" in found_in("points", model=edited)


def test_only_the_difference_that_a_notice_explains_is_excused():
    model, change = model_of("points"), ('v0="-60mV"', 'v0="-61mV"')
    (potential,) = (
        name for name, state in model.states.items() if (state.over, state.origin) == ("inh", "v")
    )
    assert found_in("points", change, excused=[("initial", potential)]) == ""
    assert "starts at" in found_in("points", change, excused=[("derivative", potential)])


@pytest.mark.parametrize(("rate", "said"), [("-n2/2", []), ("-n2/3", ["derivative"])])
def test_a_gate_that_two_channels_share_must_be_alike_in_both(rate, said):
    def cell(**derivatives):
        return FlatModel("cell", states={n: State(parse(x), Num(0.5)) for n, x in derivatives.items()})

    model, written = cell(v="n - n**2*v", n="-n/2"), cell(v="n - n2**2*v", n="-n/2", n2=rate)
    members = MemberModels(model, written, [("v", "v"), ("n", "n"), ("n", "n2")], [], frozenset(), "")
    assert [item.kind for item in _member_differences(members, {}, [], ())] == said
