"""What the block keeps is not trusted; parts alone; files of several parts; and --standardize."""

from pathlib import Path

import pytest
from custom_cells import Q10, TYPES, cell, lost, plain, top_level
from xml_samples import GALLERY, elements, flat
from yaml_samples import edited, read, slopes

import nml_bridge
from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")

BELLS = """<gateHHrates id="m" instances="2"><forwardRate type="bell" top="2per_ms" centre="-20mV"/>
    <reverseRate type="bell" top="1per_ms" centre="-70mV"/></gateHHrates>"""
OTHERS = f"""<gate id="n" type="gateHHrates" instances="1">{Q10}<forwardRate type="plainExp"/>
    <reverseRate type="bell" top="1per_ms" centre="0mV"/></gate>
    <gate id="k" type="gateHHtauInf" instances="1">
    <timeCourse type="floored"/><steadyState type="bound" half="1e-4mM"/></gate>"""
SOURCE = cell([BELLS, OTHERS])


def types(text):
    return {item.get("name"): repr(plain(item)) for item in elements(text, "ComponentType")}


def after(*changes, source=SOURCE):
    return lift(read(edited(write_model(flat(source)), *changes))).neuroml


def assert_is_the_source(text):
    hot = [sorted(slopes(flat(t).set(temperature=45), v=-30.1).values()) for t in (SOURCE, text)]
    assert hot[1] == pytest.approx(hot[0], rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("(20*MV)", "(21*MV)"),
        ("concentration/decay", "2*concentration/decay"),
        ("free .lt. least", "free .lt. 0.5*least"),
        ("caConc + half", "caConc + nonsense"),
        ("top/(1 +", "top/(1 + +) "),
    ],
)
def test_a_kept_type_that_was_tampered_with_is_never_written(old, new):
    equations, _, block = write_model(flat(SOURCE)).partition("nml_bridge:")
    text = lift(read(f"{equations}nml_bridge:{edited(block, old, new)}")).neuroml
    assert new not in text and "spare" in types(text) and len(elements(text, "cell")) == 1
    assert_is_the_source(text)


def test_a_type_that_an_edit_has_outdated_is_replaced_under_its_name():
    text = after("caConc/(caConc +", "caConc/(2*caConc +")
    assert {name for name, kept in types(SOURCE).items() if types(text)[name] != kept} == {"bound"}
    assert types(text).keys() == types(SOURCE).keys()


def test_a_type_stays_for_the_uses_that_were_not_edited():
    text = after("alpha_m_top/(1 +", "alpha_m_top/(2 +")
    assert [item.get("centre") for item in lost(SOURCE, text)] == ["-20mV"]
    assert types(text)["bell"] == types(SOURCE)["bell"] and len(types(text)) == len(types(SOURCE)) + 1


def test_a_temperature_replaced_by_its_present_value_is_an_edit():
    assert "Requirement" not in types(after("/temperature)", "/285.15)"))["floored"]


def test_an_edited_power_keeps_the_gate_s_custom_rates():
    text = after("m**2", "m**3")
    assert [item.attributes for item in lost(SOURCE, text)] == [{"id": "m", "instances": "2"}]
    assert elements(text, "gateHHrates")[0].get("instances") == "3"


def test_a_new_calcium_current_fills_the_source_s_own_pool():
    new = '    i_new:\n      equation: {rhs: "3*m*(100 - v)"}\n  state_variables:'
    text = after("  state_variables:", new, "(i_d0 +", "(i_d0 + i_new +", "*i_d0/", "*(i_d0 + i_new)/")
    assert lost(SOURCE, text) == []
    assert [d.get("ion") for d in elements(text, "channelDensity")] == ["ca", "k", "na", "ca"]


def test_standardize_rewrites_only_the_types_that_equal_standard_elements():
    text = lift(flat(SOURCE), standardize=True).neuroml
    assert types(SOURCE).keys() - types(text).keys() == {"plainExp", "pump"}
    assert all(types(SOURCE)[name] == kept for name, kept in types(text).items())
    (rate,) = elements(text, "HHExpRate")
    assert [rate.get(name) for name in ("rate", "midpoint", "scale")] == ["0.125 per_ms", "-65 mV", "-80 mV"]
    assert len(elements(text, "fixedFactorConcentrationModel")) == 1


def test_the_block_cannot_make_the_neuroml_include_a_file():
    assert "other.nml" not in after("      - cell:", "      - include: {href: other.nml}\n      - cell:")


def returned(tmp_path, body):
    source = f'<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="doc">{body}</neuroml>'
    (tmp_path / "in.nml").write_text(source)
    nml_bridge.to_yaml(tmp_path / "in.nml", output=tmp_path / "in.yaml")
    return source, nml_bridge.to_neuroml(tmp_path / "in.yaml")


SHAPE = """<morphology id="shape"><segment id="0"><proximal x="0" y="0" z="0" diameter="9"/>
    <distal x="0" y="9" z="0" diameter="9"/></segment><segment id="1"><parent segment="0"/>
    <distal x="0" y="50" z="0" diameter="2"/></segment></morphology>"""
