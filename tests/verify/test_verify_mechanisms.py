"""A .mod file in NEURON itself, against our translation and against another conversion."""

import pytest
from mod_samples import SAMPLES, channel

import nml_bridge
from nml_bridge import BridgeError
from nml_bridge.engines.neuron.toolchain import Toolchain
from nml_bridge.lift.emit import gate_parts
from nml_bridge.verify.mechanisms import pipeline, reference

pytestmark = [pytest.mark.nmodl, pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")]


@pytest.mark.neuron
@pytest.mark.parametrize("name", ["statements", "pool", "depressing", "switched"])
def test_our_translation_does_what_neuron_does(name):
    result = nml_bridge.verify(SAMPLES / f"{name}.mod")
    assert result.verdict == "agree", result.text(verbose=True)
    assert result.checks[0].title == f"{name}.mod in NEURON against the flat model"


@pytest.mark.neuron
def test_a_hand_conversion_is_judged_at_two_temperatures(workdir, edit, monkeypatch):
    clamped, clamp = [], reference.clamp_mechanism

    def once(*arguments):
        clamped[:] = clamped or [clamp(*arguments)]
        return clamped[0].copy()

    monkeypatch.setattr(reference, "clamp_mechanism", once)
    before = set(workdir.iterdir())
    assert nml_bridge.verify("squid_k.mod", "squid_k.channel.nml").verdict == "agree"
    # Right at 19 degC, and only there.
    edit("squid_k.channel.nml", '"3" experimentalTemp="6.3degC"', '"9" experimentalTemp="12.65degC"')
    result = nml_bridge.verify("squid_k.channel.nml", "squid_k.mod")
    assert [(item.name, item.verdict) for item in result.checks[0].variables] == [
        ("fopen at 19 degC", "agree"),
        ("fopen at 34 degC", "differ"),
    ]
    assert (result.verdict, set(workdir.iterdir())) == ("differ", before)


@pytest.mark.neuron
def test_it_sees_that_cnexp_solves_a_nonlinear_equation_wrongly(tmp_path):
    result = nml_bridge.verify(channel(tmp_path, initial="m = 1", derivative="m' = -m*m"))
    assert result.checks[0].verdict == "differ"


def test_without_a_compiler_it_compares_equations_and_says_so(workdir, edit, monkeypatch):
    monkeypatch.setattr(pipeline, "missing_tools", lambda: BridgeError("NEURON needs a C++ compiler"))
    for other in (None, "squid_k.channel.nml"):
        result = nml_bridge.verify("squid_k.mod", other)
        assert result.verdict == "agree"
        assert "only equations are compared" in result.notes[0]
    edit("squid_k.channel.nml", "0.125per_ms", "0.126per_ms")
    assert nml_bridge.verify("squid_k.mod", "squid_k.channel.nml").verdict == "differ"


def test_c_code_is_never_compiled(command, tmp_path, monkeypatch):
    monkeypatch.setattr(Toolchain, "compile", lambda *_: pytest.fail("it was compiled"))
    done = command("verify", channel(tmp_path, more="VERBATIM\nint x;\nENDVERBATIM"))
    assert (done.status, "sample.mod:9: VERBATIM" in done.err) == (2, True)


def test_a_model_from_a_mod_file_is_checked_against_its_own_equations():
    model = nml_bridge.load(SAMPLES / "markov.mod")
    result = nml_bridge.verify(model)
    assert (result.verdict, len(result.checks)) == ("agree", 2)


def test_an_edited_reversal_potential_is_a_difference(fixtures):
    edited = nml_bridge.load(fixtures / "squid_k.mod").set(ek=-90)
    result = nml_bridge.verify(fixtures / "squid_k.mod", edited, equations_only=True)
    assert (result.verdict, "-77 mV against" in result.summary) == ("differ", True)


@pytest.mark.neuron
def test_shells_and_a_pump_do_what_they_do_in_neuron():
    result = nml_bridge.verify(SAMPLES / "shells.mod", values={"diam": 2, "area": 300})
    assert result.checks[0].verdict == "agree", result.text(verbose=True)
    assert {item.name.split()[0] for item in result.checks[0].variables} >= {"cai", "ica"}


def test_what_a_script_sets_is_not_tried_at_zero(tmp_path):
    path = channel(tmp_path, neuron="RANGE x", current="ik = gbar*m*(v - x)")
    assert "x is left to a script, and is 0.7 here" in nml_bridge.verify(path, equations_only=True).notes


def test_a_conversion_that_jneuroml_cannot_start_does_not_agree(tmp_path, monkeypatch):
    steady = "1/(1 + exp(-(v + 180 + 30*log10(cai))/10))"
    blocks = {"initial": f"m = {steady}", "derivative": f"m' = ({steady} - m)/4"}
    path = channel(tmp_path, neuron="USEION ca READ cai", parameters="cai", **blocks)
    assert nml_bridge.verify(path, equations_only=True).verdict == "agree"
    monkeypatch.setattr(gate_parts, "finite_at_start", lambda scope, expr, given: expr)
    result = nml_bridge.verify(path, equations_only=True)
    assert (result.verdict, "logarithm of zero" in result.summary) == ("differ", True)
