"""Small .mod files, put together from their blocks."""

import re
from pathlib import Path

SAMPLES = Path(__file__).parent / "nmodl" / "samples"

_CHANNEL = """NEURON {{ SUFFIX sample USEION k READ ek WRITE ik {neuron} }}
PARAMETER {{ gbar = 0.01 (S/cm2) {parameters} }}
ASSIGNED {{ v ek ik celsius dt x y }}
STATE {{ {states} }}
INITIAL {{ {initial} }}
BREAKPOINT {{ SOLVE {solve}
  {current} }}
DERIVATIVE gating {{ {derivative} }}
{more}
"""
_USUAL = {
    **{"neuron": "", "parameters": "", "states": "m", "initial": "m = 1/(1 + exp(-v/10))", "more": ""},
    **{"solve": "gating METHOD cnexp", "current": "ik = gbar*m*(v - ek)"},
    "derivative": "m' = (1/(1 + exp(-v/10)) - m)/2",
}


def channel(folder, name="sample.mod", **blocks):
    """Its current is on line 7, its derivatives on line 8, and `more` begins on line 9."""
    (path := folder / name).write_text(_CHANNEL.format(**_USUAL | blocks), "utf-8")
    return path


def synapse(folder, states, current, derivative, arrival, *, parameters="", arguments="", initial=""):
    (path := folder / "syn.mod").write_text(
        "NEURON { POINT_PROCESS Syn NONSPECIFIC_CURRENT i }\n"
        f"PARAMETER {{ e = -5 (mV) {parameters} }} INITIAL {{ {initial} }}\n"
        f"ASSIGNED {{ v i }}\nSTATE {{ {states} }}\nBREAKPOINT {{ SOLVE decay METHOD cnexp i = {current} }}\n"
        f"DERIVATIVE decay {{ {derivative} }}\nNET_RECEIVE(w (uS){arguments}) {{ {arrival} }}\n"
    )
    return path


def pool(folder, name="store", ion="ca", slope="-0.5*ica - (cai - 1e-4)/10", neuron="", breakpoint=""):
    """`slope` is written for the ion `ca`, and takes the names of `ion`."""
    text = (
        f"NEURON {{ SUFFIX {name} USEION ca READ ica WRITE cai VALENCE 2 {neuron} }}\n"
        "PARAMETER { limit = 0.001 }\nASSIGNED { ica i eca }\nSTATE { cai }\nINITIAL { cai = 1e-4 }\n"
        f"BREAKPOINT {{ SOLVE flow METHOD derivimplicit {breakpoint} }}\nDERIVATIVE flow {{ cai' = {slope} }}"
    )
    (path := folder / f"{name}.mod").write_text(re.sub(r"\b([ie]?)ca(i?)\b", rf"\g<1>{ion}\2", text))
    return path
