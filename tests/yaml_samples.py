"""Reading YAML that a test holds as text."""

import tempfile
from pathlib import Path

import pytest

from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml import read_model
from nml_bridge.model.evaluate import evaluate

FIXTURES = Path(__file__).parents[1] / "fixtures"
SQUID = (FIXTURES / "squid_typed.yaml").read_text()
VERSION_1 = (FIXTURES / "format_version_1.yaml").read_text()


def read(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_model(path)


def problems(text):
    with pytest.raises(BridgeError) as caught:
        read(text)
    assert all(problem.where.file.endswith("model.yaml") for problem in caught.value.problems)
    return caught.value.problems


def edited(text, *pairs):
    """`text` with each old piece replaced by the new one that follows it."""
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def line_of(text, piece):
    return text[: text.index(piece)].count("\n") + 1


def slopes(model, **point):
    """The derivatives, at the start or with some of its values changed."""
    values = {**model.start_values(), **point}
    for name, expression in model.definitions.items():
        values[name] = evaluate(expression, values)
    return {name: evaluate(state.derivative, values) for name, state in model.states.items()}
