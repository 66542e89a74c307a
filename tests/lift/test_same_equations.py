"""The same equations give the same NeuroML, whether they came from a .mod file, XML or a keyboard."""

import re

import pytest
from mod_samples import SAMPLES, synapse
from xml_samples import elements, flat
from yaml_samples import read

from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift
from nml_bridge.sources import load_model


def typed(model):
    return read(write_model(model).partition("\nnml_bridge:")[0])


def structure(lifted):
    """All but what only names or describes, and the insides of custom types, whose units are inferred."""
    described = ("id", "name", "species", "conductance", "from", "to", "type", "description")
    return [
        (item.tag, {name: text for name, text in item.attributes.items() if name not in described})
        for item in elements(
            re.sub(r"(?s)<notes>.*?</notes>|<ComponentType.*?</ComponentType>", "", lifted.neuroml)
        )
    ]


@pytest.mark.nmodl
@pytest.mark.parametrize(
    ("parts", "kind"),
    [
        (("g", "g*(v - e)", "g' = -g/2", "g = g + w"), "expOneSynapse"),
        (("a b", "(b - a)*(v - e)", "a' = -a/0.5 b' = -b/4", "a = a + w b = b + w"), "expTwoSynapse"),
    ],
)
def test_a_synapse_from_a_mod_file(tmp_path, parts, kind):
    model = load_model(synapse(tmp_path, *parts))
    assert structure(lift(model)) == structure(lift(typed(model)))
    assert len(elements(lift(typed(model)).neuroml, kind)) == 1


@pytest.mark.nmodl
@pytest.mark.parametrize("name", ["markov", "schemes", "statements", "stepped"])
def test_a_channel_from_a_mod_file(name):
    model = load_model(SAMPLES / f"{name}.mod")
    assert structure(lift(model)) == structure(lift(typed(model)))


@pytest.mark.nmodl
def test_a_channel_from_all_three(fixtures):
    mod, xml = load_model(fixtures / "squid_k.mod"), flat((fixtures / "squid_k.channel.nml").read_text())
    assert structure(lift(mod)) == structure(lift(typed(mod))) == structure(lift(typed(xml)))


def test_the_channels_of_one_compartment_and_of_many(fixtures):
    cable = (fixtures / "branched_cell.yaml").read_text()
    kinetics = cable[cable.index("  derived_variables:") : cable.index("integration:")]
    kinetics = re.sub(r" \+ \(axial.*area|    i_stim:.*\n", "", kinetics)
    numbers = {"c_m": "1 uF/cm2", "E_na": "50 mV", "E_k": "-77 mV", "E_leak": "-60 mV"}
    numbers |= {"g_na": "120 mS/cm2", "g_k": "36 mS/cm2", "g_leak": "0.3 mS/cm2"}
    single = f"dynamics:\n  name: ball\n  parameters: {numbers}\n{kinetics}"
    one, many = (lift(read(text)).document.all("ionChannelHH") for text in (single, cable))
    assert one == many and len(one) == 3
