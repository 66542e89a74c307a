"""The names and dimensions that NEURON cannot take. The exporter passes every name on as it is.

>>> unusable_names(["tau", "area"], ["Dm", "minf"], ["m"], in_membrane=True)
['area', 'Dm']
"""

from __future__ import annotations

import keyword
from collections.abc import Collection, Iterable

from nml_bridge.model.units import NONE, parse_unit

# NMODL's reserved words, in capitals, and its built-in functions and methods.
NMODL_KEYWORDS = frozenset(
    """AFTER ARTIFICIAL_CELL ASSIGNED BBCOREPOINTER BEFORE BREAKPOINT BY CHARGE COMMENT COMPARTMENT
    CONDUCTANCE CONSERVE CONSTANT CONSTRUCTOR DEFINE DEL DEL2 DEPEND DERIVATIVE DESTRUCTOR DISCRETE
    ELECTRODE_CURRENT ELSE ENDCOMMENT ENDVERBATIM EQUATION EXTERNAL FOR_NETCONS FROM FUNCTION FUNCTION_TABLE
    GLOBAL IF INCLUDE INDEPENDENT INITIAL KINETIC LAG LINEAR LOCAL LONGITUDINAL_DIFFUSION METHOD MUTEXLOCK
    MUTEXUNLOCK NET_RECEIVE NEURON NONLINEAR NONSPECIFIC_CURRENT PARAMETER POINTER POINT_PROCESS PROCEDURE
    PROTECT RANDOM RANGE READ REPRESENTS SOLVE SOLVEFOR START STATE STEADYSTATE STEP SUFFIX SWEEP TABLE
    THREADSAFE TITLE TO UNITS UNITSOFF UNITSON USEION VALENCE VERBATIM VS WATCH WHILE WITH WRITE""".split()  # noqa: SIM905
)
_BUILT_IN = """acos after_cvode area asin at_time atan atan2 b_flux boundary celcius celsius cnexp cvode_t
    cvode_t_v deflate delta_t derivimplicit derivs diam dt erf error euler expfit exprand f_flux fabs
    first_time flag floor fmod gauss harmonic hyperbol invert legendre log10 net_event net_move net_send
    newton normrand nrn_ghk perpulse perstep poisrand poisson pow printf prterr ramp rates revhyperbol
    revsawtooth revsigmoid romberg runge sawtooth schedule scop_random set_seed setseed sigmoid simeq sparse
    spline squarewave states step stepforce threshold"""
_OF_CPP = """auto bool case char const delete do double float goto int long new short static
    switch this void template node neuron Datum Prop Symbol"""
_VARIABLES = frozenset({*NMODL_KEYWORDS, *_BUILT_IN.split(), *_OF_CPP.split(), *keyword.kwlist})
_OF_CELLS = ("v", "i", "v_I", "C", "iSyn", "iMemb", "thresh", "reset", "refract", "length", "diameter")
_BESSEL = frozenset({"y", "j"})
IN_MEMBRANE = ("baseIonChannel", "concentrationModel")
_OF_MEMBRANES = (
    "e",
    "i",
    "gmax",
    "gion",
    "ena",
    "ina",
    "ek",
    "ik",
    "eca",
    "ica",
    "cai",
    "cao",
    "permeability",
)
# The exporter declares states of these names as plain variables.
NO_STATES = frozenset({"weightFactor", "isi", "nextIsi", "lastSpikeTime", "nextSpikeTemp", "nextSpike"})

# What hoc and its standard library define, as far as a cell, channel or population might be named so.
_OF_HOC = """APCount AlphaSynapse CVode DEG E Exp2Syn ExpSyn FARADAY File GAMMA Graph IClamp Impedance
    IntFire1 IntFire2 IntFire4 KSChan KSGate KSState L List Matrix NetCon NetStim OClamp PHI PI PatternStim
    Plot Pointer R Ra Random SEClamp Section Shape String Timer VClamp Vector abs access advance axis
    capacitance cas cm cnt connect cos create cvode debug distance ek ena eqn execute execute1 exp external
    extracellular fadvance fastpas fclamp finitialize forall forsec fstim fsyn func ghk graph help hh i ik
    ina init insert iterator j k_ion ki ko load_file local log morphology na_ion nai nao nernst
    nrn_load_dll nrnpython nseg objectvar objref p pas plot print proc public quit read ref ri ropen run
    same sin solve sqrt stop system t tanh topology tstop units v v_init wopen xopen"""
HOC_NAMES = frozenset({*_VARIABLES, *_OF_HOC.split()})
# The exporter renames channels, pools and inputs of these names, though not wherever it uses them.
RENAMED_MECHANISMS = frozenset({"IClamp", "pas", "hh", "extracellular", "fastpas"})

# It refuses most other dimensions, and scales densities of current and capacitance, and resistivity, wrongly.
_UNITS = "mV per_mV nS pF ms per_ms pA mS_per_cm2 um um2 um3 Mohm mM C_per_mol K J_per_K_per_mol nS_per_mV"
DIMENSIONS = frozenset(
    {NONE, *(parse_unit(unit).dimension for unit in (*_UNITS.split(), "mol_per_m_per_A_per_s"))}
)


def unusable_names(
    numbers: Iterable[str], derived: Iterable[str], states: Collection[str], in_membrane: bool
) -> list[str]:
    """List those of one mechanism's names that it cannot have in NEURON.

    `numbers` are its parameters and constants. Channels and pools are `in_membrane`.
    """
    taken = {*_VARIABLES, *(("i", "v_I") if "v" in states else ("v",))}
    if in_membrane:
        taken.update(_OF_MEMBRANES)
    # NMODL calls the derivative of x Dx, and the exporter calls it rate_x.
    taken.update(prefix + state for state in states for prefix in ("D", "rate_"))
    # NMODL starts x at a parameter x0, and C has functions y0 and j0.
    not_varying = {*(f"{state}0" for state in states if state != "v"), *_BESSEL.intersection(states)}
    found = [name for name in numbers if name in taken or name.startswith("_")]
    return found + [n for n in (*derived, *states) if n in taken or n in not_varying or n.startswith("_")]


def is_renamed(name: str) -> bool:
    """Whether a type that we write may have had to give a variable of this name another one."""
    is_listed = name in _VARIABLES or name in _OF_CELLS or name in _BESSEL
    return is_listed or name.startswith(("D", "rate_")) or name.endswith("0")


def mechanism_name(identifier: str) -> str:
    """Return the name that the exporter gives to the mechanism of a component."""
    return f"{identifier}_nml2" if identifier in RENAMED_MECHANISMS else identifier
