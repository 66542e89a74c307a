"""The examples in the README and the docs run, their links lead somewhere, and their tables are complete."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import nml_bridge
from nml_bridge import limits
from nml_bridge.cli.arguments import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^|^\$ |&& )(?:\.venv/bin/)?nml-bridge ([^&#\n]*)(?:# exits (\d))?", re.MULTILINE)


def blocks(page, language):
    return [text for kind, text in BLOCK.findall(PAGES[page]) if kind == language]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, marks=[pytest.mark.neuron] if page in ("docs/nmodl.md", "docs/from-neuron.md") else []
        )
        for page, text in PAGES.items()
        if re.search("```python", text) or COMMAND.search(text)
    ],
)
def test_examples_run(page, command, fixtures, tmp_path, monkeypatch):
    shutil.copytree(fixtures, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, text in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(compile(text, page, "exec"), namespace)
        elif language in ("sh", "bash", "console"):
            for words, status in COMMAND.findall(text.replace("\\\n", " ")):
                done = command(*shlex.split(words))
                assert done.status == int(status or 0), f"nml-bridge {words}\n{done.out}{done.err}"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", PAGES[page])):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if f"]({page})" not in PAGES["README.md"]] == ["README.md"]


def test_the_readme_shows_real_xml_and_its_real_yaml(fixtures):
    (xml,), (yaml,) = blocks("README.md", "xml"), blocks("README.md", "yaml")
    assert " ".join(xml.split()) in " ".join((fixtures / "squid_k.channel.nml").read_text().split())
    written = nml_bridge.to_yaml(fixtures / "LEMS_squid.xml").splitlines()
    assert [line for line in yaml.splitlines() if f"    {line}" not in written] == []


def subcommands():
    return build_parser()._subparsers._group_actions[0].choices


@pytest.mark.parametrize("name", subcommands())
def test_every_flag_is_documented_and_every_example_in_the_help_parses(name):
    text = subcommands()[name].format_help()
    assert [
        flag for flag in re.findall(r"--[a-z-]+", text) if f"`{flag}" not in PAGES["docs/commands.md"]
    ] == []
    examples = re.findall(r"^  nml-bridge (.*)", text, re.MULTILINE)
    assert {build_parser().parse_args(shlex.split(words)).command for words in examples} == {name}


def test_every_public_name_is_documented():
    assert [name for name in nml_bridge.__all__ if f"`{name}" not in PAGES["docs/api.md"]] == []


def test_the_stated_limits_are_the_real_ones():
    stated = re.findall(r"\| ([\d,]+) \| `(\w+)` \|", PAGES["docs/limits.md"])
    real = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert {name: int(value.replace(",", "")) for value, name in stated} == real
    assert f"up to {limits.COMPARTMENTS:,} cells" in PAGES["README.md"]
