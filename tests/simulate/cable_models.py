"""Passive cables, built by hand."""

from set_models import formula

from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel, Settings
from nml_bridge.model.sets import Attached, Compartments, Link
from nml_bridge.model.variables import Derived, Parameter, State
from nml_bridge.model.varying import measure
from nml_bridge.morphology import Group, Morphology, Point, Segment


def cylinders(*branches):
    """Each is (parent, length, diameter, divisions)."""
    segments = tuple(
        Segment(n, Point(length, 0, 0, diameter), Point(0, 0, 0, diameter), parent=parent)
        for n, (parent, length, diameter, _) in enumerate(branches)
    )
    return Morphology(segments, {f"s{n}": Group((n,), divisions=b[3]) for n, b in enumerate(branches)})


CYLINDER = cylinders((None, 1000, 2, 200))


def passive(morphology, at=0.0, stop=1e9, duration=10):
    """At rest at 0 mV, with 100 pA into the first segment until `stop`."""
    return FlatModel(
        "passive",
        morphologies={"shape": morphology},
        sets={"cable": Compartments("shape"), "electrode": Attached(Link("cable", [0], [0], [at]))},
        parameters={
            "area": measure("area", "cable"),
            "c_m": Parameter(1, "uF_per_cm2", over="cable"),
            "r_a": Parameter(100, "ohm_cm", over="cable"),
            "g_leak": Parameter(0.1, "mS_per_cm2", over="cable"),
        },
        derived={"i": Derived(formula(f"Piecewise((100, t < {stop}), (0, True))"), over="electrode")},
        states={
            "v": State(
                formula("((axial(v, r_a) + sum(i))/area - g_leak*v)/c_m"),
                dimension=units.VOLTAGE,
                over="cable",
            )
        },
        settings=Settings(step=0.025, duration=duration),
    )
