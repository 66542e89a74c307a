"""A seeded slice of fuzzer.py, in a process of its own because of its caps on time and memory."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("resource", reason="the caps on time and memory need a POSIX system")

SLICE = {"expression": 2000, "unit": 2000, "table": 500, "yaml": 300, "commands": 40, "lems": 80}


def test_every_mutated_input_gives_a_result_or_a_bridge_error():
    counts = [f"{target}={count}" for target, count in SLICE.items()]
    command = [sys.executable, Path(__file__).with_name("fuzzer.py"), *counts]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    for target in SLICE:  # mutations that broke everything, or nothing, would test little
        assert re.search(rf"^{target}: (?=.*\d read)(?=.*\d refused)", done.stdout, re.MULTILINE)
