"""The same model, saved or spelled in another ordinary way, gives the same YAML."""

import codecs
import re
import shutil
from pathlib import Path

import pytest

import nml_bridge

SIMULATION, NET, CELL = "LEMS_squid.xml", "squid.net.nml", "squid.cell.nml"
SODIUM, POTASSIUM, LEAK = (f"squid_{ion}.channel.nml" for ion in ("na", "k", "leak"))
FILES = (SIMULATION, NET, CELL, SODIUM, POTASSIUM, LEAK)


@pytest.fixture
def same_yaml(command, edit):
    """Checks that the YAML is still what it was before the test changed the files."""
    edit(CELL, "1000 um2", "1000 µm², Vérifié")
    expected = command("to-yaml", SIMULATION).out
    assert "Vérifié" in expected

    def check(source=SIMULATION):
        done = command("to-yaml", source)
        assert (done.status, done.err) == (0, "")
        assert done.out == expected

    return check


def declared(text, encoding):
    return text.replace('encoding="UTF-8"', f'encoding="{encoding}"')


def prefixed(text):
    return (
        re.sub(r"<(/?)(?=\w)", r"<\1nml:", text).replace("xmlns=", "xmlns:nml=") if "xmlns" in text else text
    )


SAVED = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: declared(text, "UTF-16").encode("utf-16"),
    "UTF-16 big-endian, declared as UTF-8": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "Latin-1": lambda text: declared(text, "ISO-8859-1").encode("latin-1"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines first": lambda text: f"\n\n{text}".encode(),
    "no declaration": lambda text: text.partition("?>")[2].encode(),
    "one line": lambda text: text.replace("\n", " ").encode(),
    "single quotes": lambda text: text.replace('"', "'").encode(),
    "comments": lambda text: text.replace("/>", "/><!-- <cell id='x'/> --><?editor fold?>").encode(),
    "an old schema": lambda text: text.replace("v2.3", "v2beta4").encode(),
    "no namespace": lambda text: re.sub(r'(xmlns|xsi)\S*="[^"]*"', "", text).encode(),
    "a namespace prefix": lambda text: prefixed(text).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_ways_of_saving(same_yaml, how):
    for path in map(Path, FILES):
        path.write_bytes(SAVED[how](path.read_text("utf-8")))
    same_yaml()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        (CELL, '"-65mV"', '"-65 mV"'),
        (CELL, '"-65mV"', '" -6.5e1mV "'),
        (CELL, '"-77mV"', '"-0.077V"'),
        (CELL, '"50mV"', '"+50.mV"'),
        (CELL, "0.3mS_per_cm2", ".3 mS_per_cm2"),
        (CELL, "120mS_per_cm2", "1200S_per_m2"),
        (CELL, "36mS_per_cm2", "36e-3 S_per_cm2"),
        (CELL, "1uF_per_cm2", "1E-2F_per_m2"),
        (SODIUM, "0.07per_ms", "70per_s"),
        (SODIUM, "4per_ms", "4000Hz"),
        (SODIUM, "6.3degC", "279.45K"),
        (NET, "10degC", "283.15 K"),
        (NET, "100pA", "0.1nA"),
        (NET, "100pA", "1e-4uA"),
        (NET, "40ms", "0.04s"),
        (NET, '"axon[0]"', '"axon/0/squid"'),
        (SIMULATION, "0.01ms", "1e-5s"),
    ],
)
def test_units_and_spellings(edit, file, old, new):
    def numbers():
        model = nml_bridge.load(SIMULATION)
        return {**model.start_values(), "step": model.settings.step}

    expected = numbers()
    edit(file, old, new)
    assert numbers() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("file", "tag", "generic"),
    [
        (POTASSIUM, "gateHHrates", "gate"),
        (POTASSIUM, "ionChannelHH", "ionChannel"),
        (NET, "pulseGenerator", "Component"),
    ],
)
def test_a_type_given_as_an_attribute(workdir, file, tag, generic):
    expected = nml_bridge.to_yaml(SIMULATION, plain=True)
    text = Path(file).read_text().replace(f"<{tag}", f'<{generic} type="{tag}"')
    Path(file).write_text(text.replace(f"</{tag}", f"</{generic}"))
    assert nml_bridge.to_yaml(SIMULATION, plain=True) == expected


def test_repeated_and_circular_includes(same_yaml, edit):
    edit(NET, "<pulseGenerator", f'<include href="./{SODIUM}"/><include href="{CELL}"/><pulseGenerator')
    edit(LEAK, "<ionChannel ", f'<include href="{NET}"/><include href="{LEAK}"/><ionChannel ')
    same_yaml()


def test_includes_in_other_folders_from_any_working_directory(same_yaml, edit, workdir, monkeypatch):
    for folder in ("canaux ioniques/é", "my cells", "elsewhere"):
        Path(folder).mkdir(parents=True)
    edit(CELL, SODIUM, f"../canaux ioniques/é/{SODIUM}")
    edit(CELL, POTASSIUM, f"..\\{POTASSIUM}")
    edit(CELL, LEAK, f"../{LEAK}")
    edit(NET, CELL, f"my cells/{CELL}")
    shutil.move(SODIUM, "canaux ioniques/é")
    shutil.move(CELL, "my cells")
    monkeypatch.chdir("elsewhere")
    same_yaml(f"../{SIMULATION}")
    same_yaml(workdir / SIMULATION)


def test_content_decides_the_format_not_the_name(same_yaml):
    shutil.copy(SIMULATION, "modèle 1.yaml")
    same_yaml("modèle 1.yaml")


def test_morphology_and_biophysics_referred_to_by_id(workdir):
    expected = nml_bridge.to_yaml(SIMULATION, plain=True)
    text = Path(CELL).read_text()
    parts = re.search(r"<morphology.*</biophysicalProperties>", text, re.DOTALL)[0]
    cell = '<cell id="squid" morphology="patch" biophysicalProperties="biophysics">'
    Path(CELL).write_text(text.replace(parts, "").replace('<cell id="squid">', parts + cell))
    assert nml_bridge.to_yaml(SIMULATION, plain=True) == expected
