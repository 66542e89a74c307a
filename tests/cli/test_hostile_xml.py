"""Hostile XML is refused, under caps on memory and processor time, and harms nothing."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

resource = pytest.importorskip("resource")

SIMULATION, NET, CELL = "LEMS_squid.xml", "squid.net.nml", "squid.cell.nml"


def capped(*words):
    def cap():
        resource.setrlimit(resource.RLIMIT_CPU, (15, 15))
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    environment = {**os.environ, "NML_BRIDGE_DEBUG": "1"}
    command = [sys.executable, "-m", "nml_bridge", *words]
    return subprocess.run(
        command, preexec_fn=cap, env=environment, capture_output=True, text=True, timeout=120
    )


def assert_refused(done, cause):
    assert (done.returncode, done.stdout) == (2, ""), done.stderr[-2000:]
    assert cause in done.stderr
    assert len(done.stderr) < 20_000


def with_rate(expression):
    return f"""<Lems><ComponentType name="a"><Constant name="k" dimension="per_time" value="1per_ms"/>
        <Dynamics><StateVariable name="x" dimension="none"/>
        <TimeDerivative variable="x" value="k*({expression})"/>
        </Dynamics></ComponentType><a id="it"/></Lems>"""


def numbered(pattern, count):
    return "".join(map(pattern.format, range(count)))


def laughs():
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    return f'<!DOCTYPE neuroml [<!ENTITY e0 "ha">{entities}]><neuroml><notes>&e10;</notes></neuroml>'


def doubling_components():
    kind = """<ComponentType name="pair"><ComponentReference name="part" type="Component"/>
        <ComponentReference name="twin" type="Component"/>
        <Structure><ChildInstance component="part"/><ChildInstance component="twin"/></Structure>
        </ComponentType><ComponentType name="leaf"/><leaf id="c0"/>"""
    pairs = "".join(f'<pair id="c{n + 1}" part="c{n}" twin="c{n}"/>' for n in range(40))
    simulation = '<Simulation id="s" length="1ms" step="1ms" target="c40"/>'
    return f'<Lems><Target component="s"/>{kind}{pairs}{simulation}</Lems>'


HOSTILE = {
    "entity expansion": (laughs, "ntit"),
    "nested elements": (lambda: "<neuroml>" + "<a>" * 100_000 + "</a>" * 100_000 + "</neuroml>", "depth"),
    "size": (lambda: "<neuroml>" + " " * (33 << 20) + "</neuroml>", "limit"),
    "very many elements": (lambda: "<neuroml>" + "<a/>" * 8_000_000 + "</neuroml>", "limit"),
    "very many attributes": (lambda: "<neuroml " + numbered('a{}="1" ', 40_000) + "/>", "limit"),
    "very many missing includes": (
        lambda: "<neuroml>" + numbered('<include href="{}.nml"/>', 20_000) + "</neuroml>",
        "not found",
    ),
    "nested brackets": (lambda: with_rate("(" * 100_000 + "x" + ")" * 100_000), "limit"),
    "a long expression": (lambda: with_rate("x+" * 2_000_000 + "x"), "limit"),
    "a tower of powers": (lambda: with_rate("9^(9^9)"), "too large"),
    "doubling components": (doubling_components, "limit"),
    "code": (lambda: with_rate("__import__('pathlib').Path('harm').touch()"), "hostile.xml:3"),
    "an endless include": (
        lambda: '<neuroml><include href="/dev/zero"/></neuroml>',
        "not a file that can be read",
    ),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_file_is_refused(workdir, kind):
    text, cause = HOSTILE[kind]
    Path("hostile.xml").write_text(text())
    assert_refused(capped("to-yaml", "hostile.xml"), cause)
    assert not Path("harm").exists()


def test_a_huge_population_points_to_component(edit):
    edit(NET, 'size="1"', 'size="2000000000"')
    assert_refused(capped("to-yaml", SIMULATION), "--component")


def test_too_many_samples(edit):
    edit(SIMULATION, 'length="50ms"', 'length="1e6s"')
    assert_refused(capped("run", SIMULATION), "--record-every")


def test_too_many_runs(workdir):
    vary = [f"{name}=1:2:100000" for name in ("g_na", "g_k")]
    assert_refused(capped("sweep", SIMULATION, "--vary", *vary), "limit")


def test_no_local_file_is_read_through_an_entity(command, edit, workdir):
    Path("private.txt").write_text("not for the output")
    edit(CELL, "?>", f'?><!DOCTYPE neuroml [<!ENTITY e SYSTEM "{(workdir / "private.txt").as_uri()}">]>')
    edit(CELL, "<notes>", "<notes>&e;")
    done = command("to-yaml", SIMULATION)
    assert done.status == 2
    assert "not for the output" not in done.out + done.err


@pytest.mark.parametrize("engine", ["local", "jneuroml"])
@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("?>", '?><!DOCTYPE neuroml SYSTEM "{}">', 0),
        ("?>", '?><!DOCTYPE neuroml [<!ENTITY % e SYSTEM "{}">%e;]>', 2),
        ("squid_k.channel.nml", "{}", 2),
    ],
)
def test_no_url_is_fetched(command, edit, engine, old, new, status):
    with socket.create_server(("127.0.0.1", 0)) as server:
        edit(CELL, old, new.format(f"http://127.0.0.1:{server.getsockname()[1]}/k.nml"))
        done = command("run", SIMULATION, "--engine", engine, "--duration", "0.1ms", "--time-limit", "60")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert done.status == status, done.err


@pytest.mark.parametrize(
    ("engine", "name"),
    [
        ("local", "a/../../escaped.dat"),
        ("local", "..\\escaped.dat"),
        ("local", "{}/escaped.dat"),
        ("local", "link/escaped.dat"),
        ("jneuroml", "{}/escaped.dat"),
    ],
)
def test_an_output_file_stays_in_its_folder(command, edit, workdir, engine, name):
    Path("out").mkdir()
    Path("out/link").symlink_to(workdir)
    edit(SIMULATION, "squid.dat", name.format(workdir))
    done = command("run", SIMULATION, "--engine", engine, "--output-files", "out", "--duration", "1ms")
    if name.startswith("link"):
        assert (done.status, "outside" in done.err) == (2, True)
    else:
        assert (done.status, "is renamed 'escaped.dat'" in done.err) == (0, True)
        assert Path("out/escaped.dat").exists()
    assert not Path("escaped.dat").exists()


def test_messages_cannot_drive_the_terminal(command, edit):
    edit(CELL, "50mV", "50&#x9b;2J")
    done = command("to-yaml", SIMULATION)
    assert "\\x9b2J" in done.err
    assert "\x9b" not in done.err
