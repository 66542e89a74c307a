"""Which states are membrane potentials: by origin, then by structure and unit, and by name last."""

from dataclasses import replace

import pytest
from network_samples import network_model
from small_models import event, flat

from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.potentials import membrane_potentials, somatic_potential, spike_event
from nml_bridge.biophysics.stimuli import remove_stimuli
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate

LEAKY = {"C": "100 pF", "g": "10 nS", "E": "-70 mV", "I_ext": "300 pA"}


@pytest.mark.parametrize(("potential", "threshold"), [("Vmem", "V_th"), ("u", "v"), ("x", "Vm")])
def test_a_threshold_is_no_potential_whatever_the_names(potential, threshold):
    states = {
        threshold: f"(-50 - {threshold})/30; -50 [mV]",
        potential: f"(g*(E - {potential}) + I_ext)/C; -65 [mV]",
    }
    spike = event(f"{threshold} < {potential}", f"{potential} = E; {threshold} = {threshold} + 5")
    model = flat(LEAKY, states=states, events={"fire": spike})
    assert membrane_potentials(model) == [potential] and spike_event(model, potential) == "fire"


def test_a_synapse_in_millivolts_is_no_potential():
    states = {"ge": "-ge/5; 0 [mV]", "y": "(ge - (y + 49))/20; -60 [mV]"}
    assert membrane_potentials(flat(states=states, events={"spike": event("y > -50", "y = -60")})) == ["y"]


def test_a_potential_without_units_is_known_by_the_gates_that_it_drives():
    states = {"q": "(1/(1 + exp(-(x - 20)/5)) - q)/2; 0.1", "x": "-36*q**4*(x + 12) - 0.3*(x - 10); 0"}
    assert membrane_potentials(flat(states=states)) == ["x"]


def test_coupled_compartments_are_all_potentials_and_a_declaration_chooses_the_soma():
    states = {"a": "(g*(E - a) + g*(b - a))/C; -65 [mV]", "b": "(a - b)/3; -65 [mV]"}
    model = flat(LEAKY, states=states)
    assert membrane_potentials(model) == ["a", "b"] and somatic_potential(model, ["a", "b"]) is None
    declared = replace(model.states["b"], of_interest=True)
    assert somatic_potential(replace(model, states={**model.states, "b": declared}), ["a", "b"]) == "b"


def test_a_part_alone_has_none():
    assert membrane_potentials(flat({"v": "-65 mV"}, states={"n": "(v + 65)/100 - n; 0.3"})) == []


def test_each_population_has_its_own_by_origin():
    model = network_model(on_sets=True)
    assert [model.set_of(name) for name in membrane_potentials(model)] == ["exc", "inh", "rest"]


def test_the_terms_of_a_membrane_equation_add_up_to_it_and_its_capacitance_is_found():
    model = flat(LEAKY, {"i_leak": "g*(E - v) [pA]"}, {"v": "(i_leak + I_ext)/C; -60 [mV]"})
    equation, values = MembraneEquation(model, "v"), model.start_values()
    assert sorted(evaluate(term.share, values) for term in equation.terms) == [-1, 3]
    factor, current = equation.capacitance()
    assert (evaluate(factor, values), current) == (100, units.CURRENT)


@pytest.mark.parametrize("stimulus", ["I_ext", "Piecewise((I_ext, t < 5), (0, True))", "I_ext*cos(t)"])
def test_stimuli_are_removed_and_currents_stay(stimulus):
    model = flat(LEAKY, states={"v": f"(g*(E - v) + {stimulus})/C; -60 [mV]"})
    quiet, removed = remove_stimuli(model, ["v"])
    assert evaluate(quiet.states["v"].derivative, quiet.start_values()) == -1 and len(removed) == 1
