"""Running a .mod file in NEURON itself, compiled in a temporary folder, with its external inputs clamped."""

from __future__ import annotations

import json
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from nml_bridge import limits
from nml_bridge.engines.neuron.toolchain import Toolchain
from nml_bridge.formats.nmodl.syntax import Mechanism
from nml_bridge.simulate.trace import Array

_DRIVER = Path(__file__).with_name("clamp_driver.py")
# The mechanism takes a name of ours, since its own may be NEURON's already, as `hh` is.
_NAME, _HELPER = "nml_bridge_original", "nml_bridge_helper"
_KNOWN_IONS = ("na", "k", "ca")


@dataclass(frozen=True)
class ClampRun:
    """One run of a mechanism under a clamp, in the file's own names and units.

    `values` are set at the start. Each of `stages` is a number of samples, and the values held during them.
    `start` replaces what INITIAL gives to those states.
    """

    step: float
    values: Mapping[str, float]
    stages: Sequence[tuple[int, Mapping[str, float]]]
    start: Mapping[str, float] = field(default_factory=dict)
    spikes: Sequence[float] = ()
    weight: float = 1.0
    uses_tables: bool = False


def clamp_mechanism(
    mechanism: Mechanism,
    runs: Sequence[ClampRun],
    record: Sequence[str],
    interval: float,
    time_limit: float | None,
) -> Array:
    """Make the runs, and return the values by run, sample and variable.

    The first sample is one `interval` after the start. The text that is compiled is the one that was read: it
    has no VERBATIM but copies from an ion, and no comment to hide one in.
    """
    accumulated = set(mechanism.concentrations.values())
    fed = next((i.name for i in mechanism.ions if i.name in accumulated and f"i{i.name}" in i.reads), "")
    request = {
        "name": _NAME,
        "is_point": mechanism.kind == "POINT_PROCESS",
        "receives": "NET_RECEIVE" in mechanism.routines,
        "pointers": list(mechanism.pointers),
        "ions": [ion.name for ion in mechanism.ions],
        "accumulated": sorted(accumulated),
        "feed": {"mechanism": _HELPER if fed else "", "current": f"i{fed}" if fed else ""},
        "runs": list(map(asdict, runs)),
        "record": record,
        "interval": interval,
        "result": "result.npy",
    }
    code = re.sub(r"\b(SUFFIX|POINT_PROCESS)(\s+)\w+", rf"\1\2{_NAME}", mechanism.text.compilable)
    # STEADYSTATE is one implicit step of 1e9 ms. A second takes out its error, which slow schemes show.
    code = re.sub(r"\bSOLVE\s+(\w+)\s+STEADYSTATE\s+(\w+)", r"\g<0> SOLVE \1 STEADYSTATE \2", code)
    with tempfile.TemporaryDirectory(prefix="nml_bridge_") as name:
        folder = Path(name)
        (folder / "original.mod").write_text(code, encoding="ascii")
        if helper := _helper(mechanism, fed):
            (folder / "helper.mod").write_text(helper, encoding="ascii")
        (folder / "request.json").write_text(json.dumps(request), encoding="utf-8")
        toolchain = Toolchain(folder, time_limit or limits.JNEUROML_SECONDS)
        toolchain.compile("the file", ["-incflags", "-O0"])
        toolchain.simulate("request.json", _DRIVER)
        return np.asarray(np.load(folder / "result.npy"), dtype=float)


def _helper(mechanism: Mechanism, fed: str) -> str:
    """Write the second mechanism that the first needs, or "" if it needs none.

    It gives the pool of the ion `fed` its current, and a valence to each ion that leaves that to another
    file.
    """
    lines = []
    for ion in mechanism.ions:
        valence = "" if ion.name in _KNOWN_IONS or ion.valence is not None else " VALENCE 1"
        if valence or ion.name == fed:
            lines.append(f"USEION {ion.name} {'WRITE i' if ion.name == fed else 'READ e'}{ion.name}{valence}")
    if not lines:
        return ""
    declared = " ".join(line.split()[3] for line in lines)
    text = (
        f"NEURON {{ SUFFIX {_HELPER} {' '.join(lines)} RANGE given }}\n"
        f"PARAMETER {{ given = 0 }}\nASSIGNED {{ {declared} }}\n"
    )
    if fed:
        text += f"BREAKPOINT {{ i{fed} = given }}\n"
    return text
