"""Cells of several segments: what each compartment gets, and what NEURON makes of the same file."""

import math

import numpy as np
import pytest
from cable_samples import BIOPHYSICS, CELL, MORPHOLOGY, cell_model, changed, document, network_model
from engine_runs import run_local
from xml_samples import flat

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Name
from nml_bridge.sets.evaluation import Evaluation

# The compartments are the soma, 4 of the trunk, 3 and 1 of the tuft, and 3 of the axon.
DISTANCES = np.array([8, 41, 91, 141, 191, 216 + 50 / 3, 266, 316 - 50 / 3, 241, 25, 75, 125])
SOMA_NA = 'condDensity="120 mS_per_cm2" erev="50mV" ion="na"\n        segmentGroup="soma_group"'
SECOND_POOL = """<direct id="other" ion="ca2"/><ComponentType name="direct" extends="concentrationModel">
    <Requirement name="iCa2" dimension="current"/><Text name="ion"/>
    <Constant name="gain" dimension="rho_factor" value="1000 mol_per_m_per_A_per_s"/><Dynamics>
    <StateVariable name="concentration" exposure="concentration" dimension="concentration"/>
    <StateVariable name="extConcentration" exposure="extConcentration" dimension="concentration"/>
    <TimeDerivative variable="concentration" value="gain*iCa2/surfaceArea"/>
    <OnStart><StateAssignment variable="concentration" value="initialConcentration"/>
        <StateAssignment variable="extConcentration" value="initialExtConcentration"/></OnStart>
</Dynamics></ComponentType>"""
LAST_GROUP = "</morphology>"


def everywhere(model, name, scale=1.0):
    """In each compartment of the first cell, with zero outside its region."""
    return scale * Evaluation(model).of(Name(name), "compartments")[:12]


def noticed(model, *words):
    return [notice for notice in model.notices if all(word in notice for word in words)]


def test_a_network_runs_as_in_neuron():
    """NEURON 9.0.2 on jNeuroML's export, at 0.001 and 0.0005 ms and extrapolated, at 4, 12 and 28 ms."""
    expected = {
        "soma": [-43.046, -67.2919, -74.1676],
        "tip": [-56.9673, -68.1197, -73.2384],
        "calcium": [0.000100005, 0.00010649, 0.000106835],
        "gate": [0.562368, 0.413102, 0.400033],
        "coupled": [-63.8185, -72.786, -68.7107],
        "driven": [-69.0786, 16.0305, -65.0452],
        "inhibited": [-69.101, 21.1183, -65.1492],
        "point": [-65, -61.0923, -60.0603],
    }
    model = network_model().with_settings(dt=0.0025)
    trace = run_local(model, record=model.recorded)
    for column in model.outputs[0].columns:
        found = np.interp([4, 12, 28], trace.time, trace[column.name])
        assert found == pytest.approx(expected[column.id], abs=0.003 * np.ptp(trace[column.name])), column.id
    assert trace[model.outputs[1].columns[0].name] == pytest.approx([4.284, 21.245], abs=0.005)


def test_each_channel_and_projection_stands_once():
    model = network_model()
    gates = [name for name, state in model.states.items() if state.origin.endswith("/na/m/q")]
    assert len(gates) == 1 and model.layout.size(model.set_of(gates[0])) == 3 * 12
    assert [model.layout.size(state.over) for state in model.states.values() if state.origin == "A"] == [
        3,
        1,
        1,
    ]


def test_densities_by_group_and_by_distance():
    model = cell_model()
    assert everywhere(model, "g_na", 100) == pytest.approx(
        [120, 70, 70, 70, 10, 10, 10, 10, 10, 200, 200, 200]
    )
    graded = 0.3 * (1 + ((DISTANCES[1:9] - 16) / 300) ** 2)
    assert everywhere(model, "g_cal", 100) == pytest.approx([0.5, *graded, 0, 0, 0])
    assert everywhere(model, "c_m", 100) == pytest.approx([1] * 5 + [2] * 4 + [1] * 3)
    assert everywhere(model, "r_a", 1e5) == pytest.approx([120] * 9 + [80] * 3)


def test_a_later_density_replaces_an_earlier_one_and_a_formula_comes_last():
    more = '<channelDensity id="all_na" ionChannel="na" condDensity="7 mS_per_cm2" erev="40mV" ion="na"/>'
    model = cell_model(("<channelDensityNernst ", more + "<channelDensityNernst "))
    assert everywhere(model, "g_na", 100) == pytest.approx([7, 70, 70, 70, 10, 10, 10, 10, 10, 7, 7, 7])
    assert everywhere(model, "E_na") == pytest.approx([40] + [50] * 8 + [40] * 3)
    assert noticed(model, "test.nml:", "'all_na' replaces 'na_soma'")
    assert noticed(model, "its own reversal potential", "NEURON's results will differ")


