"""Scaling a density, places by distance, and sweeps from rest and at a cell's own threshold."""

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeError
from nml_bridge.model.varying import ByGroup

CELL = """
dynamics:
  parameters:
    c_m: 1 uF/cm2
    r_a: 100 ohm*cm
    g: {value: {all: 2, dendrites: "1 + distance/100"}, unit: mS/cm2}
    h: {value: {all: 2, dendrites: "distance/farthest"}, unit: mS/cm2}
  state_variables:
    v: {equation: "((g + h)*(-65 - v) + axial(v, r_a)/area)/c_m", initial_value: -65 mV}
integration: {step_size: 0.1, duration: 1}
morphologies:
  fork:
    segments: |
      name   parent  length  diam  divisions
      soma   -       20      20    1
      trunk  soma    100     2     2
      short  trunk   50      1     1
      long   trunk   200     1     2
    groups:
      dendrites: [trunk, short, long]
      near: [soma, trunk]
"""
DISTANCES = np.array([10, 45, 95, 145, 170, 270])


@pytest.fixture
def cell(tmp_path):
    (tmp_path / "cell.yaml").write_text(CELL)
    return nml_bridge.load(tmp_path / "cell.yaml")


def test_densities_and_distances_are_arrays(cell):
    assert cell.distances_of("g") == pytest.approx(DISTANCES)
    assert cell.values_of("g") == pytest.approx([2, *(1 + DISTANCES[1:] / 100)])
    assert cell.values_of("c_m@long").tolist() == [1, 1]
    assert cell.distances_of("v@long") == pytest.approx([170, 270])


@pytest.mark.parametrize("name", ["g", "h", "c_m"])
@pytest.mark.parametrize(
    ("part", "members"),
    [
        ("", range(6)),
        ("@dendrites", range(1, 6)),
        ("@long", [4, 5]),
        ("@near", [0, 1, 2]),
        ("@long:0.9", [5]),
    ],
)
def test_a_factor_scales_just_its_part(cell, name, part, members, tmp_path):
    wanted = cell.values_of(name) * [0.5 if n in members else 1 for n in range(6)]
    nml_bridge.save(cell.set({name + part: "x0.5"}), tmp_path / "scaled.yaml")
    assert nml_bridge.load(tmp_path / "scaled.yaml").values_of(name) == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["g", "g@dendrites", "g@long"])
def test_a_scaled_gradient_stays_a_formula(cell, name):
    assert isinstance(cell.set({name: "x2"}).parameters["g"], ByGroup)


def test_what_cannot_be_scaled(fixtures):
    squid = nml_bridge.load(fixtures / "LEMS_squid.xml")
    assert squid.set(g_k="x0.1").parameters["g_k"].value == 36
    for values in ({"v": "x2"}, {"temperature": "x2"}, {"g_k": "x2 nS"}, {"g_k": "xx"}):
        with pytest.raises(BridgeError):
            squid.set(values)


def test_a_distance_names_a_place_on_the_longest_path(cell):
    assert cell.layout.place("compartments", "dendrites:150um") == (0, 3, pytest.approx(0.15))
    assert cell.distances_of("v@short:0.15mm") == pytest.approx([145])
    trace = nml_bridge.run(
        cell, values={"v@dendrites:300um": -20}, record=["v@dendrites:300um", "v@long:0.9"]
    )
    assert trace["v@dendrites:300um"][0] == trace["v@long:0.9"][0] == -20
    with pytest.raises(BridgeError, match="goes from 20 to 320 um"):
        cell.values_of("g@dendrites:10um")


def test_each_run_of_a_sweep_starts_from_its_own_rest(tmp_path):
    (tmp_path / "leak.yaml").write_text(
        "dynamics:\n  parameters: {C: 100 pF, g: 10 nS, E: -70 mV, I: 0 pA}\n"
        "  state_variables: {v: {equation: (g*(E - v) + I)/C, initial_value: 0 mV}}\n"
        "integration: {step_size: 0.5, duration: 200}"
    )
    swept = nml_bridge.sweep(
        tmp_path / "leak.yaml", vary={"I": [0, 100], "E": [-80, -60]}, start="rest", record="v"
    )
    assert [trace["v"][0] for trace in swept.traces] == pytest.approx([-80, -60, -80, -60])
    assert [trace["v"][-1] for trace in swept.traces] == pytest.approx([-80, -60, -70, -50])
    with pytest.raises(BridgeError, match="cannot both start at rest"):
        nml_bridge.sweep(tmp_path / "leak.yaml", vary={"v": [0, 1]}, start="rest")


def test_a_cable_is_swept_from_rest(cell):
    swept = nml_bridge.sweep(cell.set(v=0), vary={"g@long": [1, 2]}, start="rest", record="v@soma")
    assert [trace["v@soma"][0] for trace in swept.traces] == pytest.approx([-65, -65])


@pytest.mark.parametrize("through_yaml", [False, True])
@pytest.mark.parametrize("segments", [1, 2])
def test_a_sweep_counts_at_the_cells_own_threshold(workdir, through_yaml, segments):
    dendrite = '<segment id="1"><parent segment="0"/><distal x="9" y="0" z="0" diameter="1"/></segment>'
    (workdir / "cell.nml").write_text(f"""<neuroml id="n"><ionChannelPassive id="leak" conductance="10pS"/>
<cell id="cell"><morphology id="m"><segment id="0"><proximal x="0" y="0" z="0" diameter="20"/>
<distal x="5" y="0" z="0" diameter="20"/></segment>{dendrite if segments > 1 else ""}</morphology>
<biophysicalProperties id="b"><membraneProperties>
<channelDensity id="leak" ionChannel="leak" condDensity="1 mS_per_cm2" erev="-20 mV" ion="non_specific"/>
<spikeThresh value="-0.05 V"/><specificCapacitance value="1 uF_per_cm2"/><initMembPotential value="-80 mV"/>
</membraneProperties><intracellularProperties><resistivity value="100 ohm_cm"/></intracellularProperties>
</biophysicalProperties></cell><network id="net"><population id="pop" component="cell" size="1"/></network>
</neuroml>""")
    nml_bridge.to_yaml("cell.nml", output="cell.yaml")
    source = "cell.yaml" if through_yaml else "cell.nml"
    swept = nml_bridge.sweep(source, vary={"E_leak": [-20]}, duration=5)
    assert swept.spike_times[0] == pytest.approx([np.log(2)], abs=1e-3)
