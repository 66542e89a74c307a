"""What reaches the exporter, and what is refused before it starts. None of this needs NEURON."""

import pytest
from neuron_samples import BALL, DENSITY

from nml_bridge import BridgeError, load, run
from nml_bridge.engines.neuron import SourceForNeuron, toolchain
from nml_bridge.engines.neuron.probes import exporter_unit_factor
from nml_bridge.engines.neuron.sanitize import sanitize
from nml_bridge.formats.lems.read.document import load_document
from nml_bridge.model.element import element
from nml_bridge.model.units import parse_unit

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")


def exported(folder, text):
    (folder / "model.xml").write_text(text)
    return SourceForNeuron(load_document(folder / "model.xml"), load(folder / "model.xml")).export({}).lems()


def test_prose_and_the_names_of_segments_stay_out(tmp_path):
    text = BALL.replace('name="soma"', 'name="a PROSE"').replace(
        '<cell id="ball">', '<cell id="ball" metaid="PROSE"><notes>*/ PROSE /*</notes>'
    )
    assert "PROSE" not in exported(tmp_path, text)


@pytest.mark.parametrize(
    "item",
    [
        element("cell", id='a") or print("'),
        element("cell", id="../a"),
        element("species", id="a", ion="ca }"),
        element("inputW", id="0", weight="quit()"),
        element("input", id="0", target="a\nb"),
        element("ComponentType", element("Parameter", name="VERBATIM"), name="a"),
        element("ComponentType", element("DerivedVariable", name="x", value="1 + VERBATIM"), name="a"),
        element("ComponentType", element("DerivedVariable", name="x", value="printf(1)"), name="a"),
        element("inhomogeneousValue", value="quit(p)"),
    ],
)
def test_text_that_would_be_code_is_refused(item):
    with pytest.raises(BridgeError, match="take for code|function"):
        sanitize(item)


def test_a_gradient_is_reprinted_in_brackets_over_a_name_of_ours():
    assert sanitize(element("inhomogeneousValue", value="1+ln(quit)")).get("value") == "(1 + log(p))"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (DENSITY, DENSITY + DENSITY.replace('"g"', '"h"'), "would keep the last"),
        ('ion="non_specific"', 'ion="k"', "the ion 'k', and its channel the species"),
        ('"ball"', '"run"', "an id that NEURON keeps"),
    ],
)
def test_what_neuron_would_run_as_another_model_is_refused(tmp_path, old, new, cause):
    with pytest.raises(BridgeError, match=f"model.xml:.*NEURON cannot run this.*{cause}"):
        exported(tmp_path, BALL.replace(old, new))


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("mV", 1), ("pA", 1e3), ("nS", 1e3), ("pF", 1e3), ("mM", 1), ("um2", 1e8), ("per_ms", 1)],
)
def test_the_exporters_units(unit, factor):
    assert exporter_unit_factor(parse_unit(unit).dimension) == pytest.approx(factor)


def test_without_neuron_or_a_compiler_the_message_says_what_to_install(fixtures, monkeypatch):
    monkeypatch.setattr(toolchain, "find_spec", lambda name: None)
    with pytest.raises(BridgeError, match=r"pip install 'nml_bridge\[neuron\]'"):
        run(fixtures / "LEMS_squid.xml", engine="neuron")
    monkeypatch.setattr(toolchain, "find_spec", lambda name: name)
    monkeypatch.setattr(toolchain, "_nrnivmodl", lambda: "nrnivmodl")
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(BridgeError, match=r"C\+\+ compiler.*install g\+\+"):
        run(fixtures / "LEMS_squid.xml", engine="neuron")