def test_a_density_of_another_kind_replaces_too():
    more = '<channelDensity id="fixed" ionChannel="cal" condDensity="7 mS_per_cm2" erev="90mV" ion="ca"/>'
    model = cell_model(("<channelDensityNernst ", more + "<channelDensityNernst "))
    assert everywhere(model, "g_fixed", 100) == pytest.approx([0] * 9 + [7] * 3)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ('<member segment="3"/><member segment="4"/>', "<member>s of spot"),
        ('<subTree><from segment="3"/></subTree><path><from segment="4"/><to segment="4"/></path>', "paths"),
    ],
)
def test_groups_that_the_export_drops_are_as_the_file_says(content, notice):
    model = cell_model(
        (LAST_GROUP, f'<segmentGroup id="spot">{content}</segmentGroup>{LAST_GROUP}'),
        ('id="sk_all"', 'id="sk_all" segmentGroup="spot"'),
    )
    assert everywhere(model, "g_sk", 100) == pytest.approx([0] * 5 + [0.1] * 4 + [0] * 3)
    assert noticed(model, notice, "NEURON's results will differ")


def test_a_density_on_one_segment_has_that_segments_conductance():
    model = cell_model(('id="sk_all"', 'id="sk_all" segment="1"'))
    area = math.pi * 2.75 * math.hypot(80, 0.25)
    assert everywhere(model, "g_sk") @ everywhere(model, "area") == pytest.approx(0.001 * area)
    assert noticed(model, "on segment 1 alone")


def test_a_population_of_channels_has_their_total_conductance():
    more = (
        '<channelPopulation id="few" ionChannel="kdr" number="300" erev="-70mV" ion="k" segmentGroup="tuft"/>'
    )
    model = cell_model(("<channelDensity ", more + "<channelDensity "))
    assert everywhere(model, "g_few") @ everywhere(model, "area") == pytest.approx(3)


def test_calcium_is_neurons_default_where_there_is_no_pool():
    model = cell_model()
    assert everywhere(model, "z") == pytest.approx([0.2] * 9 + [1 / 9] * 3)
    assert noticed(model, "has no pool")


def test_the_later_of_two_pools_holds_where_they_overlap():
    first = 'concentrationModel="shell" initialConcentration="0.0001mM"'
    model = cell_model(
        ('"2mM" segmentGroup="soma_group"', '"2mM"'), (first, first.replace("0.0001", "0.0004"))
    )
    assert everywhere(model, "z") == pytest.approx([0.5] + [0.2] * 8 + [0.5] * 3)
    assert noticed(model, "'fast' takes the place of 'shell'") and noticed(model, "starts all as the last")


def test_a_second_pool_is_filled_by_its_own_currents():
    second = """<ionChannelHH id="cat" conductance="1pS" species="ca2"/><cell2CaPools id="pyr">"""
    text = changed(
        document(network=""),
        ('<cell id="pyr">', second),
        ("</cell>", "</cell2CaPools>"),
        (
            "<spikeThresh",
            '<channelDensityNernstCa2 id="t" ionChannel="cat" condDensity="1 S_per_m2" ion="ca2"/>'
            "<spikeThresh",
        ),
        (
            "<resistivity",
            '<species id="ca2" ion="ca2" concentrationModel="other" initialConcentration="0.001mM"'
            ' initialExtConcentration="2mM"/><resistivity',
        ),
        ("<ComponentType", SECOND_POOL + "<ComponentType"),
    )
    for tag in ("biophysicalProperties", "membraneProperties", "intracellularProperties"):
        text = text.replace(tag, f"{tag}2CaPools")
    model = flat(text, "pyr", temperature=300.0)
    nernst = 8.3144621 * 300 / (2 * 96.4853) * math.log(2000)
    assert Evaluation(model).derivative("ca2Conc") == pytest.approx([1e-3 * (nernst + 66)] * 12)


def test_a_kinetic_scheme_starts_in_its_steady_state():
    start = Evaluation(cell_model())
    assert start.value("o") == pytest.approx([0.07839974704416337])  # NEURON's
    assert [start.derivative(name)[0] for name in ("c1", "c2", "o")] == pytest.approx([0, 0, 0], abs=1e-16)


def test_a_morphology_and_biophysics_may_stand_outside_their_cell():
    apart = f'{MORPHOLOGY}{BIOPHYSICS}<cell id="pyr" morphology="shape" biophysicalProperties="bio"/>'
    inside, outside = cell_model(), cell_model((CELL, apart))
    assert (outside.states, outside.parameters) == (inside.states, inside.parameters)
    assert outside.morphologies == {"shape": inside.morphologies["pyr"]}


def test_divisions_may_stand_in_an_annotation():
    stated = '<property tag="numberInternalDivisions" value="4"/>'
    model = cell_model((stated, f"<annotation>{stated.replace('4', '6')}</annotation>"))
    assert model.layout.size("compartments") == 14


