"""Reading a NEURON .mod file (NMODL) that defines a channel, a concentration pool or a synapse.

NMODL is imperative, so the equations are found by symbolic execution. Start at `reader`, which drives these
stages:

1. `text` splices the includes and sets comments aside. `parsing` turns the result into the tree of `syntax`.
2. `execution` and `solving` run the statements on formulas, which `values` holds.
3. `dynamics` works out the states and their derivatives from one time step, or refuses the file.
   `stepping` is for states that the file advances itself, and `self_events` for `net_send`.
4. `naming` restores the author's names, `labels` attaches the units, and `overflow` caps steep exponentials.
"""

import re
from pathlib import Path

_NEURON_BLOCK = re.compile(r"^[ \t]*NEURON\s*\{\s*(?:[:?].*\s*)*[A-Z_]{5,}", re.MULTILINE)


def is_nmodl(path: Path, text: str) -> bool:
    """Whether a file is NMODL, by its NEURON block or its suffix.

    The suffix counts so that a broken .mod file gets an error about NMODL, and not about another format.
    """
    if text.lstrip().startswith("<") or re.search(r"(?m)^(dynamics|state_variables):", text):
        return False
    return path.suffix.lower() == ".mod" or bool(_NEURON_BLOCK.search(text))
