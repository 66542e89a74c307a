"""One small model of each kind that the methods treat in a way of their own. The first state is judged."""

import math
from dataclasses import replace

import numpy as np
from cable_models import cylinders, passive
from set_models import formula
from small_models import event, flat

RATES = {
    "m": ("0.1*vtrap(-(v + 40), 10)", "4*exp(-(v + 65)/18)"),
    "h": ("0.07*exp(-(v + 65)/20)", "1/(1 + exp(-(v + 35)/10))"),
    "n": ("0.01*vtrap(-(v + 55), 10)", "0.125*exp(-(v + 65)/80)"),
}
GATES = {x: f"({a})*(1 - {x}) - ({b})*{x}; ({a})/({a} + {b})" for x, (a, b) in RATES.items()}
SQUID = "120*m**3*h*(50 - v) + 36*n**4*(-77 - v) + 0.3*(-54.3 - v) + Piecewise((10, t >= 1), (0, True))"
POOL = {
    "ca": "0.002*m**2*(13*log(2/ca) - v) - (ca - 1e-4)/5; 1e-4 [mM]",
    "z": "(ca/(ca + 0.05) - z)/2; 0",
}
# Two independent gates n, as the three states that they can be in.
SCHEME = {
    "c0": "b*c1 - 2*a*c0; 0.49",
    "c1": "2*a*c0 + 2*b*c2 - (a + b)*c1; 0.42",
    "c2": "a*c1 - 2*b*c2; 0.09",
}


def cell(current=SQUID, states=(), derived=(), events=(), parameters=()):
    states = {"v": f"{current}; -65 [mV]", **GATES, **dict(states)}
    return flat(parameters, derived, states, events, duration=8)


KINDS = {
    "squid cell": cell(),
    "instantaneous gate": cell(SQUID.replace("m**3", "(1/(1 + exp(-(v + 38)/9)))**3")),
    "pool": cell(f"{SQUID} + m**2*(13*log(2/ca) - v) + 5*z*(-77 - v)", POOL),
    "pool on a cable": cell(
        f"{SQUID} + m**2*(13*log(2/ca) - v) + 5*z*(-77 - v) + 3*(u - v)",
        POOL | {"u": "9*(v - u); -65 [mV]"},
    ),
    "scheme": cell(SQUID.replace("n**4", "c2**2"), SCHEME, dict(zip("ab", RATES["n"], strict=True))),
    "gap junction": cell(f"{SQUID} + 0.5*(u - v)", {"u": "0.5*(v - u) + 0.3*(-65 - u); -65 [mV]"}),
    "rectifying junction": cell(
        f"{SQUID} - i", {"u": "i + 0.3*(-65 - u); -65 [mV]"}, {"i": "(v - u)/(1 + exp((u - v)/20))"}
    ),
    "synapse": cell(
        f"{SQUID} - g*v/(1 + 0.3*exp(-v/16))",
        {"g": "a - g/2; 0", "a": "-a/2; 0", "done": "0; 0"},
        events={"arrival": event("t >= 0.5 and done < 1", "a = a + 1; done = 1")},
    ),
}


def stiff_clamp(coupled):
    """A gate at rest, and a clamp to 0 mV from 1 ms on. Return the model, and the gate at 2 ms."""
    states = {
        "n": GATES["n"],
        "v": "1e8*(Piecewise((0, t >= 1), (-65, True)) - v) - 36*n**4*(v + 77); -65 [mV]",
    }
    if coupled:
        states |= {"v": "u - v + " + states["v"], "u": "v - u; -65 [mV]"}
    (a0, b0), (a, b) = (
        (0.01 * (v + 55) / -math.expm1(-(v + 55) / 10), 0.125 * math.exp(-(v + 65) / 80)) for v in (-65, 0)
    )
    return flat(states=states, duration=2), a / (a + b) + (a0 / (a0 + b0) - a / (a + b)) * math.exp(-(a + b))


def squid_tree(branches, current):
    """Hodgkin and Huxley's membrane for 100 ms, with a current in nA into the middle of the first branch."""
    model = passive(cylinders(*branches), at=0.5, duration=100)
    channels = "1.2*m**3*h*(50 - v) + 0.36*n**4*(-77 - v) + 0.003*(-54.3 - v)"
    rate = formula(f"((axial(v, r_a) + sum(i))/area + {channels})/c_m")
    states = {name: replace(state, over="cable") for name, state in cell().states.items()}
    return replace(
        model,
        derived={"i": replace(model.derived["i"], expression=formula(str(1000 * current)))},
        states=states | {"v": replace(states["v"], derivative=rate)},
    )


def spike_times(time, v):
    """When a potential rises through zero, by linear interpolation."""
    v = np.asarray(v)
    before = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
    return time[before] - v[before] * (time[before + 1] - time[before]) / (v[before + 1] - v[before])
