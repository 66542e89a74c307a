"""Inputs are never overwritten, a batch goes on past a bad file, and an interrupt leaves nothing behind."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import nml_bridge
from nml_bridge.cli import main

SIMULATION = "LEMS_squid.xml"
LEAK = "squid_leak.channel.nml"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "words",
    [
        f"to-yaml {SIMULATION} -o {SIMULATION}",
        f"to-lems {SIMULATION} -o ./{LEAK}",
        f"to-neuroml {SIMULATION} -o squid.cell.nml",
        f"to-neuroml {SIMULATION} -o new.nml --sim {SIMULATION}",
        f"to-yaml {SIMULATION} -o link.csv",
        f"run {SIMULATION} -o link.csv",
        f"run {SIMULATION} --plot link.png",
        f"run {SIMULATION} --output-files .",
        f"sweep {SIMULATION} --table sets.csv -o sets.csv",
        f"inspect {SIMULATION} --plot link.png",
        f"verify {SIMULATION} --equations-only --report {LEAK}",
    ],
)
def test_no_input_or_included_file_is_overwritten(command, edit, words):
    edit(SIMULATION, "squid.dat", LEAK)
    Path("sets.csv").write_text("g_k\n300\n")
    Path("link.csv").symlink_to(LEAK)
    Path("link.png").hardlink_to(LEAK)
    before = contents()
    done = command(*words.split())
    assert done.status == 2
    assert "never overwritten" in done.err
    assert contents() == before


def test_a_failure_leaves_the_old_output(command, edit):
    Path("out.yaml").write_text("earlier work")
    edit("squid.cell.nml", "50mV", "fifty")
    before = contents()
    assert command("to-yaml", SIMULATION, "-o", "out.yaml").status == 2
    assert contents() == before


def test_two_outputs_cannot_share_a_file(command, workdir):
    done = command("to-neuroml", SIMULATION, "-o", "both.xml", "--sim", "./both.xml")
    assert done.status == 2
    assert not Path("both.xml").exists()


@pytest.fixture
def models(workdir):
    Path("models/more/.hidden").mkdir(parents=True)
    for name in ("a.nml", "more/z.NML", "more/.hidden/h.nml", "notes.txt"):
        shutil.copy("squid_k.channel.nml", Path("models", name))
    Path("models/broken.nml").write_text("<neuroml>")


def test_a_folder_is_converted_past_a_bad_file(command, models):
    done = command("to-yaml", "models", "missing.nml", "-o", "models/out", "--temperature", "20degC")
    assert (done.status, done.out) == (2, "")
    assert "error: models/broken.nml:1" in done.err
    assert done.err.splitlines()[-3:] == [
        "failed: models/broken.nml",
        "failed: missing.nml",
        "2 of 4 files converted into models/out; 2 failed",
    ]
    single = nml_bridge.to_yaml("models/a.nml", temperature="20degC").encode()
    assert contents("models/out") == {
        Path("models/out/a.yaml"): single,
        Path("models/out/more/z.yaml"): single,
    }


def test_earlier_output_is_not_converted_again(command, models):
    Path("models/broken.nml").unlink()
    for _ in range(2):
        done = command("to-lems", "models", "-o", "models/out", "--temperature", "20degC")
        assert (done.status, done.err) == (0, "2 of 2 files converted into models/out; 0 failed\n")


def test_files_of_one_name_get_an_output_each(models):
    shutil.copy("squid_na.channel.nml", "models/more/A.xml")
    done = nml_bridge.convert_many(["models/a.nml", "models/more/A.xml"], "out", temperature="20degC")
    assert [conversion.output.name for conversion in done] == ["a.yaml", "A-2.yaml"]
    assert [len(nml_bridge.load(conversion.output).states) for conversion in done] == [1, 2]


def test_a_batch_spares_what_a_later_file_includes(command, workdir):
    nml_bridge.to_yaml(SIMULATION, output="squid.cell.yaml")
    before = Path("squid.cell.nml").read_bytes()
    done = command("to-neuroml", "squid.cell.yaml", SIMULATION, "-o", ".")
    assert "1 of 2 files converted" in done.err
    assert Path("squid.cell.nml").read_bytes() == before


def test_a_batch_spares_yaml_that_lies_among_its_inputs(command, models):
    Path("models/a.yaml").write_text("edited by hand")
    done = command("to-yaml", "models", "-o", "models", "--temperature", "20degC")
    assert "1 of 3 files converted" in done.err
    assert Path("models/a.yaml").read_text() == "edited by hand"


def started(*words, **streams):
    Path("tmp").mkdir()
    return subprocess.Popen(
        [sys.executable, "-m", "nml_bridge", *words],
        env={**os.environ, "TMPDIR": str(Path("tmp").resolve())},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
        stderr=subprocess.PIPE,
        text=True,
        **streams,
    )


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_java_and_no_files(workdir, number):
    before = contents()
    with started("run", SIMULATION, "--engine", "jneuroml", "--duration", "10s", "-o", "v.csv") as process:
        java = []
        while not java and process.poll() is None:
            time.sleep(0.05)
            java = [c for c in psutil.Process(process.pid).children(recursive=True) if c.name() == "java"]
        time.sleep(0.2)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number
    assert not java[0].is_running()
    assert contents() == before
    assert list(Path("tmp").iterdir()) == []


@posix_only
def test_a_reader_may_stop_early(workdir):
    with started("run", SIMULATION, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith("t (ms),v (mV)")
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode == 141


def test_closed_streams_do_not_stop_a_run(workdir, monkeypatch):
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, None)
    assert main(["run", SIMULATION, "-o", "v.csv"]) == 0
    assert Path("v.csv").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_one_message(workdir):
    with Path("/dev/full").open("w") as full, started("to-yaml", SIMULATION, stdout=full) as process:
        assert process.stderr.read() == "error: No space left on device\n"
    assert process.returncode == 2
