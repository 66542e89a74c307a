"""Measure the speed targets in one run, print the table, and exit with 1 if a target is missed.

Needs Linux, gcc, and two idle cores. All parts together take about six minutes.
"""

from __future__ import annotations

import argparse
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from accuracy import accuracy
from cables import cables, pyramidal
from commands import commands, memory
from importing import importing
from kernels import methods, single, sweep
from measuring import Bench
from networks import network_commands, networks, projections
from scaling import scaling

from nml_bridge import BridgeError
from nml_bridge.formats.lems.jar import jar_path

PARTS = {
    part.__name__: part
    for part in (
        accuracy,
        methods,
        cables,
        pyramidal,
        networks,
        network_commands,
        projections,
        single,
        sweep,
        commands,
        memory,
        scaling,
        importing,
    )
}
PEERS = ("neuron", "arbor", "brian2")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)}; by default, all")
    for peer in PEERS:
        parser.add_argument(
            f"--{peer}-python",
            type=lambda name: str(Path(shutil.which(name) or name).absolute()),  # peers run in another folder
            default=sys.executable if importlib.util.find_spec(peer) else None,
            help=f"a Python that has the package `{peer}`; by default this one, if it does",
        )
    parser.add_argument(
        "--pyramidal", type=Path, help="a LEMS file for a CA1 cell, beside all that it includes"
    )
    parser.add_argument("--plot", type=Path, help="a picture of error against time, from the part accuracy")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    pythons = {peer: python for peer in PEERS if (python := getattr(arguments, f"{peer}_python"))}
    missing = [f"--{peer}-python" for peer in PEERS if peer not in pythons]
    if missing := missing + ["--pyramidal"] * (not arguments.pyramidal):
        print(f"rows are left out for want of {', '.join(missing)}", file=sys.stderr)

    print("| work | against | ours | theirs | ratio | target |\n|---|---|---|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(jar_path()) as jar:
        jar.extractall(
            folder, [name for name in jar.namelist() if name.startswith(("LEMSexamples/", "examples/"))]
        )
        for name in arguments.parts or PARTS:
            try:
                for row in PARTS[name](Bench(Path(folder), pythons, arguments.pyramidal, arguments.plot)):
                    print(row, flush=True)
                    missed |= not row.holds
            except (BridgeError, subprocess.CalledProcessError) as error:
                print(f"{name} failed: {error}", getattr(error, "stderr", None) or "", file=sys.stderr)
                missed = True
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
