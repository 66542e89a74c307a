"""Which of a model's names belong to which cell, synapse or input, as far as their origins say."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from nml_bridge.biophysics.roles import INSIDE, V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.lift.restore.source_info import SourceInfo
from nml_bridge.model import units

_ATTACHMENT = re.compile(r"(\w+:([^:/]+):\d+)/(.+)")
_DEEPEST_CELL = 4  # as in network/population/0/cell


@dataclass(frozen=True)
class ComponentInstance:
    """One instance of a component. `origins` lead from it, and `scope` is that of the cell it is or is on."""

    path: str
    scope: Scope
    origins: Mapping[str, str]

    @property
    def current(self) -> str:
        named = {origin: name for name, origin in self.origins.items()}
        return named.get("i") or named.get("I", "")

    @property
    def states(self) -> list[str]:
        return [name for name in self.origins if name in self.scope.model.states]


class Instances:
    """Sorts a model's variables into the instances of the components that they came from.

    `places` has the paths of the cells, and `cells` and `attached` hold the instances, all by component id.
    In a cell's scope, the currents of its synapses and inputs are opaque. If the model is one cell, the
    states that have no origin are `unclaimed`.
    """

    def __init__(self, info: SourceInfo, scope: Scope, places: Mapping[str, Sequence[str]]) -> None:
        self.scope = scope
        self.attached: dict[str, list[ComponentInstance]] = defaultdict(list)
        origins = _by_cell(info, (path for paths in places.values() for path in paths))
        self.cells = {
            name: [self._cell(path, origins[path]) for path in paths]
            for name, paths in places.items()
            if paths
        }
        is_one_cell = len(origins) == 1
        self.unclaimed = [name for name in scope.model.states if is_one_cell and name not in info.origins]

    def _cell(self, path: str, origins: Mapping[str, str]) -> ComponentInstance:
        model, own = self.scope.model, {}
        parts: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for name, origin in origins.items():
            if match := _ATTACHMENT.fullmatch(origin):
                parts[match[1], match[2]][name] = match[3]
            else:
                own[name] = origin
        voltages = [name for name, origin in own.items() if origin == "v"]
        voltages += [
            name for name in own if name in model.states and model.dimension_of(name) == units.VOLTAGE
        ]
        scope, currents = self.scope.with_roles(dict.fromkeys(voltages[:1], V)), list[str]()
        pools = {name: origin.split("/") for name, origin in own.items() if origin.endswith("/concentration")}
        host = scope.with_roles(
            {name: INSIDE["ca2" if "ca2" in steps else "ca"] for name, steps in pools.items()}
        )
        for (step, identifier), found in parts.items():
            self.attached[identifier].append(member := ComponentInstance(f"{path}/{step}", host, found))
            currents += filter(None, [member.current])
        return ComponentInstance(path, scope.with_roles({}, currents), own)


def _by_cell(info: SourceInfo, paths: Iterable[str]) -> dict[str, dict[str, str]]:
    """Group the origins by the path of their cell, and cut that path off them."""
    found: dict[str, dict[str, str]] = {path: {} for path in paths}
    for name, origin in info.origins.items():
        steps = origin.split("/")
        for size in range(min(len(steps), _DEEPEST_CELL + 1)):
            if (path := "/".join(steps[:size])) in found:
                found[path][name] = "/".join(steps[size:])
    return found
