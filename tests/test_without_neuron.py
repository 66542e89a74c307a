"""Where NEURON has no wheel, or there is no compiler, its tests are skipped and none fails."""

import re
import subprocess
import sys
from pathlib import Path

_PYTEST_WITHOUT_NEURON = (
    "import sys, pytest; sys.modules['neuron'] = None; sys.exit(pytest.main(sys.argv[1:]))"
)


def test_the_tests_that_need_neuron_are_skipped_with_the_reason():
    """No other test can need it, since conftest.py hides it from those."""
    options = ["-q", "-rs", "-m", "neuron or nmodl", "-p", "no:cacheprovider", "tests"]
    finished = subprocess.run(
        [sys.executable, "-c", _PYTEST_WITHOUT_NEURON, *options],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stdout
    assert re.match(r"\d\d+ skipped, \d+ deselected", finished.stdout.splitlines()[-1])
    assert "NEURON is not installed (pip install 'nml_bridge[neuron]')" in finished.stdout
