"""Waveforms in tables as spreadsheets and acquisition programs save them."""

import pytest

from nml_bridge import BridgeError, FlatModel
from nml_bridge.experiments.driving import apply_drives
from nml_bridge.model.flat import Settings
from nml_bridge.model.variables import Parameter

MODEL = FlatModel("cell", {"I_ext": Parameter(0, "nA")}, settings=Settings(duration=1500))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "wave.csv").write_bytes(text.encode(encoding))
    model = apply_drives(MODEL, {"I_ext": tmp_path / "wave.csv"})
    waveform = model.parameters["I_ext"]
    return [*waveform.times, *waveform.values], model.notices


@pytest.mark.parametrize(
    "text",
    [
        "t (ms),I (nA)\n0,0\n2.5,-0.25\n1500,1.5\n",
        '\ufeff"t [ms]", "I [pA]",\r\n\r\n0, 0,\r\n,,\r\n2.5, −250\r\n1.5E+03, +1500',
        "sep=;\nCell 3; 2 May, 22 °C\n\nZeit (s);Strom (nA)\n0;0\n0,0025;-0,25\n1,5;1,5\n;\n",
        "t (ms);I (pA)\n0;0\n2,5;-250\n1.500;1 500,0\n",
        't (ms),I (pA)\n0,0\n2.5,-250\n"1,500","1,500.0"\n',
        't (ms),I (nA)\n0,0\n"2,5","-0,25"\n1500,"1,5"\n',
        'ATF\t1.0\n1\t2\n"Comment="\n"Time (s)"\t"Trace #1 (pA)"\n0\t0\n2.5e-3\t-250\n1.5\t1500\n',
        "Time\tCurrent\nms\tnA\n0\t0\n2,5\t-,25\n1500\t1,5\n",
        "# t (ms)   I (nA)\n  0  0\n  2.5  -0.25\n# the end of the pulse\n1500  1.5\n",
        "I/nA|time/s\n0|0\n-0.25|0.0025\n1.5|1.5\n",
        ",time_ms,v_mV,I_nA\n0,0,-65,0\n1,2.5,-60,-0.25\n2,1500,-65,1.5\n",
        "t (ms),I_mon (nA),I_ext (nA),note\n0,9,0,start\n2.5,9,-0.25\n1500,9,1.5\n",
        "Time,12:00\nRate,10 kHz\nT (MS),I (nA)\n0,0\n2.5,-0.25\n1500,1.5\n",
        ";t (ms);I (nA)\n;0;0\n;2.5;-0.25\n;1500;1.5\n",
    ],
)
def test_it_reads_as_the_clean_table_does(tmp_path, text):
    assert read(tmp_path, text) == (pytest.approx([0, 2.5, 1500, 0, -250, 1500]), ())


def test_excels_unicode_text(tmp_path):
    assert read(tmp_path, "t (ms)\tI (µA)\r\n0\t0\r\n1500\t1\r\n", "utf-16")[0] == [0, 1500, 0, 1e6]


def test_missing_units_are_the_usual_ones_and_a_notice_says_so(tmp_path):
    numbers, (times, values) = read(tmp_path, "t,I\n0,0\n1500,2\n")
    assert numbers == [0, 1500, 0, 2000] and "read in ms" in times and "read in nA" in values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0\n1500,1\n", ": no header"),
        ("t (ms),I (nA)\n", ": .*two samples"),
        ("t (ms),I (nA)\nabout 0,0\n1500,1\n", ":2: 'about 0' is not a number"),
        ("t (ms),I (nA)\n0,0\n9,1\n8,1\n1500,0", ":4: the times are out of order"),
        ("t (ms),I (nA)\n0,0\n\n9,1\n8,1\n1500,0", ":5: the times are out of order: 8 ms follows 9 ms"),
        ("t (ms),I (nA)\n0,0\n900,1\n", ":3: the run of 1500 ms is longer"),
        ("t (ms),I (nA)\n0,0\n2,5,0,25\n", ":3: .*4 values for 2 columns .*decimal commas"),
        ("t (ms),I (nA)\n0,0\n1500,\n", ":3: .*1 value for 2 columns"),
        ("t (ms),I (nA)\n0,0\n,1\n", ":3: a value is missing"),
        ("t (ms),I (nA)\n0,#N/A\n1500,1\n", ":2: '#N/A' is not a number"),
        ("t (ms),I (nA)\n#REF!,0\n1500,1\n", ":2: '#REF!' is not a number"),
        ("t (ms),I (nA)\n0,0\n1500,nan\n", ":3: 'nan' is not a number"),
        ("t (ms),I (nA)\n0,0\n1_500,1\n", ":3: '1_500' is not a number"),
        ("t (ms);I (nA)\n0;0,5\n1500;1.5\n", ":3: '1.5' .*another decimal mark"),
        ("t (ms)\tI (nA)\n0\t0\n1500\t1,500\n", ":3: '1,500' has a decimal comma, or one between thousands"),
        ("t (ms),I (mV)\n0,0\n1500,1\n", ": .*another dimension"),
        ("t (mV),I (nA)\n0,0\n1500,1\n", ":1: .*another dimension"),
        ("t (ms),a (nA),b (nA)\n0,0,0\n1500,1,1\n", ":1: cannot tell which column holds I_ext: a, b"),
    ],
)
def test_mistakes_are_named_by_line(tmp_path, text, cause):
    with pytest.raises(BridgeError, match=f"wave.csv{cause}"):
        read(tmp_path, text)
