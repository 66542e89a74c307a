"""Cells with compartments, back to NeuroML: as they came, edited in the YAML, or typed there."""

from dataclasses import replace

import numpy as np
import pytest
from cable_samples import (
    BIOPHYSICS,
    CELL,
    MORPHOLOGY,
    cell_model,
    changed,
    changes_from,
    document,
    network_model,
)
from engine_runs import run_local
from xml_samples import elements, flat, number, schema_errors

from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift.driver import lift
from nml_bridge.sets.members import at_roots


@pytest.fixture
def edited(tmp_path):
    def read(model, *changes):
        text = model if isinstance(model, str) else write_model(model)
        (tmp_path / "m.yaml").write_text(changed(text, *changes))
        return read_model(tmp_path / "m.yaml")

    return read


@pytest.fixture(scope="module")
def cell():
    return cell_model()


@pytest.fixture(scope="module")
def network():
    return network_model()


@pytest.fixture
def typed(fixtures):
    return (fixtures / "branched_cell.yaml").read_text()


def densities(lifted, channel):
    found = (item for item in elements(lifted.neuroml) if item.get("ionChannel") == channel)
    return {(item.first("variableParameter") or item).get("segmentGroup", "all"): item for item in found}


def assert_runs_alike(model, lifted):
    """The written text, read as any file would be, against the model."""
    again = flat(lifted.neuroml, lifted.target)
    traces = [run_local(m.with_settings(dt=0.025, duration=12), record=at_roots(m)) for m in (model, again)]
    for ours, theirs in zip(at_roots(model), at_roots(again), strict=True):
        assert np.ptp(traces[0][ours]) > 1
        assert traces[1][theirs] == pytest.approx(traces[0][ours], abs=1e-5)


APART = f'{MORPHOLOGY}{BIOPHYSICS}<cell id="pyr" morphology="shape" biophysicalProperties="bio"/>'
STATED = '<property tag="numberInternalDivisions" value="4"/>'
OVERLAP = '<channelDensity id="x" ionChannel="cal" condDensity="7 mS_per_cm2" erev="90mV" ion="ca"/>'
FEW = '<channelPopulation id="few" ionChannel="kdr" number="300" erev="-70mV" ion="k" segment="3"/>'


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [(CELL, APART)],
        [(STATED, f"<annotation>{STATED}</annotation>")],
        [(' type="networkWithTemperature" temperature="20degC"', "")],
        [("<channelDensityNernst ", OVERLAP + "<channelDensityNernst ")],
        [("<channelDensity ", FEW + "<channelDensity "), ('id="sk_all"', 'id="sk_all" segment="1"')],
        [
            ('<specificCapacitance value="1 uF_per_cm2"/>', ""),
            ('"-10mV"', '"-10mV" segmentGroup="soma_group"'),
        ],
        [("<inputList", '<explicitInput target="points[0]" input="pulse"/><inputList')],
    ],
)
def test_an_unedited_network_returns_element_for_element(edited, changes):
    lifted = lift(edited(network_model(*changes)))
    assert changes_from(changed(document(), *changes), lifted) == [] and not lifted.notices
    assert [c.origin for c in lifted.returned.outputs[0].columns][-1] == "points[1]/v"


def test_edited_numbers_show_in_their_own_elements(cell, edited):
    model = cell.set(
        {"g_na@axon_group": "250 mS/cm2", "r_a@axon_group": "90 ohm_cm", "beta_m_rate": 5, "v": -70}
    )
    lifted = lift(edited(model))
    assert changes_from(document(), lifted) == ["na", "pyr"]
    assert densities(lifted, "na")["axon_group"].get("condDensity") == "2500 S_per_m2"
    assert [r.get("value") for r in elements(lifted.neuroml, "resistivity")] == ["0.12 kohm_cm", "90 ohm_cm"]
    assert elements(lifted.neuroml, "initMembPotential")[0].get("value") == "-70 mV"
    assert elements(lifted.neuroml, "reverseRate")[0].get("rate") == "5 per_ms"


def test_an_edited_gradient_keeps_its_parameter(cell, edited):
    lifted = lift(edited(cell, ("3*(1 + ", "4*(2 - ")))
    (value,) = densities(lifted, "cal")["dendrites"].all("variableParameter")[0].children
    assert (value.get("inhomogeneousParameter"), value.get("value")) == ("share", "4*(2 - q^2)")


def test_an_absolute_value_in_a_gradient_is_spelled_as_hoc_has_it(cell, edited):
    lifted = lift(edited(cell, ("3*(1 + ", "3*(1 + Abs(distance - 100)/50 + ")))
    (value,) = densities(lifted, "cal")["dendrites"].all("variableParameter")[0].children
    assert "abs(" in value.get("value")


