"""Networks of point cells on sets: against their spelled-out form, and against jNeuroML."""

from dataclasses import replace

import numpy as np
import pytest
from cable_samples import changed
from engine_runs import run_local
from network_samples import NETWORK, network_model

from nml_bridge import limits
from nml_bridge.api.legacy_names import find_legacy_names
from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift


@pytest.fixture(scope="module")
def model():
    return network_model().with_settings(dt=0.005, duration=25)


@pytest.fixture(scope="module")
def spelled():
    return network_model(on_sets=False).with_settings(dt=0.005, duration=25)


@pytest.fixture(scope="module")
def members(model):
    return {name: found[0] for name, found in find_legacy_names(model).all.items()}


def population(size):
    return f"""<neuroml><iafTauCell id="c" leakReversal="-50mV" thresh="-55mV" reset="-70mV" tau="30ms"/>
        <network id="n"><population id="p" component="c" size="{size}"/></network></neuroml>"""


def test_sets_begin_where_spelling_out_grows_long():
    assert not network_model(population(16)).sets and network_model(population(17)).sets
    few, many = (write_model(network_model(population(size))) for size in (17, 100_000))
    assert many == few.replace("size: 17", "size: 100000")


def test_every_released_name_leads_to_a_member(model, spelled, members):
    assert {*spelled.parameters, *spelled.states, *spelled.events} <= members.keys()
    assert members["v_exc_3"] == "v_exc@3" and members["weight_forward_7"] == "weight_forward@2"
    for name, parameter in spelled.parameters.items():
        own, _, member = members[name].partition("@")
        values = model.parameters[own]
        value = model.layout.written(values)[int(member)] if member else values.value
        assert replace(parameter, value=float(value), unit=values.unit).coherent == pytest.approx(
            parameter.coherent
        )


def test_a_delay_keeps_its_own_unit():
    model = network_model(changed(NETWORK, ('weight="3" delay="1ms"', 'weight="3" delay="0.001s"')))
    names = find_legacy_names(model).all
    units = [model.parameters[names[f"delay_forward_{n}"][0].partition("@")[0]].unit for n in (0, 7)]
    assert units == ["ms", "s"]


def test_it_runs_as_its_spelled_out_form(model, spelled, members):
    names = list(spelled.states)
    theirs = run_local(spelled.with_settings(method="euler"), record=names)
    ours = run_local(model.with_settings(method="euler"), record=[members[name] for name in names])
    for name in names:
        assert ours[members[name]] == pytest.approx(theirs[name], abs=1e-6), name
    assert all(np.ptp(theirs[name]) for name in names if name.startswith(("g_", "A_", "R_", "s_")))


def test_jneuroml_converges_to_it(model):
    fine = model.with_settings(dt=0.001)
    lifted = lift(fine)
    (output,) = lifted.returned.outputs
    with jneuroml(
        ["sim.xml", "-nogui"], {"sim.xml": lifted.simulation, "model.nml": NETWORK}, 300
    ) as running:
        running.wait()
        rows = np.loadtxt(running.folder / output.file_name)[::50, 1:] * 1000
    theirs = {c.name: row for c, row in zip(output.columns, rows.T, strict=True) if c.name.startswith("v_")}

    def error(candidate):
        ours = run_local(candidate, record=list(theirs), record_every=0.05)
        return max(np.quantile(abs(ours[name][:500] - row[:500]), 0.8) for name, row in theirs.items())

    assert len(theirs) == 15 and error(fine) < 0.1
    for edit in ({"tauRec_plastic": 5}, {"conductance_gap": 2.2}, {"delay_forward": 1.3}):
        assert error(fine.set(edit)) > 0.2, edit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('preCellId="../exc[5]" postCellId="../inh', 'preCellId="../exc[8]" postCellId="../inh', "8"),
        ('weight="3" delay="1ms"', 'weight="3" delay="-1ms"', "is negative"),
        ('weight="3" delay="1ms"', 'weight="3" delay="1mV"', "dimension"),
        ('weight="3" delay="1ms"', 'weight="heavy" delay="1ms"', "heavy"),
        ('preCell="6"', 'preCell="60"', "60"),
    ],
)
def test_a_mistake_is_refused_with_the_line_of_its_row(old, new, message):
    text = changed(NETWORK, (old, new))
    line = text[: text.index(new)].count("\n") + 1
    with pytest.raises(BridgeError, match=rf"test\.nml:{line}: .*{message}"):
        network_model(text, on_sets=True)


def test_too_many_rows_are_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "TABLE_ROWS", 20)
    monkeypatch.setattr(limits, "CONNECTIONS", 10)
    (path := tmp_path / "net.nml").write_text(NETWORK)
    with pytest.raises(BridgeError, match=r"net\.nml:\d+: .*limit of 20 connections and inputs"):
        flatten_file(path)
