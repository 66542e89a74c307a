"""The commands, their flags and their help. A flag is stored under the name of its API keyword.

>>> arguments = build_parser().parse_args(["run", "--set", "g_k=300nS", "squid.yaml"])
>>> arguments.command, arguments.source, arguments.values
('run', 'squid.yaml', {'g_k': '300nS'})
"""

from __future__ import annotations

import argparse
import re
import textwrap
from typing import Any

from nml_bridge import __version__

_ABOUT = "NeuroML and LEMS to readable equations in YAML and back, cross-checked against jNeuroML."
_OVERVIEW = """\
examples:
  nml-bridge to-yaml LEMS_cell.xml -o cell.yaml     read it as equations
  nml-bridge verify LEMS_cell.xml cell.yaml         check that they are the same model
  nml-bridge run cell.yaml --plot cell.png          run it
  nml-bridge to-neuroml cell.yaml -o edited.nml     take your edits back to NeuroML

Every command but from-neuron reads NeuroML, LEMS, YAML or .mod, and runs none of its code.
`nml-bridge COMMAND --help` shows its flags.

exit status: 0 done, 1 a check found a difference, 2 bad input or usage, 3 verify could not decide"""
_PICTURE = "a .png, .svg or .pdf file"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**settings, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter)
        # Before Python 3.14, argparse takes a quantity such as -20mV for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")


class _CommandParser(_Parser):
    """Takes flags and files in any order."""

    _is_mixing = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._is_mixing:  # argparse mixes by calling this twice
            return super().parse_known_args(args, namespace)
        self._is_mixing = True
        try:
            return self.parse_known_intermixed_args(_repeat_vary(list(args)), namespace)
        finally:
            self._is_mixing = False


def _repeat_vary(words: list[str]) -> list[str]:
    """Repeat --vary before each assignment that follows it, so that a file may come after them."""
    result: list[str] = []
    for word in words:
        if len(result) > 1 and result[-2] == "--vary" and "=" in word and not word.startswith("-"):
            result.append("--vary")
        result.append(word)
    return result


class _Assignments(argparse.Action):
    """Gathers NAME=VALUE words, from any number of uses of the flag, in a dict."""

    def __call__(self, parser: Any, namespace: Any, word: Any, option_string: str | None = None) -> None:
        gathered = getattr(namespace, self.dest) or {}
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value:
            raise argparse.ArgumentError(self, f"expected {self.metavar}, not '{word}'")
        if name in gathered:
            raise argparse.ArgumentError(self, f"'{name}' is given twice")
        setattr(namespace, self.dest, {**gathered, name: value})


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="nml-bridge", description=_ABOUT, epilog=_OVERVIEW)
    parser.add_argument("--version", action="version", version=f"nml-bridge {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", parser_class=_CommandParser)
    for add in (
        _add_converters,
        _add_to_python,
        _add_run,
        _add_clamp,
        _add_sweep,
        _add_verify,
        _add_inspect,
        _add_from_neuron,
    ):
        add(commands)
    return parser


def _add_command(commands: Any, name: str, purpose: str, *examples: str, many: bool = False) -> _Parser:
    """Add a command, with its input and the flags that choose and edit the model."""
    epilog = "examples:\n" + "\n".join(f"  nml-bridge {name} {example}" for example in examples)
    description = textwrap.fill(f"{purpose[0].upper()}{purpose[1:]}.", 78)
    inputs = "IN..." if many else "IN [OTHER]" if name == "verify" else "IN"
    usage = f"%(prog)s {inputs} [options]"
    parser: _Parser = commands.add_parser(
        name, prog=f"nml-bridge {name}", usage=usage, help=purpose, description=description, epilog=epilog
    )
    about = "a NeuroML, LEMS, YAML or .mod file" + ("; or several, or a folder" if many else "")
    parser.add_argument("source", metavar="IN", nargs="+" if many else None, help=about)

    flag = parser.add_argument_group("choosing and editing the model").add_argument
    flag("--component", metavar="ID", help="the cell, channel or network to take from an XML file")
    flag("--segment", metavar="ID", help="the one compartment to take from a multi-compartment cell")
    flag("--temperature", metavar="T", help="with its unit, such as 22degC; changes every Q10 factor")
    about = "a parameter or initial value: g_k=0.3uS, or g_k@GROUP=x0.5 to scale it there; may be repeated"
    flag("--set", dest="values", metavar="NAME=VALUE", action=_Assignments, help=about)
    if name != "inspect":
        flag("--dt", metavar="TIME", help="the step, such as 0.01ms")
    if name not in ("inspect", "clamp"):
        flag("--duration", metavar="TIME", help="the length of a run, such as 300ms")
        flag("--seed", metavar="N", type=int, help="for random sources")
    if name in ("to-yaml", "run", "clamp", "sweep"):
        flag("--method", metavar="M", help="auto, euler, heun, rk4, exponential, adaptive or lsoda")
    if name in ("run", "sweep"):
        about = "for --method adaptive: the relative error allowed in one step (default: 1e-6)"
        flag("--tolerance", metavar="X", type=float, help=about)
    return parser


