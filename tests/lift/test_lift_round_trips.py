"""Converted models return as they came, with their edits, and stay so."""

import zipfile
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from engine_runs import run_local, run_source
from xml_samples import GALLERY, elements, flat, gallery_model, number, schema_errors
from yaml_samples import edited, read

from nml_bridge.engines.jneuroml import validate
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.lems.jar import jar_path
from nml_bridge.formats.lems.read.document import load_document, type_name
from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.model.parsing import parse_condition
from nml_bridge.model.variables import Event

with zipfile.ZipFile(jar_path()) as jar:
    EXAMPLES = sorted(name for name in jar.namelist() if "/LEMS_NML2_Ex" in name and "MultiComp" not in name)


@pytest.fixture(scope="module")
def squid_yaml(fixtures):
    return write_model(flatten_file(fixtures / "LEMS_squid.xml"))


def lifted_after(text, *changes):
    return lift(read(edited(text, *changes)))


def by_id(text, name, *kinds):
    return next(item for item in elements(text, *kinds) if item.id == name)


def test_the_jar_has_thirty_single_compartment_examples():
    assert len(EXAMPLES) == 30


@pytest.mark.parametrize("name", EXAMPLES, ids=lambda name: name.split("_", 2)[2])
def test_each_example_runs_and_returns_as_the_elements_it_came_from(jar_examples, name):
    model = flatten_file(jar_examples / name)
    trace = run_local(model.with_settings(duration=200 * model.settings.step))
    assert all(np.isfinite(column).all() for column in trace.columns.values())
    lifted = lift(model)
    used = [item for item in model.outline.document.children if item.tag not in ("ComponentType", "notes")]
    kinds = Counter(
        type_name(part)
        for item in used
        for part in item.walk()
        if "Rate" not in part.tag and "Course" not in part.tag and "State" not in part.tag
    )
    assert kinds - Counter(map(type_name, elements(lifted.neuroml))) == {}
    assert [notice for notice in lifted.notices if "as it came" not in notice] == []
    assert [file.file_name for file in lifted.returned.outputs] == [file.file_name for file in model.outputs]


@pytest.mark.parametrize("name", ["channels", "point_cells", "connections", "random_sources"])
def test_a_second_round_trip_changes_nothing(name):
    first = lift(read(write_model(gallery_model(name)))).neuroml
    assert lift(read(write_model(flat(first)))).neuroml == first
    came = {
        type_name(part)
        for item in load_document(GALLERY / f"{name}.nml").all_components
        for part in item.walk()
    }
    assert came <= set(map(type_name, elements(first)))


def test_the_yaml_of_the_returned_neuroml_is_the_yaml_it_came_from(fixtures):
    model = flatten_file(fixtures / "squid.net.nml")
    equations = [write_model(m).partition("nml_bridge:")[0] for m in (model, flat(lift(model).neuroml))]
    assert equations[0] == equations[1]


def test_ids_morphology_units_notes_and_annotations_return(fixtures, tmp_path):
    annotation = '<annotation><property tag="colour" value="0 1 &lt;"/></annotation>'
    for path in fixtures.glob("squid*.nml"):
        (tmp_path / path.name).write_text(path.read_text().replace("</notes>", f"</notes>{annotation}", 1))
    source = load_document(tmp_path / "squid.net.nml")
    text = lift(read(write_model(flatten_file(tmp_path / "squid.net.nml")))).neuroml
    came = [part for item in source.all_components for part in item.walk()]
    assert {(part.tag, part.id, part.text) for part in came} <= {
        (e.tag, e.id, e.text) for e in elements(text)
    }
    assert any(part.tag == "annotation" for part in came)
    assert by_id(text, "na", "channelDensity").get("condDensity") == "120 mS_per_cm2"
    assert number(elements(text, "distal")[0], "diameter") == number(
        next(p for p in came if p.tag == "distal"), "diameter"
    )
    assert schema_errors(text) == []


