"""Our HDF5 as libNeuroML and plain jNeuroML read it, held to what they make of the same network as XML."""

import re
import subprocess

import numpy as np
import pytest
import tables
from cable_samples import CELL, CHANNELS, NETWORK, PARTS, POINTS, TYPES, changed
from neuroml.loaders import read_neuroml2_file
from random_networks import random_network

from nml_bridge import limits
from nml_bridge.engines.jneuroml.java import java_path
from nml_bridge.formats.lems.jar import jar_path

HEAD = '<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="doc">'
# Its names would mislead both readers, and its instances are not numbered from 0.
AWKWARD = f"""{HEAD}<expOneSynapse id="syn" gbase="5nS" erev="0mV" tauDecay="3ms"/>
<iafCell id="lif" leakReversal="-65mV" thresh="-20mV" reset="-70mV" C="100pF" leakConductance="5nS"/>
<spikeArray id="train"><spike id="0" time="1ms"/></spikeArray>
<network id="net"><notes>5 µm</notes>
<population id="projection_neurons" component="train" size="1"/>
<population id="x" component="lif" size="2" type="populationList"><property tag="colour" value=""/>
    <instance id="7"><location x="1" y="2" z="3"/></instance>
    <instance id="3"><location x="4" y="5" z="6"/></instance></population>
<projection id="population_to_x" presynapticPopulation="projection_neurons" postsynapticPopulation="x"
    synapse="syn">
    <connectionWD id="0" preCellId="../projection_neurons[0]" postCellId="../x/3/lif"
        weight="2" delay="0.002s"/>
</projection></network></neuroml>"""
CUSTOM_TYPE = """<ComponentType name="ownSynapse" extends="expOneSynapse"/></neuroml>"""


def simulation(file, paths):
    columns = "".join(f'<OutputColumn id="c{n}" quantity="{path}"/>' for n, path in enumerate(paths))
    return f"""<Lems><Target component="sim"/><Include file="Cells.xml"/><Include file="Networks.xml"/>
    <Include file="Simulation.xml"/><Include file="{file}"/>
    <Simulation id="sim" length="12ms" step="0.01ms" target="net">
    <OutputFile id="out" fileName="out.dat">{columns}</OutputFile></Simulation></Lems>"""


