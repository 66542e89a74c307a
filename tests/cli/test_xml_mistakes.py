"""A mistake in XML is named, with its file and line. Damage gives a result or our own error."""

import random
import re
from pathlib import Path

import pytest

SIMULATION, NET, CELL, SODIUM = "LEMS_squid.xml", "squid.net.nml", "squid.cell.nml", "squid_na.channel.nml"


@pytest.fixture
def refusal(command, workdir):
    def message(*words):
        done = command("to-yaml", *(words or [SIMULATION]), "-o", "out.yaml")
        assert (done.status, done.out) == (2, "")
        assert not Path("out.yaml").exists()
        return done.err

    return message


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (SODIUM, "HHExpRate", "HHExpRat", "did you mean 'HHExpRate'"),
        (SODIUM, "midpoint=", "midpiont=", "did you mean 'midpoint'"),
        (SODIUM, ' midpoint="-40mV"', "", "midpoint"),
        (SODIUM, '<gateHHrates id="h"', '<gateHHrates id="m"', "duplicate id 'm'"),
        (SODIUM, 'scale="10mV"', 'scale="10ms"', "dimension"),
        (SODIUM, "0.07per_ms", "0,07per_ms", "decimal comma"),
        (CELL, 'ionChannel="squid_k"', 'ionChannel="squid_kk"', "did you mean 'squid_k'"),
        (CELL, "<channelDensity ", "<chanelDensity ", "did you mean 'channelDensity'"),
        (CELL, "squid_k.channel", "squid_kv.channel", "did you mean 'squid_k.channel.nml'"),
        (CELL, "50mV", "50mv", "did you mean 'mV'"),
        (CELL, '"50mV"', '"50"', "unit"),
        (CELL, "1uF_per_cm2", "0uF_per_cm2", "capacitance"),
        (CELL, "1uF_per_cm2", "-1uF_per_cm2", "capacitance"),
        (CELL, "</morphology>", "</morphologie>", "not well-formed"),
        (NET, 'component="squid"', 'component="squib"', "did you mean 'squid'"),
        (NET, '"axon[0]"', '"axon[1]"', "axon"),
        (NET, 'size="1"', 'size="-1"', "size"),
        (NET, 'size="1"', 'size="1.5"', "size"),
        (NET, "<pulseGenerator", '<pulseGenerator id="pulse" delay="1ms"/><pulseGenerator', "duplicate id"),
        (SIMULATION, 'step="0.01ms"', 'step="0ms"', "greater than zero"),
        (SIMULATION, 'step="0.01ms"', 'step="-0.01ms"', "greater than zero"),
        (SIMULATION, 'target="bath"', 'target="bat"', "did you mean 'bath'"),
        (SIMULATION, "axon[0]/v", "axon[0]/vv", "vv"),
    ],
)
def test_mistake_is_named_where_it_is(refusal, edit, file, old, new, expected):
    line = edit(file, old, new)
    assert re.search(
        f"^error: {file}:{line}: .*{re.escape(expected)}", refusal(), re.MULTILINE | re.IGNORECASE
    )


def test_one_pass_reports_several_mistakes(refusal, edit):
    places = [
        f"{SODIUM}:{edit(SODIUM, '0.07per_ms', '0,07per_ms')}:",
        f"{CELL}:{edit(CELL, '-77mV', '-77ms')}:",
        f"{NET}:{edit(NET, 'amplitude', 'amplitdue')}:",
    ]
    message = refusal()
    assert [place for place in places if place not in message] == []


def test_missing_temperature(refusal, edit):
    edit(NET, ' type="networkWithTemperature" temperature="10degC"', "")
    assert re.search(r"\.nml:\d+: .*--temperature", refusal())


def test_several_candidates_are_listed(command, edit):
    edit("squid_leak.channel.nml", "<ionChannel ", '<ionChannel id="other" conductance="1pS"/><ionChannel ')
    message = command("run", "squid_leak.channel.nml").err
    assert all(word in message for word in ("other", "squid_leak", "--component"))


def test_circular_definition(refusal, workdir):
    Path("loop.xml").write_text("""<Lems><ComponentType name="loop"><Dynamics>
        <StateVariable name="x" dimension="none"/><TimeDerivative variable="x" value="a"/>
        <DerivedVariable name="a" dimension="per_time" value="2*b"/>
        <DerivedVariable name="b" dimension="per_time" value="3*a"/>
        </Dynamics></ComponentType><loop id="it"/></Lems>""")
    assert re.search(r"loop.xml:\d+: .*circular", refusal("loop.xml"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"PK\x03\x04\0\0\x08\0", "binary"),
        (b'<channelml xmlns="http://morphml.org/channelml/schema"/>', "NeuroML version 1"),
        (b'<neuroml xmlns="http://morphml.org/neuroml/schema"><cells/></neuroml>', "NeuroML version 1"),
        (b"<sbml/>", "<sbml>"),
        (b'<neuroml id="a">\n<cell id="b">\n<morph', "cut off"),
    ],
)
def test_files_that_are_not_models(refusal, content, expected):
    Path("model.nml").write_bytes(content)
    assert re.match(f"error: model.nml.*{expected}", refusal("model.nml"))


VALUES = [
    "",
    " ",
    "0",
    "-1",
    "1e999",
    "1e-999",
    "nan",
    "1e300mV",
    "0mV",
    "2.5",
    "..",
    "a b",
    "é",
    "squid",
    "t",
    "[0]",
]


def mutated(text, rng):
    lines = text.splitlines()
    row, other = rng.randrange(1, len(lines)), rng.randrange(1, len(lines))
    attributes = list(re.finditer(r'(\w+)="([^"]*)"', text))
    attribute, donor = rng.choice(attributes), rng.choice(attributes)
    tags = re.findall(r"<(\w+) ", text)
    before, after = text[: attribute.start()], text[attribute.end() :]
    return rng.choice(
        [
            text[: rng.randrange(len(text))],
            "\n".join(lines[:row] + lines[row + 1 :]),
            "\n".join([*lines[:row], lines[other], *lines[row:]]),
            re.sub(rf"(</?){rng.choice(tags)}\b", rf"\1{rng.choice(tags)}", text),
            before + after,
            f'{before}{attribute[1]}="{donor[2]}"{after}',
            f'{before}{attribute[1]}="{rng.choice(VALUES)}"{after}',
            f'{before}{attribute[1]}="{rng.choice(VALUES)}"{after}',
        ]
    )


@pytest.mark.parametrize("name", [SIMULATION, NET, CELL, SODIUM])
def test_mutated_fixtures_give_a_result_or_our_own_error(command, workdir, name):
    rng, original, statuses = random.Random(name), Path(name).read_text(), set()
    for _ in range(60):
        Path(name).write_text(mutated(original, rng), "utf-8")
        done = command("to-yaml", SIMULATION, "-o", "out.yaml")
        statuses.add(done.status)
        if done.status:
            assert re.search(r"^error: \S+\.[nx]ml\b", done.err, re.MULTILINE), Path(name).read_text("utf-8")
        else:
            again = command("to-yaml", "out.yaml")
            assert again.out == Path("out.yaml").read_text("utf-8"), again.err + Path(name).read_text("utf-8")
    assert statuses == {0, 2}
