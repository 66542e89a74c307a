"""What all tests share: the fixtures folder, the examples inside the jar, and the command."""

import shutil
import zipfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from nml_bridge.engines.neuron import toolchain
from nml_bridge.formats.lems.jar import jar_path
from nml_bridge.formats.nmodl import parsing

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    missing = toolchain.missing_tools()
    unmet = ["neuron", "nmodl"] if find_spec("neuron") is None else ["neuron"] if missing else []
    for item in items:
        if any(map(item.get_closest_marker, unmet)):
            item.add_marker(pytest.mark.skip(reason=str(missing)))


def _no_parser():
    raise ImportError


@pytest.fixture(autouse=True)
def neuron_only_where_marked(request, monkeypatch):
    """A test that needs NEURON and does not say so must fail on every machine, not only on those without."""
    if not request.node.get_closest_marker("neuron"):
        monkeypatch.setattr(toolchain, "find_spec", lambda _: None)
        if not request.node.get_closest_marker("nmodl"):
            monkeypatch.setattr(parsing, "_parser", _no_parser)


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def fixtures():
    """The folder of our own models. Read only: `workdir` holds a copy to edit."""
    return Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="session")
def jar_examples(tmp_path_factory):
    """A folder with jNeuroML's LEMSexamples/ and examples/."""
    folder = tmp_path_factory.mktemp("jar")
    with zipfile.ZipFile(jar_path()) as jar:
        jar.extractall(folder, [n for n in jar.namelist() if n.startswith(("LEMSexamples/", "examples/"))])
    return folder


@pytest.fixture
def workdir(fixtures, tmp_path, monkeypatch):
    """The working directory, holding a copy of the fixtures."""
    shutil.copytree(fixtures, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs `nml-bridge` in this process: `command("to-yaml", path)` has .status, .out and .err."""
    from nml_bridge.cli import main

    monkeypatch.setenv("NML_BRIDGE_DEBUG", "1")  # a fault of ours must fail the test, not pass as a refusal

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture
def edit(workdir):
    """Replaces the first `old` in a file of the working directory, and returns that line's number."""

    def replace(name, old, new):
        before, found, after = (workdir / name).read_text("utf-8").partition(old)
        assert found, f"{name} does not hold {old}"
        (workdir / name).write_text(before + new + after, "utf-8")
        return before.count("\n") + 1

    return replace


@pytest.fixture
def drawn(monkeypatch, workdir):
    """The axes of the pictures that were saved."""
    axes = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: axes.extend(figure.axes))
    return axes