def test_edited_numbers_and_powers_show(squid_yaml):
    changes = (
        "g_k: {value: 360",
        "g_k: {value: 180",
        "alpha_m_midpoint: {value: -40",
        "alpha_m_midpoint: {value: -38.5",
    )
    text = lifted_after(
        squid_yaml, *changes, "n**4", "n**2", "initial_value: -65", "initial_value: -70"
    ).neuroml
    assert by_id(text, "k", "channelDensity").get("condDensity") == "18 mS_per_cm2"
    assert by_id(text, "m", "gateHHrates").first("forwardRate").get("midpoint") == "-38.5 mV"
    assert by_id(text, "n", "gateHHrates").get("instances") == "2"
    assert number(elements(text, "initMembPotential")[0], "value") == -70


def test_a_channel_can_be_typed_in_and_another_taken_out(squid_yaml):
    steady = "1/(1 + exp(-(v + 35)/10))"
    gate = (
        f'    p:\n      equation: {{rhs: "({steady} - p)/40"}}\n      initial_value: "{steady}"\nintegration:'
    )
    text = lifted_after(squid_yaml, " + i_leak", " + 7*p*(E_k - v)", "integration:", gate).neuroml
    assert [(d.id, number(d, "erev")) for d in elements(text, "channelDensity")] == [
        ("na", 50),
        ("k", -77),
        ("k_2", -77),
    ]
    assert (number(by_id(text, "p", "gateHHtauInf").first("timeCourse"), "tau"), schema_errors(text)) == (
        40,
        [],
    )


def test_renaming_in_the_equations_alone_costs_no_structure(squid_yaml):
    equations, _, block = squid_yaml.partition("nml_bridge:")
    for old, new in (("i_pulse", "drive"), ("g_na", "sodium"), ("delay_pulse", "onset")):
        equations = equations.replace(old, new)
    text = lift(read(f"{equations}nml_bridge:{block}")).neuroml
    assert [d.id for d in elements(text, "channelDensity")] == ["na", "k", "leak"]
    assert (
        [number(p, "delay") for p in elements(text, "pulseGenerator")],
        elements(text, "ComponentType"),
    ) == ([5], [])


def test_an_edited_stimulus_becomes_the_element_that_it_now_is(squid_yaml):
    text = lifted_after(
        squid_yaml, "((amplitude_pulse,", "((amplitude_pulse*(t - delay_pulse)/duration_pulse,"
    ).neuroml
    assert number(by_id(text, "pulse", "rampGenerator"), "finishAmplitude") == 100


def test_an_edited_area_scales_the_morphology():
    model = gallery_model("channels")
    text = lift(model.set(area_nernst=4 * model.parameters["area_nernst"].value)).neuroml
    assert [number(p, "diameter") for p in by_id(text, "nernst", "cell").walk() if p.tag == "distal"] == [
        pytest.approx(36)
    ]


NETWORK = """
<izhikevich2007Cell id="cell" C="20pF" v0="-60mV" k="0.6nS_per_mV" vr="-60mV" vt="-45mV" vpeak="30mV"
    a="0.04per_ms" b="-1nS" c="-52mV" d="20pA"/>
<expOneSynapse id="fast" gbase="1nS" erev="0mV" tauDecay="3ms"/><gapJunction id="gap" conductance="0.2nS"/>
<pulseGenerator id="step" delay="1ms" duration="30ms" amplitude="120pA"/>
<network id="pair"><population id="p" component="cell" size="2"/>
    <synapticConnectionWD from="p[0]" to="p[1]" synapse="fast" destination="synapses" weight="3" delay="1ms"/>
    <electricalProjection id="e" presynapticPopulation="p" postsynapticPopulation="p">
        <electricalConnection id="0" preCell="0" postCell="1" synapse="gap"/></electricalProjection>
    <explicitInput target="p[0]" input="step" destination="synapses"/></network>"""


def test_edited_values_of_a_network_return_in_standard_elements():
    lifted = lift(flat(NETWORK).set(weight=5, d="0.03 nA", tauDecay_fast=4))
    assert elements(lifted.neuroml, "synapticConnectionWD")[0].get("weight") == "5"
    assert (by_id(lifted.neuroml, "cell").get("d"), by_id(lifted.neuroml, "fast").get("tauDecay")) == (
        "30 pA",
        "4 ms",
    )
    assert lifted.notices == ()


