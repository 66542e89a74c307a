"""Networks with many populations and projections, whose equations stand once for each type."""

import re

import numpy as np
import pytest
from alike_samples import SIZE, ring
from cable_samples import changes_from
from network_samples import network_model
from xml_samples import elements, number, schema_errors

import nml_bridge
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.formats.lems.read.document import load_document
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift.driver import lift
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.recording import plan

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")


@pytest.fixture
def source(tmp_path):
    def write(kind):
        (tmp_path / "ring.nml").write_text(ring(kind))
        return tmp_path / "ring.nml"

    return write


def through_yaml(model, folder, edit=lambda text: text):
    (folder / "ring.yaml").write_text(edit(write_model(model)))
    return read_model(folder / "ring.yaml")


def apart(path):
    return flatten_document(load_document(path, packed=True), on_sets=True, grouping=Grouping())


def shared(path):
    return flatten_document(load_document(path, packed=True))


def run(model, **options):
    return nml_bridge.run(model, duration=12, dt=0.05, **options)


def by_id(lifted, name):
    return next(item for item in elements(lifted.neuroml) if item.id == name)


KINDS = ["one", "own", "nested", "branched"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_type_stands_once_and_the_source_returns(kind, source, tmp_path):
    model = through_yaml(shared(source(kind)), tmp_path)
    assert sum(state.origin in ("v", "g") for state in model.states.values()) == 2
    assert model.name == ("net" if kind == "own" else "cell0")
    assert sum(item.origin == "i" for item in model.derived.values()) == 3
    unused = [text for text in shared(source(kind)).notices if "does not use" in text]
    assert all(text.endswith("does not use leak") for text in unused)
    lifted = lift(model)
    assert changes_from(ring(kind), lifted) == [] and not lifted.notices


@pytest.mark.parametrize("kind", ["one", "own"])
def test_it_runs_as_the_spelled_out_network_does_under_the_same_names(kind, source):
    expected, found = run(network_model(ring(kind), False), method="euler"), run(source(kind), method="euler")
    assert list(found.columns) == list(expected.columns)
    assert max(expected[name].max() for name in expected.columns if name.startswith("g_")) > 10
    for name in expected.columns:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", ["one", "own"])
def test_each_spelled_out_parameter_is_found(kind, source):
    model = nml_bridge.load(source(kind))
    for name, expected in network_model(ring(kind), False).parameters.items():
        assert model.parameters[name].coherent == pytest.approx(expected.coherent), name


@pytest.mark.parametrize("kind", ["own", "branched"])
def test_the_names_of_separate_sets_still_work(kind, source):
    path = source(kind)
    former = apart(path)
    names = [n for n in former.states if former.set_of(n) in ("c3", "p4")]
    wanted = [*names, *(f"{name}@1" for name in names)]
    values = {"weight_p4@2": 7, "weight_p5": 3, "weight_in2@in2/0": 20}
    values |= {"tauDecay_syn4": 9, "thresh_cell2@c2": -40} if kind == "own" else {"tauDecay_syn0@p4": 9}
    expected, found = (run(nml_bridge.load(model).set(values), record=wanted) for model in (former, path))
    assert list(found.columns) == list(expected.columns) and expected[names[-1]].max() > 0
    for name in (*expected.columns, *names):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-9, err_msg=name)
    assert set(run(path).columns) == set(run(former).columns)


def test_a_yaml_with_separate_sets_returns(source, tmp_path):
    lifted = lift(through_yaml(apart(source("own")), tmp_path))
    assert changes_from(ring("own"), lifted) == [] and not lifted.notices


def set_and_lift(path, values):
    return lift(nml_bridge.load(path).set(values).names.model)


@pytest.mark.parametrize("kind", ["one", "branched"])
def test_a_value_for_one_projection_gives_it_a_synapse_of_its_own(kind, source):
    lifted = set_and_lift(source(kind), {"tauDecay_syn0@p4": 7, "weight_syn0@p2/1": 0.25})
    taus = [number(by_id(lifted, by_id(lifted, f"p{n}").get("synapse")), "tauDecay") for n in range(SIZE)]
    assert taus == [2, 2, 2, 2, 7, 2, 2, 2, 2] and not schema_errors(lifted.neuroml)
    assert [row.get("weight") for row in by_id(lifted, "p2").children] == ["20.5", "0.25", "22.5"]


@pytest.mark.parametrize(
    ("kind", "name", "tag", "attribute"),
    [
        ("one", "thresh", "iafCell", "thresh"),
        ("own", "thresh", "iafCell", "thresh"),
        ("nested", "E_leak", "channelDensity", "erev"),
    ],
)
def test_a_value_for_one_population_changes_only_its_cell(kind, name, tag, attribute, source):
    lifted = set_and_lift(source(kind), {f"{name}@c3": -41})
    cells = [by_id(lifted, by_id(lifted, f"c{n}").get("component")) for n in range(SIZE)]
    values = [number(next(item for item in cell.walk() if item.tag == tag), attribute) for cell in cells]
    assert [value == -41 for value in values] == [n == 3 for n in range(SIZE)]


