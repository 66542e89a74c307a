"""Cells, synapses and inputs that each have a component of their own obey one copy of the equations.

The expected values are those of the same source with nothing shared, which other tests hold to jNeuroML.
"""

import numpy as np
import pytest
from alike_samples import SIZE, own_components
from cable_samples import changes_from
from network_samples import network_model
from xml_samples import elements, number

import nml_bridge
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.formats.lems.read.document import load_document
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift.driver import lift

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")

POINT_CELLS = ["custom", "nested", "own channels"]
KINDS = [*POINT_CELLS, "branched"]


@pytest.fixture
def source(tmp_path):
    def write(kind, edit=lambda text: text):
        (tmp_path / "ring.nml").write_text(edit(own_components(kind)))
        return tmp_path / "ring.nml"

    return write


def shared(path):
    return flatten_document(load_document(path, packed=True))


def apart(path):
    return flatten_document(load_document(path, packed=True), on_sets=True, grouping=Grouping())


def through_yaml(model, folder, edit=lambda text: text):
    (folder / "ring.yaml").write_text(edit(write_model(model)))
    return read_model(folder / "ring.yaml")


def run(model, **options):
    return nml_bridge.run(model, duration=15, dt=0.05, **options)


def assert_same_traces(found, expected):
    for name in expected.columns:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-9, err_msg=name)


def cells_of(lifted):
    by_id = {item.id: item for item in elements(lifted.neuroml)}
    return [by_id[by_id[f"c{n}"].get("component")] for n in range(SIZE)]


def density(cell, name):
    return next(item for item in cell.walk() if item.id == name)


@pytest.mark.parametrize("kind", KINDS)
def test_each_equation_stands_once_and_the_source_returns(kind, source, tmp_path):
    model = shared(source(kind))
    locals_ = [state.origin.rpartition("/")[2] for state in model.states.values()]
    assert [locals_.count(name) for name in ("v", "A", "g")] == [1, 1, 1]
    assert not [text for text in model.notices if "does not use" in text]
    lifted = lift(through_yaml(model, tmp_path))
    assert changes_from(own_components(kind), lifted) == [] and not lifted.notices


@pytest.mark.parametrize("kind", POINT_CELLS)
def test_it_runs_as_the_spelled_out_network_does_under_the_same_names(kind, source):
    spelled_out = network_model(own_components(kind), False)
    expected = run(spelled_out, method="euler")
    assert max(expected[name].max() for name in expected.columns if name.startswith("A_")) > 1
    found = run(source(kind), method="euler")
    assert list(found.columns) == list(expected.columns)
    assert_same_traces(found, expected)
    model = nml_bridge.load(source(kind))
    for name, parameter in spelled_out.parameters.items():
        assert model.parameters[name].coherent == pytest.approx(parameter.coherent), name


@pytest.mark.parametrize("kind", KINDS)
def test_each_name_of_the_separate_sets_means_what_it_did(kind, source):
    path = source(kind)
    former, model = nml_bridge.load(apart(path)), nml_bridge.load(path)
    own = former.names.model
    states = list(own.states)
    assert_same_traces(run(model, record=states), run(former, record=states))
    assert set(run(model).events) == set(run(former).events)
    numbers = {name: item.value for name, item in own.parameters.items() if not np.isnan(item.value)}
    assert {name: model.parameters[name].value for name in numbers} == pytest.approx(numbers)
    for start in range(3):
        values = {name: 1.05 * numbers[name] for name in list(numbers)[start::3] if "area" not in name}
        assert_same_traces(run(model.set(values), record=states), run(former.set(values), record=states))


@pytest.mark.parametrize("kind", ["nested", "branched"])
def test_a_run_has_the_columns_that_separate_sets_gave_it(kind, source):
    path = source(kind, lambda text: text.replace('size="2"', 'size="4"'))
    assert set(run(path).columns) == set(run(apart(path)).columns)


@pytest.mark.parametrize("kind", ["nested", "own channels", "branched"])
def test_a_value_for_one_population_changes_only_its_cell(kind, source):
    model = nml_bridge.load(source(kind))
    name = "E_k" if kind == "branched" else "E_kd"
    lifted = lift(model.set({f"{name}@c3": -99}).names.model)
    assert [number(density(cell, "kd"), "erev") for cell in cells_of(lifted)] == [
        -99 if n == 3 else -80 - n for n in range(SIZE)
    ]
    assert changes_from(own_components(kind), lifted) == ["cell3"]


def test_a_value_in_part_of_one_cable_takes_its_cell_out_of_the_set(source):
    model = nml_bridge.load(source("branched")).set({"g_passive@c3/branch": 2})
    lifted = lift(model.names.model)
    assert changes_from(own_components("branched"), lifted) == ["cell3"]
    leaks = [item for item in cells_of(lifted)[3].walk() if item.get("ionChannel") == "passive"]
    assert {item.get("segmentGroup"): number(item, "condDensity") for item in leaks} == {
        "body": 0.004,
        "branch": 0.02,
    }