def _add_converter(commands: Any, name: str, purpose: str, *examples: str) -> _Parser:
    parser = _add_command(commands, name, purpose, *examples, many=True)
    about = "the file to write, or for several inputs a folder (default: standard output)"
    parser.add_argument("-o", "--output", metavar="OUT", help=about)
    return parser


def _add_converters(commands: Any) -> None:
    _add_converter(
        commands,
        "to-yaml",
        "flatten a model to equations in YAML",
        "LEMS_squid.xml -o squid.yaml",
        "squid.net.nml --component squid_na --temperature 22degC",
        "models/ -o yaml/ --temperature 22degC",
    ).add_argument("--plain", action="store_true", help="keep to the keys and units that TVBO reads")
    _add_converter(
        commands,
        "to-lems",
        "write one self-contained LEMS file that jNeuroML runs",
        "squid.yaml -o LEMS_flat.xml --dt 0.005ms",
    )
    flag = _add_converter(
        commands,
        "to-neuroml",
        "write NeuroML: what was not edited as it came, and the rest found in the equations",
        "squid.yaml -o edited.nml --sim LEMS_edited.xml",
        "squid.yaml --like LEMS_squid.xml -o proposal",
    ).add_argument
    flag("--sim", metavar="LEMS_FILE", help="also write the LEMS file that runs it")
    flag(
        "--standardize",
        action="store_true",
        help="rewrite custom types that equal standard elements as those",
    )
    about = "write this file and its includes into the folder -o, changed only by the edits"
    flag("--like", metavar="SOURCE", help=about)
    flag("--overwrite", action="store_true", help="let --like change the source's own files")


def _add_to_python(commands: Any) -> None:
    purpose = "write the equations as a Python file that needs only NumPy"
    parser = _add_command(commands, "to-python", purpose, "LEMS_squid.xml -o squid.py")
    parser.add_argument("-o", "--output", metavar="OUT", help="the file to write (default: standard output)")


def _add_recording(parser: _Parser, default: str) -> None:
    flag = parser.add_argument
    flag("-o", "--output", metavar="OUT", help="a .csv or .npz file (default: CSV on standard output)")
    about = f"a variable, parameter or event, or v@SEGMENT or v@GROUP; may be repeated (default: {default})"
    flag("--record", metavar="NAME", action="append", help=about)
    flag("--record-every", metavar="TIME", help="the time between samples (default: every step)")


def _add_injection(parser: _Parser) -> None:
    about = "a step of current, such as 0.2nA:10ms:100ms, by default at the soma; may be repeated"
    parser.add_argument("--inject", metavar="AMPLITUDE:DELAY:DURATION[@PLACE]", action="append", help=about)


def _add_time_limit(parser: _Parser) -> None:
    parser.add_argument("--time-limit", metavar="SECONDS", type=float, help="give up a run after this long")


def _add_run(commands: Any) -> None:
    parser = _add_command(
        commands,
        "run",
        "simulate a model, locally, in jNeuroML or in NEURON",
        "LEMS_squid.xml --plot squid.png",
        "squid.yaml --set g_k=300nS --record v --record-every 0.1ms -o v.csv",
        "LEMS_squid.xml --engine jneuroml --output-files results",
    )
    _add_recording(parser, "every state")
    _add_injection(parser)
    flag = parser.add_argument
    flag("--engine", choices=("local", "jneuroml", "neuron"), default="local", help="(default: local)")
    flag("--output-files", metavar="DIR", help="write the source's own output files there, as jNeuroML would")
    flag("--plot", metavar="PNG", help=f"draw the traces in {_PICTURE}")
    flag("--start", choices=("rest",), help="start from the steady state with the stimuli off")
    about = "a parameter or potential follows a table with a header such as t (ms),I (nA); may be repeated"
    flag("--drive", metavar="NAME=FILE.csv", action=_Assignments, help=about)
    flag("--check-step", action="store_true", help="run again at half the step, and say whether that matters")
    flag("--threads", metavar="N", type=int, default=1, help="share a large network's cells (default: 1)")
    _add_time_limit(parser)


def _add_clamp(commands: Any) -> None:
    parser = _add_command(
        commands,
        "clamp",
        "voltage-clamp a channel or cell, and print peak and steady values (outward currents are positive)",
        "squid_k.channel.nml --hold -80mV --steps -60:40mV:6 --step-duration 100ms --plot k.png",
        "squid_na.channel.nml --prepulse -120:-20mV:11 --prepulse-duration 100ms --steps 0mV",
    )
    flag = parser.add_argument
    flag("--hold", metavar="V", default="-80mV", help="start from the steady state here (default: -80mV)")
    about = "evenly spaced potentials, ends included, or one (default: -60:40mV:6)"
    flag("--steps", metavar="START:STOP:COUNT", default="-60:40mV:6", help=about)
    flag("--step-duration", metavar="TIME", default="100ms", help="(default: 100ms)")
    flag("--prepulse", metavar="V", help="a potential just before the step; or a range, before one step")
    flag("--prepulse-duration", metavar="TIME", help="needed with --prepulse")
    flag("--calcium", metavar="LEVEL", help="hold the concentration inside, such as 1uM")
    flag("--at", metavar="PLACE", help="SEGMENT:FRACTION, or one of several potentials (default: the soma)")
    flag("-o", "--output", metavar="OUT", help="save the traces in a .csv or .npz file")
    flag("--record", metavar="NAME", action="append", help="a further variable to trace; may be repeated")
    flag("--record-every", metavar="TIME", help="the time between samples (default: every step)")
    flag("--plot", metavar="PNG", help=f"draw the family and the I-V or activation curve in {_PICTURE}")


