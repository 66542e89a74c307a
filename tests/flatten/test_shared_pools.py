"""Pools of one type in different regions of a cell obey one copy of the equations."""

import re

import numpy as np
import pytest
from alike_samples import POOL_SOURCES, cell_with_pools, with_pools
from cable_samples import changes_from
from xml_samples import elements, number, schema_errors

import nml_bridge
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.formats.lems.read.document import load_document
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift.driver import lift

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")

POOL_STATES = {"two": 1, "everywhere": 1, "beside another": 2, "in several cells": 3}


@pytest.fixture
def source(tmp_path):
    def write(text):
        (tmp_path / "cell.nml").write_text(POOL_SOURCES.get(text, text))
        return tmp_path / "cell.nml"

    return write


def flatten(path, grouping=None):
    return flatten_document(load_document(path, packed=True), grouping=grouping)


def through_yaml(model, folder, edit=lambda text: text):
    (folder / "cell.yaml").write_text(edit(write_model(model)))
    return read_model(folder / "cell.yaml")


def count_pools(model):
    return sum(state.origin.endswith("/concentration") for state in model.states.values())


def assert_same_traces(model, former, names):
    found, expected = (nml_bridge.run(item, duration=10, record=names) for item in (model, former))
    assert list(found.columns) == list(expected.columns)
    for name in expected.columns:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-12, err_msg=name)


def decays(lifted, cell="cell"):
    """The time constant in each of a cell's groups with a pool, as the NeuroML states it."""
    by_id = {item.id: item for item in lifted.document.children}
    species = (item for item in by_id[cell].walk() if item.tag == "species")
    return {s.get("segmentGroup"): by_id[s.get("concentrationModel")].get("decayConstant") for s in species}


@pytest.mark.parametrize("kind", POOL_SOURCES)
def test_the_equation_stands_once_in_a_cell_and_the_source_returns(kind, source, tmp_path):
    model = through_yaml(flatten(source(kind)), tmp_path)
    assert count_pools(model) == POOL_STATES[kind]
    lifted = lift(model)
    assert changes_from(POOL_SOURCES[kind], lifted) == [] and not lifted.notices


def test_the_numbers_go_by_group(source):
    text = write_model(flatten(source("two")))
    assert "value: {soma_group: 200, apical: 4}, unit: ms" in text


@pytest.mark.parametrize("kind", POOL_SOURCES)
def test_each_name_of_the_separate_pools_means_what_it_did(kind, source):
    former, model = flatten(source(kind), Grouping()), nml_bridge.load(source(kind))
    variables = [*former.states, *former.derived]
    assert count_pools(former) > POOL_STATES[kind]
    assert_same_traces(model, former, variables)
    assert [name for name in former.parameters if name not in model.parameters] == []
    for name, item in former.parameters.items():
        if item.value > 0:
            assert model.parameters[name].value == item.value, name
        if item.value > 0 and ("_ca" in name or "caConc" in name):
            values = {name: 1.5 * item.value}
            assert_same_traces(model.set(values), former.set(values), variables)


def test_a_former_name_reaches_no_further_than_its_pool_did(source):
    former, model = flatten(source("two"), Grouping()), nml_bridge.load(source("two"))
    values = {"decayConstant_ca_fast@all": 7, "decayConstant_ca_fast@tuft": 2, "caConc_slow": 3e-4}
    assert_same_traces(model.set(values), former.set(values), ["caConc_slow", "caConc_fast@2", "caConc@3"])
    with pytest.raises(BridgeError, match="does not reach"):
        nml_bridge.run(model, record="caConc_slow@2")
    with pytest.raises(BridgeError, match="now shares its equations"):
        model.set(in_fast=1)


def test_a_former_start_leaves_a_pool_that_had_a_plain_number_for_its_own(source):
    text = with_pools(cell_with_pools(soma_group="slow", apical="fast", axon_group="slow"))
    start = 'segmentGroup="axon_group"\n    initialConcentration="1e-4mM"'
    path = source(text.replace(start, start.replace("1e-4", "3e-4")))
    (name,) = (n for n in flatten(path, Grouping()).parameters if re.fullmatch("caConc.*_init.*", n))
    trace = nml_bridge.run(nml_bridge.load(path).set({name: "0.01 mM"}), record="caConc", duration=0.1)
    assert trace["caConc"][0].tolist() == [0.01, 1e-4, 1e-4, 0.01]


