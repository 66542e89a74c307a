"""Large tables, older names, ranges of members, and rasters."""

import re

import numpy as np
import pytest
from network_samples import network_model
from set_models import hh_cables
from yaml_samples import read

import nml_bridge
from nml_bridge import BridgeError, limits
from nml_bridge.api import legacy_names
from nml_bridge.formats.yaml import read_model
from nml_bridge.formats.yaml.sets import writer
from nml_bridge.formats.yaml.write.model import save_model
from nml_bridge.sets import members

CLOCKS = """
dynamics:
  sets: {cells: {size: 200}}
  parameters: {slope: {over: cells, value: 0.125 mV/ms}}
  state_variables:
    v: {equation: slope, initial_value: 0 mV}
  events:
    spike: {condition: v >= 1, affect: v = 0}
integration: {step_size: 0.125, duration: 100}
"""


def test_a_range_of_members_is_set_and_recorded():
    trace = nml_bridge.run(read(CLOCKS), values={"slope@1-2": 0.25}, record="v@0-3", duration=2)
    assert trace["v"][-1].tolist() == [0.25, 0.5, 0.5, 0.25]


def test_a_shared_parameter_is_set_for_one_population_or_one_of_its_cells():
    two = read("""
        sets: {a: {size: 2}, b: {size: 2}}
        parameters: {tau: 1 ms}
        derived_parameters: {rate: 1/tau}
        state_variables:
          x: {over: a, equation: rate, initial_value: 0}
          y: {over: b, equation: rate, initial_value: 0}
        integration: {step_size: 0.5, duration: 1}
    """)
    edited = two.set({"tau@a": 2}).set({"tau@a/1": 4, "y@b/0": 1})
    assert [column[-1] for column in nml_bridge.run(edited).columns.values()] == [0.5, 0.25, 2, 1]
    assert (edited.set_of("tau_a"), edited.set_of("rate_a"), edited.parameters["tau"].value) == ("a", "a", 1)
    result = nml_bridge.sweep(two, vary={"tau@b": [2, 4]}, record=["x@0", "y@0"])
    assert [(trace["x@0"][-1], trace["y@0"][-1]) for trace in result.traces] == [(1, 0.5), (1, 0.25)]
    with pytest.raises(BridgeError, match="tau@SET"):
        two.set({"tau@1": 2})


def test_a_large_population_is_drawn_as_a_raster_and_its_rate():
    trace = nml_bridge.run(read(CLOCKS))
    _, raster, rates = trace.plot().axes
    assert list(trace.columns) == [f"v@{n}" for n in range(5)]
    assert len(raster.lines[0].get_xdata()) == 200 * 12
    assert rates.lines[0].get_ydata()[:-1].mean() == pytest.approx(120)
    assert rates.get_legend().texts[0].get_text() == "spike: 200 at 120 Hz"


@pytest.fixture
def saved(workdir, monkeypatch):
    monkeypatch.setattr(writer, "_MOST_ROWS_IN_TEXT", 3)
    monkeypatch.setattr(writer, "_FEW_ROWS", 1)
    save_model(hh_cables(), workdir / "net.yaml")
    return workdir / "net.yaml"


def test_large_tables_return_from_a_file_beside_the_yaml(saved):
    model, arrays = read_model(saved), saved.with_name("net.tables.npz")
    assert model == hh_cables()
    assert "synapses: {file: net.tables.npz, rows: 2, checksum: crc-" in saved.read_text()
    assert np.load(arrays)["synapses.at.fraction"].tolist() == [0.5, 1]
    save_model(hh_cables(), saved.with_name("again.yaml"))
    assert saved.with_name("again.tables.npz").read_bytes() == arrays.read_bytes()
    with pytest.raises(BridgeError, match="is an input"):
        save_model(model, saved.with_suffix(".yml"))
    assert not saved.with_suffix(".yml").exists()


def _delete_checksums(path):
    path.write_text(re.sub(r", checksum: [\w-]+", "", path.read_text()))


def test_other_arrays_of_the_same_size_are_refused_unless_the_checksum_is_deleted(saved):
    path = saved.with_name("net.tables.npz")
    arrays = dict(np.load(path))
    np.savez_compressed(path, **arrays)
    assert read_model(saved) == hh_cables()
    np.savez(path, **{**arrays, "synapses.weight": np.array([7.0, 8.0])})
    with pytest.raises(BridgeError, match=r"net.yaml:\d+: .*is not the one that was written with"):
        read_model(saved)
    _delete_checksums(saved)
    assert list(read_model(saved).parameters["weight"].column) == [7, 8]