def test_what_a_file_leaves_out_is_neurons_default():
    model = cell_model(
        ('<specificCapacitance value="1 uF_per_cm2"/>', ""),
        ('<initMembPotential value="-66mV"/>', '<initMembPotential value="-70mV" segmentGroup="tuft"/>'),
    )
    assert everywhere(model, "c_m", 100) == pytest.approx([1] * 5 + [2] * 4 + [1] * 3)
    assert everywhere(model, "v") == pytest.approx([-65] * 5 + [-70] * 4 + [-65] * 3)
    assert noticed(model, "no <specificCapacitance> for the segments 0, 1, 2, 5")


def test_synapses_are_counted_in_their_segment_and_inputs_found_by_their_id():
    paths = {"a": "second/0/pyr/3/synapses:ampa:1/g", "b": "first/0/pyr/3/pulse/i", "c": "points[1]/ampa/g"}
    model = network_model(recorded=paths)
    found = [(model.set_of(c.name), c.name.partition("@")[2]) for c in model.outputs[0].columns]
    assert found == [("forward", "2"), ("drive", "1"), ("out", "0")]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '<parent segment="1"/>',
            '<parent segment="9"/>',
            r"the parent 9 of segment 2 \(far\) does not exist",
        ),
        ('<parent segment="0"/>', '<parent segment="2"/>', "is its own ancestor, in the cycle 1, 2"),
        ('<parent segment="0" fractionAlong="0"/>', "", r"segment 5 \(out\) has no parent"),
        ('diameter="1.5"', 'diameter="0"', r"diameter of segment 2 \(far\) must be greater than zero"),
        ('diameter="1.5"', 'diameter="wide"', "diameter of <distal>"),
        ('<segment id="5"', '<segment id="4"', "a second segment has the id 4"),
        ('fractionAlong="0"', 'fractionAlong="2"', "outside 0 to 1"),
        ('fractionAlong="0"', 'fractionalong="0"', "did you mean 'fractionAlong'"),
        ('<include segmentGroup="axon"/>', '<include segmentGroup="axom"/>', "unknown group 'axom'.*'axon'"),
        ('<include segmentGroup="tuft_a"/>', '<include segmentGroup="dendrites"/>', "includes itself"),
        ('<member segment="5"/>', '<member segment="6"/>', "names the unknown segment 6"),
        ('<member segment="5"/>', '<member segment="3"/>', "lies in two unbranched cables"),
        ('<member segment="0"/>', '<member segment="0"/><member segment="2"/>', "lies in two"),
        ('value="4"', 'value="0"', "at least one division"),
        ('value="4"', 'value="99999999"', "more than the limit of 1000000 compartments"),
        (SOMA_NA, SOMA_NA.replace("soma_group", "somma"), "unknown segment group 'somma'"),
        (SOMA_NA, SOMA_NA.replace("segmentGroup", "segmentgroup"), "did you mean 'segmentGroup'"),
        ('"0.12 kohm_cm"', '"0 kohm_cm"', "<resistivity> must be greater than zero"),
        ('"0.12 kohm_cm"', '"0.12 kohm"', "has the wrong dimension"),
        ("H(141 - p)", "H(141 - x)", "'x' is unknown.*is 'p'"),
        ("H(141 - p)", "log(100 - p)", "must be a finite number"),
        ('inhomogeneousParameter="path"', 'inhomogeneousParameter="pat"', "did you mean 'path'"),
        ('translationStart="0"', 'translationStart="3"', "has a meaning only as 0"),
        ('postSegmentId="3"', 'postSegmentId="30"', "has no segment 30"),
        ('postSegmentId="3"', 'postSegmentID="3"', "did you mean 'postSegmentId'"),
        ("../second/1/pyr", "../second/2/pyr", "has no cell 2"),
        ("../second/1/pyr", "../first/0/pyr", "is not in 'second'"),
        ('delay="1.5ms"', 'delay="-1.5ms"', "delay of .* is negative"),
        (
            "pyr/5/bio/membraneProperties/na_axon/na/h/q",
            "pyr/5/bio/membraneProperties/cal_soma/cal/s/q",
            "no 'cal",
        ),
    ],
)
def test_mistakes_are_refused_with_file_and_line(old, new, message):
    with pytest.raises(BridgeError, match=rf"test\.nml:\d+: .*{message}"):
        network_model((old, new))


def test_a_cell_without_any_resistivity_is_refused():
    lines = [line for line in document(network="").splitlines() if "<resistivity" not in line]
    with pytest.raises(BridgeError, match=r"test\.nml:\d+: <cell> 'pyr' lacks its <resistivity>"):
        flat("\n".join(lines), "pyr")


def test_a_forked_cable_is_refused():
    text = changed(document(network=""), ('<member segment="5"/>', ""), ('<member segment="4"/>', ""))
    forked = '<member segment="3"/><member segment="4"/>'
    with pytest.raises(BridgeError, match="the cable 'tuft_a' forks or has a gap"):
        flat(changed(text, ('<member segment="3"/>', forked)), "pyr")