def test_a_population_of_cables_with_a_value_of_its_own_gets_a_copy_of_the_cell(source):
    path = source("branched", lambda text: text.replace('component="cell4"', 'component="cell3"'))
    lifted = lift(nml_bridge.load(path).set({"E_k@c4": -99}).names.model)
    assert [number(density(cell, "kd"), "erev") for cell in cells_of(lifted)[2:6]] == [-82, -83, -99, -85]


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("custom", "(rest - v)/tau", "(rest - v)/(2*tau)"),
        ("nested", "*n**2*", "*n**3*"),
        ("own channels", "*n**2*", "*n**3*"),
        ("branched", "*n**2*", "*n**3*"),
    ],
)
def test_an_edited_equation_keeps_each_cell_and_its_numbers(kind, old, new, source, tmp_path):
    def edit(text):
        assert text.count(old) >= 1
        return text.replace(old, new, 1)

    model = through_yaml(shared(source(kind)), tmp_path, edit)
    lifted = lift(model)
    assert [cell.id for cell in cells_of(lifted)] == [f"cell{n}" for n in range(SIZE)]
    assert "net" not in changes_from(own_components(kind), lifted)
    (tmp_path / "back.nml").write_text(lifted.neuroml)
    assert_same_traces(run(tmp_path / "back.nml", record="v"), run(model, record="v"))


def test_a_path_leads_through_the_parts_of_its_own_cell(source, tmp_path):
    source("own channels")
    columns = ["c5[1]/bio5/membraneProperties/kd/k5/n/q", "c2[0]/synapses:train2:0/drive2/g"]
    (tmp_path / "sim.xml").write_text(
        '<Lems><Target component="sim"/><Include file="Cells.xml"/><Include file="Networks.xml"/>'
        '<Include file="Simulation.xml"/><Include file="ring.nml"/>'
        '<Simulation id="sim" length="5ms" step="0.01ms" target="net"><OutputFile id="f" fileName="f.dat">'
        + "".join(f'<OutputColumn id="c{n}" quantity="{path}"/>' for n, path in enumerate(columns))
        + "</OutputFile></Simulation></Lems>"
    )
    model = nml_bridge.load(tmp_path / "sim.xml", method="euler")
    wanted = [*model.recorded, "n@17"]
    assert [name.partition("@")[2] for name in wanted] == ["11", "2", "17"]
    ours = nml_bridge.run(model, record=wanted)
    theirs = nml_bridge.run(tmp_path / "sim.xml", record=wanted, engine="jneuroml")
    for name in wanted:
        np.testing.assert_allclose(ours[name][-1], theirs[name][-1], rtol=0.01, err_msg=name)


@pytest.mark.parametrize(
    ("kind", "old"),
    [
        ("own channels", 'id="k4" conductance="10pS" species="k">\n    <gateHHtauInf id="n" instances="2"'),
        ("nested", '<morphology id="shape4"><segment id="0" name="soma"><proximal x="0"'),
        ("branched", '<morphology id="shape4"><segment id="0" name="soma"><proximal x="0"'),
    ],
    ids=["power", "size", "morphology"],
)
def test_a_cell_with_another_power_or_shape_keeps_its_own_equations(kind, old, source):
    path = source(kind, lambda text: text.replace(old, old[:-2] + '3"'))
    model = shared(path)
    assert sum(state.origin == "v" for state in model.states.values()) == 2
    states = list(apart(path).states)
    assert_same_traces(run(path, record=states), run(apart(path), record=states))


def test_a_cell_with_its_density_in_another_unit_takes_bare_numbers_in_that(source):
    path = source("branched", lambda text: text.replace('"0.5mS_per_cm2"', '"5S_per_m2"'))
    model = nml_bridge.load(path).set(g_passive_cell4=2, g_passive_cell5=2)
    assert [model.parameters[f"g_passive_cell{n}"].coherent for n in (4, 5)] == [0.002, 0.02]


def test_a_run_lasts_until_the_last_input_has_come(source):
    path = source("nested", lambda text: text.replace('time="7.1ms"', 'time="400ms"'))
    assert shared(path).settings.duration == apart(path).settings.duration == 600


def test_a_fault_in_any_of_the_components_is_reported(source):
    path = source("custom", lambda text: text.replace('tau="9ms"', 'tau="9mV"'))
    with pytest.raises(BridgeError, match=r"ring.nml:\d+: tau of <leakyCell> 'cell5'.*wrong dimension"):
        shared(path)


def test_a_sweep_counts_spikes_at_the_threshold_of_the_cell_that_it_watches(source):
    path = source("nested")
    crossing = run(path, record="v@16")
    result = nml_bridge.sweep(path, vary={"E_leak": [-40]}, spikes="v@16", duration=15, dt=0.05)
    assert result.spike_times[0][0] == pytest.approx(
        crossing.time[np.argmax(crossing["v@16"] > -64)], abs=0.05
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_yaml_with_separate_sets_returns_and_agrees_with_its_source(kind, source, tmp_path):
    lifted = lift(through_yaml(apart(source(kind)), tmp_path))
    assert changes_from(own_components(kind), lifted) == [] and not lifted.notices
    assert nml_bridge.verify(tmp_path / "ring.yaml", source(kind), equations_only=True).verdict == "agree"


def test_verify_finds_the_cell_that_has_left_its_set(source, tmp_path):
    model = nml_bridge.load(source("branched")).set({"g_passive@c3/branch": 2})
    nml_bridge.to_neuroml(model, output=tmp_path / "back.nml")
    assert nml_bridge.verify(model, tmp_path / "back.nml", equations_only=True).verdict == "agree"
    assert (
        nml_bridge.verify(source("branched"), tmp_path / "back.nml", equations_only=True).verdict == "differ"
    )