def plain_jneuroml(lems):
    command = [java_path(), "-XX:TieredStopAtLevel=1", "-jar", jar_path(), lems.name, "-nogui"]
    done = subprocess.run(command, cwd=lems.parent, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, (done.stdout + done.stderr)[-2000:]
    return np.loadtxt(lems.parent / "out.dat")


def potentials_in(text):
    for name, component, size, rest in re.findall(
        r'<population id="(\w+)" component="(\w+)" size="(\d+)"(.)', text
    ):
        for n in range(int(size)):
            if component != "clock":
                yield f"{name}[{n}]/v" if rest == "/" else f"{name}/{n}/{component}/v"


def rows_in(path):
    """Each connection and input as libNeuroML reads it, whichever element it has there."""
    (network,) = read_neuroml2_file(str(path), include_includes=True).networks
    rows = []
    for holder in (*network.projections, *network.electrical_projections, *network.continuous_projections):
        lists = (
            found for name, found in vars(holder).items() if "connection" in name and isinstance(found, list)
        )
        for row in (row for found in lists for row in found):
            parts = [getattr(row, name, "") for name in ("synapse", "pre_component", "post_component")]
            ends = (
                row.get_pre_cell_id(),
                row.get_post_cell_id(),
                row.get_pre_segment_id(),
                row.get_post_segment_id(),
            )
            delay = row.get_delay_in_ms() if hasattr(row, "delay") else 0
            numbers = (
                row.get_pre_fraction_along(),
                row.get_post_fraction_along(),
                getattr(row, "weight", 1),
                delay,
            )
            rows.append((holder.id, *parts, *ends, *np.float32(numbers)))
    for holder in network.input_lists:
        for row in (*holder.input, *holder.input_ws):
            numbers = row.get_fraction_along(), getattr(row, "weight", 1)
            rows.append((holder.id, row.get_target_cell_id(), row.get_segment_id(), *np.float32(numbers)))
    return sorted(rows, key=str)


@pytest.fixture
def convert(command, tmp_path):
    """Writes a network and its simulation as HDF5, with the new LEMS file in another folder."""

    def run(text, paths=()):
        (tmp_path / "source.nml").write_text(text, "utf-8")
        (tmp_path / "LEMS.xml").write_text(simulation("source.nml", paths))
        source = tmp_path / ("LEMS.xml" if paths else "source.nml")
        return command(
            "to-neuroml", source, "-o", tmp_path / "h5/net.nml.h5", "--sim", tmp_path / "sim/LEMS.xml"
        )

    return run


def assert_libneuroml_reads_the_same_rows(folder):
    expected = rows_in(folder / "source.nml")
    holders = {row[0] for row in expected}
    assert expected and [row for row in rows_in(folder / "h5/net.nml.h5") if row[0] in holders] == expected


@pytest.mark.parametrize("seed", [2, 40])
def test_a_random_network_is_the_same_to_both_readers_and_to_verify(seed, convert, command, tmp_path):
    text = random_network(seed)
    assert convert(text, list(potentials_in(text))).status == 0
    expected = plain_jneuroml(tmp_path / "LEMS.xml")
    assert np.ptp(expected[:, 1:], axis=0).min() > 1e-3
    assert plain_jneuroml(tmp_path / "sim/LEMS.xml") == pytest.approx(expected, abs=1e-6)
    assert_libneuroml_reads_the_same_rows(tmp_path)
    verdict = command("verify", tmp_path / "source.nml", tmp_path / "h5/net.nml.h5", "--equations-only")
    assert verdict.status == 0, verdict.out


def test_segments_and_fractions_reach_libneuroml(convert, tmp_path):
    assert convert(f"{HEAD}{CHANNELS}{PARTS}{CELL}{POINTS}{NETWORK}{TYPES}</neuroml>").status == 0
    assert_libneuroml_reads_the_same_rows(tmp_path)


def test_awkward_names_ids_and_a_custom_type_run_in_jneuroml(convert, tmp_path):
    text = changed(
        AWKWARD,
        ("<expOneSynapse", "<ownSynapse"),
        ("</neuroml>", CUSTOM_TYPE),
        ('"2" delay', '"2.0000000001" delay'),
    )
    said = convert(text, ["x/3/lif/v", "x/7/lif/v"]).err
    assert (
        "net.components.nml" in said
        and "rounded to about 7 digits in the weight of 'population_to_x'" in said
    )
    found = plain_jneuroml(tmp_path / "sim/LEMS.xml")
    assert found[-1, 1] > -0.06 and found[-1, 2] == pytest.approx(-0.065)
    assert found == pytest.approx(plain_jneuroml(tmp_path / "LEMS.xml"), abs=1e-7)


def test_awkward_names_and_ids_reach_libneuroml(convert, tmp_path):
    empty = '<inputList id="none" population="x" component="pulse"/></network>'
    text = changed(AWKWARD, ("</network>", empty), ("<network", f"{POINTS}<network"))
    assert "rounded" not in convert(text).err
    assert_libneuroml_reads_the_same_rows(tmp_path)
    populations = read_neuroml2_file(str(tmp_path / "h5/net.nml.h5")).networks[0].populations
    assert [(cell.id, cell.location.z) for cell in populations[1].instances] == [(7, 3), (3, 6)]


def test_what_is_too_long_for_an_attribute_is_included_and_never_replaces_an_input(
    convert, command, tmp_path
):
    notes = "long " * 14000
    convert(changed(AWKWARD, (HEAD, f"{HEAD}<notes>{notes}</notes>")))
    assert read_neuroml2_file(str(tmp_path / "h5/net.nml.h5"), include_includes=True).iaf_cells
    source = (tmp_path / "source.nml").rename(tmp_path / "other.components.nml")
    assert "is an input" in command("to-neuroml", source, "-o", tmp_path / "other.nml.h5").err
    assert not (tmp_path / "other.nml.h5").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('weight="2"', 'weight="1e60"', "cannot hold the weight"),
        ('weight="2"', 'weight="1e-200"', "cannot hold the weight"),
        ('id="7"', 'id="16777217"', "cannot hold the id 16777217"),
    ],
)
def test_a_number_that_single_precision_would_lose_is_refused(old, new, cause, convert, tmp_path):
    finished = convert(changed(AWKWARD, (old, new)))
    assert finished.status == 2 and cause in finished.err and not (tmp_path / "h5").exists()


def test_a_recorded_synapse_that_jneuroml_may_renumber_gets_a_notice(convert):
    plain = """<connectionWD id="1" preCellId="../projection_neurons[0]" postCellId="../x/3/lif"
        weight="1" delay="0ms"/>"""
    paths = ["x/3/lif/synapses:syn:0/g"]
    assert "order of its own" not in convert(AWKWARD, paths).err
    assert (
        "order of its own" in convert(changed(AWKWARD, ("</projection>", f"{plain}</projection>")), paths).err
    )


def test_the_limit_on_cells_holds_for_all_populations_together(convert, command, tmp_path, monkeypatch):
    convert(AWKWARD)
    monkeypatch.setattr(limits, "COMPARTMENTS", 2)
    monkeypatch.setattr(tables.Array, "read", None)
    assert "more than the limit of 2 cells" in command("to-yaml", tmp_path / "h5/net.nml.h5").err


def test_hdf5_is_neither_patched_nor_replaced_by_yaml(convert, command, tmp_path):
    convert(AWKWARD)
    file = tmp_path / "h5/net.nml.h5"
    assert "this is HDF5" in command("to-neuroml", file, "--like", file, "-o", tmp_path / "folder").err
    assert "YAML under a name that ends in .h5" in command("to-yaml", tmp_path / "source.nml", "-o", file).err