def rewritten(*changes):
    text = write_model(flat(NETWORK))
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return read(text)


SYNAPSE_EDIT = ("-g_fast/tauDecay_fast", "-g_fast/tauDecay_fast - 0.1*g_fast**2/(gbase_fast*tauDecay_fast)")
CELL_EDIT = ("a*(b*", "1.5*a*(b*")
GAP_EDIT = ("conductance_gap*(", "2*conductance_gap*(")


@pytest.mark.parametrize(
    ("changes", "kind", "base"),
    [
        (SYNAPSE_EDIT, "expOneSynapse", "baseSynapse"),
        (CELL_EDIT, "izhikevich2007Cell", "baseIafCapCell"),
        (GAP_EDIT, "gapJunction", "baseGradedSynapse"),
    ],
)
def test_only_the_part_with_edited_equations_becomes_a_custom_type(changes, kind, base):
    lifted = lift(rewritten(*changes))
    assert [item.get("extends") for item in elements(lifted.neuroml, "ComponentType")] == [base]
    assert len(lifted.notices) == 1 and f"<{kind}>" in lifted.notices[0]


def test_a_synapse_that_is_still_one_exponential_stays_standard():
    lifted = lift(rewritten("-g_fast/tauDecay_fast", "-g_fast/tauDecay_fast - 3*g_fast/tauDecay_fast"))
    ((before,), (after,)) = (
        elements(text, "expOneSynapse") for text in (lift(rewritten()).neuroml, lifted.neuroml)
    )
    taus = [float(item.get("tauDecay").removesuffix("ms")) for item in (before, after)]
    assert taus[1] == pytest.approx(taus[0] / 4) and lifted.notices == ()


def test_one_edited_cell_of_a_population_makes_the_whole_model_a_custom_type():
    lifted = lift(rewritten("a*(b*(v_1", "1.5*a*(b*(v_1"))
    assert "one custom ComponentType" in lifted.notices[0]


def write(folder, lifted):
    (folder / "model.nml").write_text(lifted.neuroml)
    (folder / "LEMS.xml").write_text(lifted.simulation)
    return folder / "LEMS.xml"


def test_custom_cells_and_synapses_run_in_jneuroml(tmp_path):
    model = rewritten(*SYNAPSE_EDIT, *CELL_EDIT, *GAP_EDIT).with_settings(dt=0.002, duration=20)
    lifted = lift(model)
    path = write(tmp_path, lifted)
    theirs, ours = run_source(path, flatten_file(path)), run_local(model)
    assert len(elements(lifted.neuroml, "ComponentType")) == 3 and ours["g_fast"].max() > 2.9
    for name in model.states:
        assert np.median(abs(theirs[lifted.names[name]] - ours[name])) <= 1e-3 * np.ptp(ours[name])


def test_a_custom_time_course_passes_validation_and_starts_in_jneuroml(squid_yaml, tmp_path):
    floored = "(alpha_n/(alpha_n + beta_n) - n)/(2 + 1/(alpha_n + beta_n))"
    model = read(edited(squid_yaml, "(alpha_n*(1 - n) - beta_n*n)", floored)).with_settings(
        dt=0.001, duration=6
    )
    path = write(tmp_path, lift(model))
    validate(tmp_path / "model.nml")
    assert len(elements(path.with_name("model.nml").read_text(), "gateHHratesTau")) == 1
    assert run_source(path, flatten_file(path))["n"] == pytest.approx(run_local(model)["n"], abs=1e-4)


def test_a_channel_file_returns_as_one_and_its_simulation_holds_the_clamp(fixtures, tmp_path):
    model = flatten_file(fixtures / "squid_na.channel.nml").set(v=-20, temperature=15)
    lifted = lift(model)
    assert [(gate.id, gate.get("instances")) for gate in elements(lifted.neuroml, "gateHHrates")] == [
        ("m", "3"),
        ("h", "1"),
    ]
    assert elements(lifted.neuroml, "cell", "network") == []
    again = flatten_file(write(tmp_path, lifted))
    assert (again.parameters["v"].value, again.parameters["temperature"].value) == (-20, 15)