def _add_sweep(commands: Any) -> None:
    parser = _add_command(
        commands,
        "sweep",
        "run many sets of parameter values and count spikes, as for an f-I curve",
        "squid.cell.nml --temperature 6.3degC --vary I_ext=0:300pA:31 --plot f-I.png",
        "squid.yaml --vary g_na=600:1800:5 g_k=180:540:5 --record v -o grid.npz",
    )
    sets = parser.add_mutually_exclusive_group(required=True).add_argument
    about = "evenly spaced values, ends included; several, one after another, make a grid"
    sets("--vary", metavar="NAME=START:STOP:COUNT", action=_Assignments, help=about)
    sets("--table", metavar="CSV", help="a column for each parameter, and a row for each run")
    _add_recording(parser, "none")
    _add_injection(parser)
    flag = parser.add_argument
    flag("--spikes", metavar="NAME", help="the variable or event that spikes (default: found in the model)")
    flag(
        "--threshold",
        metavar="LEVEL",
        help="the level that a spike rises through (default: the cell's, or 0)",
    )
    flag("--start", choices=("rest",), help="start each run from its steady state with the stimuli off")
    flag("--threads", metavar="N", type=int, help="(default: one for each core)")
    flag("--dask", dest="executor", metavar="ADDRESS", help="share the runs out through this Dask scheduler")
    flag("--plot", metavar="PNG", help=f"draw rates, spike times and recorded traces in {_PICTURE}")


def _add_verify(commands: Any) -> None:
    parser = _add_command(
        commands,
        "verify",
        "check a translation, or compare two models, by equations and in both engines",
        "LEMS_squid.xml --report squid.html",
        "LEMS_squid.xml squid.yaml --equations-only --json",
    )
    flag = parser.add_argument
    flag("other", metavar="OTHER", nargs="?", help="a second model (default: IN's own translations)")
    flag("--verbose", action="store_true", help="also print each check's table")
    flag("--json", action="store_true", help="print the result as JSON")
    flag("--report", metavar="HTML", help="also write a self-contained page with plots")
    flag("--equations-only", action="store_true", help="run nothing, and so need no Java")
    _add_time_limit(parser)


def _add_inspect(commands: Any) -> None:
    flag = _add_command(
        commands,
        "inspect",
        "show a model's channels, gates, parameters and equations",
        "LEMS_squid.xml --latex",
        "squid_na.channel.nml --temperature 22degC --plot gates.png",
    ).add_argument
    flag("--latex", action="store_true", help="print a LaTeX document instead of text")
    flag("--plot", metavar="PNG", help=f"draw the morphology and each gate's curves in {_PICTURE}")
    flag("--colour", metavar="NAME", help="the parameter that colours the morphology (default: each density)")


def _add_from_neuron(commands: Any) -> None:
    purpose = "run a NEURON model's own code, and write the cell that it builds as YAML"
    description = (
        "Compile a NEURON model's mechanisms, run its hoc or Python files, and write the tree of the accessed"
        " section as equations. THIS RUNS THE MODEL'S CODE, with your rights, so use it only on a model that"
        " you trust. The result is checked against NEURON, and the exit status is 1 if they differ."
    )
    examples = ("cell.hoc -o cell.yaml", "demo.hoc --mechanisms mod --hoc 'access cell.soma' -o cell.yaml")
    flag = commands.add_parser(
        "from-neuron",
        prog="nml-bridge from-neuron",
        usage="%(prog)s FILE... [options]",
        help=purpose,
        description=textwrap.fill(description, 78),
        epilog="examples:\n" + "\n".join(f"  nml-bridge from-neuron {example}" for example in examples),
    ).add_argument
    flag("source", metavar="FILE", nargs="+", help="hoc or Python files, which are loaded in this order")
    flag("-o", "--output", metavar="OUT", help="the YAML file to write (default: standard output)")
    about = "the folder of .mod files (default: the first file's, or the only one below that)"
    flag("--mechanisms", metavar="DIR", help=about)
    flag("--hoc", metavar="STATEMENT", action="append", help="run this after the files; may be repeated")
    flag("--temperature", metavar="T", help="in place of the model's celsius, such as 34degC")
    flag("--v-init", metavar="V", help="in place of the model's v_init, such as -70mV")
    about = "for compiling, and again for NEURON (default: 600)"
    flag("--time-limit", metavar="SECONDS", type=float, help=about)
