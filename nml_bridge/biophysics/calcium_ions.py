"""NEURON's calcium ions as NeuroML's.

A NEURON model may keep calcium apart in any number of ions, such as `ca`, `cal` and `nca`. NeuroML's currents
fill only the pools of `ca` and of `ca2`. Files are converted one by one, so an ion's new name follows from
its old one alone, and is the same for its channels and its pool.

>>> [neuroml_ion(name, "2") for name in ("ca", "ca2", "cal", "mg")], neuroml_ion("can", "1")
(['ca', 'ca2', 'ca', 'mg'], 'can')
"""

from __future__ import annotations

from nml_bridge.biophysics.roles import INSIDE

SECOND = "ca2"
# What a part takes from the first pool, and its name for the second.
OF_SECOND_POOL = {"caConc": "caConc2", "caConcExt": "caConcExt2", "iCa": "iCa2"}


def is_named_like_calcium(ion: str) -> bool:
    return "ca" in ion.lower()


def neuroml_ion(ion: str, valence: str) -> str:
    """Return the name that an ion has in NeuroML. `valence` is "" if its file does not state one."""
    return "ca" if ion not in INSIDE and is_named_like_calcium(ion) and valence == "2" else ion


def ion_notices(ion: str, valence: str) -> tuple[str, ...]:
    """Say what becomes of a calcium ion other than `ca`."""
    if ion == SECOND:
        return (f"the ion '{SECOND}' is NeuroML's second calcium, which only a <cell2CaPools> has",)
    if neuroml_ion(ion, valence) != ion:
        return (
            f"the ion '{ion}' is written as NeuroML's 'ca', in every channel and pool. If the model has"
            f" another calcium ion, the two would share one pool: to part them, rename one to '{SECOND}'",
        )
    if ion != "ca" and is_named_like_calcium(ion) and not valence:
        return (
            f"the ion '{ion}' has no VALENCE here, so it keeps its name and fills no pool: if it is calcium,"
            " state VALENCE 2",
        )
    return ()
