"""What others get when they ask an instance for a name. In jLEMS that is not always what its type says."""

from __future__ import annotations

from nml_bridge.flatten.dynamics.definition import TypeDynamics
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.formats.lems.read.notices import Notices


def variable_behind(instance: Instance, dynamics: TypeDynamics, name: str, notices: Notices) -> str | None:
    """Return the local name that others get when they ask for `name`, or None where jLEMS gives zero."""
    kind = instance.type
    if kind.is_core:
        return dynamics.exposures.get(name, name)
    renamed = {exposure: local for exposure, local in dynamics.exposures.items() if exposure != local}
    if instance.is_copied and name in (*renamed, *renamed.values()):
        # In copying a type, jLEMS swaps each exposure with its variable.
        exposure = name if name in renamed else next(e for e, local in renamed.items() if local == name)
        is_known = exposure in dynamics or exposure in kind.declared("Requirement") or exposure in kind.values
        text = (
            f"the variable '{renamed[exposure]}' is exposed as '{exposure}', which jNeuroML gets wrong in"
            f" {instance.element.label}: from outside, both names give {repr(exposure) if is_known else 0},"
            " here too"
        )
        variable = dynamics.states.get(renamed[exposure]) or dynamics.derived.get(renamed[exposure])
        advice = "give the variable the name of its exposure"
        notices.add((variable or kind.element).where, text, advice, topic=(kind, exposure))
        return exposure if is_known else None
    declaration = kind.declared("Exposure").get(name)
    if declaration is None or name in dynamics.exposures:
        return dynamics.exposures.get(name, name)
    is_own = name in dynamics and name not in dynamics.unreachable
    is_linked = (is_own and name not in renamed.values()) or name in kind.declared("Property")
    is_dropped = instance.is_copied or not kind.author("Dynamics").element.first("Dynamics")
    if is_linked or (is_dropped and name not in dynamics.unreachable):
        return name
    text = f"no variable of the type '{kind.name}' has the exposure '{name}', so it is 0, as in jNeuroML"
    notices.add(kind.element.where, text, f'give one exposure="{name}"')
    return None
