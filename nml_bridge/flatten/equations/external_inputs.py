"""What a bare cell or part needs from outside, supplied as parameters."""

from __future__ import annotations

from nml_bridge.biophysics.roles import DEFAULTS, INJECTED, WEIGHT
from nml_bridge.errors import BridgeError, Notice
from nml_bridge.flatten.equations.parameters import named_parameter, scale_of
from nml_bridge.flatten.equations.scaled import Scaled
from nml_bridge.flatten.instantiate.instances import Instance
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import TEMPERATURE
from nml_bridge.model.printing import number_text
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Parameter


def _default_value(name: str, dimension: Dimension | None) -> Parameter:
    value = DEFAULTS.get(name)
    return value if value and value.dimension == dimension else named_parameter(0.0, dimension or units.NONE)


class ExternalInputs:
    """The parameters that stand for what lies outside the target, such as `v` for a channel.

    A whole model must state all that it needs. Only a bare part is given defaults, and `assumed` has the
    notice for each that the user should know of.
    """

    def __init__(self, is_bare: bool, temperature: float | None) -> None:
        self.is_bare, self.temperature = is_bare, temperature
        self.parameters: dict[str, Parameter] = {}
        self.assumed: dict[str, str] = {}

    def supply_requirement(self, asker: Instance, name: str, dimension: Dimension | None) -> Scaled:
        """Supply a <Requirement> that no ancestor of the asker meets, or refuse it."""
        if name == TEMPERATURE and self.temperature is not None:
            return self.supply(name, named_parameter(self.temperature, units.TEMPERATURE, "degC"))
        if not self.is_bare or asker.within("baseCell") and name != TEMPERATURE:
            hint = "give the <network> a temperature, or use --temperature" if name == TEMPERATURE else ""
            cause = f"{asker.element.label} needs '{name}', which nothing around it gives"
            raise BridgeError(cause, asker.element.where, hint)
        value = _default_value(name, dimension)
        if name != "v":
            flag = "--temperature" if name == TEMPERATURE else f"--set {name}=VALUE"
            shown = f"{number_text(value.value)} {value.unit}".removesuffix(" dimensionless")
            text = f"the source gives no {name}, so it is set to {shown} (change it with {flag})"
            self.assumed[name] = Notice(text, topic=name)
        return self.supply(name, value)

    def supply_current(self, dimension: Dimension) -> Scaled | None:
        """Supply the current that is injected into a bare cell. Only the first call gets it."""
        is_new = INJECTED not in self.parameters
        return self.supply(INJECTED, named_parameter(0.0, dimension)) if self.is_bare and is_new else None

    def is_bare_root(self, instance: Instance) -> bool:
        """Whether it is the bare part itself, to which anything may be connected."""
        return self.is_bare and instance.parent is None

    def supply_weight(self, instance: Instance, declaration: Element) -> Scaled | None:
        """Supply a bare synapse's weight. A connection would set it, so its default is not built in."""
        is_weight = (declaration.tag, declaration.get("name")) == ("Property", WEIGHT)
        if is_weight and self.is_bare_root(instance) and declaration.get("defaultValue") in ("1", "1.0"):
            return self.supply(WEIGHT, named_parameter(1.0, units.NONE))
        return None

    def supply_peer_variable(
        self, instance: Instance, path: str, name: str, dimension: Dimension | None
    ) -> Scaled | None:
        """Supply a variable of the other half of a gap junction or graded synapse, such as v_peer."""
        if not self.is_bare_root(instance) or path not in instance.type.declared("InstanceRequirement"):
            return None
        return self.supply(f"{name}_peer", _default_value(name, dimension))

    def supply(self, name: str, value: Parameter) -> Scaled:
        """Add a parameter under its final name, and return a reference to it."""
        self.parameters[name] = value
        return Scaled(Name(name), scale_of(value.dimension or units.NONE))