FALLING = """<Dimension name="pull" l="1" t="-2"/><Dimension name="speed" l="1" t="-1"/>
    <Constant name="g" dimension="pull" value="9.8"/><ComponentType name="ball"><Dynamics>
    <StateVariable name="u" dimension="speed"/><TimeDerivative variable="u" value="g"/>
    </Dynamics></ComponentType><ball id="it"/>"""
GAP = '<gapJunction id="gap" conductance="2nS"/>'
PULSE = '<pulseGenerator id="p" delay="1ms" duration="2ms" amplitude="1nA"/>'


@pytest.mark.parametrize(
    "body",
    [
        TYPES,
        SHAPE,
        f'<cell id="bare">{SHAPE}</cell>',
        GAP + PULSE + '<expOneSynapse id="s" gbase="1nS" erev="0" tauDecay="2ms"/>',
        f'<notes>See <a href="x">this</a> too</notes><property tag="sum" value="=1+1"/>{GAP}',
        f'<concentrationModel id="pool" type="pump" ion="ca" share="0.04" decay="0.08s"/>{TYPES}',
        FALLING,
    ],
    ids=[
        "types",
        "morphology",
        "cell without biophysics",
        "several parts",
        "markup",
        "pool",
        "own dimension",
    ],
)
def test_any_kind_of_file_returns_whole(tmp_path, body):
    source, back = returned(tmp_path, body)
    assert top_level(back) == top_level(source)


def test_a_file_that_only_carries_types_cannot_be_run(tmp_path):
    returned(tmp_path, TYPES)
    for name, cause in (("in.nml", "defines the ComponentType 'bell'"), ("in.yaml", "only carries elements")):
        with pytest.raises(BridgeError, match=cause):
            nml_bridge.run(tmp_path / name)


CONNECTIONS = (GALLERY / "connections.nml").read_text()
PARTS = [item.id for item in parse_xml(CONNECTIONS, "").children if item.id and item.tag != "network"]


@pytest.mark.parametrize("name", PARTS)
def test_each_synapse_and_input_returns_alone(name):
    lifted = lift(read(write_model(flat(CONNECTIONS, component=name))))
    assert name in top_level(lifted.neuroml) and lifted.notices == ()
    assert top_level(lifted.neuroml).items() <= top_level(CONNECTIONS).items()


PAIR = """<iafCell id="cell" leakReversal="-65mV" thresh="-55mV" reset="-70mV" C="20pF"
        leakConductance="2nS"/><pulseGenerator id="step" delay="0ms" duration="30ms" amplitude="60pA"/>
    <network id="pair"><population id="a" component="cell" size="1"/>
    <population id="b" component="cell" size="1"/>{}<explicitInput target="a[0]" input="step"/></network>"""
CHEMICAL = '<synapticConnectionWD from="a[0]" to="b[0]" synapse="s" weight="3" delay="1ms"/>'
ELECTRICAL = """<electricalProjection id="e" presynapticPopulation="a" postsynapticPopulation="b">
    <electricalConnection id="0" preCell="0" postCell="0" synapse="s"/></electricalProjection>"""
EXP_ONE = '<expOneSynapse id="s" gbase="{}nS" erev="0mV" tauDecay="3ms"/>'
JUNCTION = '<gapJunction id="s" conductance="{}nS"/>'


@pytest.mark.parametrize(
    ("part", "old", "link", "custom_types"),
    [(EXP_ONE, "weight*gbase", CHEMICAL, 0), (JUNCTION, "weight*conductance", ELECTRICAL, 1)],
    ids=["synapse", "gap junction"],
)
def test_an_edited_part_alone_works_again_between_cells(part, old, link, custom_types):
    """Doubled in its formula, it acts as the standard element does with twice the conductance."""
    text, around = after(old, f"2*{old}", source=part.format(0.2)), PAIR.format(link)
    assert len(elements(text, "ComponentType")) == custom_types
    networks = flat(text.replace("</neuroml>", f"{around}</neuroml>")), flat(part.format(0.4) + around)
    ours, theirs = (nml_bridge.run(model, duration=20)["v_b"] for model in networks)
    assert theirs.max() > -64.5 and ours == pytest.approx(theirs, rel=1e-9)


def test_an_edited_population_gets_its_own_copy_of_a_shared_cell():
    source = f'<neuroml id="n">{EXP_ONE.format(1)}{PAIR.format(CHEMICAL)}</neuroml>'
    text = after("(leakReversal - v_b)", "(leakReversal - 1.1*v_b)", source=source)
    assert [item.attributes for item in lost(source, text)] == [{"id": "b", "component": "cell", "size": "1"}]


def test_a_file_of_format_version_1_still_returns_to_neuroml():
    """The file was written by the release of that format, from `SOURCE`."""
    path = Path(__file__).with_name("custom_cell_version_1.yaml")
    for model in (nml_bridge.load(path), read(nml_bridge.to_yaml(path))):
        text = lift(model).neuroml
        gates = elements(text, "gateHHrates", "gateHHtauInf")
        assert [gate.id + gate.get("instances") for gate in gates] == ["m2", "n1", "k1"]
        assert_is_the_source(text)
