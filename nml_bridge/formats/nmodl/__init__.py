"""Reading NEURON's .mod files: text, parsing, execution, dynamics, naming and labels, in that order."""

import re
from pathlib import Path

_NEURON_BLOCK = re.compile(r"^[ \t]*NEURON\s*\{\s*(?:[:?].*\s*)*[A-Z_]{5,}", re.MULTILINE)


def is_nmodl(path: Path, text: str) -> bool:
    """A broken .mod file is known by its name, so that its error is NMODL's."""
    if text.lstrip().startswith("<") or re.search(r"(?m)^(dynamics|state_variables):", text):
        return False
    return path.suffix.lower() == ".mod" or bool(_NEURON_BLOCK.search(text))
