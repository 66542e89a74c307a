"""Measure every speed target in one run, print the table, and exit with 1 if a target is missed.

Needs Linux, gcc, and two idle cores. Takes about five minutes.
"""

from __future__ import annotations

import argparse
import importlib.util
import sys
import tempfile
import zipfile
from functools import partial
from pathlib import Path

from commands import commands, memory
from kernels import methods, single, sweep
from scaling import scaling

from nml_bridge.lems.jar import jar_path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="single, sweep, commands, memory, scaling or methods; by default, all"
    )
    parser.add_argument(
        "--neuron-python",
        default=sys.executable if importlib.util.find_spec("neuron") else None,
        help="a Python that has the package `neuron`; by default this one, if it does",
    )
    arguments = parser.parse_args()
    parts = {"single": single, "sweep": partial(sweep, neuron_python=arguments.neuron_python)}
    parts |= {"commands": commands, "memory": memory, "scaling": scaling, "methods": methods}
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    if not arguments.neuron_python:
        print("NEURON is not installed, so its row is left out; see --neuron-python", file=sys.stderr)

    print("| work | against | ours | theirs | ratio | target |\n|---|---|---|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(jar_path()) as jar:
        jar.extractall(
            folder, [name for name in jar.namelist() if name.startswith(("LEMSexamples/", "examples/"))]
        )
        for name in arguments.parts or parts:
            for row in parts[name](Path(folder)):
                print(row, flush=True)
                missed |= not row.holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
