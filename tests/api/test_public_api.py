"""The public API. What is pinned here must keep working in every later release: add, never change."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning
from nml_bridge.api.loading import Options

SIGNATURES = {
    "load": "(source, **options)",
    "save": "(model, path)",
    "to_yaml": "(source, *, output=None, plain=False, **options)",
    "to_lems": "(source, *, output=None, **options)",
    "to_neuroml": "(source, *, output=None, sim=None, standardize=False, like=None, overwrite=False,"
    " **options)",
    "to_sympy": "(source, **options)",
    "to_python": "(source, *, output=None, **options)",
    "to_libneuroml": "(source, *, standardize=False, **options)",
    "convert_many": "(sources, folder, *, to='yaml', plain=False, standardize=False, progress=None,"
    " **options)",
    "run": "(source, *, engine='local', record=None, record_every=None, output=None, output_files=None,"
    " plot=None, time_limit=None, progress=None, threads=1, start=None, check_step=False,"
    " drive=None, inject=None, tolerance=None, **options)",
    "clamp": "(source, *, hold='-80mV', steps='-60:40mV:6', step_duration='100ms', prepulse=None,"
    " prepulse_duration=None, calcium=None, at=None, record=None, record_every=None, output=None, plot=None,"
    " progress=None, **options)",
    "sweep": "(source, *, vary=None, table=None, spikes=None, threshold=None, record=None, record_every=None,"
    " threads=None, executor=None, output=None, plot=None, progress=None, start=None, inject=None,"
    " tolerance=None, **options)",
    "verify": "(source, other=None, *, equations_only=False, report=None, time_limit=None, progress=None,"
    " **options)",
    "inspect": "(source, *, plot=None, colour=None, **options)",
    "from_neuron": "(source, *, mechanisms=None, hoc=None, temperature=None, v_init=None, output=None,"
    " time_limit=None, progress=None)",
    "q10_correction": "(q10, reference_temperature, temperature)",
    "vtrap": "(x, y)",
}
CLASSES = {
    "BridgeError",
    "BridgeWarning",
    "ClampResult",
    "Conversion",
    "FlatModel",
    "Summary",
    "SweepResult",
    "Trace",
    "Verification",
}


def test_public_names():
    assert set(nml_bridge.__all__) == {*SIGNATURES, *CLASSES}
    assert all(isinstance(getattr(nml_bridge, name), type) for name in CLASSES)
    assert callable(nml_bridge.testing.assert_round_trip)
    assert set(dir(nml_bridge)) > set(nml_bridge.__all__)
    assert not hasattr(nml_bridge, "lod")


def test_type_checkers_see_every_public_name():
    source = Path(nml_bridge.__file__).read_text()
    assert [name for name in nml_bridge.__all__ if f"import {name} as {name}\n" not in source] == []


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    parameters = inspect.signature(getattr(nml_bridge, name)).parameters.values()
    assert str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])) == SIGNATURES[name]


def test_options():
    assert " ".join(Options.__annotations__) == "component segment temperature values dt duration method seed"


@pytest.mark.parametrize(
    "imports",
    [
        "from nml_bridge.verify import Verification; from nml_bridge import verify",
        "from nml_bridge import verify; import nml_bridge.verify",
    ],
)
def test_verify_is_the_function_whichever_is_imported_first(imports):
    check = f"import nml_bridge; {imports}; assert callable(verify) and verify is nml_bridge.verify"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize("name", ["edited.yaml", "edited.YML", "edited.xml", "edited.nml"])
def test_an_edit_survives_saving_in_each_format(workdir, name):
    nml_bridge.save(nml_bridge.load("LEMS_squid.xml").set(g_k="0.3 uS"), name)
    assert nml_bridge.load(name).parameters["g_k"].coherent == pytest.approx(300)


def test_save_refuses_the_models_own_source_and_unknown_formats(workdir):
    model = nml_bridge.load("LEMS_squid.xml")
    with pytest.raises(BridgeError, match="never overwritten"):
        nml_bridge.save(model, workdir / "squid.cell.nml")
    with pytest.raises(BridgeError, match=r"\.yaml"):
        nml_bridge.save(model, "squid.json")


def test_options_edit_a_copy_of_a_model(fixtures):
    model = nml_bridge.load(fixtures / "LEMS_squid.xml")
    warm = nml_bridge.load(model, temperature="300 K", values={"g_k": 1}, dt=0.5)
    assert [m.start_values()["temperature"] for m in (model, warm)] == [283.15, 300]
    assert (warm.parameters["g_k"].value, warm.settings.step) == (1, 0.5)
    with pytest.raises(BridgeError, match="when a file is loaded"):
        nml_bridge.load(model, component="squid")


def test_an_unknown_keyword_is_not_ignored(fixtures):
    with pytest.raises(TypeError, match="did you mean 'duration'"):
        nml_bridge.run(fixtures / "LEMS_squid.xml", duraton=5)


def test_a_notice_warns_once_at_the_callers_line(fixtures):
    with pytest.warns(BridgeWarning) as warned:
        nml_bridge.to_yaml(nml_bridge.load(fixtures / "squid_leak.channel.nml", temperature="22degC"))
    assert [w.filename for w in warned if "temperature" in str(w.message)] == [__file__]


def test_a_temperature_parameter_without_a_unit_is_not_guessed_at(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(
        "name: a\nparameters: {temperature: 6.3}\nstate_variables: {x: {equation: {rhs: temperature}}}"
    )
    with pytest.raises(BridgeError, match="degC or K"):
        nml_bridge.load(path, temperature="22degC")
    with pytest.raises(BridgeError, match="no component"):
        nml_bridge.load(path, component="a")
