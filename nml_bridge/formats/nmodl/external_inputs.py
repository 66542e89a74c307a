"""The values that a .mod file does not compute: its parameters and constants, and what NEURON supplies."""

from __future__ import annotations

from dataclasses import dataclass

from nml_bridge.errors import BridgeError, Problem
from nml_bridge.formats.nmodl.execution import element_names
from nml_bridge.formats.nmodl.syntax import Ion, Mechanism, assigned_in
from nml_bridge.formats.nmodl.units import unit_constant
from nml_bridge.model.printing import number_text

# NEURON's initial reversal potential (mV), and concentrations inside and outside (mM).
_ION_DEFAULTS = {"na": (50.0, 10.0, 140.0), "k": (-77.0, 54.4, 2.5), "ca": (132.4579341637009, 5e-5, 2.0)}
_NEW_ION = (0.0, 1.0, 1.0)
_NEURON_DEFAULTS = {"v": (-65.0, "mV"), "celsius": (6.3, "degC"), "t": (0.0, "ms"), "dt": (0.025, "ms")}
# The segment's own. The diameter is that of a new section, and the area that of any part alone.
GEOMETRY = {"diam": (500.0, "um"), "area": (1000.0, "um2")}


@dataclass(frozen=True)
class ExternalInput:
    """The default value of a name that the file reads.

    It `is_supplied` if it comes from NEURON and not from the file. There is a `notice` for the user if
    NEURON's value is not the one that the file states. One that `is_left_to_script` has no default: it is
    declared like a result, but a script can set it.
    """

    value: float
    unit: str
    is_supplied: bool = False
    notice: str = ""
    is_left_to_script: bool = False


def calcium_of(mechanism: Mechanism) -> str:
    """Return the ion that stands for NeuroML's calcium: `ca`, or the one divalent ion with such a name."""
    used = [ion for ion in mechanism.ions if {f"{ion.name}i", f"{ion.name}o"} & {*ion.reads, *ion.writes}]
    like = {ion.name for ion in used if "ca" in ion.name.lower() and ion.valence == 2}
    return like.pop() if len(like) == 1 and all(ion.name != "ca" for ion in used) else "ca"


def given_values(mechanism: Mechanism) -> dict[str, ExternalInput]:
    """Return the value that each parameter, constant and supplied variable starts with in NEURON."""
    given: dict[str, ExternalInput] = {}
    for name, item in mechanism.variables.items():
        if item.kind in ("CONSTANT", "UNITS") and name in _NEURON_DEFAULTS:
            raise BridgeError(f"'{name}' is NEURON's own, and cannot be a constant", item.where)
        if item.kind in ("PARAMETER", "CONSTANT", "UNITS") and not item.quantity:
            typed = item.value or 0.0
            value = round_to_six_digits(typed) if item.kind == "PARAMETER" else typed
            text = f"NEURON rounds '{name}' to six digits, {number_text(value)}, and so do we"
            notice = str(Problem(text, item.where)) if value != typed else ""
            given |= dict.fromkeys(
                element_names(name, item.length), ExternalInput(value, item.unit, notice=notice)
            )
        elif item.quantity:
            given[name] = ExternalInput(unit_constant(name, item, mechanism.unit_names), item.unit)
    supplied = dict(_NEURON_DEFAULTS)
    for ion in mechanism.ions:
        supplied |= _ion_variables(ion, calcium_of(mechanism))
    for name, (value, unit) in supplied.items():
        declared, notice = mechanism.variables.get(name), ""
        if declared and declared.value not in (None, value) and name not in ("v", "t", "dt"):
            text = (
                f"NEURON ignores the default {name} = {number_text(declared.value or 0)}, and starts with"
                f" {value:g} {unit} unless a script sets it; so do we"
            )
            notice = str(Problem(text, declared.where))
        given[name] = ExternalInput(value, unit, True, notice)
    read = {name for ion in mechanism.ions for name in ion.reads}
    for name in mechanism.currents.keys() - read:
        given.pop(name, None)
    given |= _geometry(mechanism) | _pointers(mechanism)
    return given | {name: item for name, item in _left_to_script(mechanism).items() if name not in given}


def connection_key(mechanism: Mechanism, argument: str) -> str:
    """Return the key of an argument of NET_RECEIVE among the variables.

    The argument belongs to the connection, and must be kept apart from a variable that it hides.
    """
    of_ions = (name for ion in mechanism.ions for name in (*ion.reads, *ion.writes))
    return f"{argument}_" if argument in {*mechanism.variables, *_NEURON_DEFAULTS, *of_ions} else argument


def _geometry(mechanism: Mechanism) -> dict[str, ExternalInput]:
    found = {}
    for name, (value, unit) in GEOMETRY.items():
        if declared := mechanism.variables.get(name):
            text = (
                f"'{name}' is that of NEURON's segment; here it is a parameter, {value:g} {unit} unless set"
            )
            found[name] = ExternalInput(value, unit, notice=str(Problem(text, declared.where)))
    return found


def _pointers(mechanism: Mechanism) -> dict[str, ExternalInput]:
    found = {}
    for name, where in mechanism.pointers.items():
        declared = mechanism.variables.get(name)
        text = (
            f"the POINTER '{name}' follows a variable outside the file; here it is a parameter, 0 unless set"
        )
        found[name] = ExternalInput(0.0, declared.unit if declared else "", True, str(Problem(text, where)))
    return found


def _left_to_script(mechanism: Mechanism) -> dict[str, ExternalInput]:
    """List the ASSIGNED variables that a script can reach, and the further weights that a NetCon can set."""
    found, reachable = {}, (mechanism.range_names | mechanism.global_names) - mechanism.currents.keys()
    computed = mechanism.assigned_names()
    for name, item in mechanism.variables.items():
        # An array that the file fills only in part has spare elements, and no inputs.
        if item.kind == "ASSIGNED" and name in reachable and not (item.length and name in computed):
            for key in element_names(name, item.length):
                text = f"the file leaves '{key}' for a script to set; here it is a parameter, 0 unless set"
                found[key] = ExternalInput(0.0, item.unit, False, str(Problem(text, item.where)), True)
    if receiver := mechanism.routines.get("NET_RECEIVE"):
        assigned = assigned_in((*receiver.start, *receiver.body))
        for index, name in enumerate(receiver.arguments):
            if index and name not in assigned:
                text = f"'{name}' is the NetCon's weight[{index}]; here it is a parameter, 0 unless set"
                notice = str(Problem(text, receiver.where))
                found[connection_key(mechanism, name)] = ExternalInput(0.0, "", notice=notice)
    return found


def round_to_six_digits(default: float) -> float:
    """Round a default as NEURON does when it compiles the file."""
    return float(f"{default:.6g}")


def _ion_variables(ion: Ion, calcium: str) -> dict[str, tuple[float, str]]:
    reversal, inside, outside = _ION_DEFAULTS.get(ion.name, _NEW_ION)
    if ion.name == calcium:
        _, inside, outside = _ION_DEFAULTS["ca"]
    known = {
        **{f"e{ion.name}": (reversal, "mV"), f"i{ion.name}": (0.0, "mA/cm2")},
        **{f"{ion.name}i": (inside, "mM"), f"{ion.name}o": (outside, "mM")},
    }
    for name in (*ion.reads, *ion.writes):
        if name not in known:
            raise BridgeError(f"'{name}' is no variable of the ion '{ion.name}'", ion.where)
    return {name: known[name] for name in (*ion.reads, *ion.writes)}