def test_an_edited_equation_reaches_every_population(source, tmp_path):
    def edit(text):
        assert text.count("v = reset") == 1
        return text.replace("v = reset", "v = reset - 1")

    lifted = lift(through_yaml(shared(source("one")), tmp_path, edit))
    assert len({by_id(lifted, f"c{n}").get("component") for n in range(SIZE)}) == 1


@pytest.mark.parametrize("kind", ["one", "own"])
def test_rows_that_are_removed_or_added_find_their_projections(kind, source, tmp_path):
    def edit(text):
        (row,) = re.findall(r"\n +\d+ +\d+ +21\.5.*", text)
        (last,) = re.findall(r"\n +\d+ +\d+ +82\.5.*", text)
        return text.replace(row, "").replace(last, last + re.sub(r"\d+ +\d+", "0 9", last, count=1))

    model = through_yaml(shared(source(kind)), tmp_path, edit)
    lifted = lift(model)
    assert [row.get("weight") for row in by_id(lifted, "p2").children] == ["20.5", "22.5"]
    assert [row.get("weight") for row in by_id(lifted, "p3").children] == ["30.5", "31.5", "32.5"]
    (added,) = by_id(lifted, "c0_to_c4").children
    assert (added.get("preCellId"), added.get("postCellId")) == ("../c0[0]", "../c4[1]")


@pytest.mark.parametrize(
    "rearrange",
    [lambda rows: rows[1:], lambda rows: rows[1:] + rows[:1], lambda rows: rows[::-1]],
    ids=["removed", "moved to the end", "reversed"],
)
@pytest.mark.parametrize("kind", ["one", "branched"])
def test_a_projection_is_not_guessed_once_rows_were_rearranged(kind, rearrange, source, tmp_path):
    def edit(text):
        rows = re.search(r"  syn0: \|\n.*\n((?:    .*\n)+)", text)[1]
        return text.replace(rows, "".join(rearrange(rows.splitlines(keepends=True))))

    through_yaml(shared(source(kind)), tmp_path, edit)
    with pytest.raises(BridgeError, match="added, removed or moved"):
        nml_bridge.load(tmp_path / "ring.yaml").set({"tauDecay_syn0@p4": 7})


@pytest.mark.parametrize("kind", ["one", "branched"])
def test_a_projection_is_still_known_after_a_weight_was_edited(kind, source, tmp_path):
    through_yaml(shared(source(kind)), tmp_path, lambda text: text.replace("41.5", "7"))
    assert nml_bridge.load(tmp_path / "ring.yaml").values_of("weight_syn0@p4").tolist() == [40.5, 7, 42.5]


def test_many_synapses_of_several_kinds_share_a_table_and_are_summed_by_kind():
    rows = re.compile(r"(<connectionWD .*\n)+")
    text = rows.sub(lambda found: found[0] * 20, ring("own"))
    text = re.sub(r'(postsynapticPopulation="|postCellId="../)c\d(?=" synapse="syn|\[)', r"\g<1>c0", text)
    model = network_model(text, True)
    (state,) = (name for name, item in model.states.items() if item.origin == "g")
    program = Program(model.with_settings(duration=1), plan(model.with_settings(duration=1), ["v@0"], None))
    assert program.lowering.moving[state].size == 2 * SIZE  # each kind on each of two cells, of 540 synapses
    summed, one_by_one = (run(model, record=["v@0-1", *more]) for more in ([], [f"{state}@0"]))
    np.testing.assert_allclose(summed["v@0-1"], one_by_one["v@0-1"], rtol=1e-9)
    assert one_by_one[f"{state}@0"].max() > 0
    name = next(name for name in model.parameters if name.startswith("tauDecay"))
    swept = nml_bridge.sweep(model, vary={f"{name}@p4": [3, 9]}, record="v@0", duration=12, dt=0.05)
    alone = run(nml_bridge.load(model).set({f"{name}@p4": 9}), record=["v@0", f"{state}@0"])
    np.testing.assert_allclose(swept.traces[1]["v@0"], alone["v@0"], rtol=1e-9)


def test_a_sum_of_many_currents_is_read_again(source, tmp_path):
    text = ring("branched")
    block = re.search(r'<projection id="p0".*?</projection>', text, re.S)[0]
    path = source("branched")
    path.write_text(text.replace(block, "".join(block.replace('"p0"', f'"q{n}"') for n in range(160))))
    model = through_yaml(apart(path), tmp_path)
    assert len(model.cables["compartments"].point_currents) == 160 + 8 + 2 * SIZE + SIZE


@pytest.mark.parametrize(("kind", "runner"), [("one", "jNeuroML runs it"), ("branched", "-neuron")])
def test_too_large_for_flat_lems_is_written_with_neuroml_components(
    kind, runner, source, tmp_path, monkeypatch
):
    monkeypatch.setattr("nml_bridge.formats.lems.write.unroll_for_jlems.MOST_STATES", 10)
    path, lems = source(kind), tmp_path / "alone" / "LEMS_ring.xml"
    lems.parent.mkdir()
    with pytest.warns(nml_bridge.BridgeWarning, match=runner):
        nml_bridge.to_lems(path, output=lems)
    name = "v@7" if kind == "one" else "v@7/1"
    np.testing.assert_array_equal(run(lems, record=name)[name], run(path, record=name)[name])