def test_a_value_for_part_of_a_group_splits_its_density(network):
    model = network.set({"g_kdr@tuft": 10, "c_m@soma": 1.5})
    lifted = lift(model)
    found = {group: number(item, "condDensity") for group, item in densities(lifted, "kdr").items()}
    assert found == pytest.approx({"kdr_group": 0.3, "tuft": 0.1})
    assert changes_from(document(), lifted) == ["pyr"]
    assert_runs_alike(model, lifted)


def test_a_value_for_one_compartment_becomes_steps_of_distance(cell):
    model = cell.set({"g_kdr@2:0.9": 10, "I_ext": 300})
    lifted = lift(model)
    assert "H(p - 166)" in densities(lifted, "kdr")["trunk_group"].children[0].children[0].get("value")
    assert number(elements(lifted.neuroml, "pulseGenerator")[0], "amplitude") == 300
    assert_runs_alike(model, lifted)


def test_edited_geometry_shows(network, edited):
    model = edited(network, ("216   0    0  1.5", "216   0    0  1.7"), ("divisions: 4", "divisions: 6"))
    lifted = lift(model)
    assert elements(lifted.neuroml, "segment")[2].first("distal").get("diameter") == "1.7"
    assert elements(lifted.neuroml, "property")[0].get("value") == "6"
    assert changes_from(document(), lifted) == ["pyr"] and not lifted.notices


def test_edited_tables_show(network, edited):
    model = edited(network, ("0    1/3    0.5 ", "1    2/4:0.25    7   2\n    0    1/3    0.5 "))
    rows = elements(lift(model).neuroml, "connectionWD")
    wanted = {
        "postCellId": "../second/1/pyr",
        "postSegmentId": "4",
        "postFractionAlong": "0.25",
        "weight": "7",
    }
    assert len(rows) == 3 and rows[1].attributes.items() >= {**wanted, "preSegmentId": "5"}.items()


def test_an_edited_rate_changes_only_that_rate(network, edited):
    model = edited(
        network,
        (
            "beta_n_rate*exp(",
            "beta_n_rate*(1 + 0.1*tanh(v/30))*exp(".replace("v/", at_roots(network)[0].split("@")[0] + "/"),
        ),
    )
    lifted = lift(model)
    (channel,) = (item for item in lifted.document.children if item.id == "kdr")
    assert [rate.get("type") == "HHExpLinearRate" for rate in channel.children[0].children] == [True, False]
    assert "pyr" not in changes_from(document(), lifted)
    assert_runs_alike(model, lifted)


def test_kinetics_by_group_get_a_channel_each(network):
    model = network.set({"alpha_m_midpoint@axon": -45})
    lifted = lift(model)
    channels = {item.id: item for item in lifted.document.children if item.id.startswith("na")}
    midpoints = {
        group: number(channel.children[0].children[0], "midpoint")
        for name, channel in channels.items()
        for group in densities(lifted, name)
    }
    assert midpoints == {"soma_group": -40, "dendrites": -40, "axon_group": -45}
    assert_runs_alike(model, lifted)


H_CURRENT = [
    ("  sets:\n", "  sets:\n    distal: {within: compartments, groups: [tuft]}\n"),
    (
        "  parameters:\n",
        '  parameters:\n    g_h: {over: distal, value: {tuft: "distance/100"}, unit: mS/cm2}\n',
    ),
    (
        "  derived_variables:\n",
        "  derived_variables:\n    i_h: {over: distal, equation: g_h*r*(-30 - v), unit: pA_per_um2}\n",
    ),
    (
        "  derived_variables:\n",
        "  derived_variables:\n    r_inf: {over: distal, equation: 1/(1 + exp((v + 80)/8))}\n",
    ),
    (
        "  state_variables:\n",
        "  state_variables:\n    r: {over: distal, equation: (r_inf - r)/20, initial_value: r_inf}\n",
    ),
    ("(i_leak + ", "(i_h + i_leak + "),
]


def test_a_channel_typed_over_a_group_becomes_a_density_on_it(cell, edited):
    model = edited(cell.set(I_ext=200), *H_CURRENT)
    lifted = lift(model)
    (density,) = densities(lifted, "h_channel").values()
    assert (density.tag, density.get("erev")) == ("channelDensityNonUniform", "-30 mV")
    assert density.children[0].get("segmentGroup") == "tuft"
    assert (
        elements(lifted.neuroml, "gateHHtauInf")[-1].first("steadyState").get("type") == "HHSigmoidVariable"
    )
    assert not {"na", "kdr", "sk", "slow", "cal", "fast", "shell"} & set(changes_from(document(), lifted))
    assert_runs_alike(model, lifted)


def test_a_removed_current_leaves_with_its_densities(cell, edited):
    lifted = lift(edited(cell, ("(i_leak + ", "(")))
    assert not densities(lifted, "leak") and any("'leak_all' is left out" in n for n in lifted.notices)


def test_a_renamed_density_is_still_found(cell, edited):
    lifted = lift(edited(cell, ("    g_na:", "    gNa:"), ("g_na*m", "gNa*m")))
    assert set(densities(lifted, "na")) == {"soma_group", "axon_group", "dendrites"}
    assert "na" not in changes_from(document(), lifted)