def test_a_population_returns_when_only_some_of_its_cells_are_heard(fixtures):
    cells = lift(flatten_file(fixtures / "squid.cell.nml")).neuroml.removesuffix("</neuroml>\n")
    model = flat(
        f"""{cells}<expOneSynapse id="fast" gbase="1nS" erev="0mV" tauDecay="3ms"/>
        <network id="chain" temperature="6.3degC"><population id="p" component="squid" size="3"/>
        <synapticConnection from="p[2]" to="p[0]" synapse="fast"/></network></neuroml>"""
    )
    lifted = lift(model)
    assert (lifted.notices, lifted.origins["spiking"]) == ((), "p[2]/spiking")


@pytest.mark.parametrize("name", ["g_leak_nernst", "g_ca_nernst", "g_k_point"])
def test_a_blocked_channel_stays_a_channel(name):
    model = gallery_model("channels")
    kinds = [Counter(map(type_name, elements(lift(m).neuroml))) for m in (model, model.set({name: 0}))]
    assert {
        kind for kind in (*(kinds[0] - kinds[1]), *(kinds[1] - kinds[0])) if "ensity" in kind or "ell" in kind
    } == set()


def test_a_recorded_event_is_never_swapped_for_the_cell_s_own_spike(tmp_path):
    model = flat(NETWORK).with_settings(duration=20)
    early = Event(parse_condition("(v_0 > -55) & (v_0 < -54.9)"))
    file = OutputFile("times", "times.dat", (Column("0", "early", "p[0]"),), "TIME_ID")
    model = replace(model, events={**model.events, "early": early}, outputs=(file,))
    again = flatten_file(write(tmp_path, lift(model)))
    name = again.outputs[0].columns[0].name
    expected = run_local(model, record=["early"]).events["early"]
    assert len(expected) and run_local(again, record=[name]).events[name] == pytest.approx(expected)


def test_a_current_taken_out_leaves_plain_neuroml_and_the_other_columns(squid_yaml):
    lifted = lifted_after(squid_yaml, " + i_k", "")
    assert ([d.id for d in elements(lifted.neuroml, "channelDensity")], schema_errors(lifted.neuroml)) == (
        ["na", "leak"],
        [],
    )
    assert [column.id for column in elements(lifted.simulation, "OutputColumn")] == ["v", "m", "h"]
    assert any("squid.dat lacks n" in notice for notice in lifted.notices)


def test_channels_keep_their_notes_when_every_name_is_changed(fixtures):
    model = flatten_file(fixtures / "squid.net.nml")
    renamed = model.renamed(
        {name: f"x{n}" for n, name in enumerate([*model.parameters, *model.derived, *model.states])}
    )
    stale = write_model(model).partition("nml_bridge:")[2]
    text = lift(read(write_model(renamed).partition("nml_bridge:")[0] + "nml_bridge:" + stale)).neuroml
    assert "Potassium channel" in by_id(text, "squid_k").first("notes").text


def test_a_round_trip_through_the_simulation_keeps_the_document_s_notes(tmp_path):
    first = lift(gallery_model("connections"))
    assert "<notes>" in first.neuroml and lift(flatten_file(write(tmp_path, first))).neuroml == first.neuroml


@pytest.mark.parametrize("name", ["squid.cell.nml", "squid_na.channel.nml", "squid_leak.channel.nml"])
def test_a_bare_part_stays_bare_through_its_simulation(fixtures, tmp_path, name):
    first = lift(flatten_file(fixtures / name))
    assert lift(read(write_model(flatten_file(write(tmp_path, first))))).neuroml == first.neuroml


def test_a_custom_pool_on_its_own_returns_as_a_pool():
    text = (GALLERY / "channels.nml").read_text().replace("iCa2", "iCa")
    (kind,) = elements(lift(flat(text, component="pumped")).neuroml, "ComponentType")
    assert (kind.get("extends"), [item.get("name") for item in kind.all("Requirement")]) == (
        "concentrationModel",
        ["iCa"],
    )