def test_a_pool_that_is_called_pool_keeps_its_name_to_itself(source):
    path = source(POOL_SOURCES["two"].replace('"fast"', '"pool"'))
    trace = nml_bridge.run(nml_bridge.load(path).set(caConc_pool=0.01), record="caConc", duration=0.1)
    assert trace["caConc"][0, :3].tolist() == [1e-4, 0.01, 0.01]


def test_pools_that_overlap_stay_apart(source):
    model = flatten(source(with_pools(cell_with_pools(apical="slow", tuft="fast"))))
    assert count_pools(model) == 2


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"decayConstant_ca@apical": 7}, {"soma_group": "0.2 s", "apical": "7 ms"}),
        ({"decayConstant_ca": 7}, {"soma_group": "0.007 s", "apical": "7 ms"}),
        ({"decayConstant_ca@tuft": 7}, {"soma_group": "0.2 s", "trunk": "4 ms", "tuft": "0.007 s"}),
    ],
)
def test_a_value_returns_to_the_pool_of_its_place(values, expected, source):
    lifted = lift(nml_bridge.load(source("two")).set(values).names.model)
    assert decays(lifted) == expected and not schema_errors(lifted.neuroml)


def test_a_value_in_one_cell_leaves_the_others_that_have_the_pool(source):
    model = nml_bridge.load(source("in several cells"))
    (name,) = (n for n in model.parameters if n.startswith("decayConstant") and "second" in n)
    lifted = lift(model.set({f"{name}@tuft": 50}).names.model)
    assert decays(lifted, "first") == {"soma_group": "0.2 s", "apical": "4 ms"}
    assert decays(lifted, "second") == {"soma_group": "4 ms", "tuft": "0.05 s"}
    assert decays(lifted, "third") == {"apical": "0.2 s"}


def test_an_edited_channel_leaves_the_pools_as_they_were(source, tmp_path):
    model = through_yaml(flatten(source("two")), tmp_path, lambda text: text.replace("*s**2*", "*s**3*"))
    assert changes_from(POOL_SOURCES["two"], lift(model)) == ["cal"]


def test_an_edited_pool_keeps_the_numbers_of_each_place(source, tmp_path):
    def edit(text):
        assert text.count(")/decayConstant_ca") == 1
        return text.replace(")/decayConstant_ca", ")/decayConstant_ca/2")

    model = through_yaml(flatten(source("two")), tmp_path, edit)
    lifted = lift(model)
    pools = [item for item in elements(lifted.neuroml) if item.tag == "decayingPoolConcentrationModel"]
    assert len(pools) == 2 and 8 in [number(item, "decayConstant") for item in pools]
    assert_same_traces(source(lifted.neuroml), model, ["v"])


@pytest.mark.parametrize("kind", ["two", "in several cells"])
def test_a_yaml_with_separate_pools_returns_and_agrees_with_its_source(kind, source, tmp_path):
    lifted = lift(through_yaml(flatten(source(kind), Grouping()), tmp_path))
    assert changes_from(POOL_SOURCES[kind], lifted) == [] and not lifted.notices
    assert nml_bridge.verify(tmp_path / "cell.yaml", source(kind), equations_only=True).verdict == "agree"


@pytest.mark.neuron
def test_the_concentration_in_each_pool_is_neurons(source):
    wanted = ["caConc_pool@0", "caConc_pool@2"]
    ours, theirs = (
        nml_bridge.run(source("two"), record=wanted, duration=20, dt=0.005, engine=engine)
        for engine in ("local", "neuron")
    )
    for name in wanted:
        assert theirs[name][-1] > 2e-4
        np.testing.assert_allclose(ours[name][-1], theirs[name][-1], rtol=0.01)