def test_edited_pools_inputs_and_synapses(network, edited):
    model = edited(
        network,
        ("iCa/area*rho_ca -", "iCa/area*rho_ca/(1 + caConc_fast/0.001) -"),
        ("weight_drive*amplitude_pulse,", "weight_drive*amplitude_pulse*(1 + t/50),"),
        ("conductance_graded*s_graded*", "conductance_graded*s_graded**2*"),
    )
    lifted = lift(model)
    assert len(elements(lifted.neuroml, "rampGenerator")) == 2
    assert not {"pyr", "shell", "ampa"} & set(changes_from(document(), lifted))
    assert_runs_alike(model, lifted)


def test_a_typed_cell_becomes_a_cell(typed, edited):
    model = edited(typed)
    lifted = lift(model)
    assert schema_errors(lifted.neuroml) == [] and not elements(lifted.neuroml, "ComponentType")
    sodium = densities(lifted, "na_channel")
    assert number(sodium["axon_group"], "condDensity") == 3
    assert sodium["dendrites"].children[0].children[0].get("value") == "600*exp(-p/100)"
    assert 'quantity="branched_cell_population/0/branched_cell/0/v"' in lifted.simulation
    assert not [notice for notice in flat(lifted.neuroml).notices if "NEURON" in notice]
    assert_runs_alike(model, lifted)


CALCIUM = [
    (
        "  parameters:\n",
        "  parameters:\n    g_ca: {value: {all: 0.2, tuft: 1}, unit: mS/cm2}\n    g_ahp: 1 mS/cm2\n",
    ),
    (
        "  derived_variables:\n",
        "  derived_variables:\n    i_ca: g_ca*m**2*(120 - v)\n    i_ahp: g_ahp*ca/(ca + 0.01)*(E_k - v)\n",
    ),
    (
        "  state_variables:\n",
        "  state_variables:\n    ca: {equation: 0.002*i_ca - (ca - 0.0001)/30, initial_value: 0.0001 mM}\n",
    ),
    ("(i_na + ", "(i_ca + i_ahp + i_na + "),
]
IN_TOTALS = [
    (
        "(i_na + i_k + i_leak + (axial(v, r_a) + sum(i_stim))/area)/c_m",
        "((i_na + i_k + i_leak)*area + axial(v, r_a) + sum(i_stim))/(c_m*area)",
    )
]
CHOSEN = [
    ("g_leak*(", "g_leak*thick*("),
    (
        "  derived_variables:\n",
        "  derived_variables:\n    thick: Piecewise((2, diameter > 2.5), (1, True))\n",
    ),
]


@pytest.mark.parametrize("changes", [CALCIUM, IN_TOTALS, CHOSEN])
def test_typed_cells_in_other_forms(typed, edited, changes):
    model = edited(typed, *changes)
    assert_runs_alike(model, lift(model))


def test_a_lone_cable_stays_a_cable(typed, edited):
    head = changed(
        typed,
        ('{soma: 120, axon: 300, dendrites: "60*exp(-distance/100)"}', "120"),
        ("{all: 36, dendrites: 12}", "36"),
    )
    model = edited(
        head[: head.index("      axon ")].replace("20      -      20    1", "900     -      3     15")
    )
    assert_runs_alike(model, lift(model))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            [("c_m: 1 uF/cm2", 'c_m: {value: "1 + distance/500", unit: uF/cm2}')],
            "'c_m' varies within the cable",
        ),
        ([("(i_na + ", "(0.01 + i_na + ")], "is neither a channel's current nor at a point"),
        ([("sum(i_stim))/area", "2*sum(i_stim))/area")], "other than by a current that is simply added"),
    ],
)
def test_what_neuroml_cannot_hold_is_refused_with_the_reason(typed, edited, changes, reason):
    with pytest.raises(BridgeError, match=f"cannot be written as NeuroML exactly: .*{reason}"):
        lift(edited(typed, *changes))


def test_cells_of_one_population_cannot_differ(network):
    with pytest.raises(BridgeError, match="'g_kdr' differs between the cells"):
        lift(network.set({"g_kdr@1/0": 5}))


def test_a_column_follows_its_name_and_one_without_a_path_is_reported(network):
    (values, _), potential = network.outputs, at_roots(network)[0].split("@")[0]
    moved = [
        replace(values.columns[0], name=f"{potential}@2/4"),
        replace(values.columns[1], name=f"{potential}@0/5:0.1"),
    ]
    lifted = lift(replace(network, outputs=(replace(values, columns=tuple(moved)),)))
    assert [c.origin for c in lifted.returned.outputs[0].columns] == ["second/1/pyr/4/v"]
    assert lifted.notices == (
        f"the simulation's values.dat lacks {potential}@0/5:0.1, for which the NeuroML has no quantity",
    )
