"""schema.json accepts and refuses the same keys as the reader."""

import json
from importlib.resources import files

import pytest
import yaml
from jsonschema import Draft202012Validator
from set_models import hh_cables
from yaml_samples import FIXTURES, SQUID, VERSION_1, edited, problems, read

from nml_bridge.formats.yaml import keys, write_model
from nml_bridge.formats.yaml.sets import archive, geometry, structure
from nml_bridge.model.parsing import RESERVED_NAMES

SCHEMA = json.loads((files("nml_bridge.flat_yaml") / "schema.json").read_text(encoding="utf-8"))
VALIDATOR = Draft202012Validator(SCHEMA)
TABLES = {
    name.lower(): table
    for module in (keys, archive, geometry, structure)
    for name, table in vars(module).items()
    if isinstance(table, keys.Keys)
}


def load(text):
    """As an editor does, with YAML 1.2, in which `on` is a word."""
    return yaml.load(text.replace("    on:", "    'on':"), yaml.CSafeLoader)


def test_it_is_a_valid_schema_of_this_version():
    Draft202012Validator.check_schema(SCHEMA)
    assert SCHEMA["$defs"]["bridge"]["properties"]["format_version"] == {"enum": [1, 2, keys.FORMAT_VERSION]}
    assert set(SCHEMA["$defs"]["name"]["not"]["enum"]) == RESERVED_NAMES


@pytest.mark.parametrize("name", TABLES)
def test_it_lists_the_readers_keys(name):
    listed = SCHEMA["$defs"]["dynamics_keys" if name == "dynamics" else name]["properties"]
    assert set(listed) == TABLES[name].accepted | set(TABLES[name].harmless)


@pytest.mark.parametrize("text", [SQUID, VERSION_1], ids=["squid", "version 1"])
def test_typed_written_and_bare_files_are_valid(text):
    for document in (load(text), load(write_model(read(text))), load(text)["dynamics"]):
        VALIDATOR.validate(document)


def test_plain_files_are_valid():
    VALIDATOR.validate(load(write_model(read(SQUID), plain=True)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("label: Format", "lable: Format"),
        ("  references:", "  reference:"),
        ("value: 0.1, ", ""),
        ("value: 0.1, ", "valeu: 0.1, "),
        ("value: 0.1, ", "value: [1, 2], "),
        ("g: 10 nS", "g: ten"),
        ("gain: {", "t: {"),
        ("gain: {", "a gain: {"),
        ("system_type: continuous", "system_type: discrete"),
        ("number_of_nodes: 1", "number_of_nodes: 2"),
        ("      equation: -phi*s/30\n", ""),
        ("initial_value: E", "initial: E"),
        ("variable_of_interest: true", "variable_of_interest: 3"),
        ("enforce: wrap", "enforce: bounce"),
        ("      after: [spike]\n", ""),
        ("duration: 40", "duration: 0"),
        ("seed: 7", "seed: 0.5"),
        ("ID_TIME", "TIMES"),
        ("  target: net\n", ""),
        ("format_version: 1", "format_version: 4"),
    ],
)
def test_both_refuse(old, new):
    text = edited(VERSION_1, old, new)
    assert problems(text)
    assert not VALIDATOR.is_valid(load(text))


def test_files_with_sets_are_valid_as_typed_and_as_written():
    typed = (FIXTURES / "branched_cell.yaml").read_text()
    for text in (typed, write_model(read(typed)), write_model(hh_cables())):
        VALIDATOR.validate(load(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{size: 2}", "{size: -2}"),
        ("{size: 2}", "{}"),
        ("divisions: 3", "division: 3"),
        ("value: table", "value: tabel"),
    ],
)
def test_both_refuse_in_sets(old, new):
    text = edited(write_model(hh_cables()), old, new)
    assert problems(text)
    assert not VALIDATOR.is_valid(load(text))
