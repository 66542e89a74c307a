"""`--like` changes the source's own files by the edits, and by nothing else."""

import difflib
from pathlib import Path

import pytest
from xml_samples import schema_errors

import nml_bridge

SOURCE = (
    "LEMS_squid.xml",
    "squid.net.nml",
    "squid.cell.nml",
    *(f"squid_{n}.channel.nml" for n in ("na", "k", "leak")),
)


@pytest.fixture
def like(workdir, command):
    """Writes squid.yaml like its source into out/, and gives the lines that go and come in each file."""
    command("to-yaml", "LEMS_squid.xml", "-o", "squid.yaml")

    def changes(*flags):
        done = command("to-neuroml", "squid.yaml", "--like", "LEMS_squid.xml", "-o", "out", *flags)
        assert (done.status, sorted(path.name for path in Path("out").iterdir())) == (0, sorted(SOURCE))
        lines = {
            name: [(folder / name).read_text().splitlines() for folder in (workdir, Path("out"))]
            for name in SOURCE
        }
        found = {
            name: [d[0] + d[1:].strip() for d in difflib.ndiff(*pair) if d[0] in "+-"]
            for name, pair in lines.items()
        }
        return {name: changed for name, changed in found.items() if changed}

    return changes


def test_no_edit_is_no_diff(like):
    assert like() == {}


def test_one_value_is_one_line_in_its_own_unit_and_spelling(like):
    ((name, (old, new)),) = like("--set", "alpha_n_midpoint=-0.05V").items()
    assert (name, new[1:]) == ("squid_k.channel.nml", old[1:].replace("-55mV", "-50mV"))
    ((name, (old, new)),) = like("--set", "g_k=180nS").items()
    assert (name, new[1:]) == ("squid.cell.nml", old[1:].replace('"36', '"18'))


def test_the_simulation_takes_the_step(like):
    ((name, (_, new)),) = like("--dt", "5us").items()
    assert name == "LEMS_squid.xml" and 'step="0.005ms"' in new


def test_an_edited_formula_adds_its_type_to_the_file_that_needs_it(like, edit):
    edit("squid.yaml", "beta_n_rate*exp(", "0.01 + beta_n_rate*exp(")
    ((name, lines),) = like().items()
    assert name == "squid_k.channel.nml" and [line[:13] for line in lines if line[0] == "-"] == [
        "-<reverseRate"
    ]
    assert schema_errors(Path("out", name).read_text()) == []
    assert nml_bridge.verify("squid.yaml", "out/LEMS_squid.xml", equations_only=True).verdict == "agree"


def test_a_removed_current_takes_its_density_and_its_column(like, edit):
    edit("squid.yaml", " + i_k", "")
    changes = like()
    assert {name: [line.split()[0] for line in lines] for name, lines in changes.items()} == {
        "squid.cell.nml": ["-<channelDensity"],
        "LEMS_squid.xml": ["-<OutputColumn"],
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_line_ends_comments_and_quotes_stay(workdir, command, encoding):
    text = (
        Path("squid_k.channel.nml").read_text().partition("?>")[2] or Path("squid_k.channel.nml").read_text()
    )
    text = (
        text.replace('"-55mV"', "'-55 mV'")
        .replace("<gateHH", '<!-- <a b="µ"> -->\t<gateHH')
        .replace("\n", "\r\n")
    )
    Path("k.nml").write_bytes(text.encode(encoding))
    assert (
        command("to-neuroml", "k.nml", "--set", "alpha_n_midpoint=-5", "--like", "k.nml", "-o", "out").status
        == 0
    )
    assert Path("out/k.nml").read_bytes() == text.replace("-55 mV", "-5 mV").encode(encoding)


def test_includes_that_climb_keep_their_folders(workdir, command, edit):
    (workdir / "a/b").mkdir(parents=True)
    edit("squid.cell.nml", "squid_k.channel.nml", "../../a/b/squid_k.channel.nml")
    for name in SOURCE:
        (workdir / name).rename(workdir / "a/b" / name)
    assert (
        command("to-neuroml", "a/b/squid.cell.nml", "--like", "a/b/squid.cell.nml", "-o", "out").status == 0
    )
    assert nml_bridge.load("out/a/b/squid.cell.nml", temperature="6degC").name == "squid"


def test_a_cell_taken_from_its_network_returns_into_it(workdir, command):
    command("to-yaml", "LEMS_squid.xml", "--component", "squid", "--set", "E_k=-80", "-o", "cell.yaml")
    assert command("to-neuroml", "cell.yaml", "--like", "LEMS_squid.xml", "-o", "out").status == 0
    assert [name for name in SOURCE if Path(name).read_bytes() != Path("out", name).read_bytes()] == [
        "squid.cell.nml"
    ]


def test_the_source_is_overwritten_only_when_asked(like, command):
    before = Path("squid.cell.nml").read_text()
    words = ("to-neuroml", "squid.yaml", "--set", "E_k=-80", "--like", "LEMS_squid.xml", "-o", ".")
    refused = command(*words)
    assert (refused.status, "--overwrite" in refused.err, Path("squid.cell.nml").read_text()) == (
        2,
        True,
        before,
    )
    assert command(*words, "--overwrite").status == 0
    assert Path("squid.cell.nml").read_text() == before.replace("-77mV", "-80mV")


def test_an_edit_behind_an_absolute_include_is_refused(workdir, command, edit):
    edit("squid.cell.nml", "squid_k.channel.nml", str(workdir / "squid_k.channel.nml"))
    done = command(
        "to-neuroml", "squid.cell.nml", "--set", "q10_n=2", "--like", "squid.cell.nml", "-o", "out"
    )
    assert (done.status, "absolute path" in done.err, Path("out").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("squid_typed.yaml --like LEMS_squid.xml -o out", "no nml_bridge block"),
        ("squid.cell.nml --like squid_k.channel.nml -o out", "'squid', which this file does not hold"),
        ("squid.cell.nml --like squid.cell.nml", "name it with -o"),
        ("squid.cell.nml --like squid.cell.nml -o out.nml", "is a folder"),
        ("squid.cell.nml --overwrite -o out.nml", "is for --like"),
    ],
)
def test_what_cannot_be_written_like_the_source_is_refused(workdir, command, words, cause):
    done = command("to-neuroml", *words.split())
    assert (done.status, cause in done.err, list(workdir.glob("out*"))) == (2, True, [])