@pytest.mark.parametrize(
    ("key", "column", "cause"),
    [
        ("synapses.pre", [0, 2], "has 2 in row 1"),
        ("synapses.pre", [0.5, 1], "2 whole numbers"),
        ("synapses.at.segment", [1, 9], "no such segment"),
        ("synapses.at.fraction", [2, 1], "from 0 to 1"),
        ("synapses.weight", [1, 2, 3], "another model's"),
        ("synapses.weight", [1, np.nan], "not finite"),
        ("synapses.weight", [None, 1], "2 numbers"),
        ("synapses.weight", None, "no column 'weight'"),
    ],
)
def test_a_wrong_array_is_refused_at_its_table(saved, key, column, cause):
    _delete_checksums(saved)
    path = saved.with_name("net.tables.npz")
    arrays = {**np.load(path), key: column}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(BridgeError, match=rf"net.yaml:\d+: .*{cause}"):
        read_model(saved)


def test_a_file_that_is_cut_off_missing_or_elsewhere_is_refused(saved):
    path = saved.with_name("net.tables.npz")
    for spoil, cause in (
        (lambda: path.write_bytes(path.read_bytes()[:200]), "cut off"),
        (path.unlink, "is missing"),
        (lambda: saved.write_text(saved.read_text().replace("net.tables.npz", "'../x.npz'")), "must lie in"),
    ):
        spoil()
        with pytest.raises(BridgeError, match=cause):
            read_model(saved)


def test_a_network_on_sets_answers_to_the_names_that_it_has_spelled_out():
    spelled = nml_bridge.load(network_model(on_sets=False), duration=20, method="euler")
    model = nml_bridge.load(network_model(on_sets=True), duration=20, method="euler")
    assert {name: model.parameters[name].coherent for name in spelled.parameters} == pytest.approx(
        {name: parameter.coherent for name, parameter in spelled.parameters.items()}
    )
    for same in (model, model.set(amplitude_own3=1).with_settings(dt=1)):
        assert (list(same.states), len(same.parameters)) == (list(spelled.states), len(spelled.parameters))
    starts = model.start_values()
    assert {name: starts[name] for name in spelled.states} == pytest.approx(
        {name: spelled.start_values()[name] for name in spelled.states}
    )
    varying = [name for name, item in spelled.derived.items() if not item.is_parameter]
    currents = [nml_bridge.run(one, record=varying).columns for one in (spelled, model)]
    assert all(currents[1][name] == pytest.approx(values, abs=1e-5) for name, values in currents[0].items())
    values = {"amplitude_own3": "0.9 nA", "weight_recurrent_3": 9, "v_exc_2": -55}
    expected, found = (nml_bridge.run(one, values=values) for one in (spelled, model))
    assert list(found.columns) == list(expected.columns)
    assert all(found[name] == pytest.approx(expected[name], abs=1e-6) for name in expected.columns)
    assert found["v_exc@2"].tolist() == found["v_exc_2"].tolist() == found["v_exc"][:, 2].tolist()
    assert nml_bridge.run(model, record="v_exc", values=values)["v_exc_2"] == pytest.approx(found["v_exc_2"])
    arguments = {"vary": {"amplitude_own3": [0.1, 0.9]}, "spikes": "spike_exc_3", "record": "v_exc_3"}
    before, now = (nml_bridge.sweep(one, **arguments) for one in (spelled, model))
    assert (now.to_csv(), list(now.traces[0].columns)) == (before.to_csv(), ["v_exc_3"])


def test_spelled_out_names_are_not_sought_for_a_picture_or_for_more_samples_than_fit(
    command, tmp_path, monkeypatch
):
    monkeypatch.setattr(legacy_names, "find_legacy_names", lambda _: pytest.fail("they were sought"))
    path = tmp_path / "net.yaml"
    save_model(network_model(on_sets=True), path)
    assert command("run", path, "--duration", "5", "--plot", tmp_path / "raster.png").status == 0
    model = network_model(on_sets=True)
    every_state = sum(model.layout.size(state.over) for state in model.states.values())
    monkeypatch.setattr(members, "_MOST_BY_DEFAULT", 5)
    monkeypatch.setattr(limits, "RECORDED_SAMPLES", 11 * every_state)
    assert "v_exc@0" in list(nml_bridge.run(path, duration=1, dt=0.1).columns)
