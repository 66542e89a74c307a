"""Ranges and tables of values for a sweep."""

import numpy as np
import pytest

from nml_bridge import BridgeError, FlatModel
from nml_bridge.model.units import VOLTAGE
from nml_bridge.model.variables import Parameter, State
from nml_bridge.sweep_grid import grid_axes, read_table

MODEL = FlatModel(
    "cell",
    parameters={"g": Parameter(1, "uS"), "temperature": Parameter(6.3, "degC"), "k": Parameter(2)},
    states={"v": State(dimension=VOLTAGE)},
)


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("k", "0:0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("k", "3:1:3", [3, 2, 1]),
        ("k", "3:9:1", [3]),
        ("g", "100:300nS:3", [0.1, 0.2, 0.3]),
        ("g", "100nS:300:2", [0.1, 0.3]),
        ("g", "500 nS:1 uS:2", [0.5, 1]),
        ("g", [2, "5 nS"], [2, 0.005]),
        ("g", np.arange(2), [0, 1]),
        ("temperature", "273.15K:283.15K:2", [0, 10]),
        ("v", "-0.08:-0.06V:3", [-80, -70, -60]),
    ],
)
def test_values_come_in_the_parameters_own_unit(name, given, expected):
    assert grid_axes(MODEL, {name: given}) == {name: expected}


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"G": "0:1:2"}, "did you mean 'g'"),
        ({"g": "0:1:0.1"}, "START:STOP:COUNT"),
        ({"g": "0:1mV:2"}, "another dimension"),
        ({"g": "0:1:0"}, "not 0"),
        ({"g": []}, "not 0"),
        ({"g": [float("nan")]}, "finite"),
        ({"g": "0:1:2000", "k": "0:1:2000"}, "limit"),
    ],
)
def test_bad_ranges(vary, cause):
    with pytest.raises(BridgeError, match=cause):
        grid_axes(MODEL, vary)


@pytest.mark.parametrize(
    "text",
    [
        "g,v\n0.5,-70\n2,-60\n",
        '\ufeff"g (nS)", "v [V]"\r\n500, -0.07\r\n\r\n2 uS, -.06,\r\n,,\r\n',
        "sep=;\ng;v\n0.5;–70\n2;−60",
        "g;v\n5e-1;-70 mV\n2;-60",
        "# from the fit of 1 May\ng\tv\n0.5\t-70\n2\t-60",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "sets.csv").write_bytes(text.encode())
    assert read_table(MODEL, tmp_path / "sets.csv") == {"g": [0.5, 2], "v": [-70, -60]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("g,g\n1,2", ":1: two columns"),
        ("g (mV)\n1", ":1: .*another dimension"),
        ("1,2\n3,4", ":1: .*no parameter '1'"),
        ("g\n", ":1: .*not 0"),
        ("g\n#N/A\n1", ":2: '#N/A' is not a number"),
        ("g\n0,5", ":2: .*decimals with a point"),
        ("g;v\n1,250.5;1", ":2: .*between thousands"),
        ("g,v\n,1", ":2: .*no value for g"),
        ("g\n1e308 S", ":2: .*too large"),
        ("g;v\n0,5;1", ":2: .*decimal comma"),
        ("g,v\n1\n2,3\nx,4", ":2: .*1 values for 2 columns\n.*:4: 'x'"),
    ],
)
def test_mistakes_in_a_table_are_named_by_line(tmp_path, text, cause):
    (tmp_path / "sets.csv").write_text(text)
    with pytest.raises(BridgeError, match=f"sets.csv{cause}"):
        read_table(MODEL, tmp_path / "sets.csv")
